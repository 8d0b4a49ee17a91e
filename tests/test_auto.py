"""The automatic rank selector: known truths, invariances, edge cases and real panels."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import matfactor_lit as mf

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def draw(shape=(80, 20, 16), ranks=(3, 2), **options):
    return np.array(mf.simulate.matrix_panel(shape, ranks, **options).panel)


def ranks_of(X, **options):
    return mf.select_ranks(X, **options).ranks


@pytest.mark.parametrize("ranks", [(1, 1), (3, 2), (1, 4), (2, 0), (0, 3), (0, 0)])
@pytest.mark.parametrize(
    "options",
    [{}, {"errors": "t3"}, {"cross_dependence": 2}, {"noise_persistence": 0.6, "factor_persistence": 0.5}],
)
def test_finds_the_truth(ranks, options):
    found = [ranks_of(draw((120, 30, 40), ranks, random_state=seed, **options)) for seed in range(4)]
    assert found.count(ranks) >= 3


@pytest.mark.parametrize("persistence", [0.0, 0.9])
def test_correlated_noise_is_no_factor_whether_or_not_factors_persist(persistence):
    truth = mf.simulate.weak_factor_panel((200, 30, 30), persistence=persistence, noise_correlation=0.3)
    assert ranks_of(truth.panel) == (3, 3)
    assert ranks_of(truth.panel - truth.common) == (0, 0)


def test_a_dominant_factor_does_not_hide_the_others():
    truth = mf.simulate.matrix_panel((100, 25, 25), (3, 3))
    market = truth.factors[:, :1, :1] * np.outer(truth.row_loadings[:, 0], truth.column_loadings[:, 0])
    assert ranks_of(truth.panel + 30 * market) == (3, 3)


@pytest.mark.parametrize("size", [3, 30, 1e5])
@pytest.mark.parametrize("ranks", [(3, 2), (2, 0), (0, 0)])
def test_crashes_with_a_pattern_are_no_factor(size, ranks):
    X = draw(ranks=ranks)
    X[[5, 6, 40]] += size * np.outer(np.cos(np.arange(20)), np.ones(16))
    assert ranks_of(X) == ranks


def test_a_loud_series_is_no_factor():
    X = draw()
    X[:, 3, 4] += 4 * np.random.default_rng(1).standard_normal(80)
    assert ranks_of(X) == (3, 2)


@pytest.mark.parametrize("ranks", [(3, 2), (2, 0), (0, 0)])
def test_invariances(ranks):
    X, rng = draw(ranks=ranks, errors="t4"), np.random.default_rng(0)
    base = mf.select_ranks(X)
    shuffled = X[:, rng.permutation(20)][:, :, rng.permutation(16)]
    for other in X * 1e100, X * 1e-100, X + 1e4 * rng.random((20, 16)), shuffled, np.asfortranarray(X):
        found = mf.select_ranks(other)
        assert (found.ranks, found.runner_up) == (base.ranks, base.runner_up)
        assert_allclose(found.evidence["clearance"], base.evidence["clearance"], rtol=1e-5)
    assert ranks_of(X.transpose(0, 2, 1)) == base.ranks[::-1]


@pytest.mark.parametrize("ranks", [(3, 2), (0, 2), (0, 0)])
def test_dask_with_uneven_chunks_equals_memory(ranks):
    da = pytest.importorskip("dask.array")
    X = draw(ranks=ranks, errors="t4")
    lazy, eager = mf.select_ranks(da.from_array(X, ((1, 40, 2, 37), 20, 16))), mf.select_ranks(X)
    assert lazy.ranks == eager.ranks
    assert_allclose(lazy.evidence["clearance"], eager.evidence["clearance"], rtol=1e-6)


@pytest.mark.parametrize("ranks", [(3, 2), (2, 0), (0, 0)])
def test_constant_and_duplicated_series_change_nothing(ranks):
    X = draw(ranks=ranks)
    assert ranks_of(np.pad(X, ((0, 0), (9, 9), (3, 0)), constant_values=0.1)) == ranks
    if min(ranks):
        assert ranks_of(np.concatenate([X, X[:, :2]], axis=1)) == ranks


@pytest.mark.parametrize("noise", [0, 1e-9, 1e-7, 1e-6, 1e-5, 1e-3])
@pytest.mark.parametrize("ranks", [(1, 1), (4, 2), (3, 0)])
def test_little_or_no_noise(noise, ranks):
    truth = mf.simulate.matrix_panel((50, 20, 16), ranks)
    assert ranks_of(truth.common + noise * (truth.panel - truth.common)) == ranks


def test_an_axis_of_one_is_a_vector_panel():
    Y = mf.simulate.vector_panel((100, 40), 3).panel
    assert (ranks_of(Y[:, :, None]), ranks_of(Y[:, None, :])) == ((3, 1), (1, 3))
    assert ranks_of(Y[:, :1, None]) == (0, 0)


@pytest.mark.parametrize("T", [2, 3, 5, 12])
@pytest.mark.parametrize("axes", [(1, 1), (1, 2), (2, 2), (20, 1), (2, 20), (3, 3), (60, 3)])
def test_tiny_panels_get_an_answer(T, axes):
    X = np.random.default_rng(T).standard_normal((T, *axes))
    for center in True, False:
        found = mf.select_ranks(X, center=center, n_resamples=3)
        assert all(0 <= k <= p for k, p in zip(found.ranks, axes, strict=True))
        assert np.isfinite(found.evidence[found.criterion]).all()


def test_mostly_empty_periods_get_an_answer():
    X = draw()
    X[:50] = 0
    assert ranks_of(X) == ranks_of(X, center=False) == (3, 2)


def test_max_ranks_caps_and_extends():
    capped = mf.select_ranks(draw(), max_ranks=(2, 1))
    assert capped.ranks == (2, 1) and "(3, 2)" in capped.notes[0]
    assert capped.evidence.groupby("axis")["k"].max().to_dict() == {"rows": 2, "columns": 1}
    assert ranks_of(draw(), max_ranks=100) == (3, 2)
    assert ranks_of(draw((100, 40, 30), (11, 2)), max_ranks=15) == (11, 2)
    assert ranks_of(draw((100, 30, 6), (2, 4)), max_ranks=5) == (2, 4)


@pytest.mark.parametrize("share", [0.05, 0.3])
@pytest.mark.parametrize("ranks", [(3, 2), (2, 0), (0, 0)])
def test_gaps_do_not_raise_the_ranks(share, ranks):
    X = draw(ranks=ranks, factor_variance=4)
    X[np.random.default_rng(2).random(X.shape) < share] = np.nan
    X[:25, 3] = np.nan
    assert ranks_of(X) == ranks


def test_agreement_is_high_for_clear_factors_and_low_at_the_margin():
    clear = mf.select_ranks(draw(), n_resamples=20)
    faint = mf.select_ranks(draw(factor_variance=0.1), n_resamples=20)
    assert clear.agreement == 1 and clear.runner_up != clear.ranks
    assert faint.agreement < 0.8 and sum(faint.votes.values()) == pytest.approx(1)
    assert faint.votes == mf.select_ranks(draw(factor_variance=0.1), n_resamples=20).votes
    assert mf.select_ranks(draw()).agreement is None
    assert "100% of resamples agree" in repr(pickle.loads(pickle.dumps(clear)))


@pytest.mark.parametrize("bad", [-1, 2.5, "10", True])
def test_a_bad_number_of_resamples_is_refused(bad):
    with pytest.raises(ValueError, match="n_resamples"):
        mf.select_ranks(draw(), n_resamples=bad)


@pytest.mark.parametrize("name", ["french", "gvar"])
def test_real_panels_have_a_few_factors(shared, name):
    assert all(1 <= k <= 4 for k in ranks_of(np.load(shared / "expected" / f"{name}.npy")))


def test_the_portfolios_have_the_same_ranks_in_both_halves(shared):
    X = np.load(shared / "expected" / "french.npy")
    assert [ranks_of(part) for part in (X, X[:336], X[336:])] == [(2, 2)] * 3


def test_loadings_that_drift_a_little_add_no_factor():
    found = []
    for rng in map(np.random.default_rng, range(10)):
        R, C, row_drift, column_drift = rng.normal(size=(4, 12, 2))
        w = np.linspace(-0.25, 0.25, 400)[:, None, None]
        common = (R + w * row_drift) @ rng.normal(size=(400, 2, 2)) @ (C + w * column_drift).swapaxes(1, 2)
        found.append(ranks_of(0.7 * common + rng.normal(size=common.shape)))
    assert found.count((2, 2)) >= 8


def test_a_resample_in_which_nothing_varies_has_no_factors():
    X = np.zeros((4, 12, 3))
    X[0, 2, 1] = X[0, 5, 0] = 1
    assert (0, 0) in mf.select_ranks(X, n_resamples=20).votes


@pytest.mark.parametrize("p, doubtful", [(3, True), (4, True), (5, False)])
def test_a_very_short_axis_gets_a_caution(p, doubtful):
    assert any("doubtful" in note for note in mf.select_ranks(draw((100, 20, p), (1, 1))).notes) == doubtful


@pytest.mark.parametrize("ranks", [(3, 2), (2, 0), (0, 0)])
def test_the_range_is_a_point_where_the_ranks_are_clear(ranks):
    found = mf.select_ranks(draw((150, 30, 30), ranks, cross_dependence=0))
    assert found.plausible == tuple((k, k) for k in ranks)


def test_the_range_on_a_slope_holds_the_answers_of_shorter_samples():
    growth = mf.standardize(np.log(mf.datasets.load_macro()).diff("year"))
    (low, high), (least, most) = mf.select_ranks(growth).plausible
    assert low < high and least < most
    for cut in range(13):
        k1, k2 = ranks_of(growth[: len(growth) - cut])
        assert low <= k1 <= high and least <= k2 <= most
    assert mf.select_ranks(growth, max_ranks=1).plausible == ((1, 1), (1, 1))


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("shape, rate", [((100, 10, 5), 0.05), ((100, 10, 5), 0.02), ((60, 20, 12), 0.02)])
def test_independent_rare_events_have_no_factors(shape, rate, scale):
    rng = np.random.default_rng(0)
    assert {ranks_of(rng.poisson(rate, shape), scale=scale) for _ in range(6)} == {(0, 0)}


def test_rare_events_that_share_a_rate_have_a_factor():
    rng = np.random.default_rng(0)
    rate = 0.1 * np.exp(rng.standard_normal((200, 1, 1)))
    assert ranks_of(rng.poisson(rate, (200, 12, 15)), scale=True) == (1, 1)


def test_the_range_for_yield_curves_holds_level_slope_and_curvature(shared):
    changes = mf.read_panel(shared / "data" / "panels" / "yields.csv.gz").values
    low, high = mf.select_ranks(np.diff(changes, axis=0), scale=True).plausible[1]
    assert low <= 3 <= high <= 4
