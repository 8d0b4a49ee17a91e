"""The estimators against R packages and literal algorithms."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from estimators import each_with
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

import matfactor_lit as mf


@pytest.fixture(scope="module")
def panel():
    X = mf.simulate.matrix_panel((60, 7, 5), (2, 2), factor_persistence=0.7, factor_variance=9).panel
    quarters = pd.period_range("2000Q1", periods=60, freq="Q")
    return xr.DataArray(X, {"quarter": quarters, "country": list("gfedcba"), "item": list("vwxyz")})


@pytest.mark.parametrize(
    "name, model",
    [
        ("HDMFA alpha_PCA alpha=0", mf.AlphaPCA((2, 2), center=False)),
        ("HDMFA PE", mf.ProjectedPCA((2, 2), max_iter=1, center=False)),
    ],
)
def test_loadings_agree_with_hdmfa(r_case, name, model):
    X, expected = r_case
    model.fit(X)
    assert mf.subspace_distance(model.row_loadings_, expected["loadings"][name]["rows"]) < 1e-9
    assert mf.subspace_distance(model.column_loadings_, expected["loadings"][name]["columns"]) < 1e-9


@pytest.mark.parametrize("routine, method", [("KPCA", "er"), ("KPE", "iter_er")])
def test_ranks_agree_with_hdmfa(r_case, routine, method):
    X, expected = r_case
    name = next(name for name in expected["ranks"] if f" {routine} " in name)
    found = mf.select_ranks(X, method, max_ranks=int(name.split("=")[1]), center=False)
    assert list(found.ranks) == expected["ranks"][name]


def test_iter_er_reports_its_other_fixed_point(shared):
    found = mf.select_ranks(np.load(shared / "expected" / "french.npy"), "iter_er", max_ranks=5)
    assert found.ranks == (2, 1) and "(1, 2)" in found.notes[0]


def algorithm_2(X, ranks, steps):
    """Robust matrix factor analysis, one period at a time, as printed."""

    def leading(M, k):
        return np.linalg.eigh(M)[1][:, -k:]

    def norms(U, V):
        return np.array([np.linalg.norm(x - U @ U.T @ x @ V @ V.T) for x in X])

    U, V = leading(sum(x @ x.T for x in X), ranks[0]), leading(sum(x.T @ x for x in X), ranks[1])
    tau = np.median(norms(U, V))
    for _ in range(steps):
        weighted = list(zip(np.minimum(1, tau / norms(U, V)), X, strict=True))
        U, V = (
            leading(sum(w * x @ V @ V.T @ x.T for w, x in weighted), ranks[0]),
            leading(sum(w * x.T @ U @ U.T @ x for w, x in weighted), ranks[1]),
        )
    return U, V


@given(st.integers(0, 10**6), st.integers(6, 12), st.integers(6, 12), st.sampled_from([1, 60]))
def test_huber_equals_the_printed_algorithm(seed, p1, p2, steps):
    X = mf.simulate.matrix_panel((30, p1, p2), (2, 1), factor_variance=25, random_state=seed).panel
    model = mf.HuberPCA((2, 1), max_iter=steps, tol=1e-12, robust_start=False).fit(X)
    U, V = algorithm_2(X - X.mean(axis=0), (2, 1), steps)
    assert mf.subspace_distance(model.row_loadings_, U) < 1e-8
    assert mf.subspace_distance(model.column_loadings_, V) < 1e-8


def test_huber_escapes_a_start_that_a_crash_has_captured():
    truth = mf.simulate.matrix_panel((200, 20, 20), (2, 2))
    X = truth.panel.copy()
    X[50] += 15 * np.outer(*np.random.default_rng(1).choice([-1, 1], (2, 20)))
    printed, robust = (mf.HuberPCA(2, robust_start=flag).fit(X) for flag in (False, True))
    assert mf.subspace_distance(printed.row_loadings_, truth.row_loadings) > 0.5
    assert mf.subspace_distance(robust.row_loadings_, truth.row_loadings) < 0.1
    assert robust.weights_.idxmin() == 50


def test_an_unfinished_iteration_warns():
    noise = np.random.default_rng(0).standard_normal((30, 10, 10))
    with pytest.warns(ConvergenceWarning, match="did not converge in 2 steps"):
        assert not mf.HuberPCA(2, max_iter=2).fit(noise).converged_


@each_with("row_loadings_", "rotate", but=(mf.CellHuberPCA, mf.DynamicFactorModel, mf.KendallPCA))
@pytest.mark.parametrize("ranks", [(2, 2), (2, 0), (0, 2), (0, 0), (7, 5)])
def test_reconstruction_is_the_projection(kind, ranks, panel):
    model = kind(ranks, scale=True).fit(panel).rotate()
    Z = ((panel - panel.mean("quarter")) / panel.std("quarter", ddof=1)).values
    P1, P2 = (
        L @ L.T / len(L) if L.size else np.eye(len(L)) * any(ranks)
        for L in (model.row_loadings_.values, model.column_loadings_.values)
    )
    fitted = model.reconstruct(panel)
    assert_allclose(fitted, P1 @ Z @ P2 * model.scale_.values + model.mean_.values, atol=1e-10)
    assert_allclose(model.score(panel), np.sum((P1 @ Z @ P2) ** 2) / np.sum(Z**2), atol=1e-12)
    assert_allclose(model.transform(panel), model.factors_, atol=1e-12)
    assert fitted.coords.equals(panel.coords)
