"""Drivers and contributions, against panels whose effects are known."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import matfactor_lit as mf
from matfactor_lit.reporting.command import main

T, ROWS, COLUMNS = 96, list("abcde"), list("xyz")
TIME = pd.period_range("2012-01", periods=T + 12, freq="M")
QUICK = {"ranks": 1, "clusters": False}


def panel_of(X, time=TIME):
    return xr.DataArray(X, [("month", time[: len(X)]), ("shop", ROWS), ("good", COLUMNS[: X.shape[2]])])


@pytest.fixture(scope="module")
def world():
    """Logs that walk, and follow the log of a price and a 0/1 sale. Twelve periods are kept back."""
    rng, n = np.random.default_rng(1), len(TIME)
    oil, sale = 60 * np.exp(0.08 * rng.standard_normal(n).cumsum()), 1.0 * (rng.random(n) < 0.2)
    B = np.array([0.3, 0.1])[:, None, None] * (0.5 + rng.random((2, 5, 3)))
    shocks = 0.005 * (rng.standard_normal((n, 5, 3)) + rng.standard_normal((n, 1, 1)))
    X = np.exp(3 + np.tensordot(np.c_[np.log(oil), sale], B, 1) + shocks.cumsum(axis=0))
    table = pd.DataFrame({"oil": oil, "sale": sale}, TIME)
    return panel_of(X), table, table.assign(oil=table["oil"][:T]), B


@pytest.fixture(scope="module")
def analysis(world):
    return mf.analyze(world[0][:T], "log-diff", drivers=world[2], **QUICK)


def test_effects_are_the_true_ones(world, analysis):
    effects = analysis.effects
    assert effects.dims == ("driver", "shop", "good") and effects.driver.values.tolist() == ["oil", "sale"]
    assert_allclose(effects, world[3], atol=0.03)
    assert 0.3 < float(np.sqrt((((effects - world[3]) / effects.standard_error) ** 2).mean())) < 2


def test_a_given_driver_moves_each_series_by_its_effect(analysis):
    low, high = (analysis.forecast(3, given={"oil": [price] * 2}) for price in (50, 75))
    assert_allclose(np.log(high / low)[1], np.log(1.5) * analysis.effects.loc["oil"], rtol=1e-6)
    assert high.attrs["given"] == 2 and high.attrs["distance"] > 0
    off, on = (analysis.forecast(2, given={"sale": [value, 0]}) for value in (0, 1))
    assert_allclose(np.log(on / off), [analysis.effects.loc["sale"], np.zeros((5, 3))], atol=1e-9)


def test_known_values_are_a_scenario_and_narrow_the_intervals(world, analysis):
    known = mf.analyze(world[0][:T], "log-diff", drivers=world[1], **QUICK).forecast(4, 0.9)
    given, free = (
        analysis.forecast(4, 0.9, given={"oil": world[1]["oil"][T : T + 4]}),
        analysis.forecast(4, 0.9),
    )
    assert_allclose(known.to_dataarray(), given.to_dataarray(), rtol=1e-6)
    assert (np.log(free.upper / free.lower) > 1.5 * np.log(known.upper / known.lower)).all()
    assert_allclose(known.forecast, world[0][T : T + 4], rtol=0.06)


def test_paths_agree_with_the_intervals_and_keep_the_drivers_surprises(analysis):
    paths, ahead = np.log(analysis.simulate(6, 3000)), np.log(analysis.forecast(6, 0.9))
    widths = np.ptp(np.quantile(paths, [0.05, 0.95], axis=0), axis=0)
    assert_allclose(widths, ahead.upper - ahead.lower, rtol=0.12)
    assert np.corrcoef(paths[:, 4, 0, 0], paths[:, 5, 1, 1])[0, 1] > 0.7


def test_a_given_series_speaks_of_the_driver(analysis):
    usual = analysis.forecast(1)
    moved = np.log(analysis.forecast(1, given={("a", "x"): [1.05 * float(usual[0, 0, 0])]}) / usual)[0]
    effects = analysis.effects.loc["oil"]
    assert_allclose(moved, np.log(1.05) * effects / effects[0, 0], rtol=0.3)


def test_responses(analysis):
    oil, sale = analysis.responses("oil", 4, 0.1, level=0.9), analysis.responses("sale", 3)
    assert_allclose(oil.response[0], 0.1 * analysis.effects.loc["oil"])
    assert_allclose((oil.upper - oil.response)[0], 0.1645 * analysis.effects.standard_error[0], rtol=1e-3)
    assert (oil.response[-1] > 0.5 * oil.response[0]).all() and not sale[1:].any()
    assert analysis.responses(("a", "x"), 2)[0, 0, 0] == pytest.approx(1)


@pytest.mark.parametrize("totals", ["auto", "rows"])
def test_news_adds_up_to_the_update(world, totals):
    panel, table, past, _ = world
    old = mf.analyze(panel[:T], "log-diff", drivers=past, totals=totals, **QUICK)
    newer, prices = panel[T : T + 2], table["oil"][T : T + 2]
    news = old.news(newer, drivers=prices)
    change = old.update(newer, refit=False, drivers=prices).forecast(1)[0] - old.forecast(3)[2]
    assert_allclose(news.sum(), change.values.ravel(), atol=1e-5)
    assert news.index[0][:3] == (TIME[T + 1], "driver", "oil") and len(news) == 1 + 2 * 15
    assert news.index[0][3] == pytest.approx(prices.iloc[-1])


def test_an_update_is_the_analysis_of_all_the_data(world, analysis):
    panel, table, *_ = world
    new = analysis.update(panel[T : T + 3], drivers=table[T : T + 3].to_timestamp())
    fresh = mf.analyze(panel[: T + 3], "log-diff", drivers=table.assign(oil=table["oil"][: T + 3]), **QUICK)
    assert_allclose(new.forecast(2), fresh.forecast(2), rtol=1e-6)


def test_totals_follow_a_scenario(world):
    whole = mf.analyze(world[0][:T], "log-diff", drivers=world[2], totals="rows", **QUICK)
    low, high = (whole.forecast(2, 0.9, given={"oil": [price] * 2}).forecast for price in (50, 75))
    assert_allclose(high[:, :-1].sum("shop"), high[:, -1])
    assert_allclose(np.log(high / low)[1, :-1], np.log(1.5) * whole.effects.loc["oil"], rtol=0.01)
    assert whole.backtest(origins=3).loc["Total", "forecasts"] == 9


@pytest.mark.parametrize("frequency", ["M", "Q"])
def test_a_backtest_does_not_see_a_random_drivers_future(world, frequency):
    """The value of the last month, or of the last quarter, is complete at no origin."""
    panel, table, *_ = world
    oil = table["oil"].groupby(TIME.asfreq(frequency)).mean()
    other = oil.where(oil.index < TIME[T - 1].asfreq(frequency), 3 * oil)
    first, second = (
        mf.analyze(panel[:T], "log-diff", drivers=z, outliers="keep", **QUICK) for z in (oil, other)
    )
    pd.testing.assert_frame_equal(first.backtest(origins=4), second.backtest(origins=4))


def test_a_pickle_keeps_the_forecasts(analysis):
    ahead = analysis.forecast(2, 0.9, given={"oil": [70]})
    xr.testing.assert_allclose(
        pickle.loads(pickle.dumps(analysis)).forecast(2, 0.9, given={"oil": [70]}), ahead
    )


def test_the_report_and_the_command(world, analysis, tmp_path, capsys):
    page = analysis.to_html(given={"oil": [80, 85]})
    assert "association" in page and "The path of “oil” is taken as given" in page and "1% more" in page
    mf.write_panel(world[0][:T], tmp_path / "panel.csv")
    world[2].rename_axis("month").to_csv(tmp_path / "drivers.csv")
    words = ["--transform", "log-diff", "--ranks", "1", "--forecast", "2", "--given", "oil=80,85", "--json"]
    assert main([str(tmp_path / "panel.csv"), "--drivers", str(tmp_path / "drivers.csv"), *words]) == 0
    found = json.loads(capsys.readouterr().out)
    assert_allclose(found["forecast"]["forecast"], analysis.forecast(2, given={"oil": [80, 85]}), rtol=1e-6)
    assert len(found["effects"]) == 30


def test_a_late_and_gappy_daily_driver_with_a_lag():
    rng, days = np.random.default_rng(2), pd.date_range("2012-04-01", "2019-10-31")
    z = rng.standard_normal(T)
    daily = pd.Series(z[TIME.get_indexer(days.to_period("M"))], days, name="wind")
    daily = daily[(rng.random(len(days)) < 0.8) & (days.to_period("M") != "2015-05")]
    B = 1 + rng.random((5, 3))
    X = np.roll(z, 2)[:, None, None] * B + 0.3 * rng.standard_normal((T, 5, 3))
    found = mf.analyze(panel_of(X), drivers=daily, outliers="keep", **QUICK)
    assert found.effects.lag.item() == 2
    assert_allclose(found.effects[0], B, atol=0.2)
    assert np.isfinite(found.forecast(3, 0.9).to_dataarray()).all() and "lag of 2 periods" in repr(found)


def test_the_season_does_not_take_a_moving_holidays_effect():
    rng = np.random.default_rng(3)
    easter = pd.Series(TIME.month == 3 + (rng.random(9) < 0.7)[TIME.year - 2012], TIME, name="Easter")
    season = np.sin(TIME.month.to_numpy() * np.pi / 6)[:, None, None]
    X = season + easter.to_numpy()[:, None, None] + 0.1 * rng.standard_normal((len(TIME), 5, 3))
    preparation = mf.Preparation("season", drivers=easter).fit(panel := panel_of(X))
    assert_allclose(preparation.effects_, 1, atol=0.15)
    assert preparation.transform(panel).std("month").max() < 0.13
    assert_allclose(preparation.inverse_transform(preparation.transform(panel)), X, atol=1e-12)


def test_a_pipeline_on_bare_arrays_and_on_later_periods():
    rng = np.random.default_rng(4)
    market, B = pd.Series(rng.standard_normal(T)), 1 + rng.random((5, 3))
    X = market.to_numpy()[:, None, None] * B + 0.1 * rng.standard_normal((T, 5, 3))
    steps = make_pipeline(mf.Preparation("none", drivers=market), mf.ProjectedPCA(1)).fit(X[:70])
    assert steps[0].transform(X[70:]).std("time").max() < 0.16 and steps.transform(X[70:]).shape == (26, 1, 1)
    middle = mf.Preparation("none", drivers=market.set_axis(TIME[:T])).fit(panel_of(X)[30:70])
    assert middle.transform(panel_of(X)).std("month").max() < 0.16
    with pytest.warns(UserWarning, match="held at its mean"):
        mf.Preparation("none", drivers=market[:70]).fit(X[:70]).transform(X[70:])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(flat=2.0), "'flat' is constant"),
        (lambda t: t.assign(twin=2 * t["oil"] + 5), "oil.* and .*twin.* are collinear"),
        (lambda t: t.assign(december=t.index.month == 12), "season already explains the driver 'december'"),
        (lambda t: t.set_axis(t.index + 600), "do not overlap"),
        (lambda t: t.assign(sale=t["sale"][:90]), "'sale' ends too early"),
        (lambda t: t.assign(note="high"), "not a real number"),
        (lambda t: pd.concat([t, t[:1]]), "twice"),
        (lambda t: t.to_numpy(), "DataFrame or a Series"),
    ],
)
def test_bad_drivers_are_named(world, change, message):
    with pytest.raises(ValueError, match=message):
        mf.Preparation("log-season-diff", drivers=change(world[1])).fit(world[0][:T])


def test_bad_questions_are_named(analysis):
    for steps, given, message in [
        (13, None, "'sale' ends too early"),
        (1, {"oli": [1]}, "no driver 'oli'"),
        (1, {"oil": [-1]}, "taken in logs"),
        (1, {"oil": [1, 2]}, "Raise steps"),
        (1, {"oil": {"2015-01": 50}}, "Revise it with update"),
    ]:
        with pytest.raises(ValueError, match=message):
            analysis.forecast(steps, given=given)


def test_contributions_add_up_and_name_the_drivers(world, analysis):
    table, truth = analysis.contributions(("b", "y")), np.diff(np.log(world[0][:T, 1, 1]))
    assert table.columns.tolist() == ["trend", "oil", "sale", "factor 1:1", "own"]
    assert_allclose(table.sum(axis=1), truth, atol=1e-12)
    assert_allclose(table["oil"], world[3][0, 1, 1] * np.diff(np.log(world[1]["oil"][:T])), atol=0.005)
    fitted = analysis.model.inverse_transform(analysis.model.factors_)[:, 1, 1]
    assert_allclose(table["trend"] + table["factor 1:1"], fitted, atol=1e-12)
    assert mf.plot.contributions(table).get_ylabel() == "change in logs"


@pytest.mark.parametrize("ranks", [(2, 2), (0, 2), (2, 0), (0, 0)])
@pytest.mark.parametrize("transform", ["season", "log-diff-diff"])
def test_contributions_under_any_model(world, ranks, transform):
    panel = world[0].copy()
    panel[40, 1, 1] = np.nan
    found = mf.analyze(panel, transform, ranks=ranks, clusters=False, outliers="keep")
    table, series = found.contributions(("b", "y")), panel[:, 1, 1].to_series()
    assert_allclose(
        table.sum(axis=1), (series if transform == "season" else np.log(series).diff().diff()).dropna()
    )
    rest = (found.panel - found.model.inverse_transform(found.model.factors_))[:, 1, 1].to_series().dropna()
    assert_allclose(table["own"], rest, atol=1e-9)


@pytest.mark.parametrize("ranks", [1, (0, 1), (1, 0), 0])
def test_a_quarterly_series_has_effects_and_contributions(world, ranks):
    panel, _, table, B = world
    mixed = panel[:T].copy()
    mixed[:, :, 2] = np.exp(np.log(mixed[:, :, 2]).rolling(month=3).mean()).where(
        TIME[:T].month.values[:, None] % 3 == 0
    )
    found = mf.analyze(mixed, "log-diff", drivers=table, ranks=ranks, clusters=False)
    assert_allclose(found.effects[0, :, 2], B[0, :, 2], atol=0.06)
    parts = found.contributions(("a", "z"))
    assert_allclose(parts.sum(axis=1), np.log(mixed[:, 0, 2].to_series().dropna()).diff()[1:])
    if ranks == 1:
        assert parts["factor 1:1"].std() > 0.4 * parts["own"].std() and parts.index[0] == TIME[5]
        assert found.backtest(origins=6)["forecasts"].min() > 0 and "Drivers" in found.to_html(forecast=0)


def test_a_young_series_gets_a_caution(world):
    panel = world[0].copy()
    panel[:-12, 0, 0] = np.nan
    cautions = mf.analyze(panel, "log-diff", **QUICK).cautions.set_index("kind")["message"]
    assert "1 series has little history" in cautions["young"]
