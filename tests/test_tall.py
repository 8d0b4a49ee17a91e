"""Panels with a long side: the answers of the square arrays, without those arrays."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from estimators import VARIANTS
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import clone
from test_missing import PATTERNS, blocks, holed

import matfactor_lit as mf
from matfactor_lit.estimation.model import estimate_loadings
from matfactor_lit.foundations import low_rank, solvers
from matfactor_lit.foundations.moments import Moments, plain_moments
from matfactor_lit.foundations.spectra import Spectrum
from matfactor_lit.gaps.filling import fill_gaps
from matfactor_lit.gaps.model import GAPS
from matfactor_lit.ranks.selection import choose_ranks

TALL = mf.simulate.matrix_panel((20, 150, 6), (3, 2), factor_persistence=0.6).panel + 1
PANELS = {"tall": TALL, "wide": TALL.transpose(0, 2, 1)}
METHODS = ["stp2", "er", "iter_er", "rit_er", "lagged_er", "mr", "sr", "itop_ic", "itip_ic", "tcorth"]


def both_ways(monkeypatch, compute):
    """The result where no square array may be formed, and where every moment is one."""
    monkeypatch.setattr(low_rank, "LONGEST", 100)
    found = compute()
    monkeypatch.setattr(low_rank, "LONG", 10**6)
    monkeypatch.setattr(solvers, "SMALL", 10**6)
    return found, compute()


@pytest.mark.parametrize("shape", PANELS)
@pytest.mark.parametrize("model", VARIANTS, ids=repr)
def test_thin_fits_equal_square_ones(monkeypatch, model, shape):
    assert any(isinstance(M, low_rank.Thin) for M in plain_moments(Moments.of(PANELS[shape])))
    assert_allclose(*both_ways(monkeypatch, lambda: clone(model).fit(PANELS[shape]).factors_), atol=1e-8)


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize(
    "method, options", [*((name, {}) for name in METHODS), ("mr", {"two_step": False})], ids=str
)
def test_thin_rank_evidence_equals_square(monkeypatch, method, options, center):
    def evidence():
        return mf.select_ranks(TALL, method, center=center, **options).evidence.select_dtypes("number")

    assert_allclose(*both_ways(monkeypatch, evidence), rtol=1e-7, atol=1e-10)


def test_a_tall_panel_on_dask():
    lazy = pytest.importorskip("dask.array").from_array(TALL, ((7, 1, 12), 150, 6))
    for model in VARIANTS[2], VARIANTS[4]:
        assert_allclose(clone(model).fit(lazy).factors_, clone(model).fit(TALL).factors_, atol=1e-8)


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_leading_eigenpairs_of_any_spectrum(seed):
    """Ties, zeros, steep falls and flat floors, at any scale, with more pairs asked for than there are."""
    rng = np.random.default_rng(seed)
    p, n, k = 500, rng.choice([2, 40, 400]), rng.choice([1, 3, 6])
    values = np.sort(rng.choice([1e6, 50, 50], 3))[::-1].tolist() + [rng.choice([0, 1e-3, 40])] * n
    values = np.array(values[:n]) * 10.0 ** rng.choice([-80, 0, 80])
    root = np.linalg.qr(rng.standard_normal((p, n)))[0] * np.sqrt(values)
    for moment in low_rank.Thin(root), root @ root.T:
        found = Spectrum.of(moment).leading(k)
        assert_allclose(found.values, np.append(values, np.zeros(k))[:k], atol=1e-12 * values[0])
        assert_allclose(found.vectors.T @ found.vectors, np.eye(k), atol=1e-12)
        assert_allclose(moment @ found.vectors, found.vectors * found.values, atol=1e-11 * values[0])


def test_an_iteration_that_fails_falls_back(monkeypatch):
    root = np.random.default_rng(0).standard_normal((700, 600)) * np.append([100, 100], np.ones(598))
    tried = []
    expected = Spectrum.of(low_rank.Thin(root)).loadings(2)
    iterate = solvers.iterated_eigenpairs
    monkeypatch.setattr(solvers, "iterated_eigenpairs", lambda M, k, _: tried.append(iterate(M, k, 2)))
    assert_allclose(Spectrum.of(low_rank.Thin(root)).loadings(2), expected, atol=1e-8)
    assert tried == [None]


def lean(panel, ranks=None):
    moments = fill_gaps(Moments.of(panel), ranks, lean=True)
    return moments.scaling.undo(blocks(moments))


@pytest.mark.parametrize("shape", [(30, 60, 8), (20, 50, 30)])
@pytest.mark.parametrize("ranks, pattern", [((3, 2), "rows"), ((3, 2), "absent"), ((2, 0), "late")])
def test_the_lean_model_recovers_a_noiseless_panel(shape, ranks, pattern):
    full = mf.simulate.matrix_panel(shape, ranks).common + 5
    assert_allclose(lean(holed(full, pattern), ranks), full, atol=1e-6)


@pytest.mark.parametrize("ranks", [(3, 2), (0, 2)])
@pytest.mark.parametrize("pattern", PATTERNS[:3])
def test_the_lean_model_fills_as_well_as_the_complete_one(pattern, ranks):
    full = mf.simulate.matrix_panel((40, 60, 20), ranks).panel
    complete = fill_gaps(Moments.of(holed(full, pattern)), ranks)
    fills = lean(holed(full, pattern), ranks), complete.scaling.undo(blocks(complete))
    errors = [np.sum((filled - full) ** 2) for filled in fills]
    assert errors[0] != errors[1] and errors[0] < 1.05 * errors[1]


@pytest.mark.parametrize("pattern", ["scattered", "late"])
def test_more_rows_than_vectors_are_filled_almost_as_well_as_by_the_truth(pattern):
    truth = mf.simulate.matrix_panel((30, 260, 5), (2, 2), cross_dependence=0)
    gaps = np.isnan(X := holed(truth.panel, pattern))
    filled = fill_gaps(Moments.of(X), (2, 2))
    errors = [
        np.mean((guess - truth.panel)[gaps] ** 2)
        for guess in (filled.scaling.undo(blocks(filled)), truth.common)
    ]
    assert errors[0] < 1.25 * errors[1]


@pytest.mark.parametrize(
    "true_ranks, pattern, lean", [(2, "scattered", True), (3, "scattered", False), (2, "late", False)]
)
def test_a_large_fit_keeps_lean_bases_only_where_full_ones_add_nothing(true_ranks, pattern, lean):
    X = holed(mf.simulate.matrix_panel((60, 80, 30), (true_ranks, 2)).panel, pattern)
    quick = mf.ProjectedPCA(2).fit(X).row_loadings_
    full = fill_gaps(Moments.of(X), (2, 2), settings=replace(GAPS, large=X.size + 1))
    distance = mf.subspace_distance(quick, estimate_loadings(mf.ProjectedPCA(), full, (2, 2)).loadings[0])
    assert 1e-5 < distance < 0.01 if lean else distance < 1e-7


def test_impute_and_intervals_on_a_very_long_side(monkeypatch):
    full = mf.simulate.matrix_panel(TALL.shape, (3, 2)).common
    assert_allclose(mf.impute(holed(full), (3, 2)), full, atol=1e-6)
    found = both_ways(monkeypatch, lambda: mf.ProjectedPCA(2).fit(TALL).loading_intervals(blocks=4)[0])
    assert_allclose(*found, atol=1e-7)


@pytest.mark.parametrize("ranks", [(0, 0), (2, 0), (3, 2)])
@pytest.mark.parametrize("pattern", ["scattered", "block", "rows"])
def test_lean_draws_invent_no_factors(pattern, ranks):
    full = mf.simulate.matrix_panel((60, 60, 20), ranks, cross_dependence=0).panel
    assert choose_ranks(Moments.of(holed(full, pattern), lean=True)).ranks == ranks


@pytest.mark.parametrize("ranks", [None, (3, 2)])
def test_lean_filling_follows_units_order_and_storage(ranks):
    X, rng = holed(mf.simulate.matrix_panel((30, 60, 30), (3, 2)).panel, "late"), np.random.default_rng(0)
    base, rows, columns = lean(X, ranks), rng.permutation(60), rng.permutation(30)
    assert_allclose(lean(X * 1e100, ranks) / 1e100, base, atol=1e-7)
    assert_allclose(lean(X[:, rows][:, :, columns], ranks), base[:, rows][:, :, columns], atol=1e-7)
    lazy = pytest.importorskip("dask.array").from_array(X, ((11, 19), 60, 30))
    assert_allclose(lean(lazy, ranks), base, atol=1e-7)


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_any_long_panel_is_filled_within_reason_or_refused(seed):
    rng = np.random.default_rng(seed)
    shape = rng.choice([2, 3, 12]), *rng.permutation([50, rng.choice([1, 2, 7, 30])])
    X = np.round(rng.standard_normal(shape), rng.choice([0, 9]))
    X[rng.random(shape) < rng.choice([0.05, 0.5])] = np.nan
    for ranks in None, tuple(int(rng.integers(min(p, 4) + 1)) for p in shape[1:]):
        try:
            assert np.abs(lean(X, ranks)).max() < 20
        except ValueError as error:
            assert "no observed value" in str(error)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("gaps", [False, True])
def test_analyze_forms_no_square_array_of_a_long_side(gaps):
    X = mf.simulate.matrix_panel((24, 6000, 6), (2, 2), factor_persistence=0.6, cross_dependence=0).panel
    mf.analyze(X[:, :20])  # loads the modules
    tracemalloc.start()
    analysis = mf.analyze(holed(X) if gaps else X, scale=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert analysis.ranks == (2, 2) and analysis.rank_table["rows"].notna().all()
    assert peak < 8 * 6000**2
