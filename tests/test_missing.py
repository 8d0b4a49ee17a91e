"""Gaps: exact answers, invariances, and what filling does to loadings and ranks."""

import gc
import weakref

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import matfactor_lit as mf
from matfactor_lit.foundations.blocks import join
from matfactor_lit.foundations.moments import Moments
from matfactor_lit.foundations.panels import unlabel
from matfactor_lit.gaps import filling, pairwise
from matfactor_lit.gaps.filling import fill_from, fill_gaps
from matfactor_lit.prediction.imputation import impute
from matfactor_lit.sources.designs import matrix_panel, weak_factor_panel

pytestmark = pytest.mark.filterwarnings("ignore:.*no observed value")
PATTERNS = ["scattered", "late", "block", "rows", "absent"]


def holed(X, pattern="scattered", seed=0):
    rng, (T, p1, p2) = np.random.default_rng(1000 + seed), X.shape
    t, i, j = np.indices(X.shape)
    gaps = {
        "scattered": rng.random(X.shape) < 0.2,
        "late": t < rng.integers(-T, 3 * T // 4, (p1, p2)),
        "block": (t < 0.6 * T) & (i < p1 / 2) & (j < p2 / 2),
        "rows": (t < 0.6 * T) & (i < p1 / 3),
        "absent": (i == j) & (i % 2 == 0),
    }
    return np.where(gaps[pattern], np.nan, X)


def blocks(moments):
    return moments.sweep(lambda block, _: (block,), join)[0]


@pytest.fixture(scope="module")
def X():
    return holed(holed(holed(matrix_panel((60, 12, 9), (3, 2)).panel), "late"), "absent")


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("ranks", [(3, 2), (2, 0), (0, 2)])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_a_noiseless_panel_is_recovered(pattern, ranks, center):
    if pattern == "rows" and not ranks[0]:
        ranks = (2, 2)  # with no row factors, nothing would tie a missing row to the others
    full = matrix_panel((40, 14, 12), ranks).common + 5 * center
    assert_allclose(impute(holed(full, pattern), ranks, center=center), full, atol=1e-6)
    model = mf.ProjectedPCA(ranks, center=center).fit(holed(full, pattern))
    assert_allclose(model.reconstruct(holed(full, pattern)), full, atol=1e-5)


@pytest.mark.parametrize("ranks", [(3, 2), (2, 0), (0, 2), (12, 9), (0, 0)])
def test_new_periods_get_least_squares_and_thin_ones_stay_calm(ranks):
    full = matrix_panel((8, 12, 9), (3, 2)).panel
    model = mf.AlphaPCA(ranks, center=False).fit(full)
    R, C = model.row_loadings_.values, model.column_loadings_.values
    X = full.copy()
    X[0, 2, 3] = X[0, 5, 1] = X[1] = X[2].flat[1:] = X[3, 1:] = X[4].flat[7:] = np.nan
    filled = blocks(fill_from(Moments(*unlabel(X)), (R, C)))
    assert not filled[1].any() and np.abs(filled).max() < 3 * np.abs(full).max()
    assert_array_equal(filled[5:], full[5:])
    design = np.kron(R if R.size else np.eye(12), C if C.size else np.eye(9)) * any(ranks)
    seen = ~np.isnan(X[0].ravel())
    literal = design @ np.linalg.lstsq(design[seen], X[0].ravel()[seen], rcond=1e-6)[0]
    assert_allclose(filled[0].ravel()[~seen], literal[~seen], atol=1e-10)


@pytest.mark.parametrize("entries", [pairwise.WHOLE_MOMENT, 500])
def test_xiong_pelger_is_the_literal_formula(monkeypatch, entries):
    monkeypatch.setattr(pairwise, "WHOLE_MOMENT", entries)
    X = holed(matrix_panel((80, 8, 7), (2, 2)).panel, "late")
    Y = X.reshape(80, 56).copy()
    moment = [[np.nanmean(a * b) for a in Y.T] for b in Y.T]
    L = np.linalg.eigh(moment)[1][:, -4:]
    for y in Y:
        gaps = np.isnan(y)
        y[gaps] = L[gaps] @ np.linalg.lstsq(L[~gaps], y[~gaps], rcond=None)[0]
    for ranks in 4, (2, 2):
        assert_allclose(impute(X, ranks, method="xiong-pelger", center=False), Y.reshape(X.shape), atol=1e-5)


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("ranks", [None, (3, 2), (2, 0), (0, 0)])
def test_filling_follows_units_origin_and_order(X, ranks, scale):
    def filled(panel):
        moments = fill_gaps(Moments.of(panel, scale=scale), ranks)
        return moments.scaling.undo(blocks(moments))

    base, rng = filled(X), np.random.default_rng(0)
    for unit in 1e-100, 1e100:
        assert_allclose(filled(X * unit) / unit, base, atol=1e-8)
    assert_allclose(filled(X + 1e8) - 1e8, base, atol=1e-4)
    rows, columns = rng.permutation(12), rng.permutation(9)
    assert_allclose(
        filled(np.asfortranarray(X[:, rows][:, :, columns])), base[:, rows][:, :, columns], atol=1e-8
    )


@pytest.mark.parametrize("ranks", [None, (3, 2)])
def test_lazy_and_stored_gaps_agree(X, ranks, monkeypatch):
    da = pytest.importorskip("dask.array")
    stored = blocks(fill_gaps(Moments.of(X, scale=True), ranks))
    assert_allclose(stored.mean(axis=0), 0, atol=1e-12)
    lazy = da.from_array(X, ((1, 37, 22), 12, 9))
    assert_allclose(blocks(fill_gaps(Moments.of(lazy, scale=True), ranks)), stored, atol=1e-9)
    monkeypatch.setattr(filling, "STORED_GAPS", 0)
    assert_allclose(blocks(fill_gaps(Moments.of(X, scale=True), ranks)), stored, atol=1e-12)


@pytest.mark.parametrize("method", ["matrix", "xiong-pelger"])
def test_impute_keeps_values_labels_and_laziness(X, method):
    pytest.importorskip("dask.array")
    panel = mf.as_panel(X.astype("float32") + 1000, row="country").assign_coords(
        era=("time", np.arange(60) // 9)
    )
    before = panel.copy()
    filled = impute(panel.rename("x"), (3, 2), method=method)
    assert filled.dtype == "float32" and filled.name == "x" and filled.notnull().all()
    xr.testing.assert_equal(filled.where(panel.notnull()), before)
    xr.testing.assert_identical(panel, before)
    lazy = impute(panel.chunk(time=25, country=7), (3, 2), method=method)
    assert lazy.chunks is not None
    xr.testing.assert_allclose(lazy, filled)
    assert_array_equal(impute(np.ma.masked_invalid(panel.values), (3, 2), method=method), filled)


def test_a_complete_panel_is_left_alone():
    X = np.arange(60).reshape(5, 4, 3)
    moments = Moments.of(X)
    assert fill_gaps(moments) is moments
    assert_array_equal(impute(X), X)


def test_the_mean_of_a_late_series_is_not_that_of_its_periods():
    truth = matrix_panel((200, 12, 10), (1, 1))
    pattern = truth.row_loadings @ truth.column_loadings.T
    full = truth.panel + np.linspace(-8, 8, 200)[:, None, None] * pattern
    X = holed(full, "block")
    error = np.abs(mf.ProjectedPCA((1, 1)).fit(X).mean_.values - full.mean(axis=0)).max()
    assert error < 0.5 and np.abs(np.nanmean(X, axis=0) - full.mean(axis=0)).max() > 2


@pytest.mark.parametrize("axes", [(0, 1, 2), (0, 2, 1)])
def test_an_absent_series_takes_the_units_of_its_kind_with_a_warning(axes):
    rng = np.random.default_rng(0)
    standard = rng.standard_normal((100, 1, 1)) + 0.2 * rng.standard_normal((100, 8, 4))
    full = (standard + 30) * [1e-3, 1, 1e3, 1e6]
    X = full.copy()
    X[:, 2, 1] = np.nan
    with pytest.warns(UserWarning, match=f"1 series has no observed value .row {axes[2]}, column {axes[1]}"):
        filled = impute(X.transpose(axes), (1, 1), scale=True).values.transpose(axes)
    assert np.sqrt(np.mean((filled - full)[:, 2, 1] ** 2)) < 0.3


@pytest.mark.parametrize("scale", [False, True])
def test_constant_series_and_empty_periods(scale):
    X = holed(matrix_panel((50, 8, 6), (2, 2)).panel)
    X[:, 1, 1], X[:, 4], X[7] = X[:, 1, 1] * 0 + 0.3, X[:, 4] * 0 - 2, np.nan
    filled = impute(X, (2, 2), scale=scale).values
    assert_allclose(filled[:, 1, 1], 0.3)
    assert_allclose(filled[:, 4], -2)
    assert_allclose(filled[7], filled.mean(axis=0), atol=0.2)
    assert_allclose(blocks(fill_gaps(Moments.of(X, scale=scale)))[:, 4], 0, atol=1e-12)


def test_refusals_name_the_cause(X):
    for where, name in (np.s_[:, 3], "row 3"), (np.s_[:, :, 5], "column 5"):
        empty = X.copy()
        empty[where] = np.nan
        for call in impute, mf.select_ranks, mf.HuberPCA(2).fit:
            with pytest.raises(ValueError, match=f"no observed value at {name}"):
                call(empty)
    for options, cause in [
        ({"method": "mean"}, "method must be"),
        ({"ranks": (13, 1)}, "only 12 rows"),
        ({"ranks": 109, "method": "xiong-pelger"}, "only 108 series"),
    ]:
        with pytest.raises(ValueError, match=cause):
            impute(X, **options)


@given(st.integers(0, 10**6))
def test_any_small_panel_is_filled_within_reason_or_refused(seed):
    rng = np.random.default_rng(seed)
    shape = rng.choice([2, 3, 5, 30]), *rng.choice([1, 2, 3, 7], 2)
    X = np.round(rng.standard_normal(shape), rng.choice([0, 9]))
    X[rng.random(shape) < rng.choice([0.1, 0.5, 0.8])] = np.nan
    ranks = tuple(int(rng.integers(p + 1)) for p in shape[1:])
    for k, grow in (None, True), (ranks, True), (ranks, False):
        try:
            moments = fill_gaps(Moments.of(X, *(np.random.default_rng(seed).random(2) < 0.5)), k, grow)
        except ValueError as error:
            assert any(cause in str(error) for cause in ("no observed value", "is missing", "is constant"))
        else:
            assert np.abs(moments.scaling.undo(blocks(moments))).max() < 20


def crashing(seed):
    truth, rng = matrix_panel((80, 15, 15), (2, 2), random_state=seed), np.random.default_rng(seed)
    for t in 5, 50, 70:
        truth.panel[t] += 8 * rng.standard_normal((15, 15)) + 4 * np.outer(*rng.standard_normal((2, 15)))
    return truth


def buried(seed):
    return weak_factor_panel((600, 15, 15), persistence=0.9, noise_correlation=0.3, random_state=seed)


@pytest.mark.parametrize("design, estimator", [(crashing, mf.HuberPCA), (buried, mf.LaggedPCA)])
def test_an_estimator_keeps_its_edge_over_least_squares(design, estimator):
    errors = []
    for seed in range(4):
        truth = design(seed)
        fits = [(estimator, truth.panel), (estimator, holed(truth.panel)), (mf.ProjectedPCA, truth.panel)]
        loadings = (method(truth.ranks).fit(X).row_loadings_ for method, X in fits)
        errors.append([mf.subspace_distance(R, truth.row_loadings) for R in loadings])
    complete, gaps, least_squares = np.mean(errors, axis=0)
    assert gaps < 1.5 * complete < least_squares


@pytest.mark.parametrize("noise", [0, 0.1, 1])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_filling_does_not_raise_the_ranks(pattern, noise):
    truth = matrix_panel((80, 18, 15), (3, 2))
    full = truth.common + noise * (truth.panel - truth.common)
    complete, gaps = (mf.compare_ranks(X)[["rows", "columns"]].dropna() for X in (full, holed(full, pattern)))
    assert gaps.loc["iter_er"].tolist() == [3, 2]
    # These factors have almost no memory, which leaves the lagged methods guessing, gaps or no gaps.
    methods = gaps.index.intersection(["auto", "stp1", "stp2", "stp3", "er", "iter_er", "rit_er", "tcorth"])
    assert (gaps.loc[methods] <= np.maximum(complete.loc[methods], [3, 2])).all(axis=None)


@pytest.mark.parametrize("ranks", [(0, 0), (2, 0), (0, 2)])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_filling_invents_no_factors(pattern, ranks):
    full = matrix_panel((100, 20, 20), ranks, cross_dependence=0).panel
    assert mf.select_ranks(holed(full, pattern)).ranks == ranks
    assert mf.check_structure(holed(full, pattern)).kind == mf.check_structure(full).kind


@pytest.mark.parametrize("noise", [0.03, 0.1])
@pytest.mark.parametrize("seed", range(9))
def test_rows_that_start_late_add_no_factor_to_a_quiet_panel(seed, noise):
    truth = matrix_panel([(80, 18, 15), (150, 20, 10), (60, 30, 30)][seed % 3], (3, 2), random_state=seed)
    quiet = truth.common + noise * (truth.panel - truth.common)
    assert mf.select_ranks(holed(quiet, "rows", seed)).ranks == (3, 2)


def test_filled_cells_do_not_count_as_explained():
    X = holed(holed(matrix_panel((60, 12, 9), (2, 2)).panel), "late")
    model = mf.ProjectedPCA((2, 2)).fit(X)
    share = 1 - np.nansum((X - model.reconstruct(X).values) ** 2) / np.nansum((X - model.mean_.values) ** 2)
    assert_allclose([model.explained_, model.score(X), model.summary().shares.to_numpy().sum()], share)


def test_steady_draws_outlast_a_new_period_and_a_new_order():
    X = holed(matrix_panel((81, 12, 9), (2, 2)).panel, "late")

    def drawn(panel):
        return blocks(fill_gaps(Moments.of(panel, scale=True), lean=True))[:80]

    base, gaps, rows = drawn(X), np.isnan(X[:80]), np.random.default_rng(0).permutation(12)
    assert np.corrcoef(base[gaps], drawn(X[:80])[gaps])[0, 1] > 0.98
    assert_allclose(drawn(X[:, rows]), base[:, rows], atol=1e-8)


@pytest.mark.parametrize("estimator", [mf.HuberPCA, mf.CellHuberPCA, mf.KendallPCA])
def test_a_fit_with_gaps_frees_its_copies_without_the_garbage_collector(estimator):
    X = np.array(mf.simulate.matrix_panel((40, 10, 8), (2, 2)).panel)
    X[np.random.default_rng(0).random(X.shape) < 0.1] = np.nan
    panel = weakref.ref(X)
    gc.disable()
    try:
        estimator().fit(X)
        del X
        assert panel() is None
    finally:
        gc.enable()
