"""What a fitted model hands to other tools: residuals, covariances, flat tables and LaTeX."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import matfactor_lit as mf

GROWTH = np.log(mf.datasets.load_macro()).diff("year")


def test_factors_feed_a_cross_validated_regression():
    truth = mf.simulate.matrix_panel((90, 15, 12), (2, 2))
    pipeline = make_pipeline(mf.HuberPCA(2), LinearRegression()).set_output(transform="pandas")
    assert cross_val_score(pipeline, truth.panel, np.asarray(truth.factors)[:, 1, 0], cv=3).min() > 0.8


@given(
    st.tuples(st.integers(4, 12), st.integers(2, 4), st.integers(2, 4)),
    st.tuples(st.integers(0, 2), st.integers(0, 2)),
    st.sampled_from(["diagonal", "separable"]),
    st.booleans(),
    st.booleans(),
)
def test_the_covariance_is_positive_definite_and_follows_the_units(shape, ranks, noise, scale, awkward):
    X = np.random.default_rng(sum(shape)).standard_normal(shape)
    if awkward:
        X[:, 0, 0], X[1, 1, 0] = 7, np.nan
    S, larger = (mf.AlphaPCA(ranks, scale=scale).fit(c * X).covariance(noise=noise).values for c in (1, 1e3))
    assert_allclose(S, S.T, rtol=0, atol=1e-14)
    assert np.linalg.eigvalsh(S)[0] > 0
    assert_allclose(larger / 1e6, S, atol=1e-5)


def test_the_covariance_finds_separable_noise():
    rng = np.random.default_rng(0)
    A, B = (0.6 ** np.abs(np.subtract.outer(range(p), range(p))) for p in (5, 4))
    X = np.linalg.cholesky(A) @ rng.standard_normal((5000, 5, 4)) @ np.linalg.cholesky(B).T
    assert_allclose(mf.AlphaPCA((0, 0)).fit(X).covariance(), np.kron(A, B), atol=0.1)


def test_refusals_name_the_cause():
    wide = mf.AlphaPCA(1).fit(np.random.default_rng(0).standard_normal((3, 101, 100)))
    with pytest.raises(ValueError, match="10,100 series is too large"):
        wide.covariance()
    with pytest.raises(ValueError, match="noise must be"):
        wide.covariance(noise="full")
    with pytest.raises(ValueError, match="transform must be"):
        wide.set_output(transform="numpy")
    with pytest.raises(ValueError, match="missing 'factor_1_1'"):
        wide.inverse_transform(pd.DataFrame({"f": [1.0]}))
    with pytest.raises(NotFittedError):
        mf.AlphaPCA().residuals(GROWTH)


def test_a_summary_is_valid_latex_whatever_the_labels():
    X = mf.as_panel(GROWTH.values[:, :, :2], column="unit_%").assign_coords({"unit_%": ["R&D", "a_b"]})
    latex = mf.AlphaPCA((2, 0)).fit(X).summary().to_latex()
    assert r"R\&D" in latex and r"a\_b" in latex and latex.isascii()
    assert latex.count("%") == latex.count(r"\%") and latex.count("_") == latex.count(r"\_")


def test_a_rotation_can_keep_an_overall_factor():
    model = mf.AlphaPCA((3, 3), scale=True).fit(GROWTH)
    rotated = model.rotate(keep=(1, 3))
    assert_allclose(rotated.row_loadings_[1], model.row_loadings_[1])
    assert_allclose(rotated.column_loadings_, model.column_loadings_)
    assert np.sum(rotated.row_loadings_.to_numpy() ** 4) > np.sum(model.row_loadings_.to_numpy() ** 4)
    assert_allclose(rotated.reconstruct(GROWTH), model.reconstruct(GROWTH), atol=1e-12)
