"""The README's figures are those of the stored runs."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from matfactor_lit.replication import league, real_ranks
from matfactor_lit.replication.studies import all_studies, scores

ROOT = Path(__file__).parents[1]
README = " ".join((ROOT / "README.md").read_text(encoding="utf-8").split())


def stored(name):
    return pd.read_csv(ROOT / "data" / f"{name}.csv")


def geometric_mean(values):
    return np.exp(np.log(values).mean())


def span(values, digits):
    return f"{values.min():.{digits}f} to {values.max():.{digits}f}"


def test_ranks():
    right = "statistic == 'both ranks'"
    run = stored("replication/league").query(right)
    hits = run[run["family"].isin(league.FURTHER)].groupby("method")["value"].mean()
    assert f"finds both ranks in {hits['auto']:.0%} of draws" in README
    assert f"Rit-ER does so in {hits[league.RIVAL]:.0%}" in README
    run = stored("replication/real_ranks").query(f"{right} and factors != 'no'")
    hits = run[run["panel"].isin(real_ranks.HELD_OUT)].groupby("method")["value"].mean()
    assert f"planted factors in {hits['auto']:.0%}, and Rit-ER in {hits['rit_er']:.0%}" in README


def test_forecasts():
    errors = stored("benchmarks/forecast_horizons").pivot_table("error", "panel", "method")
    ratios = errors["ours"] / errors["AutoETS"]
    assert f"is {geometric_mean(ratios):.2f} of `AutoETS`'s, and {ratios.max():.2f} on the worst" in README
    ratios = stored("benchmarks/forecast_accuracy").groupby(["method", "task"])["ratio"]
    means, worst = ratios.agg(geometric_mean), ratios.max()["DynamicFactorModel", "one step"]
    assert f"is {means['DynamicFactorModel', 'one step']:.2f} of an AR(1)'s, and {worst:.2f} on the" in README
    assert f"`impute` leaves {means['impute', 'scattered gaps']:.2f} of" in README
    assert f'"dynamic"` {means["DynamicFactorModel", "scattered gaps"]:.2f}.' in README
    ours = stored("benchmarks/nowcast_accuracy").set_index("method").loc["ours"]
    assert f"have {ours.iloc[0]:.2f} of an AR(1)'s error, and {ours.iloc[2]:.2f} from 2016" in README


def test_totals():
    run = stored("benchmarks/totals").set_index(["method", "panel"])
    grand, margins = geometric_mean(run.loc["reconciled"] / run.loc["AutoETS"])[["grand total", "margins"]]
    assert f"is {grand:.2f} of `AutoETS`'s for the grand total, and {margins:.2f} for" in README


def test_speed():
    def worst(name):
        """The geometric mean over the shapes, of each one's least favourable run."""
        runs = stored(f"benchmarks/{name}").query("peer == 'mavats'").groupby(["shape", "run"])["speedup"]
        return geometric_mean(runs.agg(geometric_mean).groupby("shape").min())

    square, small = worst("peers"), worst("small")
    assert (
        f"are {square:.1f} times as fast as `mavats` on square panels, {small:.1f} times on small" in README
    )
    assert f"{span(stored('benchmarks/tall')['speedup'], 0)} times on tall" in README
    runs = stored("benchmarks/gaps").query("job == 'Huber'")
    assert f"a fit takes {span(runs['gaps'] / runs['complete'], 0)} times as long" in README


@pytest.mark.parametrize("name", ["huber", "one_or_two_way", "supplement", "xia", "biclustering"])
def test_papers(name, monkeypatch):
    monkeypatch.chdir(ROOT)
    found = scores(study := all_studies()[name]).filter(regex="^[^z]")
    line = README.partition(f"| [{study.title}]")[2].partition("| | ")[0]
    assert "| {as printed:,} of {estimates:,}".format_map(found.loc["all"]) in line
    held = "| {our reading:,}, {as printed:,}, {best guess:,} of {estimates:,} "
    assert held.format_map(found.loc["not fitted"]) in line
