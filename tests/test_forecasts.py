import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError

import matfactor_lit as mf
from matfactor_lit.estimation.forecasts import stacking_weights

X = mf.simulate.matrix_panel((80, 9, 7), (3, 2), factor_persistence=0.8).panel
RANKS = [(3, 2), (1, 1), (3, 0), (0, 2), (0, 0)]


def bands(model, steps=3):
    return model.forecast(steps, level=0.9).to_dataarray().values


@pytest.mark.parametrize("ranks", RANKS)
def test_rotation_and_order_change_nothing(ranks):
    model = mf.AlphaPCA(ranks).fit(X)
    expected = bands(model)
    centre, lower, upper = expected
    assert centre.shape == (3, 9, 7) and (lower < centre).all() and (centre < upper).all()
    assert_allclose(model.forecast(3), centre)
    assert_allclose(bands(model.rotate()), expected, atol=1e-7)
    assert_allclose(bands(mf.AlphaPCA(ranks).fit(X[:, ::-1]))[:, :, ::-1], expected, atol=1e-7)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_units_are_the_fitted_ones(unit):
    assert_allclose(bands(mf.AlphaPCA(2).fit(X * unit)) / unit, bands(mf.AlphaPCA(2).fit(X)), atol=1e-7)
    scales = unit * np.random.default_rng(0).uniform(1, 100, (9, 7))
    found = bands(mf.AlphaPCA(2, scale=True).fit((X + 50) * scales))
    assert_allclose(found / scales - 50, bands(mf.AlphaPCA(2, scale=True).fit(X)), atol=1e-7)


def test_no_factors_gives_the_textbook_interval():
    from scipy.stats import t

    centre, _, upper = bands(mf.AlphaPCA((0, 0)).fit(X))
    assert_allclose(centre[2], X.mean(axis=0))
    assert_allclose((upper - centre)[2], t.ppf(0.95, 79) * X.std(axis=0, ddof=1) * np.sqrt(1 + 1 / 80))


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("period, lags", [(8, None), (12, 12)])
def test_a_noiseless_cycle_is_continued(center, period, lags):
    wave = np.sin(2 * np.pi * np.arange(100) / 8) if period == 8 else np.arange(100) % 12.0
    panel = (3 + wave)[:, None, None] * np.outer([1, 2, 3], [1, -1])
    found = mf.AlphaPCA(1, center=center).fit(panel[:96]).forecast(4, lags=lags)
    assert_allclose(found, panel[96:], rtol=0.03)


@pytest.mark.parametrize("T", [2, 3, 5, 8, 15, 40])
@pytest.mark.parametrize("ranks", [(6, 6), (1, 1), (4, 0)])
def test_forecasts_never_explode(T, ranks):
    noise = np.random.default_rng(T).standard_normal((T, 9, 7))
    for panel in (noise, noise.cumsum(axis=0), noise + 1.2 ** np.arange(T)[:, None, None]):
        model = mf.AlphaPCA(ranks).fit(panel)
        assert np.isfinite(bands(model)).all()
        assert np.abs(model.forecast(300)).max() < 10 * np.abs(panel).max()


def test_gaps_and_a_missing_end():
    whole = mf.AlphaPCA((3, 2)).fit(X).forecast(4).values
    gappy = np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X)
    gappy[[0, 30, 31]] = np.nan
    found = bands(mf.AlphaPCA((3, 2)).fit(gappy), 4)
    assert np.isfinite(found).all()
    assert np.linalg.norm(found[0] - whole) < 0.35 * np.linalg.norm(whole)
    late = mf.AlphaPCA((3, 2)).fit(np.concatenate([X, np.full((2, 9, 7), np.nan)])).forecast(2)
    assert late.time.values.tolist() == [82, 83]
    assert_allclose(late, whole[2:], atol=0.02)


def test_intervals_follow_each_series_noise_and_the_horizon():
    rng, inside = np.random.default_rng(0), []
    for _ in range(30):
        common = mf.simulate.matrix_panel(
            (126, 10, 10), (2, 2), factor_persistence=0.8, random_state=rng
        ).common
        panel = common + rng.standard_normal(common.shape) * np.linspace(0.1, 1.5, 10)
        _, lower, upper = bands(mf.AlphaPCA(2).fit(panel[:120]), 6)
        inside.append((lower < panel[120:]) & (panel[120:] < upper))
    assert_allclose(np.mean(inside, axis=(0, 2, 3)), 0.9, atol=0.05)
    assert_allclose(np.mean(inside, axis=(0, 1, 2)), 0.9, atol=0.05)


def test_stacking_weights_are_inverse_variances_for_orthogonal_errors():
    assert_allclose(stacking_weights(np.diag([1.0, 2.0])), [0.8, 0.2])


def test_lazy_panel_and_labels():
    pytest.importorskip("dask")
    quarters = pd.period_range("2000Q1", periods=80, freq="Q")
    panel = xr.DataArray(X, {"quarter": quarters, "firm": list("abcdefghi")}, ("quarter", "firm", "item"))
    found = mf.AlphaPCA(2).fit(panel.chunk(quarter=33)).forecast(3, level=0.9)
    assert found.forecast.dims == panel.dims and found.firm.equals(panel.firm)
    assert found.indexes["quarter"].equals(pd.period_range("2020Q1", periods=3, freq="Q"))
    assert_allclose(found.to_dataarray(), bands(mf.AlphaPCA(2).fit(X)), atol=1e-7)


@pytest.mark.parametrize(
    "options", [{"steps": 0}, {"steps": 1.5}, {"level": 95}, {"level": np.nan}, {"lags": 0}, {"lags": 30}]
)
def test_bad_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        mf.AlphaPCA(2).fit(X).forecast(**options)


def test_unfitted_and_changed():
    with pytest.raises(NotFittedError):
        mf.AlphaPCA(2).forecast(1)
    panel = X.copy()
    model = mf.AlphaPCA(2).fit(panel)
    before = model.forecast(2)
    panel[5, 0, 0] += 0.01
    assert model.forecast(2).equals(before)
    with pytest.raises(ValueError, match="changed since fit, first at time 5"):
        model.forecast(2, level=0.9)


def test_periods_out_of_order_are_sorted_and_absent_ones_are_gaps():
    X = mf.as_panel(mf.simulate.matrix_panel((60, 8, 6), (1, 1), factor_persistence=0.8).panel)
    X = X.assign_coords(time=pd.period_range("2010-01", periods=60, freq="M"))
    for model in mf.AlphaPCA(1), mf.MatrixAR():
        xr.testing.assert_allclose(
            model.fit(X[::-1]).forecast(2, level=0.9), model.fit(X).forecast(2, level=0.9)
        )
        skipped, blank = X.drop_isel(time=[50, 57]), X.where(~X.time.isin(X.time[[50, 57]]))
        xr.testing.assert_allclose(model.fit(skipped).forecast(2), model.fit(blank).forecast(2), atol=1e-3)
