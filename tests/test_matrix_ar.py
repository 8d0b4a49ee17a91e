"""The matrix autoregression, against a peer, a general optimiser and known truths."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from scipy.signal import lfilter
from scipy.special import stdtrit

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


@pytest.mark.filterwarnings("ignore:.*periods are too few")
def test_labels_and_refitting():
    growth = np.log(mf.datasets.load_macro()[:, :3, :2]).diff("year")
    model = mf.MatrixAR(2).fit(growth)
    assert model.row_standard_errors_.index.names == ["lag", "country"]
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


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(3))
def test_levels_with_absent_and_stopped_series_are_forecast_near_their_last_values(seed):
    rng = np.random.default_rng(seed)
    steps = 0.02 + 0.02 * rng.standard_normal((120, 1, 1)) + 0.01 * rng.standard_normal((120, 7, 5))
    X = 5 + steps.cumsum(axis=0) * rng.uniform(0.2, 2, (7, 5))
    X[:, [0, 1, 1, 4, 6], [0, 0, 2, 3, 4]] = X[30:, 2, 2] = X[:80, 3, 1] = np.nan
    ahead = mf.MatrixAR().fit(X).forecast(4).values
    assert np.isnan(ahead).sum() == 4 * 5 and np.nanmax(np.abs(ahead - X[-1])) < 1
    assert np.nanmax(np.abs(ahead - 6)) < 10


@pytest.mark.parametrize("lags", [1, 2])
def test_a_late_series_has_the_variance_of_the_dense_recursion(lags):
    X = draw(400, second=-0.3)
    X[-6:, 0, 0] = X[-2:, 2] = np.nan
    model = mf.MatrixAR(lags).fit(X)
    E = model.residuals().values.reshape(-1, 6)
    n = np.sum(~np.isnan(E), axis=0)
    S, E = np.zeros((6 * lags,) * 2), np.nan_to_num(E) / np.sqrt(n)
    S[:6, :6], P, variances = E.T @ E, 0 * S, []
    companion = np.eye(6 * lags, k=-6)
    companion[:6] = np.hstack([product(model, lag + 1) for lag in range(lags)])
    for gap in [*np.isnan(X[-6:]).reshape(6, 6), *np.ones((3, 6))]:
        unknown = np.append(gap, np.ones(6 * lags - 6))
        P = np.outer(unknown, unknown) * (companion @ P @ companion.T + S)
        variances.append(np.diag(P)[:6])
    ahead = model.forecast(3, level=0.9)
    half = (ahead.upper - ahead.forecast).values.reshape(3, 6)
    assert_allclose(half, stdtrit(n - 1, 0.95) * np.sqrt(variances[-3:]))


def test_a_late_persistent_series_is_covered():
    rng, inside = np.random.default_rng(0), []
    for _ in range(100):
        X = lfilter([1], [1, -0.9], rng.standard_normal((201, 2, 2)), axis=0)
        past = X[:-1].copy()
        past[-6:, 0] = np.nan
        ahead = mf.MatrixAR(tol=1e-3).fit(past).forecast(level=0.9)
        inside.append((ahead.lower.values[0, 0] < X[-1, 0]) & (X[-1, 0] < ahead.upper.values[0, 0]))
    assert 0.83 < np.mean(inside) < 0.95


def test_standard_errors_warn_in_a_short_sample_alone():
    short = mf.MatrixAR().fit(
        lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(30, 10, 3)), axis=0)
    )
    for name in "row_standard_errors_", "column_standard_errors_":
        with pytest.warns(UserWarning, match="30 periods are too few"):
            getattr(short, name)
    with warnings.catch_warnings(action="error"):
        assert (mf.MatrixAR().fit(draw(200)).row_standard_errors_ < 0.1).all(axis=None)
