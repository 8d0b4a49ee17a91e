import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from matfactor_lit.sources.designs import clustered_panel, matrix_panel, vector_panel, weak_factor_panel

DESIGNS = [matrix_panel, vector_panel, weak_factor_panel, clustered_panel]


def lag_one(x):
    return (x[1:] * x[:-1]).mean(0) / (x**2).mean(0)


@pytest.mark.parametrize("design", DESIGNS)
def test_the_seed_decides_the_draw(design):
    rng = np.random.default_rng(0)
    assert_array_equal(design().panel, design(random_state=rng).panel)
    assert not np.allclose(design().panel, design(random_state=rng).panel)


@pytest.mark.parametrize("design", [matrix_panel, weak_factor_panel])
@pytest.mark.parametrize("ranks", [(3, 2), (2, 0), (0, 2), (0, 0)])
def test_the_truth_makes_the_common_component(design, ranks):
    sim = design((300, 9, 7), ranks)
    assert sim.ranks == ranks
    assert (sim.row_loadings.shape, sim.column_loadings.shape) == ((9, ranks[0]), (7, ranks[1]))
    if any(ranks):
        R = sim.row_loadings if ranks[0] else np.eye(9)
        C = sim.column_loadings if ranks[1] else np.eye(7)
        assert_allclose(sim.common, np.einsum("ia,tab,jb->tij", R, sim.factors, C), atol=1e-12)
    else:
        assert sim.common.shape == (300, 9, 7) and not sim.common.any()
    assert (sim.panel - sim.common).var() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("shape", [(3000, 3, 5), (3000, 5, 3)])
@pytest.mark.parametrize("nu", [3, 4])
def test_matrix_t_has_the_law_of_an_inverse_wishart_mixture(shape, nu):
    T, p1, p2 = shape
    ours = matrix_panel(shape, (0, 0), errors=f"t{nu}", noise_persistence=0).panel
    U, V = (np.eye(p) * (1 - 1 / p) + 1 / p for p in (p1, p2))
    rng = np.random.default_rng(1)
    roots = np.linalg.cholesky(stats.invwishart(nu + p1 - 1, U).rvs(T, random_state=rng))
    literal = roots @ rng.standard_normal(shape) @ np.linalg.cholesky(V).T
    for statistic in (lambda E: np.linalg.norm(E, 2, axis=(1, 2)), lambda E: E.sum((1, 2))):
        assert stats.ks_2samp(statistic(ours), statistic(literal)).pvalue > 0.001


def test_factor_moments():
    F = matrix_panel((20_000, 3, 3), factor_persistence=0.6, factor_variance=4).factors
    assert_allclose(F.var(0), 4, rtol=0.06)
    assert_allclose(lag_one(F), 0.6, atol=0.03)
    F = weak_factor_panel((20_000, 3, 3), persistence=0.9).factors
    assert_allclose(F.var(0), 1 / 0.19, rtol=0.12)
    assert_allclose(abs(lag_one(F)), 0.9, atol=0.02)
    assert set(np.sign(lag_one(F)).ravel()) == {-1, 1}


def test_weakness_sets_the_norm_of_the_loadings():
    sim = weak_factor_panel((1, 900, 400), weakness=(0.5, 0))
    assert_allclose((sim.row_loadings**2).sum(0), 30 / 3, rtol=0.15)
    assert_allclose((sim.column_loadings**2).sum(0), 400 / 3, rtol=0.15)


@pytest.mark.parametrize("N, J", [(6, 10), (25, 10), (240, 12)])
def test_scheme_c_mixes_the_shocks_of_neighbours(N, J):
    gaps = abs(np.subtract.outer(np.arange(N), np.arange(N)))
    mixing = np.where(gaps == 0, 1, 0.5 * (gaps <= J)) / np.sqrt(1 + J / 2)
    alone, mixed = (vector_panel((5, N), 0, scheme=scheme).panel for scheme in "bc")
    assert_allclose(mixed, alone @ mixing, atol=1e-12)


@pytest.mark.parametrize("shuffle", [False, True])
def test_clusters_own_their_factors(shuffle):
    sim = clustered_panel("II", (4, 3), periods=5000, shuffle=shuffle)
    assert sim.panel.shape == (5000, 20, 12) and (sim.ranks, sim.local_ranks) == ((3, 2), (15, 8))
    assert_array_equal(sim.local_row_loadings != 0, sim.row_labels[:, None] == np.arange(15) // 3)
    assert_array_equal(sim.local_column_loadings != 0, sim.column_labels[:, None] == np.arange(8) // 2)
    assert (np.diff(sim.row_labels) < 0).any() == shuffle
    local = sim.local_row_loadings @ sim.local_factors @ sim.local_column_loadings.T
    assert_allclose(sim.common, local + sim.row_loadings @ sim.factors @ sim.column_loadings.T)
    for factors in (sim.factors, sim.local_factors):
        assert_allclose(factors.std(0), 1.5, atol=0.6)
    # An MA(1) with shocks of variance 1/4 and |theta| in (0.4, 0.95).
    noise = sim.panel - sim.common
    assert_allclose(noise.var(0), 0.383, atol=0.125)
    assert_allclose(abs(lag_one(noise)), 0.42, atol=0.12)


@pytest.mark.parametrize("shape", [(1, 1, 1), (5, 1, 4), (5, 4, 1)])
def test_the_smallest_panels(shape):
    assert np.isfinite(matrix_panel(shape, (1, 1), errors="t3", cross_dependence=2).panel).all()


@pytest.mark.parametrize(
    "design, name, value",
    [
        (matrix_panel, "shape", (10, 5)),
        (matrix_panel, "shape", (10, 0, 5)),
        (matrix_panel, "ranks", (21, 1)),
        (matrix_panel, "ranks", (1.5, 1)),
        (matrix_panel, "ranks", 3),
        (matrix_panel, "errors", "t5"),
        (matrix_panel, "noise_persistence", 1.2),
        (matrix_panel, "cross_dependence", 30),
        (matrix_panel, "factor_variance", np.nan),
        (vector_panel, "scheme", "d"),
        (vector_panel, "k", -1),
        (weak_factor_panel, "persistence", 1),
        (weak_factor_panel, "weakness", (0.5, 2)),
        (clustered_panel, "scenario", 3),
        (clustered_panel, "ranks_per_cluster", (11, 2)),
    ],
)
def test_an_impossible_design_is_named(design, name, value):
    with pytest.raises(ValueError, match=name):
        design(**{name: value})
