"""TensorPCA: against the matrix estimators, literal sums, known truths and its peers."""

import pickle
import tracemalloc

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import matfactor_lit as mf
from matfactor_lit.estimation.tensor import METHODS, TensorPCA

RANKS = (2, 3, 2)


def draw(shape=(80, 9, 8, 6), ranks=RANKS, noise=1.0, seed=0):
    """A panel with persistent factors, its loadings, and its mean plus common component."""
    rng = np.random.default_rng(seed)
    F = rng.standard_normal((shape[0], *ranks))
    for t in range(1, len(F)):
        F[t] = 0.8 * F[t - 1] + 0.6 * F[t]
    A = [
        np.sqrt(p) * np.linalg.qr(rng.standard_normal((p, k)))[0]
        for p, k in zip(shape[1:], ranks, strict=True)
    ]
    for L in A:
        F = np.tensordot(F, L, (1, 1))
    return F + 5 + noise * rng.standard_normal(shape), A, F + 5


def labelled(X):
    time = pd.period_range("2001Q1", periods=len(X), freq="Q")
    dims = zip(["exporter", "importer", "product"], X.shape[1:], strict=True)
    return xr.DataArray(X, [("quarter", time), *((d, [f"{d[0]}{i}" for i in range(p)]) for d, p in dims)])


def holed(X, share=0.2):
    return np.where(np.random.default_rng(1).random(X.shape) < share, np.nan, X)


def distance(first, second):
    return max(map(mf.subspace_distance, first, second))


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(
    "options, matrix",
    [
        ({}, mf.ProjectedPCA()),
        ({"ranks": (2, 0)}, mf.ProjectedPCA((2, 0))),
        ({"ranks": 2, "method": "huber", "scale": True}, mf.HuberPCA(2, scale=True)),
        ({"ranks": 2, "iterate": False}, mf.AlphaPCA(2)),
        ({"ranks": 2, "method": "topup", "iterate": False}, mf.LaggedPCA(2)),
        ({"ranks": 2, "method": "tipup", "lags": 2}, mf.LaggedPCA(2, product="inner", iterate=True, lags=2)),
    ],
)
def test_two_axes_give_the_matrix_estimator(options, matrix, gaps):
    X = draw((60, 9, 8), (2, 2))[0]
    X = holed(X) if gaps else X
    ours, matrix = TensorPCA(**options).fit(X), clone(matrix).fit(X)
    assert_array_equal(ours.loadings_[0], matrix.row_loadings_)
    xr.testing.assert_allclose(ours.factors_, matrix.factors_)
    xr.testing.assert_allclose(ours.forecast(2, level=0.9), matrix.forecast(2, level=0.9))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape, ranks", [((80, 9, 8, 6), RANKS), ((60, 6, 4, 5, 2), (2, 3, 1, 1))])
def test_ranks_and_loadings_are_found(method, shape, ranks):
    X, A, _ = draw(shape, ranks)
    model = TensorPCA(method=method).fit(X)
    assert model.ranks_ == ranks and distance(model.loadings_, A) < 0.05


@settings(max_examples=15)
@given(
    sizes=st.lists(st.integers(1, 5), min_size=3, max_size=4),
    seed=st.integers(0, 99),
    method=st.sampled_from(list(METHODS)),
)
def test_the_fit_is_the_literal_projection_in_any_order_of_the_axes(sizes, seed, method):
    rng = np.random.default_rng(seed)
    true = [int(rng.integers(1, min(p, 2) + 1)) for p in sizes]
    X = draw((40, *sizes), true, 0.2, seed)[0]
    ranks, order = [k * int(rng.random() < 0.7) for k in true], rng.permutation(len(sizes))
    model = TensorPCA(ranks, method=method, tol=1e-10).fit(X)
    fitted = (X - X.mean(axis=0)) * any(ranks)
    for L in model.loadings_:
        fitted = np.tensordot(fitted, L.values @ L.values.T / len(L) if L.size else np.eye(len(L)), (1, 0))
    assert_allclose(model.reconstruct(X), fitted + X.mean(axis=0), atol=1e-9)
    turned = X.transpose(0, *order + 1)
    other = clone(model).set_params(ranks=[ranks[m] for m in order]).fit(turned)
    assert_allclose(
        other.reconstruct(turned), model.reconstruct(X).values.transpose(0, *order + 1), atol=1e-6
    )


