from itertools import product

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import matfactor_lit as mf
from matfactor_lit.estimation.validation import kronecker_distance

X = mf.simulate.matrix_panel((60, 8, 6), (2, 2)).panel


def validate(model, panel=X, **options):
    return mf.rolling_validation(model, panel, **{"train": 30, "test": 10, "windows": 3} | options)


@pytest.mark.parametrize(
    "model, mse, unexplained",
    [
        (mf.HuberPCA(2, center=False), 0.600, 0.623),
        (mf.ProjectedPCA(2, max_iter=1, center=False), 0.601, 0.628),
        (mf.AlphaPCA(2, center=False), 0.611, 0.636),
        (mf.HuberPCA(3, center=False), 0.516, 0.544),
        (mf.ProjectedPCA(3, max_iter=1, center=False), 0.519, 0.548),
        (mf.AlphaPCA(3, center=False), 0.526, 0.555),
    ],
)
def test_published_table_5(shared, model, mse, unexplained):
    # The panel is prepared after the description in the paper and is not its own file, hence the 1%.
    table = mf.rolling_validation(model, np.load(shared / "expected" / "french.npy"))
    assert len(table) == 24 and table.index[-1] == 660
    assert_allclose(table.mean()[["mse", "unexplained"]], [mse, unexplained], rtol=0.01)


def test_distance_is_the_literal_one_for_all_ranks():
    rng = np.random.default_rng(0)

    def literal(R, C):
        if not R.size and not C.size:
            return np.zeros((20, 0))
        return np.kron(C if C.size else np.eye(4), R if R.size else np.eye(5))

    for ranks in product([0, 1, 3], repeat=4):
        R, C, R0, C0 = (rng.normal(size=(p, k)) for p, k in zip((5, 4, 5, 4), ranks, strict=True))
        expected = mf.subspace_distance(literal(R, C), literal(R0, C0))
        assert_allclose(kronecker_distance((R, C), (R0, C0)), expected, atol=1e-12)


def test_labels_and_untouched_model():
    months = pd.period_range("2000-01", periods=60, freq="M", name="month")
    panel = xr.DataArray(X, {"month": months}, ("month", "a", "b")).transpose("a", "month", "b")
    model = mf.HuberPCA(2)
    table = validate(model, panel)
    assert table.index.equals(months[[30, 40, 50]]) and table.index.name == "month"
    assert_allclose(table, validate(model))
    assert not hasattr(model, "ranks_")


def test_gaps_count_only_observed_cells():
    gappy = np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X)
    gappy[41] = np.nan
    fitted = mf.AlphaPCA(2).fit(gappy[20:50]).reconstruct(gappy[50:]).values
    errors = (gappy[50:] - fitted) ** 2
    total = np.nansum((gappy[50:] - np.nanmean(gappy[50:], axis=0)) ** 2)
    table = validate(mf.AlphaPCA(2), gappy)
    assert_allclose(table.iloc[-1, :2], [np.nanmean(errors), np.nansum(errors) / total])
    assert table.mse.notna().all()


def test_no_factors_is_the_training_mean():
    table = validate(mf.AlphaPCA((0, 0)))
    assert_allclose(table.mse[50], np.mean((X[50:] - X[20:50].mean(axis=0)) ** 2))
    assert table.variation[50] == 0


def test_ranks_that_change_show_as_variation():
    one, three = (mf.simulate.matrix_panel((60, 20, 20), (k, k), factor_variance=9).panel for k in (1, 3))
    table = validate(mf.AlphaPCA("er"), np.concatenate([one, three]), test=30)
    assert table.variation[60] < 0.1 and table.variation[90] >= np.sqrt(1 - 1 / 9)


def test_lazy_panel_and_single_periods():
    pytest.importorskip("dask")
    assert_allclose(
        validate(mf.AlphaPCA((2, 0)), mf.as_panel(X).chunk(time=17)), validate(mf.AlphaPCA((2, 0)))
    )
    table = validate(mf.AlphaPCA(2), train=55, test=1, windows=None)
    assert len(table) == 5 and table.unexplained.isna().all() and table.mse.notna().all()


@pytest.mark.parametrize(
    "options, message",
    [
        ({"windows": 4}, "need 70 periods, but the panel has 60, which is room for 3"),
        ({"train": 60, "windows": None}, "room for 0"),
        ({"train": 1}, "train must"),
        ({"test": 0}, "test must"),
        ({"windows": 1.5}, "windows must"),
        ({"model": mf.AlphaPCA}, "must be an estimator"),
        ({"model": mf.AlphaPCA(9)}, "window that tests from 30.*only 8 rows"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        validate(**{"model": mf.AlphaPCA(2)} | options)
