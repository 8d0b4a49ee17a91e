"""Young series, short panels and series of awkward shapes, against truths that we put in."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import matfactor_lit as mf
from matfactor_lit.prediction.original_units import fit_dynamic, forecaster
from matfactor_lit.preparation import seasons
from matfactor_lit.preparation.effects import fit_effects

CHRISTMAS = np.array([-2, -3, -2, -2, -1, -1, -1, -1, 0, 1, 3, 9]) / 20


def panel_of(X, freq="M"):
    time = (pd.period_range if freq in "MQ" else pd.date_range)("2015-01", periods=len(X), freq=freq)
    return xr.DataArray(X, {"time": time, "shop": range(X.shape[1]), "good": list("abcdef")[: X.shape[2]]})


def model_of(panel, method="auto"):
    preparation = mf.Preparation(method).fit(panel)
    return forecaster(panel, preparation, fit_dynamic(panel, preparation, (0, 0)))


def shops(T, unlike=0.01, rows=16, seed=0):
    rng = np.random.default_rng(seed)
    season = CHRISTMAS[:, None, None] + rng.normal(0, unlike, (12, rows, 3))
    level = rng.normal(5, 1, (rows, 3)) + rng.normal(0.004, 0.01, (T, rows, 3)).cumsum(axis=0)
    return np.exp(level + season[np.arange(T) % 12] + rng.normal(0, 0.02, level.shape))


def covered(bands, truth):
    return (bands.lower.values <= truth) & (truth <= bands.upper.values)


@pytest.mark.parametrize("months, method", [(1, "auto"), (6, "auto"), (12, "auto"), (6, "season-diff")])
def test_a_young_series_does_not_take_christmas_for_its_level(months, method):
    X = shops(72)
    past = X[:60].copy()
    young = np.s_[:, :6, 0]
    past[:-months][young] = np.nan
    bands = model_of(panel_of(past), method).forecast(12, level=0.9)
    assert np.abs(np.log(bands.forecast.values / X[60:]))[young].mean() < (0.07 if method == "auto" else 0.12)
    assert covered(bands, X[60:])[young].mean() > 0.75


def test_its_interval_follows_how_alike_its_peers_are():
    widths = []
    for unlike in 0.01, 0.2:
        X = shops(72, unlike, rows=40)
        past = X[:60].copy()
        past[:-6, :8] = np.nan
        bands = model_of(panel_of(past), "log-season-diff").forecast(6, level=0.9)
        widths.append(float(np.log(bands.upper / bands.lower)[:, :8].mean()))
        assert 0.8 < covered(bands, X[60:66])[:, :8].mean() < 0.99
    assert widths[1] > 3 * widths[0]


def test_a_young_series_takes_its_volatility_from_its_peers():
    X = 100 + np.random.default_rng(0).standard_normal((60, 20, 2))
    X[:-2, 0] = np.nan
    X[-2:, 0] = [[100, 100], [100.01, 103]]
    bands = model_of(panel_of(X), "none").forecast(1, level=0.9)
    widths = (bands.upper - bands.lower).values[0]
    assert (widths[0] > widths[1:].mean() / 2).all() and (widths[0] < 2.5 * widths[1:].mean()).all()


def test_a_new_column_takes_its_rows_seasons():
    rng = np.random.default_rng(0)
    X = rng.normal(0, 3, (12, 20, 1))[np.arange(60) % 12] + rng.normal(0, 0.5, (60, 20, 4))
    past = X[:48].copy()
    past[:-9, :, 0] = np.nan
    assert np.std(model_of(panel_of(past)).forecast(12).values[..., 0] - X[48:, :, 0]) < 1.5


@pytest.mark.parametrize("months", [20, 27])
def test_a_short_panel_has_a_season_if_the_grid_shows_one(months):
    X = shops(months + 12)
    ahead = model_of(panel_of(X[:months])).forecast(12).values
    assert (
        np.abs(np.log(ahead / X[months:])).mean()
        < np.abs(np.log(X[months - 12 : months] / X[months:])).mean()
    )


@pytest.mark.parametrize("T, freq", [(18, "M"), (27, "M"), (9, "Q"), (110, "W"), (30, "D")])
def test_noise_and_random_walks_get_none(T, freq):
    noise = np.random.default_rng(0).standard_normal((5, T, 20, 3))
    for X in [*noise, *noise.cumsum(axis=1)]:
        assert "season" not in str(mf.Preparation().fit(panel_of(X, freq)).choices_)


def test_weekly_data_have_a_yearly_season_with_sharp_peaks():
    rng = np.random.default_rng(0)
    panel = panel_of(rng.standard_normal((130, 10, 2)), "W")
    peak = 8 * np.exp(-(((panel.indexes["time"].dayofyear.values - 330) / 10) ** 2))[:, None, None]
    adjusted = mf.Preparation().fit_transform(panel + peak)
    assert np.std(adjusted - panel) < 0.35


@pytest.mark.parametrize("unlike", [0, 6])
def test_a_weekday_that_a_series_never_has(unlike):
    rng = np.random.default_rng(0)
    week = np.array([0, 0, 1, 2, 9, 11, -6.0])[:, None, None] + np.zeros((30, 2))
    week[4] += rng.normal(0, unlike, (30, 2))
    X = 50 + week[np.arange(119) % 7] + rng.standard_normal((119, 30, 2))
    X[4::7, 0] = np.nan
    bands = model_of(panel_of(X[:112], "D")).forecast(7, level=0.9)
    assert covered(bands, 50 + week)[4, 0].all()
    widths = (bands.upper - bands.lower).values[:, 0]
    assert (widths[4] > 1.5 * widths[1]).all() if unlike else (widths[4] < 1.5 * widths[1]).all()


def test_bands_of_rows_give_nearly_the_same(monkeypatch):
    panel = panel_of(shops(48))
    whole = mf.Preparation("log-season").fit_transform(panel)
    monkeypatch.setattr(seasons, "LOADABLE_CELLS", 48 * 3 * 8 * 30)
    banded = mf.Preparation("log-season").fit_transform(panel)
    assert 0 < float(np.std(banded - whole)) < 0.01


@settings(max_examples=5)
@given(st.integers(0, 99), st.floats(0, 0.5), st.sampled_from([1e-6, 1, 1e6]))
def test_effects_follow_the_units_and_the_order_of_the_rows(seed, gaps, unit):
    rng = np.random.default_rng(seed)
    Z, order = rng.standard_normal((40, 2)), rng.permutation(7)
    Y = np.tensordot(Z, rng.normal(1, 1, (2, 7, 3)), 1) + rng.standard_normal((40, 7, 3))
    Y[rng.random(Y.shape) < gaps] = np.nan
    found, other = fit_effects(Y, Z), fit_effects(Y[:, order] * [1, unit, 1], Z * [unit, 1] + 5)
    assert_allclose(
        other.coefficients[0] / [1, unit, 1] * [[[unit]], [[1]]], found.coefficients[0][:, order], atol=1e-4
    )
    assert (found.doubt(Z) > 0).all()


def test_a_useless_regressor_is_shrunk_although_the_noise_is_shared():
    rng, errors = np.random.default_rng(0), []
    for _ in range(8):
        z, Y = (
            rng.standard_normal((84, 1)),
            rng.standard_normal((84, 14, 6)) + rng.standard_normal((84, 1, 1)),
        )
        own = np.polyfit(z[:, 0], Y.reshape(84, -1), 1)[0]
        found = fit_effects(Y, z)
        errors.append([np.mean(found.coefficients**2), np.mean(own**2), found.covariance.mean()])
    ours, separate, claimed = np.sum(errors, axis=0)
    assert ours < 0.4 * separate and ours < 3 * claimed


@pytest.mark.parametrize("method", ["auto", "none"])
@pytest.mark.parametrize("after, noise", [(90, 1), (0, 0)])
def test_a_lasting_shift_lasts(method, after, noise):
    X = 50 + np.random.default_rng(0).standard_normal((84, 5, 3))
    X[-14:, 0, 0] = after + noise * (X[-14:, 0, 0] - 50)
    X[[20, 80], 0, 0] = np.nan
    analysis = mf.analyze(panel_of(X), method, ranks=(1, 1), clusters=False)
    assert np.abs(analysis.forecast(24).values[:, 0, 0] - after).max() < 2
    assert_allclose(analysis.nowcast().values[[20, 80], 0, 0], [50, after], atol=2)
    assert pickle.loads(pickle.dumps(analysis)).forecast(3).equals(analysis.forecast(3))


def test_a_total_that_never_fell_does_not_fall():
    rng = np.random.default_rng(0)
    X = rng.poisson(0.2 + 80 * np.exp(-(((np.arange(110) - 40) / 15) ** 2))[:, None, None], (110, 5, 2))
    X = X.cumsum(axis=0).astype(float)
    X[50:55, 0, 0] = X[-2:, 1, 0] = np.nan
    model = model_of(panel := panel_of(X, "D"))
    for ahead in model.forecast(14, level=0.9).to_dataarray().values, model.simulate(14, 20).values:
        assert (ahead[:, 0] >= np.nanmax(X, axis=0)).all() and (np.diff(ahead, axis=1) >= 0).all()
    assert (np.diff(model.nowcast(level=0.9).to_dataarray().values, axis=1) >= 0).all()
    assert not mf.Preparation(ranges={"*": (0, None)}).fit(panel).table_["rising"].any()


@pytest.mark.parametrize("first", [0, 6])
def test_a_sum_for_the_year_to_date_starts_again(first):
    amounts = (
        100 * 1.007 ** np.arange(96)[:, None, None] * np.random.default_rng(0).normal(1, 0.01, (96, 4, 2))
    )
    X = amounts.reshape(8, 12, 4, 2).cumsum(axis=1).reshape(96, 4, 2)
    model = model_of(panel_of(X[first:84]))
    assert_allclose(model.forecast(12), X[84:], rtol=0.08)


@pytest.mark.parametrize("freq, T", [("W-SAT", 210), ("D", 750)])
def test_a_monthly_series_is_tied_to_weeks_or_days(freq, T):
    rng = np.random.default_rng(0)
    shocks = 0.01 * rng.standard_normal((T, 12, 3))
    X = 100 * np.exp(np.cumsum(shocks[..., :1] + 0.3 * shocks, axis=0))
    panel = panel_of(X.copy(), freq)
    time = panel.indexes["time"]
    ends = np.flatnonzero(time.month != time.shift().month)
    panel[np.setdiff1d(range(T), ends[:-1]), :, 2] = np.nan
    analysis = mf.analyze(panel, "auto", ranks=(1, 1), clusters=False)
    assert analysis.preparation.table_["frequency"]["c"] == "monthly"
    bands, truth = analysis.nowcast(level=0.9).isel(time=ends[-1], good=2), X[ends[-1], :, 2]
    assert np.abs(bands.forecast - truth).mean() < 0.7 * np.abs(X[ends[-2], :, 2] - truth).mean()
    assert covered(bands, truth).mean() > 0.7


def test_a_few_returns_do_not_set_a_column_apart():
    X = shops(100)
    X[40, 3, 1] *= -0.02
    preparation = mf.Preparation().fit(panel := panel_of(X))
    assert set(preparation.choices_.values()) == {"shiftlog-season-diff"}
    assert_allclose(preparation.inverse_transform(preparation.transform(panel)), X[1:])
    with pytest.raises(ValueError, match="shiftlog of the negative"):
        mf.Preparation("shiftlog").fit(panel - 100)


@pytest.mark.parametrize("name, columns", [("gas", "."), ("stores", "."), ("euro_area", "CI$|CONFIX|SENTIX")])
def test_like_columns_get_like_transforms(shared, name, columns):
    table = mf.Preparation().fit(mf.read_panel(shared / f"data/panels/{name}.csv.gz")).table_
    assert table["choice"].filter(regex=columns).nunique() == 1


def test_a_whole_new_row_is_forecast_with_its_peers_season():
    rng, months = np.random.default_rng(0), pd.period_range("2015-01", periods=108, freq="M")
    season = 0.5 * (months.month == 12) + 0.1 * np.sin(np.arange(108) * np.pi / 6)
    truth = np.exp(rng.normal(5, 0.5, (8, 3)) + season[:, None, None] + rng.normal(0, 0.02, (108, 8, 3)))
    panel = xr.DataArray(truth[:96].copy(), {"month": months[:96]}, ("month", "shop", "good"))
    panel[:-8, 0] = np.nan
    analysis = mf.analyze(panel, "auto", clusters=False)
    assert np.abs(analysis.forecast(12).values[:, 0] / truth[96:, 0] - 1).mean() < 0.05
    assert "young" in analysis.cautions["kind"].values
