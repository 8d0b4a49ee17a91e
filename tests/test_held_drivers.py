"""A column that is one series becomes a driver, and keeps its labels."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import matfactor_lit as mf

T, QUICK = 60, {"ranks": 1, "clusters": False}


def panel_with_oil(lone):
    rng, n = np.random.default_rng(0), T + 2
    oil = 0.1 * rng.standard_normal((n, 1, 1)).cumsum(axis=0)
    shocks = 0.005 * (rng.standard_normal((n, 5, 4)) + rng.standard_normal((n, 1, 1)))
    X = np.exp(4 + 0.2 * oil + shocks.cumsum(axis=0))
    X[:, :, 3] = 50 * np.exp(oil[:, 0])
    if lone:
        X[:, :4, 3] = X[:, 4, :3] = np.nan
    time = pd.period_range("2005Q1", periods=n, freq="Q")
    return xr.DataArray(X, [("quarter", time), ("land", list("abcde")), ("what", ["x", "y", "z", "oil"])])


@pytest.fixture(scope="module", params=[False, True], ids=["in every row", "lone"])
def case(request):
    panel = panel_with_oil(request.param)
    return panel, mf.analyze(panel[:T], "log-diff", **QUICK), request.param


def test_it_is_a_driver_and_no_factor(case):
    panel, analysis, lone = case
    assert analysis.panel.shape[1:] == (5 - lone, 3) and not len(analysis.cautions)
    assert_allclose(analysis.effects.loc["oil"][:4, :3], 0.2, atol=0.03)
    assert "“oil” is a single series" in " ".join(analysis.steps)
    assert "The path of “oil”" in analysis.to_html(given={("e", "oil"): [60]})
    assert "oil" in analysis.contributions(("a", "x"))
    assert_allclose(analysis.nowcast(), panel[:T])


def test_its_old_labels_work(case):
    _, analysis, lone = case
    ahead = analysis.forecast(2, 0.9, given={("e", "oil"): 48.8})
    assert_allclose(ahead.to_dataarray()[:, 0, 4 * lone :, 3], 48.8)
    xr.testing.assert_allclose(
        ahead, pickle.loads(pickle.dumps(analysis)).forecast(2, 0.9, given={"oil": 48.8})
    )
    assert 0.2 < np.log(ahead.upper / ahead.lower)[1, 4, 3] < 0.5  # 2 × 1.645 × 0.1
    paths = np.log(analysis.simulate(1, 300))[:, 0]
    assert np.corrcoef(paths[:, 4, 3], paths[:, 0, 0])[0, 1] > 0.85
    assert_allclose(analysis.responses(("e", "oil"), 2, 0.1)[0, 4, 3], 0.1)
    assert 0.8 < analysis.backtest(origins=6).loc["oil", "no change"] < 1.3


def test_a_newer_panel_brings_its_newer_values(case):
    panel, analysis, _ = case
    new = analysis.update(panel[T:], refit=False)
    news = analysis.news(panel[T:], series=("a", "x"))
    assert_allclose(news.sum(), new.forecast(1)[0, 0, 0] - analysis.forecast(3)[2, 0, 0], atol=1e-6)
    assert news.index[0][1:4] == ("driver", "oil", pytest.approx(float(panel[-1, 4, 3])))
    fresh = mf.analyze(panel, "log-diff", **QUICK)
    assert_allclose(analysis.update(panel[T:]).forecast(2), fresh.forecast(2), rtol=1e-6)


def test_a_column_that_cannot_serve_stays_a_column():
    panel = panel_with_oil(False)
    assert mf.analyze(panel, "log-diff", ranks=(1, 4), clusters=False).panel.shape[2] == 4
    for column in np.arange(T + 2.0), np.arange(T + 2) % 5 == 0:
        panel[:, :, 3] = column[:, None]
        assert not len(mf.analyze(panel, "none", **QUICK).effects)
