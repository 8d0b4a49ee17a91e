"""The parts of the rank methods, each against its literal formula."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import matfactor_lit as mf
from matfactor_lit.foundations.moments import Moments
from matfactor_lit.ranks import auto, randomised, ratios
from matfactor_lit.ranks.auto import noise_floor, one_way
from matfactor_lit.ranks.auto.noise_floor import AUTO

X = mf.simulate.matrix_panel((40, 9, 7), (2, 2), factor_persistence=0.8, factor_variance=9).panel


def test_the_thresholds_of_the_strong_rule_are_the_papers():
    """At S = 300, √(2 ln ln S / S) is 0.10774, and S to the -1/3, -1/4 and -1/5 are as below."""
    five = [0.95 - 0.10774, 0.95 - 0.14938, 0.95 - 0.24028, 0.95 - 0.31958, 0.475]
    assert_allclose(list(randomised.thresholds(0.05, 300).values()), [*five, five[2]], atol=1e-5)
    assert_allclose(randomised.critical_value(0.01), stats.norm.ppf(0.995) ** 2)
    assert_allclose(100 ** (1 - randomised.exponent(100, 400)), 20)


@pytest.mark.parametrize("T, width, lag, rank", [(3, 2, 0, 4), (4, 2, 2, 4), (3, 3, 1, 6)])
def test_a_ratio_never_divides_by_an_eigenvalue_beyond_the_samples_rank(T, width, lag, rank):
    moments = Moments.of(X[:T])
    assert ratios.within_sample(8, moments, width, lag) == rank - 1
    assert ratios.within_sample(2, moments, width, lag) == 2


def test_clearances_are_eigenvalues_over_the_next_or_the_edge_of_the_noise():
    values, n = np.array([30, 12, 1.3, 1.1, 0.9, 0.7]), 50
    edges = [values[k:].mean() * (1 + np.sqrt((6 - k) / (n - k))) ** 2 for k in range(6)]
    assert_allclose(noise_floor.ceilings(values, n), edges)
    assert_allclose(noise_floor.clearances(values, n, 3), [30 / 12, 12 / edges[2], 1.3 / edges[3]])
    assert_allclose(np.diff([AUTO.margin, *noise_floor.margins(4)]), AUTO.margin_step)
    assert_allclose(noise_floor.ramp(np.array([0, 2.5, 9]), 2, 4), [0, 0.25, 1])


def test_a_levelled_basis_is_the_dense_levelling():
    rng = np.random.default_rng(0)
    Y, A = rng.standard_normal((6, 30)), rng.standard_normal((6, 200)) + rng.standard_normal(200)
    basis = noise_floor.levelled_basis(M := Y @ Y.T / 30, A @ A.T / 200, 200, 6, 2)
    W = (np.eye(6) + basis.Q * (basis.s - 1) @ basis.Q.T) * basis.D
    values, vectors = np.linalg.eigh(W @ M @ W.T)
    assert_allclose(basis.values, [*values[:2:-1], *[values[:3].mean()] * 3])
    assert_allclose(np.abs(basis.filters), np.abs(W.T @ vectors[:, :3:-1]))
    assert_allclose(basis.loadings.T @ basis.filters, np.eye(2), atol=1e-12)
    levelled = np.linalg.eigvalsh(W @ A @ A.T @ W.T / 200)
    assert len(basis.s) == 1
    assert_allclose(levelled.mean(), basis.Q[:, 0] @ W @ A @ A.T @ W.T @ basis.Q[:, 0] / 200)
    strong, rest = basis.split(Y, np.array([1, 0.36]))
    assert_allclose(strong.T @ strong + rest.T @ rest, Y.T @ W.T @ W @ Y, atol=1e-9)


def test_the_share_that_others_cannot_predict_is_from_the_ridged_inverse():
    Y = np.random.default_rng(0).standard_normal((5, 40)) * np.arange(1, 6)[:, None]
    correlations = (M := Y @ Y.T) / np.sqrt(np.outer(np.diag(M), np.diag(M)))
    ridge = np.linalg.eigvalsh(correlations)[:3].mean() * 5 / 40
    literal = 1 / np.diag(np.linalg.inv(correlations + ridge * np.eye(5)))
    assert_allclose(one_way.unexplained_shares(M, 5, 40), literal)


def test_a_direction_that_is_like_the_noise_leaves_the_spectrum_and_opens_no_gap(monkeypatch):
    def spectrum(noise):
        monkeypatch.setattr(one_way, "like_the_noise", lambda *_: np.array(noise))
        return one_way.one_way_spectrum(Moments.of(X), 0, (9, 7), 4, np.ones(40), 40, AUTO)

    (values, _), (fewer, found) = spectrum([False, False]), spectrum([True, False])
    assert_allclose(fewer, values[1:])
    first, *later = noise_floor.clearances(fewer, 40 * 7, 3)
    assert_allclose(found, [first, *np.minimum(later, 1)])


@pytest.mark.parametrize(
    "rows, columns, expected",
    [
        ([9, 1.2, 0.5], [7, 0.4, 0.3], (1, 1)),
        ([9, 5, 0.9], [7, 0.4, 0.3], (3, 1)),
        ([9, 5, 0.1], [7, 0.1, 0.8], (2, 3)),
        ([0.2, 3, 0.5], [7, 0.1, 0.1], (3, 1)),
        ([0.2, 1.5, 0.5], [7, 0.1, 0.1], (0, 0)),
    ],
)
def test_the_runner_up_needs_the_smallest_change_in_the_clearances(rows, columns, expected):
    sides = [auto._Side(None, 2 * np.array(clearances), np.full(3, 2)) for clearances in (rows, columns)]
    assert auto._runner_up(auto._Verdict((2, 1), "two-way", sides), None) == expected


@pytest.mark.parametrize("method", ["itop_ic", "itip_ic"])
def test_the_information_criterion_pays_its_penalty_for_each_factor(method):
    rows = mf.select_ranks(X, method, lags=2).evidence.query("axis == 'rows'")
    penalty = 2 / 40 * np.log(63 * 40 / (63 + 40))
    assert_allclose(np.diff(rows["ic"]), penalty - rows["eigenvalue"].iloc[1:])