@pytest.mark.parametrize("iterate", [False, True])
@pytest.mark.parametrize("method", ["topup", "tipup"])
def test_lagged_loadings_agree_with_mavats(method, iterate):
    mavats, X = pytest.importorskip("mavats"), draw()[0]
    theirs = mavats.fit_tensor_factor(X, RANKS, method=method, lags=2, iterative=iterate, center=True)
    ours = TensorPCA(RANKS, method=method, lags=2, iterate=iterate, tol=1e-9).fit(X)
    assert distance(ours.loadings_, theirs.loadings) < 1e-7


def test_least_squares_agrees_with_tensorly():
    tucker, X = pytest.importorskip("tensorly.decomposition").partial_tucker, draw()[0]
    (_, theirs), _ = tucker(X - X.mean(axis=0), RANKS, modes=[1, 2, 3], tol=1e-14)
    assert distance(TensorPCA(RANKS, tol=1e-9).fit(X).loadings_, theirs) < 1e-7


def test_huber_resists_loud_periods():
    X, A, _ = draw()
    X[[10, 50]] += 40 * np.random.default_rng(1).standard_normal(X[:2].shape)
    robust, plain = TensorPCA(method="huber").fit(X), TensorPCA(RANKS).fit(X)
    assert robust.ranks_ == RANKS and set(robust.weights_.nsmallest(2).index) == {10, 50}
    assert distance(robust.loadings_, A) < distance(plain.loadings_, A) / 3
    assert not hasattr(plain, "weights_")


@pytest.mark.parametrize("ranks", ["auto", (2, 0, 2), ("auto", 0, "auto")])
@pytest.mark.parametrize("method", ["least_squares", "tipup"])
def test_gaps_are_filled_close_to_the_truth(ranks, method):
    X, A, common = draw()
    Y = holed(X)
    Y[7] = np.nan
    model = TensorPCA(ranks, method=method).fit(Y)
    assert model.ranks_[::2] == (2, 2) and distance(model.loadings_[::2], A[::2]) < 0.05
    errors = np.delete((model.reconstruct(Y).values - common) * np.isnan(Y), 7, axis=0)
    assert np.sqrt(np.mean(errors**2) / 0.2) < 0.4 and np.isnan(model.residuals()[7]).all()


@pytest.mark.parametrize("scale", [False, True])
def test_series_that_no_fold_observes_are_filled_from_the_tensor(scale):
    X, A, common = draw((80, 8, 8, 6), noise=0.3)
    X, common = X - X.mean(axis=0) + 5, common - X.mean(axis=0) + 5
    X[:, range(8), range(8)] = X[:, 0, :, 1] = X[:, :, 2, 3] = np.nan
    model, gaps = TensorPCA(RANKS, scale=scale).fit(X), np.isnan(X)
    missed = np.std((model.reconstruct(X).values - common)[gaps]) / np.std(common[gaps])
    assert missed < (0.6 if scale else 0.05)  # scaling each series bends the model itself


def test_labels_reach_every_result_and_survive_pickling():
    X = labelled(holed(draw()[0], 0.05))
    before = X.copy(deep=True)
    model = pickle.loads(pickle.dumps(TensorPCA((2, 0, 2), method="huber").fit(X)))
    assert X.identical(before)
    assert model.factors_.dims == ("quarter", "exporter_factor", "importer", "product_factor")
    assert model.loadings_[2].index.equals(X.indexes["product"]) and model.mean_.dims == X.dims[1:]
    shuffled = X[:, ::-1].transpose("product", "quarter", "importer", "exporter")
    xr.testing.assert_allclose(model.transform(shuffled), model.factors_)
    xr.testing.assert_allclose(model.rotate().reconstruct(X), model.reconstruct(X))
    table = model.set_output(transform="pandas").transform(X)
    assert table.columns[1] == "factor_1_i0_2"
    xr.testing.assert_allclose(model.inverse_transform(table), model.reconstruct(X))
    assert_allclose(model.summary().shares.sum(), model.explained_)
    assert_allclose(model.score(X), model.explained_)
    assert str(model.forecast(2).quarter.values[0]) == "2021Q1"


@pytest.mark.parametrize("ranks", [RANKS, (2, 0, 2)])
def test_forecasts_beat_the_mean_and_their_intervals_cover(ranks):
    X = draw((130, 9, 8, 6))[0]
    errors, covered = [], []
    for t in range(100, 130, 3):
        found = TensorPCA(ranks).fit(X[:t]).forecast(level=0.9)
        errors.append([np.mean((X[t] - guess) ** 2) for guess in (found.forecast.values, X[:t].mean(axis=0))])
        covered.append(np.mean((found.lower.values < X[t]) & (X[t] < found.upper.values)))
    ours, mean = np.mean(errors, axis=0)
    assert ours < 0.65 * mean and 0.83 < np.mean(covered) < 0.96


