"""The quick start and the kept projection change the time of a fit, and nothing else."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import matfactor_lit as mf
from matfactor_lit.estimation.alpha_loadings import alpha_loadings
from matfactor_lit.foundations.lagged import lagged_spectra, projected_lagged_moment
from matfactor_lit.foundations.moments import Moments, decompose, projected_moments
from matfactor_lit.foundations.projection import alternate, iterate_projection
from matfactor_lit.foundations.starts import quick_start


@settings(max_examples=25)
@given(
    seed=st.integers(0, 999),
    rank=st.integers(1, 3),
    episode=st.sampled_from([np.s_[:0], np.s_[1:2], np.s_[40:44], np.s_[3::4], np.s_[100:]]),
    strength=st.sampled_from([0.5, 1, 3, 20]),
    lags=st.sampled_from([None, 1]),
)
def test_a_quick_start_ends_where_the_full_one_does(seed, rank, episode, strength, lags):
    """The panel has a rival pattern in some periods, which makes a second minimum."""
    rng = np.random.default_rng(seed)
    X = mf.simulate.matrix_panel((120, 36, 32), (2, 2), factor_persistence=0.8, random_state=seed).panel
    X[episode] += strength * np.outer(rng.standard_normal(36), rng.standard_normal(32))
    moments = Moments.of(X)
    if start := quick_start(moments, (rank, rank), 200, lags):
        if lags is None:
            starts = start, alpha_loadings(moments, (rank, rank))
            ends = [iterate_projection(moments, s, 200, 1e-9) for s in starts]
        else:
            starts = start, [s.loadings(rank) for s in lagged_spectra(moments, 1, "inner")]
            ends = [
                alternate(lambda m, A: projected_lagged_moment(moments, m, A, 1, "inner"), s, 200, 1e-9)
                for s in starts
            ]
        assert max(map(mf.subspace_distance, ends[0].loadings, ends[1].loadings)) < 1e-7


@pytest.mark.parametrize("lags", [None, 1])
def test_clear_factors_get_a_quick_start_unless_the_steps_are_few(lags):
    X = mf.simulate.matrix_panel((120, 36, 32), (2, 2), factor_persistence=0.8, factor_variance=4).panel
    assert quick_start(Moments.of(X), (2, 2), 200, lags)
    assert not quick_start(Moments.of(X), (2, 2), 1, lags)


@pytest.mark.parametrize("shape", [(30, 8, 6), (40, 70, 64)])
def test_a_kept_projection_serves_only_the_loadings_that_made_it(shape):
    rng = np.random.default_rng(0)
    X = rng.standard_normal(shape) + 3
    moments, Z, (_, p1, p2) = Moments.of(X), X - X.mean(axis=0), shape
    R, C, other = (np.sqrt(p) * np.linalg.qr(rng.standard_normal((p, 2)))[0] for p in (p1, p2, p2))
    for columns in C, other:
        projected_moments(moments, (R, C), [0])
        assert_allclose(
            decompose(moments, (R, columns)).cores, R.T @ Z @ columns / np.sqrt(p1 * p2), atol=1e-10
        )


@pytest.mark.parametrize("tol", [1e-4, 1e-6, 1e-8])
@pytest.mark.parametrize("estimator", [mf.ProjectedPCA, mf.HuberPCA])
def test_a_fit_stops_within_its_tolerance_of_the_limit(estimator, tol):
    X = mf.simulate.matrix_panel((50, 20, 20)).panel
    fit, limit = estimator(3, tol=tol).fit(X), estimator(3, tol=1e-13).fit(X)
    assert mf.subspace_distance(fit.row_loadings_, limit.row_loadings_) < tol
    assert mf.subspace_distance(fit.column_loadings_, limit.column_loadings_) < tol
