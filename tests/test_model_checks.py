"""Variance shares, intervals for the fit, the test for a matrix structure, and estimators of one's own."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import matfactor_lit as mf

TRUTH = mf.simulate.matrix_panel((60, 10, 8), (2, 2))
X = TRUTH.panel
GAPS = np.where(np.random.default_rng(0).random(X.shape) < 0.15, np.nan, X)
GAPS[:, 0, 0] = GAPS[5] = np.nan


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("ranks", [(0, 0), (2, 0), (0, 2), (10, 2), (10, 8)])
def test_every_kind_of_rank(ranks):
    model = mf.ProjectedPCA(ranks).fit(X)
    shares = model.variance_shares()
    assert_allclose(shares.sum(axis=1), 1)
    assert (shares["row"] == 0).all() == (ranks[1] == 0 or ranks[0] == 10)
    assert model.factor_intervals().shape == (*model.factors_.shape, 2)
    assert (np.diff(model.common_intervals()) > 0).all() == (ranks != (10, 8))


@settings(max_examples=6)
@given(st.integers(0, 50), st.sampled_from([1e-20, 7.0]))
def test_transposing_and_units_change_nothing(seed, unit):
    X = mf.simulate.matrix_panel((24, 6, 5), (1, 1), factor_variance=4, random_state=seed).panel
    model, turned = (mf.AlphaPCA(1).fit(Y) for Y in (X, unit * X.swapaxes(1, 2)))
    swapped = turned.variance_shares().swaplevel().sort_index()[["global", "column", "row", "own"]]
    assert_allclose(swapped, model.variance_shares(), atol=1e-8)
    assert_allclose(turned.factor_intervals() / unit, model.factor_intervals(), atol=1e-8)
    assert_allclose(
        turned.common_intervals().values.swapaxes(1, 2) / unit, model.common_intervals(), atol=1e-5
    )


def test_a_rotation_keeps_the_shares_and_a_lazy_panel_gives_the_same():
    model = mf.ProjectedPCA(2).fit(X)
    assert_allclose(model.rotate().variance_shares(), model.variance_shares(), atol=1e-10)
    lazy = mf.ProjectedPCA(2).fit(pytest.importorskip("dask.array").from_array(X, (25, -1, -1)))
    assert_allclose(lazy.variance_shares(), model.variance_shares(), atol=1e-5)
    assert_allclose(lazy.factor_intervals(), model.factor_intervals(), atol=1e-5)
    with pytest.raises(ValueError, match="level"):
        model.factor_intervals(95)


def test_a_folded_panel_is_rejected_and_a_matrix_model_is_not():
    folded = mf.simulate.vector_panel((200, 400), k=1).panel.reshape(200, 20, 20)
    for ranks in "auto", (1, 1), (0, 0), (2, 0):
        found = mf.check_kronecker(folded, ranks)
        assert found.rejected and found.p_value < 1e-3 and found.explained[0] < found.explained[1]
    assert pickle.loads(pickle.dumps(found)) == found
    crashed = X.copy()
    crashed[7] = 1e6 * np.random.default_rng(0).standard_normal(X.shape[1:])
    for panel in X, GAPS, TRUTH.common, crashed:
        assert not mf.check_kronecker(panel, (2, 2), center=False).rejected


@pytest.mark.parametrize(
    "panel, ranks, message",
    [
        (X[:10], 1, "Too few periods"),
        (X[:, :, :1], 1, "restricts nothing"),
        (X, (10, 0), "restricts nothing"),
        (X, 30, "ranks"),
    ],
)
def test_the_kronecker_test_says_when_it_cannot_run(panel, ranks, message):
    with pytest.raises(ValueError, match=message):
        mf.check_kronecker(panel, ranks)


class Plain(mf.FactorModel):
    def find_loadings(self, X, ranks):
        moments = np.einsum("tij,tkj->ik", X, X), np.einsum("tij,tik->jk", X, X)
        return [-3 * np.linalg.eigh(M)[1][:, ::-1][:, :k] for M, k in zip(moments, ranks, strict=True)]


@pytest.mark.parametrize("ranks", ["auto", (2, 0), (0, 0)])
def test_a_subclass_with_one_method_is_a_whole_estimator(ranks):
    own, ours = (kind(ranks, scale=True).fit(GAPS) for kind in (Plain, mf.AlphaPCA))
    assert_allclose(own.row_loadings_, ours.row_loadings_, atol=1e-8)
    assert_allclose(pickle.loads(pickle.dumps(own)).forecast(2), ours.forecast(2), atol=1e-8)
    assert own.loading_intervals()[0].shape == (10, own.ranks_[0], 2)
    assert type(mf.analyze(X, estimator=Plain(), clusters=False).model) is Plain


def test_a_faulty_subclass_is_told_what_it_lacks():
    class Faulty(mf.FactorModel):
        def find_loadings(self, X, ranks):
            return np.ones((10, 2)), np.ones((8, 2))

    with pytest.raises(ValueError, match="R from Faulty.find_loadings.*10 × 2.*independent"):
        Faulty(2).fit(X)
    with pytest.raises(NotImplementedError, match="find_loadings"):
        mf.FactorModel(2).fit(X)
