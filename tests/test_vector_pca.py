"""The vector factor model, against scikit-learn's PCA and literal formulas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV

import matfactor_lit as mf


def folded(shape=(80, 9, 7), k=3, seed=0):
    truth = mf.simulate.vector_panel((shape[0], shape[1] * shape[2]), k=k, random_state=seed)
    return truth.panel.reshape(shape), truth.common.reshape(shape)


@pytest.mark.parametrize("shape", [(80, 9, 7), (20, 15, 11), (30, 1, 8)])
@pytest.mark.parametrize("scale", [False, True])
def test_it_is_ordinary_pca(shape, scale):
    X = folded(shape)[0] * np.arange(1, shape[2] + 1) + 5
    x = X.reshape(len(X), -1)
    unit = x.std(axis=0, ddof=1) if scale else 1
    model, peer = mf.VectorPCA(3, scale=scale).fit(X), PCA(3, svd_solver="full").fit(x / unit)
    fitted = unit * peer.inverse_transform(peer.transform(x / unit))
    assert_allclose(model.reconstruct(X).values.reshape(x.shape), fitted, atol=1e-7)
    assert_allclose(abs(model.loadings_), abs(peer.components_.T) * np.sqrt(x.shape[1]), atol=1e-6)
    assert_allclose(model.summary().shares["share"], peer.explained_variance_ratio_)
    assert_allclose(
        model.covariance(), np.cov(fitted.T) + np.diag((x - fitted).var(axis=0, ddof=1)), atol=1e-6
    )
    missed = ((x - fitted) / unit).reshape(shape) ** 2
    total = ((x - x.mean(axis=0)) / unit).reshape(shape) ** 2
    assert_allclose(model.explained_by_axis()[1], 1 - missed.sum(axis=(0, 1)) / total.sum(axis=(0, 1)))


def test_the_count_and_the_held_out_score_find_the_truth():
    X = folded()[0]
    assert [mf.VectorPCA(method).fit(X).n_factors_ for method in ("auto", "ic2")] == [3, 3]
    search = GridSearchCV(mf.VectorPCA(), {"factors": [1, 3, 8]}, scoring=mf.held_out_score, cv=3).fit(X)
    assert search.best_params_ == {"factors": 3}


def test_no_factors_is_the_mean():
    X = np.random.default_rng(0).standard_normal((50, 6, 5))
    X[3, 1, 1] = np.nan
    model = mf.VectorPCA(0).fit(X)
    assert model.factors_.shape == (50, 0) and model.loadings_.shape == (30, 0)
    assert_allclose(model.rotate().reconstruct(X)[7], np.nanmean(X, axis=0))
    assert_allclose(model.forecast()[0], np.nanmean(X, axis=0))
    assert_allclose(model.covariance(), np.diag(np.nanvar(X, axis=0, ddof=1).ravel()))
    assert (mf.rolling_validation(model, X, 30, 10, 2)["variation"][1:] == 0).all()


def test_gaps_are_filled_from_the_factors_and_an_absent_series_stays_absent():
    X, common = folded((150, 9, 7))
    gaps = np.random.default_rng(0).random(X.shape) < 0.25
    gaps[:, 2] = True
    model = mf.VectorPCA().fit(np.where(gaps, np.nan, X))
    fitted, whole = model.reconstruct(np.where(gaps, np.nan, X)).values, mf.VectorPCA(3).fit(X).reconstruct(X)
    assert np.isnan(fitted[:, 2]).all() and np.isfinite(np.delete(fitted, 2, axis=1)).all()
    assert np.nanstd(fitted - common) < 1.4 * np.std(whole.values - common)
    assert_allclose(model.loadings_.T @ model.loadings_, 63 * np.eye(3), atol=1e-9)
    assert np.linalg.eigvalsh(model.covariance())[0] > 0
    assert np.isfinite(model.forecast(level=0.9).upper[:, 3]).all() and mf.held_out_score(model, X) > 0


def test_rolling_validation_is_the_literal_one():
    X = folded()[0]
    x = X.reshape(80, -1)
    early, late = (PCA(2, svd_solver="full").fit(x[start : start + 40]) for start in (20, 30))
    last = mf.rolling_validation(mf.VectorPCA(2), X, train=40, test=10, windows=2).iloc[-1]
    assert_allclose(last["mse"], np.mean((x[70:] - late.inverse_transform(late.transform(x[70:]))) ** 2))
    assert_allclose(last["variation"], mf.subspace_distance(early.components_.T, late.components_.T))


def test_labels_rotation_and_forecasts():
    X = mf.as_panel(mf.simulate.matrix_panel((60, 4, 3), (2, 1), factor_persistence=0.8).panel)
    X = X.assign_coords(time=pd.period_range("2000Q1", periods=60, freq="Q"), row=list("dcba"))
    model, column = mf.VectorPCA(2).fit(X), mf.AlphaPCA((2, 1)).fit(X.values.reshape(60, 12, 1))
    assert model.loadings_.index[3] == ("c", 0) and model.factors_.dims == ("time", "factor")
    assert_allclose(model.rotate().loadings_, column.rotate().row_loadings_)
    assert_allclose(model.rotate().residuals(), model.residuals(), atol=1e-10)
    ahead, expected = model.forecast(2, level=0.8), column.forecast(2, level=0.8)
    assert str(ahead.time.values[0]) == "2015Q1" and list(ahead.row.values) == list("dcba")
    for name in "forecast", "lower", "upper":
        assert_allclose(ahead[name].values.ravel(), expected[name].values.ravel())


@pytest.mark.parametrize(
    "factors, message", [(64, "allow 63"), (-1, "factors"), ((2, 2), "factors"), ("best", "Unknown method")]
)
def test_bad_factors(factors, message):
    with pytest.raises(ValueError, match=message):
        mf.VectorPCA(factors).fit(folded()[0])
