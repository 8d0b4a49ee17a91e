"""Forecasts, nowcasts, paths and news in the user's units, and their picture."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import matfactor_lit as mf
from matfactor_lit.figures.forecasts import forecast as fan_chart
from matfactor_lit.prediction.original_units import forecaster

CHOICES = {"gdp": "log-diff", "rate": "diff", "gap": "none", "sales": "log-season-diff"}


@pytest.fixture(scope="module")
def truth():
    U = np.random.default_rng(0).normal(size=(108, 40, 4))
    walk, season = U.cumsum(axis=0), np.resize([0.3, 0, -0.1, -0.2], 108)[:, None]
    gdp = 100 * np.exp(0.01 * (walk[..., 0] + np.arange(108)[:, None]))
    X = np.stack([gdp, walk[..., 1], U[..., 2], np.exp(0.01 * walk[..., 3] + season)], axis=2)
    time = pd.period_range("1990Q1", periods=108, freq="Q")
    return xr.DataArray(X, {"quarter": time, "country": range(40), "indicator": list(CHOICES)})


def fitted(panel, choices=CHOICES):
    preparation = mf.Preparation(choices).fit(panel)
    return panel, preparation, mf.DynamicFactorModel((0, 0)).fit(preparation.transform(panel))


@pytest.fixture(scope="module")
def parts(truth):
    return fitted(truth[:100])


def test_errors_accumulate_over_steps(truth, parts):
    ahead = forecaster(*parts).forecast(steps=8, level=0.9)
    summed = parts[1].inverse_transform(parts[2].forecast(8))  # but for the trends, which are steadied
    assert np.abs((ahead.forecast - summed) / (ahead.upper - ahead.lower)).mean() < 0.05
    assert 0.86 < ((ahead.lower < truth[100:]) & (truth[100:] < ahead.upper)).mean() < 0.94
    width = (ahead.upper - ahead.lower).mean("country")
    assert_allclose((width[7] / width[0])[1:3], [np.sqrt(8), 1], rtol=0.12)


def test_a_gap_in_levels_is_bridged(truth):
    panel = truth[:100].copy()
    panel[50:57, :20] = panel[-3:, 20:30] = panel[:10, 30:35] = panel[:, 39, 0] = np.nan
    now, seen = forecaster(*fitted(panel)).nowcast(level=0.9), panel.notnull().values
    for band in now.values():
        assert_array_equal(band.values[seen], panel.values[seen])
        assert band[:, 39, 0].isnull().all() and band[:, :39].notnull().all()
    line = np.linspace(*truth.values[[49, 57], :20, 1], 9)[1:-1]
    assert np.abs(now.forecast[50:57, :20, 1] - line).mean() < 0.2
    half, k = (now.upper - now.lower)[..., 1] / 2, np.arange(1, 8)
    assert_allclose(half[50:57, :20].mean("country"), 1.645 * np.sqrt(k * (8 - k) / 8), rtol=0.12)
    assert_allclose(half[:10, 30:35].mean("country"), 1.645 * np.sqrt(np.arange(10, 0, -1)), rtol=0.25)
    assert 0.85 < ((now.lower < truth) & (truth < now.upper)).values[:, :39][~seen[:, :39]].mean() < 0.95


def test_a_longer_panel_needs_no_new_fit(truth, parts):
    _, preparation, dynamic = parts
    updated = dynamic.update(preparation.transform(truth))
    later, same = (forecaster(truth, preparation, model).forecast(2, 0.9) for model in (dynamic, updated))
    xr.testing.assert_allclose(later, same)
    assert np.abs(later.forecast.values[0, :, 0] / truth.values[-1, :, 0] - 1.01).max() < 0.01


def test_the_fan_chart_draws_the_numbers(parts):
    ahead, series = forecaster(*parts).forecast(steps=4, level=0.9), (3, "gdp")
    centre, past = fan_chart(ahead, parts[0], series, periods=10).lines
    assert_allclose(past.get_ydata()[:10], parts[0][-10:, 3, 0])
    assert_allclose(centre.get_ydata()[9:], [parts[0][-1, 3, 0], *ahead.forecast[:, 3, 0]])
    for result in (
        ahead,
        ahead.forecast,
        [ahead, ahead],
        ahead.isel(quarter=[0]),
        forecaster(*parts).nowcast(0.9),
    ):
        assert len(fan_chart(result).child_axes) == 4
    with pytest.raises(ValueError, match="no indicator 'GDP'"):
        fan_chart(ahead, series=(3, "GDP"))
    plt.close("all")


def test_one_change_is_not_taken_for_a_drift(truth):
    panel = truth[:40, :6].copy()
    panel[:, 0, 1] = [*[np.nan] * 38, 20, 10]
    panel[1:, 1, 1] = np.nan
    ahead = forecaster(*fitted(panel)).forecast(steps=4, level=0.9)
    assert_allclose(ahead.forecast[:, 0, 1], 10, atol=2)
    assert (ahead.lower < ahead.upper).all()


def test_model_calendars_are_continued_and_drawn(truth):
    pytest.importorskip("cftime")
    months = xr.date_range("2000", periods=32, freq="MS", calendar="360_day", use_cftime=True)
    panel = truth[:30, :3].assign_coords(quarter=months[:30])
    ahead = forecaster(*fitted(panel, "diff")).forecast(steps=2)
    assert ahead.get_index("quarter").equals(months[30:]) and len(fan_chart(ahead, panel).child_axes) == 4
    plt.close("all")


def test_every_result_stays_in_its_range_and_off_the_diagonal():
    rng, names = np.random.default_rng(0), list("abcde")
    X = np.clip(0.5 + 0.2 * rng.normal(size=(60, 5, 5)).cumsum(axis=0), 0, 1)
    X[:, range(5), range(5)] = X[-3:, 0] = X[20:30, 1] = np.nan
    panel = xr.DataArray(X, {"year": range(1960, 2020), "exporter": names, "importer": names})
    analysis = mf.analyze(
        panel, mf.Preparation("diff", ranges=dict.fromkeys(names, (0, 1))), ranks=1, clusters=False
    )
    given = {("a", "b"): [1.0]}
    bands = [analysis.forecast(8, 0.99, given=given).to_dataarray(), analysis.nowcast(0.99).to_dataarray()]
    for result in *bands, analysis.simulate(8, 50, given=given):
        assert result.min() == 0 and result.max() == 1
        assert (result.isnull().values == np.eye(5, dtype=bool)).all()
    for result in analysis.responses(("a", "b")), analysis.dynamic.forecast(), analysis.dynamic.nowcast():
        assert (result.isnull().values == np.eye(5, dtype=bool)).all()
    with pytest.raises(ValueError, match="outside the series' range, 0 to 1"):
        analysis.forecast(given={("a", "b"): [1.5]})


@pytest.fixture(scope="module")
def analysis(truth):
    panel = truth[:100, :6].copy()
    panel[:, 5] = panel[-1, 1] = np.nan
    return mf.analyze(panel, CHOICES, ranks=1, clusters=False)


def test_a_scenario_is_linear_in_the_logs_and_is_the_response(analysis):
    plain = analysis.forecast(4)
    effects = [
        analysis.forecast(4, given={(0, "sales"): plain[0, 0, 3].item() * np.exp(k)}) for k in (0.01, 1)
    ]
    small, large = (np.log((effect / plain).sel(indicator=["gdp", "sales"])) for effect in effects)
    assert_allclose(100 * small, large, atol=1e-8)
    moves = analysis.responses((0, "sales"), 4).sel(indicator=["gdp", "sales"])
    assert moves.indicator_scale.values.tolist() == ["log", "log"]
    assert_allclose(moves, large, atol=0.15)  # the scenario also revises the estimated trend
    for call in lambda: analysis.forecast(given={(5, "gdp"): 1}), lambda: analysis.responses((5, "gdp")):
        with pytest.raises(ValueError, match="country 5 was left out"):
            call()
    with pytest.raises(ValueError, match="0"):
        analysis.forecast(given={(0, "gdp"): -1})


@pytest.mark.filterwarnings("ignore:The update loses")
@pytest.mark.parametrize("crash", [1, 0.5])
def test_news_adds_up_in_the_users_units(truth, analysis, crash):
    newer = truth[98:102, :6].copy()
    newer[:, 5] = newer[-1, 2] = newer[0, 3, 0] = np.nan
    newer[-1] *= crash
    newer[0, 0, 0] *= 1.01
    table, updated = analysis.news(newer, steps=2), analysis.update(newer, refit=False)
    before, after = (
        xr.concat([a.nowcast()[:, :5], a.forecast(n)], "quarter") for a, n in [(analysis, 4), (updated, 2)]
    )
    assert_allclose(table.sum(), (after - before).to_series()[table.columns], atol=1e-9)
    lines = table.index.to_frame(index=False).set_index(["quarter", "country", "indicator"])
    assert_allclose(lines["published"], updated.levels.to_series()[lines.index])
    assert_allclose(lines["expected"], before.to_series()[lines.index])
    bars = mf.plot.news(table, by="rows").patches
    assert_allclose(sum(bar.get_width() for bar in bars), table.iloc[:, 0].sum())
    plt.close("all")


def test_the_dynamic_model_has_one_set_of_loadings():
    growth = np.log(mf.datasets.load_macro()).diff("year")
    model = mf.DynamicFactorModel((2, 3)).fit(growth)
    for shown, used in zip(
        (model.row_loadings_, model.column_loadings_), model.process_.autoregression.bases, strict=True
    ):
        assert_allclose(
            np.abs(shown.to_numpy().T @ used), np.sqrt(len(used)) * np.eye(used.shape[1]), atol=1e-8
        )
    lower, upper = model.loading_intervals()[1].transpose("bound", ...)
    assert (lower < model.column_loadings_).all() and (upper > model.column_loadings_).all()
    assert_allclose(model.rotate().reconstruct(growth), model.reconstruct(growth), atol=1e-10)


def test_the_dynamic_model_reads_the_calendar(truth):
    panel, model = truth[:40, :4, 2:3].copy(), mf.DynamicFactorModel((1, 1))
    panel[[10, 37]] = np.nan
    expected = model.fit(panel).forecast(2, 0.9)
    xr.testing.assert_allclose(model.fit(panel[::-1]).forecast(2, 0.9), expected)
    with pytest.warns(UserWarning, match="lack 2 periods"):
        xr.testing.assert_allclose(model.fit(panel.dropna("quarter")).forecast(2, 0.9), expected)
    for positions in panel[-4:].assign_coords(quarter=range(4)), panel[-4:].drop_vars("quarter"):
        with pytest.raises(ValueError, match="whole panel"):
            model.update(positions)


@pytest.fixture(scope="module")
def shop():
    """A slow walk, noise, and a season that changes much from year to year; the last year is kept back."""
    rng = np.random.default_rng(0)
    season = 0.5 * rng.normal(size=(21, 12, 60, 4)).cumsum(axis=0) + 4 * rng.normal(size=(12, 60, 4))
    X = (season - season.mean(axis=1, keepdims=True)).reshape(252, 60, 4)
    X += rng.normal(size=X.shape) + 0.3 * rng.normal(size=X.shape).cumsum(axis=0)
    time = pd.period_range("2000-01", periods=252, freq="M")
    X = xr.DataArray(X, {"month": time, "town": range(60), "good": list("abcd")})
    return X, forecaster(*fitted(X[:240], "season-diff"))


def test_intervals_allow_for_the_error_of_a_drifting_season(shop):
    X, model = shop
    ahead = model.forecast(12, level=0.9)
    inside = (ahead.lower < X[240:]) & (X[240:] < ahead.upper)
    assert 0.87 < inside[:4].mean() < 0.93 and 0.87 < inside[-4:].mean() < 0.93


@pytest.mark.parametrize("given", [None, {(0, "a"): [3.0, 1.0]}])
def test_seasonal_paths_agree_with_the_intervals(shop, given):
    ahead, paths = shop[1].forecast(4, 0.9, given), shop[1].simulate(4, 2000, given)
    inside = ((ahead.lower <= paths) & (paths <= ahead.upper)).mean("draw")
    assert_allclose(inside[:, 1:].mean(["town", "good"]), 0.9, atol=0.005)
    assert_allclose(inside[2:, 0, 0], 0.9, atol=0.025)


def test_a_seasonal_scenario_has_the_effect_of_data_that_came_in(shop):
    X, parts = shop[0][:, :4], fitted(shop[0][:240, :4], "season-diff")
    given = {(i, j): float(X[240].loc[i, j]) for i in range(4) for j in "abcd"}
    later = forecaster(X[:241], *parts[1:]).forecast(3)
    plain, moved = (forecaster(*parts).forecast(4, given=g)[1:] for g in (None, given))
    # They differ a little, since a scenario also learns about the mean, which an update keeps.
    assert np.abs(moved - later).mean() < 0.1 * np.abs(later - plain).mean()


def test_a_value_on_the_bound_has_the_probability_of_the_bound(shop):
    upper = float(shop[1].forecast(1, 0.9).upper[0, 0, 0])
    assert_allclose(shop[1].forecast(1, given={(0, "a"): upper}).attrs["probability"], 0.1)


def seasons_of(X):
    time = pd.period_range("2000-01", periods=len(X), freq="M")
    panel = xr.DataArray(X, {"month": time, "town": range(X.shape[1]), "good": range(X.shape[2])})
    return X - mf.Preparation("season").fit(panel).to_levels(panel).values


def test_steady_growth_does_not_leak_into_the_latest_season(shop):
    X = shop[0].values[:, :5]
    # A year's growth is 36. The two differ a little, since growth is shrunk across the grid too.
    assert_allclose(seasons_of(X + 3 * np.arange(252)[:, None, None])[-12:], seasons_of(X)[-12:], atol=0.1)


@pytest.mark.parametrize("years", [4, 8, 20])
def test_a_crash_is_mostly_kept_out_of_the_season(years):
    X = (
        np.random.default_rng(0).normal(size=(12 * years, 8, 2))
        + 10 * np.resize(np.eye(12)[11], 12 * years)[:, None, None]
    )
    crashed = X.copy()
    crashed[-21] -= 40
    echo = (seasons_of(X) - seasons_of(crashed))[-9].mean() / 40
    assert 0 <= echo < 0.4 / years  # a plain mean would take up 1 / years of it
