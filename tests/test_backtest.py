"""The backtest: its rivals against their literal forms, its honesty, and its tables."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import matfactor_lit as mf
from matfactor_lit.foundations.panels import NotApplicable
from matfactor_lit.prediction import backtest as module
from matfactor_lit.prediction.backtest import backtest
from matfactor_lit.prediction.original_units import fit_dynamic, forecaster

MONTHS = pd.period_range("2005-01", periods=120, freq="M")


def walks(seed=0):
    shocks = np.random.default_rng(seed).standard_normal((120, 6, 4))
    X = np.cumsum(shocks[..., 1:] + shocks[..., :1], axis=0)
    return xr.DataArray(X, {"month": MONTHS, "town": list("ABCDEF"), "item": list("xyz")})


def scored(panel, method="diff", **options):
    return backtest(panel, mf.Preparation(method).fit(panel), (1, 1), **options)


def test_one_step_has_the_released_columns_and_several_steps_a_line_each():
    one, three = scored(walks()), scored(walks(), steps=3, chosen_later=["ranks"])
    assert one.columns.tolist() == ["no change", "AR(1)", "coverage", "forecasts"]
    assert one["forecasts"].to_dict() == {"x": 72, "y": 72, "z": 72, "all": 216}
    assert one.attrs == {"periods": MONTHS[-12:].tolist(), "chosen_later": []}
    assert three.index.tolist() == [(item, step) for item in [*"xyz", "all"] for step in (1, 2, 3)]
    assert three.notna().all(axis=None) and three.attrs["chosen_later"] == ["ranks"]


def test_the_table_is_what_forecasting_from_each_ragged_vintage_gives():
    panel = walks()
    panel[-1, :, 1] = panel[-2:, :, 2] = np.nan
    table, X, errors, inside = scored(panel, origins=6, steps=2).xs(2, level="step"), panel.values, [], []

    def vintage(t):
        return panel[:t].where(np.arange(t)[:, None, None] < t - np.arange(3) + np.zeros((6, 1)))

    preparation = mf.Preparation("diff").fit(first := vintage(113))
    model, Z = fit_dynamic(first, preparation, (1, 1)), np.diff(first.values, axis=0)
    mean, scale = np.nanmean(Z, axis=0), np.nanstd(Z, axis=0)
    slope = np.nansum((Z[1:] - mean) * (Z[:-1] - mean), axis=0)
    slope /= np.nansum((Z[:-1] - mean) ** 2 + 0 * Z[1:], axis=0)
    for t in range(113, 119):
        ours = forecaster(vintage(t), preparation, model).forecast(2, 0.9).isel(month=1)
        last, before = (np.column_stack([X[t - k - j, :, j] for j in range(3)]) for k in (1, 2))
        steps = [(mean + slope**h * (last - before - mean)) * (h <= 2 + np.arange(3)) for h in range(1, 5)]
        errors.append((np.array([ours.forecast, last, X[t + 1 - 12], last + sum(steps)]) - X[t + 1]) / scale)
        inside.append(
            np.where(np.isnan(X[t + 1]), np.nan, (ours.lower <= X[t + 1]) & (X[t + 1] <= ours.upper))
        )
    squares = np.nansum(np.square(errors), axis=(0, 2))
    assert_allclose(table.iloc[:3, :3].T, np.sqrt(squares[0] / squares[1:]), rtol=0.01)
    assert_allclose(table["coverage"][:3], np.nanmean(inside, axis=(0, 1)), atol=0.04)


def test_later_data_change_no_earlier_forecast(monkeypatch):
    replays, replay = [], module.replay
    monkeypatch.setattr(module, "replay", lambda *given: replays.append(replay(*given)) or replays[-1])
    panel = 100 * np.exp(walks() / 50 + 0.1 * np.sin(np.arange(120) * np.pi / 6)[:, None, None])
    altered = panel.copy()
    altered[-6:] *= np.linspace(1, 9, 6)[:, None, None]
    tables = [scored(X, "auto") for X in (panel, altered)]
    assert_allclose(replays[0].errors[:, :6], replays[1].errors[:, :6], atol=1e-12)
    assert tables[1].attrs["chosen_later"] == []
    altered[-1, 0, 0] = 0
    assert scored(altered, "auto").attrs["chosen_later"] == ["transforms"]


def test_a_quarterly_error_falls_month_by_month():
    panel = walks()
    total = panel.mean("item").rolling(month=3).mean() + np.random.default_rng(1).normal(0, 0.05, (120, 6))
    panel = xr.concat(
        [panel, total.where(panel.month.isin(MONTHS[2:-1:3])).assign_coords(item="gdp")], "item"
    )
    one, three = scored(panel, origins=30), scored(panel, origins=30, steps=3).loc["gdp"]
    months = one.loc["gdp", ["month 1", "month 2", "month 3"]]
    assert months.is_monotonic_decreasing and months.iloc[-1] < 0.5 and one["month 1"].count() == 1
    assert three.index.tolist() == [0, 1, 2, 3] and three["forecasts"].loc[:2].nunique() == 1


def test_what_starts_too_late_is_not_scored_and_short_panels_are_refused():
    panel = walks()
    panel[:-5, :, 2] = panel[:-5, 0] = np.nan
    assert scored(panel)["forecasts"].tolist() == [60, 60, 0, 120]
    assert scored(panel, steps=2).loc["z", "forecasts"].tolist() == [0, 0]
    with pytest.raises(NotApplicable, match="needs 16 periods"):
        scored(walks()[:10])
    with pytest.raises(NotApplicable, match="of 70 steps needs 140"):
        scored(walks(), steps=70)
    with pytest.raises(ValueError, match="steps must be"):
        scored(walks(), steps=0)
