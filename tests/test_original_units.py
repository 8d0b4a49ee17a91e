"""Forecasts, nowcasts and the backtest in the user's units, and their picture."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import matfactor_lit as mf
from matfactor_lit.figures.forecasts import forecast as fan_chart
from matfactor_lit.prediction import original_units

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
    ahead = original_units.forecast(*parts, steps=8, level=0.9)
    assert_allclose(ahead.forecast, parts[1].inverse_transform(parts[2].forecast(8)), rtol=1e-6)
    assert 0.86 < ((ahead.lower < truth[100:]) & (truth[100:] < ahead.upper)).mean() < 0.94
    width = (ahead.upper - ahead.lower).mean("country")
    assert_allclose((width[7] / width[0])[1:3], [np.sqrt(8), 1], rtol=0.12)


def test_a_gap_in_levels_is_bridged(truth):
    panel = truth[:100].copy()
    panel[50:57, :20] = panel[-3:, 20:30] = panel[:10, 30:35] = panel[:, 39, 0] = np.nan
    now, seen = original_units.nowcast(*fitted(panel), level=0.9), panel.notnull().values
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
    updated = dynamic.update(preparation.transform(truth)).forecast(2)
    expected = preparation.inverse_transform(updated, truth)
    xr.testing.assert_allclose(original_units.forecast(truth, preparation, dynamic, 2), expected)


def test_the_backtest_knows_the_right_rival(parts):
    table = original_units.backtest(*parts)
    assert list(table.index) == [*CHOICES, "all"] and table.loc["all", "forecasts"] == 12 * 160
    assert_allclose(table["no change"][:4], [0.5**0.5, 1, 0.5**0.5, 1], atol=0.07)
    assert_allclose(table["AR(1)"], 1, atol=0.03)
    assert abs(table.loc["all", "coverage"] - 0.9) < 0.03
    with pytest.raises(ValueError, match="needs 16 periods"):
        original_units.backtest(parts[0][:10], *parts[1:])


def test_the_backtest_leaves_out_what_starts_too_late(parts):
    panel = parts[0].copy()
    panel[:95, 0] = panel[:95, :, 1] = panel[:, 1, 2] = np.nan
    panel[:, 2, 2] = 3
    table = original_units.backtest(panel, parts[1], mf.DynamicFactorModel((1, 4)))
    assert table["forecasts"].tolist() == [468, 0, 444, 468, 1380] and table.loc["all"].notna().all()


def test_the_fan_chart_draws_the_numbers(parts):
    ahead, series = original_units.forecast(*parts, steps=4, level=0.9), (3, "gdp")
    centre, past = fan_chart(ahead, parts[0], series, periods=10).lines
    assert_allclose(past.get_ydata()[:10], parts[0][-10:, 3, 0])
    assert_allclose(centre.get_ydata()[9:], [parts[0][-1, 3, 0], *ahead.forecast[:, 3, 0]])
    for result in (
        ahead,
        ahead.forecast,
        [ahead, ahead],
        ahead.isel(quarter=[0]),
        original_units.nowcast(*parts, 0.9),
    ):
        assert len(fan_chart(result).child_axes) == 4
    with pytest.raises(ValueError, match="no indicator 'GDP'"):
        fan_chart(ahead, series=(3, "GDP"))
    plt.close("all")


def test_one_change_is_not_taken_for_a_drift(truth):
    panel = truth[:40, :6].copy()
    panel[:, 0, 1] = [*[np.nan] * 38, 20, 10]
    panel[1:, 1, 1] = np.nan
    ahead = original_units.forecast(*fitted(panel), steps=4, level=0.9)
    assert_allclose(ahead.forecast[:, 0, 1], 10, atol=2)
    assert (ahead.lower < ahead.upper).all()


def test_model_calendars_are_continued_and_drawn(truth):
    pytest.importorskip("cftime")
    months = xr.date_range("2000", periods=32, freq="MS", calendar="360_day", use_cftime=True)
    panel = truth[:30, :3].assign_coords(quarter=months[:30])
    ahead = original_units.forecast(*fitted(panel, "diff"), steps=2)
    assert ahead.get_index("quarter").equals(months[30:]) and len(fan_chart(ahead, panel).child_axes) == 4
    plt.close("all")
