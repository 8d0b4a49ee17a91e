"""The parts of the gap model and of the passes beneath it, each against its literal formula."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import matfactor_lit as mf
from matfactor_lit.foundations import blocks, projection, starts
from matfactor_lit.foundations.moments import Moments
from matfactor_lit.gaps import model as gap_model
from matfactor_lit.gaps.bases import as_sides
from matfactor_lit.gaps.filling import fill_gaps
from matfactor_lit.gaps.model import GAPS, GapModel
from matfactor_lit.gaps.pairwise import observed_common

RNG = np.random.default_rng(0)
U, V = (np.linalg.qr(RNG.standard_normal((p, p)))[0] for p in (5, 4))
SIGNAL, NOISE = RNG.exponential(5, (5, 4)) * (RNG.random((5, 4)) < 0.4), RNG.uniform(0.5, 2, (5, 4))
MODEL = GapModel(np.zeros((5, 4)), (U, V), SIGNAL, NOISE, tolerance=1e-12)


@pytest.mark.parametrize("noise", [0.03, 3])
def test_a_nearly_empty_period_is_a_regression_with_a_floor(noise):
    rng, Z = np.random.default_rng(1), np.kron(U[:, :2], V[:, :2])
    seen = np.argsort(Z[:, 0] ** 2)[:7]  # the cells that say least of the first factor
    x, block = Z[seen] @ [0, 1, 1, 1] + noise * rng.standard_normal(7), np.full(20, np.nan)
    block[seen] = x
    share = np.linalg.lstsq(Z[seen], x)[1][0] / (7 - 4) / np.mean(x**2)
    floor, (g, directions) = min(share, 1 / 4) * 4 / 20, np.linalg.eigh(Z[seen].T @ Z[seen])
    assert g[0] < floor and (share < 1 / 4) == (noise < 1)
    literal = Z @ directions @ (directions.T @ Z[seen].T @ x / np.maximum(g, floor))
    found = observed_common(block.reshape(1, 5, 4), (U[:, :2] * 5**0.5, V[:, :2] * 2))
    assert_allclose(found.ravel(), literal)


def test_the_expected_common_component_is_the_conditional_mean():
    x, seen = np.random.default_rng(1).standard_normal(20), np.arange(20) % 3 > 0
    S = np.kron(U, V) * SIGNAL.ravel() @ np.kron(U, V).T
    literal = S[:, seen] @ np.linalg.solve(S[seen][:, seen] + 0.5 * np.eye(seen.sum()), x[seen])
    even = replace(MODEL, noise=np.full((5, 4), 0.5))
    assert_allclose(
        gap_model.expected_common(even, (x * seen).reshape(1, 5, 4), seen.reshape(1, 5, 4)).ravel(), literal
    )


def test_a_series_noise_is_drawn_towards_its_rows_times_its_columns():
    rng, Z = np.random.default_rng(1), np.kron(U, V)
    counts, squares = rng.integers(20, 40, (5, 4)), rng.uniform(5, 50, (5, 4))
    fitted = SIGNAL.ravel() / (counts.mean() / 40 * SIGNAL.ravel() + Z.T**2 @ NOISE.ravel())
    freedom = counts * (1 - np.diag(Z * fitted @ Z.T).reshape(5, 4))
    rows, columns = (squares.sum(axis=a) / freedom.sum(axis=a) for a in (1, 0))
    typical = np.outer(rows, columns) * freedom.sum() / squares.sum()
    sums = gap_model._Sums(None, None, None, counts, None, squares, None)
    literal = (squares + GAPS.prior * typical) / (freedom + GAPS.prior)
    assert_allclose(gap_model._noise(MODEL, sums, 40, 0, GAPS), literal)


def test_a_direction_weighs_as_its_share_of_signal():
    total = SIGNAL + U.T**2 @ NOISE @ V**2
    found = gap_model._direction_weights(MODEL, np.ones((5, 4), bool), 0.01)
    for weights, axis in zip(found, (1, 0), strict=True):
        assert_allclose(weights, SIGNAL.sum(axis=axis) / total.sum(axis=axis) + 0.01)


def test_the_margins_of_chance_are_the_tail_bound_and_the_edge():
    x = np.log(20) / 50
    assert_allclose(gap_model.chance_margins(MODEL, 50, 1.25), 2 * x**0.5 + 2 * x)
    lean = GapModel(np.zeros((5, 4)), (U[:, :2], V), np.zeros((3, 4)), NOISE)
    free, pooled = (5**0.5 + 2) ** 2 / 50, 4 / 50 / 3
    literal = 1.25 * ((1 + np.sqrt([free, free, pooled])) ** 2 - 1)
    assert_allclose(gap_model.chance_margins(lean, 50, 1.25)[:, 0], literal)


@pytest.mark.parametrize("grow", [True, False])
def test_signal_beyond_the_given_cells_is_shrunk_by_its_margin_of_chance(grow):
    excess, given = np.zeros((5, 4)), np.zeros((5, 4), bool)
    excess[0], excess[1, :2], given[1, 0] = [20, 10, 6, 1], [0.5, -3], True
    literal = np.zeros((5, 4))
    literal[0], literal[1, 0] = grow * (excess[0] - 2**2 / excess[0]).clip(0), 0.5
    found = gap_model._beyond_chance(as_sides((U, V)), excess, np.full((5, 4), 2), 99 * grow, given)
    assert_allclose(found, literal, atol=1e-7)


def test_a_lean_start_keeps_spare_directions_on_a_long_side_and_all_on_a_short_one():
    moments = Moments.of(np.random.default_rng(0).standard_normal((20, 19, 17)))
    start = gap_model._start(moments, (2, 1), True, np.ones(20), GAPS)
    assert [B.shape for B in start.bases] == [(19, 2 + GAPS.spare), (17, 17)]


def test_filled_gaps_land_in_their_places_in_any_block(monkeypatch):
    X = np.array(mf.simulate.matrix_panel((12, 5, 4), (1, 1), factor_variance=25).panel)
    X[[1, 7, 10], [0, 2, 4], [3, 1, 0]] = np.nan
    whole = fill_gaps(Moments.of(X), (1, 1)).array()
    monkeypatch.setattr(blocks, "BLOCK_CELLS", (120, 120))
    filled = fill_gaps(Moments.of(X), (1, 1))
    assert_allclose(filled.read(6, 11), whole[6:11], atol=1e-8)
    assert_allclose(filled.scaling.undo(filled.array())[~np.isnan(X)], X[~np.isnan(X)])


@pytest.mark.parametrize("overlap, margin", [(0, 0), (2, 0), (0, 1)])
def test_each_block_of_a_later_span_sees_its_own_periods_and_their_neighbours(overlap, margin):
    job = blocks._Job(
        lambda block, own: (own.start, own.stop, block.ravel().tolist()), list, 3, overlap, margin
    )
    found = job.run(np.arange(30.0)[job.reach(5, 13), None, None], 5, 13)
    assert found == [
        (a, b, [*range(a - margin, b + overlap + margin)]) for a, b in [(5, 8), (8, 11), (11, 13)]
    ]


@pytest.mark.parametrize(
    "moves, settled",
    [
        ([0.9, 0.9], True),
        ([0.9], False),
        ([1e9, 2, 0.1], False),  # the move from the start says nothing of the rate
        ([1e9, 100, 5, 0.9], True),
        ([1e9, 10, 5, 0.9], False),
        ([1e9, 1e9, 5, 1.1], False),
    ],
)
def test_an_iteration_stops_when_its_moves_are_small_or_the_next_is_sure_to_be(moves, settled):
    assert projection._settled(moves, 2, 1.0) == settled


@pytest.mark.parametrize("shared", [0, 0.3])
def test_a_quick_start_is_taken_up_to_the_stated_margin(shared, monkeypatch):
    rng, T = np.random.default_rng(0), 100
    X = rng.standard_normal((T, 1, 1)) * np.ones((9, 7)) + rng.standard_normal((T, 9, 7))
    X += shared * (
        rng.standard_normal((T, 9, 1)) + rng.standard_normal((T, 1, 7))
    )  # noise along the loadings
    periods = np.unique((np.arange(1, 25) * starts.GOLDEN % 1 * T).astype(int))
    X[np.setdiff1d(range(T), periods)[0]] += 6 * rng.standard_normal((9, 7))
    spectra = [
        np.linalg.eigh(np.einsum(rule, *[X[periods]] * 2) / X[periods].size)
        for rule in ("tij,tkj->ik", "tij,tik->jk")
    ]
    cores = spectra[0][1][:, -1] @ X @ spectra[1][1][:, -1]
    squares = np.sum(X**2, axis=(1, 2)) - cores**2
    hidden = np.maximum(squares - np.median(squares[periods]), 0).sum() / X.size
    rivals = [
        v[-2] - min(v[:-2].mean(), v[-1] - np.mean(cores[periods] ** 2) / 63) + hidden for v, _ in spectra
    ]
    monkeypatch.setattr(starts, "is_small", lambda _: False)
    for factor in 0.9999, 1.0001:
        monkeypatch.setattr(
            starts, "RULE", starts.QuickStart(margin=factor * np.mean(cores**2) / 63 / max(rivals))
        )
        assert bool(starts.quick_start(Moments.of(X, center=False), (1, 1), 200)) == (factor < 1)
