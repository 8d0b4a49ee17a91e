"""The parts of biclustering and of its guard, each against its literal formula."""

from itertools import permutations
from math import factorial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import matfactor_lit as mf
from matfactor_lit.biclustering import clusters, guard, search, tiers
from matfactor_lit.biclustering.model import _limit_notes
from matfactor_lit.foundations.moments import Moments

LABELS = np.repeat([0, 1, 2], [6, 5, 4])
RNG = np.random.default_rng(0)
BLOCKS = np.eye(3)[LABELS] * RNG.uniform(0.5, 1.5, (15, 1))
BASIS = np.linalg.qr(BLOCKS + 0.12 * RNG.standard_normal((15, 3)))[0]
P = clusters.projector(BASIS * np.sqrt(15))


def test_the_leak_and_its_chance_are_the_literal_sums():
    def size(pairs):
        return sum(P[i, j] ** 2 for i, j in pairs) / sum(P[i, i] * P[j, j] for i, j in pairs)

    pairs = list(permutations(range(15), 2))
    leak = size([(i, j) for i, j in pairs if LABELS[i] != LABELS[j]]) / size(pairs)
    assert_allclose([guard.leak(P, LABELS)], leak)
    leverages = [np.sum(BASIS[group == LABELS] ** 2, axis=1) for group in range(3)]
    factors, rows = np.array([[h.sum(), h.sum() ** 2 / (h @ h)] for h in leverages]).T
    assert_allclose(guard.factors_and_rows(P, LABELS), [factors, rows])
    zeros = (3 - factors) @ (rows - factors)
    literal = 3 ** rows.sum() / factorial(3) * (leak * np.exp(1 - leak)) ** (zeros / 2)
    assert literal < 1
    assert_allclose(guard.chance(P, LABELS), literal)


def test_a_split_cluster_is_the_weakest_link_and_is_joined_again():
    split = np.where(np.arange(15) < 3, 3, LABELS)
    assert guard.weakest_link(P, LABELS) is None and guard.weakest_link(P, split) == (0, 3)
    assert guard.merge_leaky(P, split).tolist() == LABELS.tolist()
    assert guard.judge(P, LABELS).passed and not guard.judge(P, split).passed


def test_accuracy_is_the_best_share_over_all_matchings():
    found = np.array([2, 2, 2, 2, 0, 1, 0, 0, 0, 0, 2, 1, 1, 1, 0])
    best = max(np.mean(np.array(names)[found] == LABELS) for names in permutations(range(3)))
    assert clusters.accuracy(found, LABELS) == best == 11 / 15


def test_similarities_are_cosines_and_clusters_are_counted_by_eigenvalues_near_one():
    unit = BASIS / np.linalg.norm(BASIS, axis=1, keepdims=True)
    assert_allclose(clusters.similarity_matrix(P), np.abs(unit @ unit.T))
    assert [clusters.count_clusters(np.diag([1, -0.79, 0.78, 0.2]), T) for T in (90, 100, 120)] == [3, 2, 1]


@pytest.mark.parametrize(
    "ratios, expected", [([1, 5, 1, 1, 3, 1], (2, 3)), ([3, 1, 2, 1, 4, 1], (1, 4)), ([1, 2, 9, 2], (3, 0))]
)
def test_the_two_highest_peaks_give_the_two_tiers(ratios, expected):
    assert tiers.two_peaks(np.array(ratios, float)) == expected


def test_the_search_looks_at_two_thirds_of_an_axis_and_half_the_periods():
    X = mf.simulate.matrix_panel((16, 30, 9), (1, 1)).panel
    assert tiers.peak_limits(Moments.of(X)) == (8, 6)


@pytest.mark.parametrize(
    "values, given, expected",
    [
        ([9, 8, 2, 1.5, 1], {}, 2),  # the fall to the global space's zero is no gap
        ([9, 1, 0.9, 0.3, 0.25], {"n_clusters": (2, None)}, 3),
        ([9, 8, 7, 6, 5], {"n_clusters": (6, None)}, 5),
        ([1, 0.5, 1e-5, 1.5e-6, 1e-12], {}, 2),  # nor is a fall among rounding errors
    ],
)
def test_the_local_rank_is_the_steepest_fall_outside_the_global_space(values, given, expected):
    shared = np.sqrt(6) * np.eye(6)[:, :1]
    assert (
        search._local_rank(np.diag([50, *values]), shared, 0, search.Request((6, 6), **given))[0] == expected
    )


def test_local_loadings_are_orthogonal_to_the_global_ones():
    known, further = np.sqrt(15) * BASIS[:, :1], BLOCKS[:, 1:]
    found = tiers.beyond(known, further)
    assert_allclose(np.hstack([known, found]).T @ found, 15 * np.eye(3)[:, 1:], atol=1e-12)
    assert mf.subspace_distance(np.hstack([known, found]), np.hstack([known, further])) < 1e-7


def test_only_a_count_that_was_estimated_and_reached_its_limit_is_noted():
    assert _limit_notes(search.Request((8, 6)), (7, 6)) == (
        "The count for the columns reached its limit of 6.",
    )
    assert not _limit_notes(search.Request((8, 6), (2, 2), (6, 4)), (8, 6))
