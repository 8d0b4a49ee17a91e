"""Totals add up in every result, are found where the panel holds them, and refuse what makes no sense."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import matfactor_lit as mf
from matfactor_lit.reporting.command import main
from matfactor_lit.totals.finding import held_totals
from matfactor_lit.totals.groups import totals_on
from matfactor_lit.totals.reconciliation import gain, meeting

SHOPS, GOODS = list("ABCDE"), ["x", "y", "z"]
GROUPS = {"West": ["A", "B"], "Mix": {"B": 0.6, "C": 0.4}, "Most": ["West", "C", "D"], "xy": ["x", "y"]}
ROWS = np.vstack([np.eye(5), [[1, 1, 0, 0, 0], [0, 0.6, 0.4, 0, 0], [1, 1, 1, 1, 0]]])
COLUMNS = np.vstack([np.eye(3), [1, 1, 0]])


def sales(T=72, seed=0):
    rng = np.random.default_rng(seed)
    shocks = 0.02 * rng.standard_normal((T, 1, 1)) + 0.03 * rng.standard_normal((T, 5, 3))
    coords = {"month": pd.period_range("2015-01", periods=T, freq="M"), "shop": SHOPS, "good": GOODS}
    return xr.DataArray(np.exp(rng.normal(5, 0.5, (5, 3)) + shocks.cumsum(axis=0)), coords)


def analysed(panel, transform="log-diff", **options):
    return mf.analyze(panel, transform, ranks=(1, 1), clusters=False, **options)


def with_row(panel, label, values):
    return xr.concat([values.expand_dims(shop=[label], axis=1), panel], "shop")


def adds_up(result, rows=ROWS, columns=COLUMNS):
    values = np.asarray(result)
    cells = np.nan_to_num(values[..., : rows.shape[1], : columns.shape[1]])
    assert_allclose(np.nan_to_num(values), rows @ cells @ columns.T, rtol=1e-9, atol=1e-9)


@pytest.fixture(scope="module")
def ragged():
    panel = sales()
    panel[-2:, 0, 0] = panel[-1, 1] = panel[30, 2, 1] = panel[:10, 3, 2] = panel[:, 4, 2] = np.nan
    return panel


@pytest.fixture(scope="module")
def grouped(ragged):
    return analysed(ragged, totals=GROUPS)


def test_every_result_adds_up(grouped, ragged):
    paths, now = grouped.simulate(3, 50, back=3), grouped.nowcast()
    for result in grouped.forecast(3), now, paths, grouped.forecast(3, 0.8).forecast:
        assert result.shop.values.tolist() == [*SHOPS, "West", "Mix", "Most"]
        assert result.good.values.tolist() == [*GOODS, "xy"] and result.min() > 0
        adds_up(result)
    assert paths.month[0] == ragged.month[-3]
    for result, known in (now.values, ragged.values), (paths.values[7, :3], ragged.values[-3:]):
        assert_array_equal(result[:, :5, :3][~np.isnan(known)], known[~np.isnan(known)])
    assert_allclose(grouped.forecast(1), grouped.forecast(3)[:1], rtol=1e-6)
    assert len(grouped.totals) == 2 + 2 + 4 + 2


def test_intervals_agree_with_paths(grouped):
    paths = (
        grouped.simulate(2, 4000, back=2, random_state=5).quantile([0.05, 0.95], "draw", skipna=False).values
    )
    bands = xr.concat([grouped.nowcast(0.9).isel(month=[-2, -1]), grouped.forecast(2, 0.9)], "month")
    lower, centre, upper = (bands[name].values for name in ("lower", "forecast", "upper"))
    assert not ((lower > centre) | (centre > upper)).any()
    assert np.nanmax(np.abs(paths - [lower, upper]) - 0.15 * (upper - lower)) < 1e-9  # five standard errors
    assert upper[0, 5, 0] > lower[0, 5, 0] and upper[0, 5, 1] == pytest.approx(lower[0, 5, 1])


def test_the_paths_of_a_skewed_total_centre_on_its_forecast():
    X = np.random.default_rng(0).lognormal(3, 0.6, (80, 12, 4))
    analysis = mf.analyze(X, "log", ranks=(0, 0), clusters=False, totals="both")
    below = (analysis.simulate(2, 2000, random_state=3) < analysis.forecast(2)).mean("draw")
    assert_allclose(below[:, -1, -1], 0.5, atol=0.08)


def test_a_total_of_independent_noise_has_its_known_interval():
    X = np.random.default_rng(0).normal(10, 1, (400, 12, 3))
    bands = mf.analyze(X, ranks=(0, 0), totals="both").forecast(1, 0.9).to_dataarray().values[:, 0, -1, -1]
    assert bands[0] == pytest.approx(360, abs=1.5) and np.ptp(bands) == pytest.approx(2 * 1.645 * 6, rel=0.15)


def test_a_given_total_is_shared_and_lasts(grouped):
    usual = grouped.forecast(3)
    wanted, other = 1.2 * float(usual.loc[:, "West", "x"][0]), 1.1 * float(usual.loc[:, "C", "y"][1])
    scenario = {("West", "x"): [wanted], ("C", "y"): [np.nan, other]}
    bands, paths = grouped.forecast(3, 0.9, given=scenario), grouped.simulate(3, 40, given=scenario)
    for result in bands.forecast, paths:
        adds_up(result)
    for result in bands.to_dataarray(), paths:
        assert_allclose(result.sel(shop="West", good="x")[:, 0], wanted)
        assert_allclose(result.sel(shop="C", good="y")[:, 1], other)
    assert ((bands.forecast / usual).loc[:, ["A", "B"], "x"] > 1.05).all()
    assert (bands.upper > bands.lower).loc[:, "A", "x"].all() and bands.attrs["given"] == 2


def test_the_forecast_given_back_changes_nothing(grouped):
    usual = grouped.forecast(2)
    same = {place: usual.loc[:, *place].values for place in [("Most", "xy"), ("E", "x")]}
    assert_allclose(grouped.forecast(2, given=same), usual, rtol=1e-4)


def test_givens_that_imply_or_contradict_each_other(grouped):
    members = {("A", "y"): [150.0], ("B", "y"): [250.0]}
    adds_up(grouped.forecast(1, given=members | {("West", "y"): [400.0]}))
    with pytest.raises(ValueError, match="West, good y cannot be met.*allow 400"):
        grouped.forecast(1, given=members | {("West", "y"): [410.0]})
    with pytest.raises(ValueError, match="contradicts"):
        grouped.forecast(1, given={("West", "x"): [300.0], ("West", "y"): [300.0], ("West", "xy"): [700.0]})
    with pytest.raises(ValueError, match="known already"):
        grouped.forecast(1, given={("West", "y"): {"2019-01": 400.0}})


def test_a_late_total_can_be_given(grouped, ragged):
    wanted = float(ragged[-2, 1, 0]) + 123
    paths = grouped.simulate(1, 20, given={("West", "x"): {"2020-11": wanted}}, back=2)
    assert_allclose(paths[:, 0, 0, 0], 123)
    adds_up(paths)


@pytest.mark.parametrize("series", [None, ("Most", "xy"), [("West", "x"), ("D", "z")]])
def test_news_adds_up_to_the_revision(ragged, series):
    earlier = analysed(ragged[:-1], totals=GROUPS)
    news, later = earlier.news(ragged, 2, series=series), earlier.update(ragged, refit=False)
    before, after = (
        xr.concat([analysis.nowcast(), analysis.forecast(steps)], "month").to_series()
        for analysis, steps in ((earlier, 3), (later, 2))
    )
    assert_allclose(news.sum(), (after - before)[news.columns], atol=1e-6)
    assert {"West", "Most"} & set(news.columns.get_level_values("shop"))


def test_backtest_update_pickle_plot_and_report(grouped, ragged, tmp_path):
    test = grouped.backtest(3, 2)
    assert test.index.unique(0).tolist() == [*GOODS, "West", "Mix", "Most", "xy", "all"]
    assert test["no change"].between(0.2, 3).all()
    assert_allclose(pickle.loads(pickle.dumps(grouped)).forecast(2), grouped.forecast(2))
    adds_up(analysed(ragged[:-3], totals=GROUPS).update(ragged).forecast(1))
    ax = mf.plot.forecast(grouped.forecast(2, 0.9), ragged, ("West", "y"))
    (observed,) = (line.get_ydata() for line in ax.lines if line.get_label() == "observed")
    assert_allclose(observed[-7:-2], ragged[-5:, :2, 1].sum("shop", skipna=False))
    plt.close("all")
    page = grouped.to_html(forecast=2, given={("West", "x"): [400.0]})
    assert "Most, xy" in page and "“Mix” was added, as the weighted sum of B and C" in page


def test_a_quarterly_total_has_a_nowcast_with_an_interval():
    panel = sales(96)
    panel[:, :, 2] = np.nan
    panel[2:-1:3, :, 2] = (
        panel.values[:-3, :, 0].reshape(-1, 3, 5).sum(axis=1) * panel.values[2:-1:3, :, 1] ** 0.1
    )
    analysis = analysed(panel, totals="rows")
    now, ahead = analysis.nowcast(0.9).sel(shop="Total", good="z"), analysis.forecast(3, 0.9)
    assert now.lower[-1] < now.forecast[-1] < now.upper[-1] and now.forecast[-3:-1].isnull().all()
    assert ahead.forecast.loc[:, "Total", "z"].notnull().values.tolist() == [False, False, True]
    for result in ahead.forecast, analysis.simulate(3, 20, back=1):
        adds_up(result, np.vstack([np.eye(5), np.ones(5)]), np.eye(3))
    assert "\nTotal " in repr(analysis)
    with pytest.raises(ValueError, match="different frequencies"):
        analysed(panel, totals="both")


def test_counts_stay_possible_and_can_still_be_zero():
    X = np.random.default_rng(0).poisson(0.7, (120, 8, 4)).astype(float)
    analysis = mf.analyze(X, "sqrt", ranks=(0, 0), totals="both")
    bands = analysis.forecast(2, 0.9)
    assert (bands.lower[:, :-1, :-1] == 0).mean() > 0.9 and analysis.simulate(2, 100).min() >= 0
    assert float(bands.forecast[:, -1, -1].mean()) == pytest.approx(0.7 * 32, rel=0.12)
    few = analysis.simulate(1, 100, given={("Total", "Total"): [3.0]})
    assert few.min() >= 0 and np.allclose(few[:, 0, :-1, :-1].sum(few.dims[2:]), 3)


@pytest.mark.parametrize("decimals", [0, 1, 12])
def test_a_held_total_stays_out_of_the_model_and_adds_up(decimals):
    parts = sales()
    panel = with_row(with_row(parts, "B+D", parts[:, [1, 3]].sum("shop")), "All", parts.sum("shop"))
    analysis, alone = analysed(panel := panel.round(decimals)), analysed(parts.round(decimals))
    assert {t: list(m) for t, m in totals_on(analysis.totals, 1).items()} == {"All": SHOPS, "B+D": ["B", "D"]}
    assert_allclose(analysis.model.factors_, alone.model.factors_)
    ahead = analysis.forecast(2)
    assert ahead.shop.values.tolist() == panel.shop.values.tolist()
    assert_allclose(ahead[:, 0], ahead[:, 2:].sum("shop"))
    assert_array_equal(analysis.nowcast(), panel)
    assert "“B+D” is the sum of B and D" in analysis.to_html() and analysis.source.shape == panel.shape
    assert analysed(panel, totals=None).panel.shape[1] == 7
    assert analysed(panel[:-1]).update(panel, refit=False).forecast(1).shape == (1, 7, 3)


def test_a_total_beside_absent_members_is_forecast_by_itself():
    parts = sales()
    panel = xr.concat([parts, parts[:, :, :2].sum("good").expand_dims(good=["xy"], axis=2)], "good")
    panel[:, 0, 1] = np.nan
    ahead = analysed(panel, {"*": "log-diff", "xy": "log-diff"}, totals="rows").forecast(1)[0]
    assert_allclose(ahead[1:5, 3], ahead[1:5, :2].sum("good"))
    assert float(ahead[0, 3]) == pytest.approx(float(panel[-1, 0, 3]), rel=0.1)
    assert_allclose(ahead[5], ahead[:5].sum("shop"))


@given(st.integers(0, 10_000), st.integers(2, 5), st.booleans())
def test_any_sum_is_found_and_nothing_else(seed, size, signed):
    rng = np.random.default_rng(seed)
    parts = rng.normal(0 if signed else 50, 10, (30, 6, 3)) * rng.uniform(0.5, 2, (6, 1))
    members = sorted(rng.choice(6, size, replace=False).tolist())
    others = [parts[:, members].sum(axis=1), np.tensordot(parts, rng.dirichlet(np.ones(6) * 5), (1, 0))]
    X = np.hstack([parts, np.stack(others, axis=1)]).round(2)
    X[rng.random(X.shape) < 0.02] = np.nan
    assert totals_on(held_totals(mf.as_panel(X)), 1) == {6: dict.fromkeys(members, 1.0)}
    assert totals_on(held_totals(mf.as_panel(X.transpose(0, 2, 1))), 2) == {6: dict.fromkeys(members, 1.0)}
    assert held_totals(mf.as_panel(rng.poisson(rng.uniform(0.02, 2, (6, 1)), (60, 6, 3)))).empty


@given(st.integers(0, 10_000))
def test_the_gain_is_that_of_a_conditional_normal_and_known_totals_are_met(seed):
    rng = np.random.default_rng(seed)
    A, v, miss = rng.uniform(0.1, 2, (3, 7)), rng.lognormal(0, 2, 7), rng.normal(size=3)
    S = A * v @ A.T
    expected = v * (A.T @ np.linalg.solve(S + 0.3 * np.diag(A**4 @ v**2 / S.diagonal()), miss))
    assert_allclose(gain(sparse.csr_array(A), v, 0.3)(miss), expected, atol=1e-9)
    x, wanted = rng.uniform(0, 1, (4, 7)), A[:1] @ rng.uniform(0, 1, 7)
    met = meeting(x, v, A[:1], wanted, np.zeros(7), np.ones(7))
    assert_allclose(met @ A[0], wanted[0])
    assert met.min() >= 0 and met.max() <= 1


@pytest.mark.parametrize(
    "totals, message",
    [
        ({"T": ["A", "Q"]}, "names 'Q', which is not in the panel"),
        ({"T": ["A", "T"]}, "'T' names itself"),
        ({"T": ["U"], "U": ["T", "A"]}, "names itself, through"),
        ({"A": ["B", "C"]}, "'A' is taken"),
        ({"T": ["A", "x"]}, "mixes rows and columns"),
        ({"T": []}, "no members"),
        ({"T": "AB"}, "list of members"),
        ({"T": ["A", "A"]}, "twice"),
        ({"T": {"A": np.nan}}, "give a number"),
        ("all", "totals must be"),
        (True, "totals must be"),
    ],
)
def test_a_bad_request_is_refused(totals, message):
    with pytest.raises(ValueError, match=message):
        analysed(sales(), totals=totals)


def test_unlike_columns_and_lost_members_get_a_caution():
    panel = sales()
    assert "total" not in analysed(panel, totals="both").cautions["kind"].values
    assert "different quantities" in repr(analysed(panel * [1, 1, 1e5], totals="columns"))
    panel[:, 4] = 7
    assert "“Total” is without E" in repr(analysed(panel, totals="rows"))


def test_the_command_takes_totals(tmp_path, capsys):
    sales().to_series().rename("sales").to_csv(file := tmp_path / "sales.csv")
    usual = [str(file), "--transform", "log-diff", "--ranks", "1,1", "--forecast", "1"]
    assert main([*usual, "--totals", "both", "--out", str(tmp_path)]) == 0
    assert capsys.readouterr().out.split("What comes next")[1].count("Total, Total") == 1
    saved = pd.read_csv(tmp_path / "forecast.csv").set_index(["shop", "good"])["forecast"].unstack()
    assert_allclose(saved.loc["Total"], saved.loc[SHOPS].sum(), rtol=1e-6)
    assert main([*usual, "--totals", "W=A,B", "--totals", "M=0.5*W,C", "--given", "M/x=300"]) == 0
    assert "M, x" in capsys.readouterr().out
    assert main([*usual, "--totals", "rows", "--totals", "W=A,B"]) == 1
