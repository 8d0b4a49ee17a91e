"""The transcription of the structure paper's supplement, and the designs and rules that run it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2

from matfactor_lit.replication import one_or_two_way, supplement
from matfactor_lit.replication.agreement import read_figures
from matfactor_lit.sources.designs import matrix_panel

KEYS = ["k1", "k2", "p1", "p2", "T", "method", "statistic"]


@pytest.fixture
def published(monkeypatch, request):
    monkeypatch.chdir(request.path.parent)
    return read_figures(supplement.STUDY.path("published"))


def test_each_table_is_whole(published):
    lines = {
        "B.3": 32,
        "B.4": 18,
        "B.6": 36,
        "B.7": 36,
        "B.8": 36,
        "B.9": 8,
        "B.12": 8,
        "B.13": 24,
        "B.14": 18,
    }
    sizes = {name: 3 * 6 * count for name, count in lines.items()} | {
        "B.5": 9 * 4,
        "B.10": 24 * 6,
        "B.11": 12 * 6,
    }
    assert published["table"].value_counts().to_dict() == sizes


def test_each_mean_is_one_that_its_two_shares_allow(published):
    design = ["table", *supplement.STUDY.design, "method"]
    cells = (
        published.pivot(index=design, columns="statistic", values="value")
        .dropna(subset="exact")
        .reset_index()
    )
    truth = cells["k1"].mask(cells["method"] == "IC", cells["k1"] * cells["k2"])
    truth = truth.mask(cells["method"].str.endswith("columns"), cells["k2"])
    over = (1 - cells["under"] - cells["exact"]).round(6)
    least = truth * cells["exact"] + (truth + 1) * over
    most = (truth - 1) * cells["under"] + truth * cells["exact"] + cells["p1"] * over
    assert (over >= 0).all() and cells["mean"].between(least - 1e-9, most + 1e-9).all()


def test_every_figure_is_a_mean_of_500_whole_numbers_but_table_b6_has_200(published):
    assert_allclose((500 * published.query("table != 'B.6'")["value"] + 0.5) % 1, 0.5)
    assert_allclose((200 * published.query("table == 'B.6'")["value"] + 0.5) % 1, 0.5)


def test_the_lines_left_out_are_those_of_the_main_tables(published):
    main = read_figures(one_or_two_way.STUDY.path("published"))
    repeats = published.query("repeats != '' and statistic != 'over'")
    both = repeats.assign(method=repeats["method"].str.split(",").str[0]).merge(main, on=KEYS)
    assert len(both) == len(repeats) > 0
    assert both["value_x"].equals(both["value_y"]) and both["repeats"].equals(both["table_y"])


def test_the_reading_is_the_main_papers_and_no_fitted_variant_enters_it(published):
    figures = supplement.STUDY.inferred("verdict != 'repeated'")
    assert set(figures["variant"]) == {"", *one_or_two_way.READING.variants}
    assert figures["ours"].notna().all() and not figures["fitted"].any()


def test_weak_and_perturbed_loadings_are_the_supplements_formulas():
    T, p1, p2, k1, k2 = 7, 6, 5, 2, 3
    rng = np.random.default_rng(0)
    plain = matrix_panel((T, p1, p2), (k1, k2), cross_dependence=2, random_state=rng)
    H = rng.uniform(-1, 1, (k1, k2, p1, p2)).transpose(3, 2, 1, 0).reshape(p1 * p2, k1 * k2)
    R, C, noise = plain.row_loadings, plain.column_loadings, plain.panel - plain.common

    def drawn(*changes):
        return supplement.supplement_panel(np.random.default_rng(0), k1, k2, p1, p2, T, *changes).X

    assert_allclose(drawn(1, "3/4", "Kronecker"), p1 ** (-1 / 8) * R @ plain.factors @ C.T + noise)
    assert_allclose(drawn(3, "1", "Kronecker"), np.sqrt(3) * plain.common + noise)
    for X, F, E in zip(drawn(1, "1", "perturbed"), plain.factors, noise, strict=True):
        assert_allclose(X.ravel("F"), (np.kron(C, R) + H / T) @ F.ravel("F") + E.ravel("F"))


@pytest.mark.parametrize(("k", "drawn", "x"), [(1, 300, 3.5), (2, 150, 2.0), (3, 100, 1.2), (5, 100, 1.2)])
def test_thirds_is_the_literal_statistic_on_fewer_draws(k, drawn, x):
    eta = np.sqrt(np.expm1(x)) * np.random.default_rng(0).standard_normal((4000, drawn, 1))
    nu = 2 / np.sqrt(300) * ((eta <= [-2.4, -0.7, 0.7, 2.4]) - 0.5).sum(axis=1)
    literal = np.mean(nu**2 @ [0.05, 0.45, 0.45, 0.05] <= chi2.isf(0.01, 1))
    assert 0.1 < literal < 0.9
    assert abs(supplement.Thirds(draws=300, repeats=4000).Q(np.full(5, x), 10, 0)[k - 1] - literal) < 0.04
