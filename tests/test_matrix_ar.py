"""The matrix autoregression, against a peer, a general optimiser and known truths."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from sklearn.exceptions import NotFittedError

import matfactor_lit as mf

A = np.array([[0.7, 0.2, 0], [0, 0.5, -0.2], [0.1, 0, 0.4]])
B = np.array([[0.9, 0.3], [-0.2, 0.7]])


def draw(T, seed=0, second=0.0):
    X = np.random.default_rng(seed).standard_normal((T + 50, 3, 2))
    for t in range(2, len(X)):
        X[t] += A @ X[t - 1] @ B.T + second * A.T @ X[t - 2]
    return X[50:]


def product(model, lag=1):
    return np.kron(model.row_coefficients_.loc[lag], model.column_coefficients_.loc[lag])


@pytest.mark.parametrize("lags", [1, 2])
def test_it_agrees_with_mavats(lags):
    mavats, X = pytest.importorskip("mavats"), draw(300, second=-0.4)
    theirs = mavats.fit_mar(X, order=lags, tol=1e-14)
    assert_allclose(mf.MatrixAR(lags, center=False).fit(X).forecast(3), theirs.forecast(3), atol=1e-5)


def test_coefficients_and_errors_are_those_of_a_general_optimiser():
    X = draw(200)
    model = mf.MatrixAR(center=False).fit(X)

    def errors(theta):
        a, b = theta[:9].reshape(3, 3), theta[9:].reshape(2, 2)
        return np.append(X[1:] - a @ X[:-1] @ b.T, 1e3 * (np.linalg.norm(a) - 1))

    found = least_squares(errors, np.append(np.eye(3), np.eye(2)), xtol=1e-14, ftol=1e-14)
    assert_allclose(np.append(model.row_coefficients_, model.column_coefficients_), found.x, atol=1e-5)
    scores = (found.jac[:-1] * found.fun[:-1, None]).reshape(199, 6, -1).sum(axis=1)
    spread = np.linalg.norm(scores @ np.linalg.inv(found.jac.T @ found.jac), axis=0)
    assert_allclose(np.append(model.row_standard_errors_, model.column_standard_errors_), spread, rtol=1e-3)


def test_forecasts_and_intervals_are_those_of_the_known_model():
    X, Phi = draw(20_000) + 5, np.kron(A, B)
    ahead = mf.MatrixAR().fit(X).forecast(2, level=0.9)
    assert_allclose(ahead.forecast[1].values.ravel(), 5 + Phi @ Phi @ (X[-1] - 5).ravel(), atol=0.06)
    spread = np.sqrt(1 + np.diag(Phi @ Phi.T))
    assert_allclose((ahead.upper - ahead.forecast)[1].values.ravel(), 1.645 * spread, rtol=0.02)


def test_gaps_cost_little_and_an_absent_series_is_not_forecast():
    X = draw(3000)
    X[np.random.default_rng(1).random(X.shape) < 0.2] = np.nan
    before, model = X.copy(), mf.MatrixAR().fit(X)
    assert_allclose(product(model), np.kron(A, B), atol=0.05)
    assert_allclose(X, before)
    assert (model.residuals().isnull().values == np.isnan(X[1:])).all()
    X[:, 0, 0] = np.nan
    assert np.isnan(mf.MatrixAR().fit(X[:200]).forecast().values).sum() == 1


@given(st.integers(0, 100), st.sampled_from([1e-30, 1.0, 1e30]))
def test_transposing_and_changing_units_commute_with_the_forecast(seed, unit):
    X = draw(80, seed)
    turned = mf.MatrixAR().fit(unit * (X.swapaxes(1, 2) + 3)).forecast(2).values.swapaxes(1, 2)
    assert_allclose(turned / unit - 3, mf.MatrixAR().fit(X).forecast(2), atol=1e-5)


def test_labels_storage_and_refitting():
    growth = np.log(mf.datasets.load_macro()[:, :3, :2]).diff("year")
    model = mf.MatrixAR(2).fit(growth)
    assert model.row_standard_errors_.index.names == ["lag", "country"]
    assert pickle.loads(pickle.dumps(model)).forecast(2).equals(model.forecast(2))
    assert model.fit(growth[:, :2]).row_standard_errors_.shape == (4, 2)


@pytest.mark.parametrize(
    "options, X, message",
    [
        ({"lags": 0}, draw(20), "lags"),
        ({"lags": 8}, draw(20), "Too few periods"),
        ({"tol": -1}, draw(20), "tol"),
        ({}, np.ones((20, 3, 2)), "constant"),
        ({}, np.where(draw(20) > 2, np.inf, 1), "infinite"),
    ],
)
def test_bad_input(options, X, message):
    with pytest.raises(ValueError, match=message):
        mf.MatrixAR(**options).fit(X)
    with pytest.raises(NotFittedError):
        mf.MatrixAR().row_coefficients_
