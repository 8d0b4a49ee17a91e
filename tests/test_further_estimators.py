"""CellHuberPCA, KendallPCA and ConstrainedPCA: against mavats, in wild data and on bad input."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

import matfactor_lit as mf
from matfactor_lit.foundations import blocks

COUNTRIES = list("hgfedcba")
REGIONS = pd.Series(list("NNSSEEWW"), COUNTRIES, name="region")


def distance(model, R, C):
    rows, columns = model.row_loadings_.values, model.column_loadings_.values
    return max(mf.subspace_distance(rows, R), mf.subspace_distance(columns, C))


def loadings(model):
    return model.row_loadings_.values, model.column_loadings_.values


@pytest.fixture(scope="module")
def truth():
    rng = np.random.default_rng(0)
    R, C = np.repeat(rng.standard_normal((4, 2)), 2, axis=0), rng.standard_normal((6, 2))
    signal = R @ (3 * rng.standard_normal((60, 2, 2))) @ C.T + 10 * rng.standard_normal((8, 6))
    return R, C, signal


@pytest.fixture(scope="module")
def panel(truth):
    X = truth[2] + 0.5 * np.random.default_rng(1).standard_normal(truth[2].shape)
    quarters = pd.period_range("2000Q1", periods=60, freq="Q")
    return xr.DataArray(X, {"quarter": quarters, "country": COUNTRIES, "item": list("uvwxyz")})


@pytest.mark.parametrize(
    "model",
    [mf.CellHuberPCA(2), mf.KendallPCA(2), mf.ConstrainedPCA(2, REGIONS)],
    ids=lambda model: type(model).__name__,
)
def test_a_lazy_panel_that_must_be_loaded_is_refused_by_name_if_large(model, panel, monkeypatch):
    lazy = panel.chunk(quarter=25)
    monkeypatch.setattr(blocks, "LOADABLE_CELLS", 100)
    with pytest.raises(ValueError, match=f"{type(model).__name__} needs.*memory.*use (Huber|Projected)PCA"):
        model.fit(lazy)


@pytest.mark.parametrize(
    "model, message",
    [
        (mf.CellHuberPCA(2, tau=0), "tau must be"),
        (mf.CellHuberPCA(2, tol=-1), "tol must be"),
        (mf.CellHuberPCA(2, max_iter=0), "max_iter must be"),
        (mf.KendallPCA(2, max_periods=1), "max_periods must be"),
        (mf.ConstrainedPCA(2, estimator="huber"), "estimator must be"),
        (mf.ConstrainedPCA(5, REGIONS), "row_design is too narrow for rank 5.*only 4"),
        (mf.ConstrainedPCA(2, REGIONS.rename({"a": "q"})), "missing 'a'; unknown 'q'"),
        (mf.ConstrainedPCA(2, REGIONS.rename({"a": "b"})), "'b' appears twice"),
        (mf.ConstrainedPCA(2, REGIONS.mask(REGIONS.index == "c")), "missing value at country c"),
        (mf.ConstrainedPCA(2, pd.get_dummies(REGIONS).assign(one=1)), "rank-deficient: its column 'one'"),
        (mf.ConstrainedPCA(2, np.random.default_rng(0).random((8, 9))), "rank-deficient: its column 8"),
        (mf.ConstrainedPCA(1, REGIONS.to_frame()), "'region' of row_design must hold finite numbers"),
        (mf.ConstrainedPCA(1, np.linspace(0, 1, 8)), "holds fractions"),
        (mf.ConstrainedPCA(1, np.ones((8, 0))), "no columns"),
        (mf.ConstrainedPCA(1, None, np.ones((8, 1))), "column_design must have a line.*6 labels"),
    ],
)
def test_bad_options_are_named(model, message, panel):
    with pytest.raises(ValueError, match=message):
        model.fit(panel)


def test_all_three_agree_with_mavats():
    mavats = pytest.importorskip("mavats")
    rng = np.random.default_rng(0)
    sim = mf.simulate.matrix_panel((25, 8, 6), (2, 1), factor_variance=16, factor_persistence=0.6)
    X, H = sim.common + rng.standard_t(3, sim.common.shape), rng.standard_normal((8, 4))
    ours = mf.CellHuberPCA((2, 1), tol=1e-9, center=False).fit(X)
    assert distance(ours, *mavats.fit_ihr_factor(X, (2, 1), threshold=ours.tau_).loadings) < 1e-5
    assert distance(mf.KendallPCA((2, 1)).fit(X), *mavats.fit_matrix_kendall(X, (2, 1)).loadings) < 1e-10
    theirs = mavats.fit_constrained_factor(X, (2, 1), row_constraints=H, center=True)
    assert distance(mf.ConstrainedPCA((2, 1), H, estimator=mf.LaggedPCA()).fit(X), *theirs.loadings) < 1e-10


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.floats(2, 12), st.booleans())
def test_wild_cells_of_any_size_move_nothing(seed, digits, scale):
    sim = mf.simulate.matrix_panel((60, 14, 12), (2, 2), factor_variance=4, random_state=seed)
    bad = np.random.default_rng(seed).random(sim.panel.shape) < 0.02
    X = sim.panel + bad * 10**digits
    clean, spoilt = (mf.CellHuberPCA(2, scale=scale).fit(Y) for Y in (sim.panel, X))
    assert distance(spoilt, *loadings(clean)) < 0.04
    assert spoilt.weights_.values[bad].max() < spoilt.weights_.values[~bad].min()
    assert np.abs(spoilt.mean_ - clean.mean_).max(axis=None) < 0.5
    assert_allclose(spoilt.scale_, clean.scale_, rtol=0.25)
    assert np.std(spoilt.reconstruct(X) - clean.reconstruct(sim.panel)) < 0.15


def test_cell_weights_are_labelled_and_zero_in_gaps(panel):
    X = panel.copy()
    X[3, 2, 1], X[9, 4, 5] = np.nan, 500
    model = mf.CellHuberPCA(2, scale=True).fit(X)
    residuals = np.abs(model.residuals() / model.scale_.values)
    xr.testing.assert_allclose(model.weights_, np.minimum(1, model.tau_ / residuals).fillna(0))
    with pytest.warns(ConvergenceWarning, match="CellHuberPCA did not converge in 2"):
        mf.CellHuberPCA(2, max_iter=2).fit(X)


def test_a_mostly_unchanged_series_keeps_its_scale(panel):
    X = panel.copy()
    X[:45, 0, 0] = 0
    assert_allclose(mf.CellHuberPCA(2, scale=True).fit(X).scale_.iloc[0, 0], X[:, 0, 0].std(ddof=1))


@pytest.mark.parametrize("estimator, shape", [(mf.CellHuberPCA, (100, 20, 15)), (mf.KendallPCA, (100, 1, 1))])
def test_ranks_and_loadings_are_found_in_cauchy_noise(estimator, shape):
    sim, rng = mf.simulate.matrix_panel((100, 20, 15), (2, 2), factor_variance=9), np.random.default_rng(0)
    X = sim.common + (sim.panel - sim.common) / np.abs(rng.standard_normal(shape))
    model, plain = estimator().fit(X), mf.AlphaPCA(2).fit(X)
    ours, theirs = (distance(fit, sim.row_loadings, sim.column_loadings) for fit in (model, plain))
    assert model.ranks_ == (2, 2) and ours < theirs / 4


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([(9, 4, 3), (4, 30, 2), (4, 2, 30), (260, 2, 2)]))
def test_kendall_equals_the_sum_over_pairs(seed, shape):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal(shape) * 10 ** rng.uniform(-3, 3, (shape[0], 1, 1)) + 50
    t, s = np.triu_indices(len(X), 1)
    D = (X[t] - X[s]) / np.linalg.norm(X[t] - X[s], axis=(1, 2), keepdims=True)
    R, C = (np.linalg.eigh(np.einsum(rule, D, D))[1][:, -1:] for rule in ("nij,nkj->ik", "nij,nik->jk"))
    model = mf.KendallPCA(1).fit(X)
    assert distance(model, R, C) < 1e-6
    assert_allclose([np.mean(L**2) for L in loadings(model)], 1)


def test_a_long_panel_takes_a_seeded_subset_and_says_so(panel):
    a, b, c = (mf.KendallPCA(2, max_periods=20, random_state=seed).fit(panel) for seed in (0, 0, 1))
    assert a.row_loadings_.equals(b.row_loadings_) and not a.row_loadings_.equals(c.row_loadings_)
    assert a.n_pairs_ == 3 * 190 and "a random 570 of 1,770" in repr(a.summary())


def test_every_form_of_a_design_gives_one_answer(panel):
    model = mf.ConstrainedPCA(2, REGIONS).fit(panel).rotate()
    assert_allclose(model.row_coefficients_.loc[REGIONS], model.row_loadings_)
    dummies, mixed = pd.get_dummies(REGIONS), np.random.default_rng(0).random((4, 4)) * [1, 1e9, 1e-9, 1]
    labelled = xr.DataArray(REGIONS.rename_axis("country")[::-1])
    forms = REGIONS[::-1], REGIONS.astype("category"), dict(REGIONS), list(REGIONS), labelled
    for design in *forms, dummies[::-1], dummies.to_numpy() @ mixed:
        assert_allclose(mf.ConstrainedPCA(2, design).fit(panel).rotate().row_loadings_, model.row_loadings_)


@pytest.mark.parametrize(
    "inner", [mf.AlphaPCA, mf.ProjectedPCA, mf.HuberPCA, mf.LaggedPCA, mf.CellHuberPCA, mf.KendallPCA]
)
def test_any_estimator_works_inside(inner, panel):
    free = mf.ConstrainedPCA(2, estimator=inner()).fit(panel)
    assert distance(free, *loadings(inner(2).fit(panel))) < 1e-6
    tied = mf.ConstrainedPCA(2, REGIONS, estimator=inner()).fit(panel)
    assert (
        isinstance(tied.estimator_, inner)
        and tied.row_loadings_.groupby(REGIONS).std().max(axis=None) < 1e-12
    )


def test_chosen_ranks_fit_the_design(panel):
    assert mf.ConstrainedPCA(row_design=["all"] * 8).fit(panel).ranks_ == (1, 2)