@pytest.mark.parametrize("method, gaps", [("huber", False), ("topup", False), ("least_squares", True)])
def test_a_lazy_panel_gives_the_same_fit(method, gaps):
    pytest.importorskip("dask")
    X = draw((40, 5, 4, 3), (1, 2, 1))[0]
    X = labelled(holed(X) if gaps else X)
    fits = [TensorPCA((1, 2, 1), method=method).fit(Y) for Y in (X, X.chunk(quarter=25, importer=2))]
    xr.testing.assert_allclose(fits[0].factors_, fits[1].factors_, atol=1e-7)
    xr.testing.assert_allclose(fits[0].forecast(level=0.9), fits[1].forecast(level=0.9), atol=1e-7)


def test_a_store_is_never_held_whole(tmp_path):
    pytest.importorskip("zarr", "3")  # for `compressors`
    X = xr.DataArray(draw((600, 20, 20, 16))[0], dims=["time", "a", "b", "c"])
    X.to_dataset(name="x").to_zarr(
        tmp_path, consolidated=False, encoding={"x": {"chunks": (10, 20, 20, 16), "compressors": None}}
    )
    store = xr.open_zarr(tmp_path, chunks=None, consolidated=False)["x"]
    tracemalloc.start()
    model = TensorPCA(RANKS, tol=1e-3).fit(store)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes * 0.7
    assert distance(model.loadings_, TensorPCA(RANKS).fit(X).loadings_) < 1e-3


def spoilt(where, value):
    X = labelled(draw((20, 4, 3, 2), (1, 1, 1))[0])
    X[where] = value
    return X


@pytest.mark.parametrize(
    "options, X, message",
    [
        ({}, np.ones((9, 4)), "axes"),
        ({}, np.ones((1, 4, 3, 2)), "Too few periods"),
        ({}, np.ones((9, 4, 3, 2)), "constant"),
        ({}, np.ones((9, 4, 0, 2)), "empty"),
        ({}, np.ones((9, 4, 3, 2), complex), "real numbers"),
        ({}, spoilt((3, 2, 1, 0), np.inf), "quarter 2001Q4, exporter e2, importer i1, product p0"),
        ({}, spoilt(np.s_[:, :, 1], np.nan), "no observed value at importer i1"),
        ({}, spoilt(np.s_[:], np.nan), "Every value"),
        ({"ranks": (1, 1)}, spoilt(0, 0), "one for each axis"),
        ({"ranks": ("auto", 1)}, spoilt(0, 0), "one for each axis"),
        ({"ranks": 3}, spoilt(0, 0), "only 2"),
        ({"ranks": (1, -1, 1.5)}, spoilt(0, 0), "whole number"),
        ({"ranks": "stp1"}, spoilt(0, 0), "'auto'"),
        ({"method": "lasso"}, spoilt(0, 0), "least_squares, huber"),
        ({"method": "huber", "iterate": False}, spoilt(0, 0), "iterate=True"),
        ({"method": "tipup", "lags": 20}, spoilt(0, 0), "21 periods"),
        ({"max_iter": 0}, spoilt(0, 0), "max_iter"),
    ],
)
def test_bad_input_is_named(options, X, message):
    with pytest.raises(ValueError, match=message):
        TensorPCA(**options).fit(X)


def test_a_model_refuses_what_it_was_not_fitted_to():
    X = spoilt(0, 0)
    with pytest.raises(NotFittedError):
        TensorPCA().forecast()
    with pytest.raises(ValueError, match="shape"):
        TensorPCA(1).fit(X).transform(X.values[..., 0])
    with pytest.raises(ValueError, match="TensorPCA"):
        mf.ProjectedPCA(1).fit(X)


def test_each_axis_has_its_plot():
    model = TensorPCA(RANKS).fit(labelled(draw()[0]))
    for side in "product", 2:
        ax = mf.plot.loadings(model, side)
        assert_array_equal(ax.images[0].get_array(), model.loadings_[2])
        assert [label.get_text() for label in ax.get_yticklabels()] == [f"p{i}" for i in range(6)]
    assert len(mf.plot.fit(model, "importer").patches) == 8
    assert mf.plot.factors(model).get_ylabel() == "factor (exporter, importer, product)"
    with pytest.raises(ValueError, match="'exporter', 'importer', 'product'"):
        mf.plot.loadings(model, "price")
    with pytest.raises(ValueError, match="same weight"):
        mf.plot.weights(model)
    plt.close("all")
