"""What a count of agreements is worth, and how the verdicts are shown."""

import re

import numpy as np
import pandas as pd
import pytest

from matfactor_lit.replication.agreement import best_guess, compare, guessed, rms_z
from matfactor_lit.replication.studies import all_studies
from matfactor_lit.replication.verdicts import MARKS, full_tables

PAPERS = ["huber", "trapani", "one_or_two_way", "supplement", "xia", "biclustering"]


def rates(published, ours, m=500, n=200, method="A"):
    keys = pd.DataFrame({"T": range(len(ours)), "method": method, "statistic": "exact"})
    paper = keys.assign(table="1", value=published, decimals=3, sd=np.nan, replications=m)
    sd = np.sqrt(np.multiply(ours, np.subtract(1, ours)))
    return compare(paper, keys.assign(value=ours, sd=sd, replications=n, whole=True), ["T"])


@pytest.mark.parametrize(("m", "n"), [(500, 100), (200, 200), (100, 1000)])
def test_two_runs_of_one_experiment_have_z_scores_of_one(m, n):
    rng = np.random.default_rng(0)
    q = rng.uniform(0.2, 0.8, 4000)
    paper = rng.binomial(m, q) / m
    assert abs(rms_z(rates(paper, rng.binomial(n, q) / n, m, n)) - 1) < 0.06
    assert rates(paper, rng.binomial(n, q - 0.05) / n, m, n)["z"].mean() < -0.8


def test_a_guess_is_judged_as_a_run_with_that_rate_and_knows_nothing_of_ours():
    paper = np.linspace(0.3, 0.99, 40)
    for guess, score in guessed(rates(paper, paper), [0.5, 0.9]).items():
        assert 0 < score == (rates(paper, np.full(40, guess))["verdict"] == "agrees").sum() < 40
    assert best_guess(rates(paper, paper)) == best_guess(rates(paper, paper[::-1])) >= score


def test_a_table_marks_the_cells_that_differ_and_escapes_its_labels():
    figures = rates([0.5, 0.5, 0.002], [0.5, 0.9, 0.0], method="<b>A")
    html = full_tables(figures, ["T", "method", "statistic"], ["method"]).html
    cells = re.findall(r"<td([^>]*)>([^<]*)", html)
    assert [text for _, text in cells] == ["0.500", "0.500 ✗", "0.002 †"]
    assert [MARKS["differs"][1] in style for style, _ in cells] == [False, True, False]
    assert "&lt;b&gt;A" in html and "1 of 3 figures differ" in html


@pytest.mark.parametrize("name", PAPERS)
def test_no_reason_covers_a_figure_that_its_change_does_not_mend(name, monkeypatch, request):
    monkeypatch.chdir(request.path.parent)
    printed, reading = (study := all_studies()[name]).compare(), study.inferred()
    differs = printed["verdict"] == "differs"
    explained = differs & ~printed["reason"].str.match("Not explained|Untested")
    assert explained.any() and not (explained & (reading["verdict"] == "differs")).any()
    assert (printed["reason"] != "").equals(differs)
