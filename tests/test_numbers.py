"""Answers do not depend on units, order or storage; degenerate and bad input is answered or refused."""

import numpy as np
import pandas as pd
import pytest
from estimators import VARIANTS
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from threadpoolctl import threadpool_limits

import matfactor_lit as mf

X = np.round(
    100 * mf.simulate.matrix_panel((80, 14, 12), (2, 2), factor_persistence=0.7, factor_variance=4).panel
)
X.flags.writeable = False
FORMS = {
    "tiny": X * 1e-100,
    "huge": X * 1e100,
    "offset": X / 100 + 1e8,
    "fortran": np.asfortranarray(X),
    "int16": X.astype(np.int16),
}


def ranks_of(panel, **options):
    return mf.compare_ranks(panel, **options)[["rows", "columns"]]


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_results_come_back_in_the_users_units(unit):
    plain, scaled = mf.HuberPCA(2, tau=900).fit(X), mf.HuberPCA(2, tau=900 * unit).fit(X * unit)
    assert_allclose(scaled.factors_ / unit, plain.factors_, atol=1e-6)
    assert_allclose(scaled.reconstruct(X * unit) / unit, plain.reconstruct(X), atol=1e-6)
    assert_allclose(scaled.weights_, plain.weights_)


def test_ranks_ignore_units_storage_and_order():
    expected = ranks_of(X)
    for name in "tiny", "huge", "offset", "fortran", "int16":
        pd.testing.assert_frame_equal(ranks_of(FORMS[name]), expected, obj=name)
    pd.testing.assert_frame_equal(ranks_of(X[:, ::-1, np.roll(np.arange(12), 5)]), expected)


def test_a_mask_is_a_gap():
    mask = np.random.default_rng(0).random(X.shape) < 0.1
    masked = np.ma.masked_array(np.where(mask, 30000, X).astype(np.int16), mask)
    models = [mf.ProjectedPCA(2).fit(Y) for Y in (masked, np.where(mask, np.nan, X))]
    assert_allclose(models[0].row_loadings_, models[1].row_loadings_)


@pytest.mark.skipif(np.__version__ < "2", reason="with NumPy 1.26 the two fits differ in their last bits")
def test_threads_do_not_change_the_answer():
    panel = mf.simulate.matrix_panel((3000, 16, 16), (2, 2)).panel
    with threadpool_limits(1):
        alone = mf.HuberPCA(2).fit(panel)
    with threadpool_limits(2):
        shared = mf.HuberPCA(2).fit(panel)
    assert_array_equal(shared.factors_, alone.factors_)


@pytest.mark.parametrize("method", ["auto", "er", "iter_er", "rit_er", "lagged_er", "itop_er", "itip_er"])
def test_a_noiseless_panel_has_its_exact_ranks(method):
    truth = mf.simulate.matrix_panel((60, 12, 10), (3, 2), factor_persistence=0.7)
    assert mf.select_ranks(truth.common, method).ranks == (3, 2)


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(
    st.sampled_from([2, 3, 5, 30]), st.sampled_from([1, 2, 3, 20]), st.sampled_from([1, 2, 6]), st.booleans()
)
def test_awkward_shapes_are_answered_or_refused(T, p1, p2, constant):
    panel = np.random.default_rng(0).standard_normal((T, p1, p2))
    if constant and p1 > 1:
        panel[:, 0] = 0.1
    table = mf.compare_ranks(panel, scale=constant)
    assert (table["rows"].notna() | table["note"].str.startswith("Does not apply")).all()
    for template in VARIANTS:
        try:
            model = clone(template).set_params(ranks=1, scale=constant).fit(panel)
        except ValueError as error:
            assert "period" in str(error)
        else:
            assert np.isfinite(model.reconstruct(panel)).all() and 0 <= model.explained_ <= 1 + 1e-12


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: mf.AlphaPCA(2).fit(np.where(X[3, 4, 5] == X, np.inf, X)), "infinite value at time"),
        (lambda: mf.AlphaPCA(2).fit(X).transform(X[:2] * [np.inf] + 0), "infinite value at time 0, row 0"),
        (lambda: mf.AlphaPCA(2).fit(X[:1]), "Too few periods"),
        (lambda: mf.AlphaPCA(2).fit(X[0]), "three axes"),
        (lambda: mf.AlphaPCA(2).fit(X + 1j), "real numbers"),
        (lambda: mf.AlphaPCA(2).fit(X * 0 + 0.1), "constant"),
        (lambda: mf.AlphaPCA(2).fit(X * np.nan), "missing"),
        (lambda: mf.AlphaPCA((2, 13)).fit(X), "only 12 columns"),
        (lambda: mf.AlphaPCA((2, -1)).fit(X), "at least 0"),
        (lambda: mf.AlphaPCA(1.5).fit(X), "whole number"),
        (lambda: mf.AlphaPCA("best").fit(X), "Unknown rank method"),
        (lambda: mf.AlphaPCA(2, alpha=-2).fit(X), "alpha"),
        (lambda: mf.HuberPCA(2, tau=0).fit(X), "tau"),
        (lambda: mf.ProjectedPCA(2, max_iter=0).fit(X), "max_iter"),
        (lambda: mf.LaggedPCA(2, lags=80).fit(X), "lag"),
        (lambda: mf.select_ranks(X, max_ranks=(2, 40)), "max_ranks"),
        (lambda: mf.analyze(X, "log-diff"), "non-positive value at time 0"),
        (lambda: mf.analyze(X, "log"), "transform must be"),
    ],
)
@pytest.mark.filterwarnings("ignore:invalid value encountered in multiply")
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
