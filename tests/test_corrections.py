"""The shocks, the fit and each correction against its equation; and what must change no interval."""

from dataclasses import FrozenInstanceError, replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from known_processes import conditional, known_process, root
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import matfactor_lit as mf
from matfactor_lit.foundations.panels import Labels
from matfactor_lit.prediction import (
    autoregression,
    conditioning,
    corrections,
    fitting,
    gap_solver,
    late_starts,
    shocks,
)
from matfactor_lit.prediction import joint as joint_module
from matfactor_lit.prediction.backtest import bands_at, known_at
from matfactor_lit.prediction.conditioning import Conditional, Errors, Source
from matfactor_lit.prediction.corrections import Corrected
from matfactor_lit.prediction.dynamic import forecaster_of
from matfactor_lit.prediction.forecaster import Fixed, Forecaster, scenario_of
from matfactor_lit.prediction.joint import Joint
from matfactor_lit.prediction.settings import DEFAULTS

NONE = np.zeros((3, 2), int)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


# The shocks


def test_a_correlation_is_shrunk_to_the_mean_one_by_the_share_of_chance(rng):
    A = rng.normal(size=(5, 40)) + rng.uniform(0, 2, (5, 1)) * rng.normal(size=40)
    A -= A.mean(axis=1, keepdims=True)
    S, off = np.corrcoef(A), ~np.eye(5, dtype=bool)
    target = np.where(off, S[off].mean(), 1)
    a = 20 / 40 / np.sum((S - target) ** 2)
    found = shocks.fit_correlation(A)
    assert 0.05 < a < 0.95
    assert_allclose(found.times(np.eye(5), 0, 1), (1 - a) * S + a * target)
    inverse, some = np.linalg.inv((1 - a) * S + a * target), np.array([3, 0, 3])
    assert_allclose(found.among(some, -1), inverse[np.ix_(some, some)])
    assert_allclose(found.diagonal(-1), np.diag(inverse))


def test_a_long_side_keeps_its_leading_eigenvalues_shrunk_towards_one(rng, monkeypatch):
    monkeypatch.setattr(shocks, "LONG_SIDE", 5)
    monkeypatch.setattr(shocks, "DIRECTIONS", 2)
    A = rng.normal(size=(9, 60)) + rng.normal(size=(9, 2)) @ rng.normal(size=(2, 60))
    values, vectors = np.linalg.eigh(np.corrcoef(A := A - A.mean(axis=1, keepdims=True)))
    values[:7] = values[:7].mean()
    a = 2 * ((1 + np.sqrt(9 / 60)) ** 2 - 1) ** 2 / np.sum((values - 1) ** 2)
    assert_allclose(
        shocks.fit_correlation(A).times(np.eye(9), 0, 1), vectors * ((1 - a) * values + a) @ vectors.T
    )


@pytest.mark.parametrize("kept", [4, 2])
def test_products_with_the_correlation_of_all_the_series(rng, kept):
    U, V = (np.linalg.qr(rng.normal(size=(p, p)))[0] for p in (4, 3))
    lam, mu, ratios = np.array([2, 1.2, 0.4, 0.4]), np.array([1.7, 0.8, 0.5]), np.ones((4, 3))
    ratios[:2] = rng.uniform(0.3, 3, (2, 3))
    sides = shocks.Correlation(U[:, :kept], lam[:kept], 0.4), shocks.Correlation(V, mu, 1.0)
    found = shocks.Shocks(sizes := rng.uniform(1, 2, (1, 4, 3)), *sides, ratios[:kept])
    M = np.kron(U, V) * (np.outer(lam, mu) * ratios).ravel() @ np.kron(U, V).T
    M, eye = M / np.sqrt(np.outer(M.diagonal(), M.diagonal())), np.eye(12).reshape(12, 4, 3)
    for sign, power in (1, M), (-1, np.linalg.inv(M)):
        half = found.correlated(eye, sign / 2).reshape(12, 12)
        assert_allclose([found.correlated(eye, sign).reshape(12, 12), half.T @ half], [power] * 2, atol=1e-12)
    assert_allclose(found.precisions().ravel(), np.diag(np.linalg.inv(M)))
    assert_allclose(found.weigh(eye).reshape(12, 12), np.linalg.inv(M * np.outer(sizes, sizes)))


def test_local_variances_are_weighted_means_helped_by_the_column_s_path(rng):
    squares, seen, t = rng.normal(size=(100, 3, 2)) ** 2, rng.random((100, 3, 2)) < 0.9, np.arange(100)
    squares[50:, 0] /= 400
    seen[6:, 2, 1] = False

    def near(A, memory):
        return np.tensordot(np.exp(-np.abs(t[:, None] - t) / memory), A, 1)

    n, path = seen.sum(axis=0), 1
    for _ in range(2):
        own, borrowed = np.sum(squares / path * seen, axis=0) / n, np.where(n < 10, 2, 0.01)
        overall = (n * own + borrowed * own.mean(axis=0)) / (n + borrowed)
        ratios = squares * seen / overall
        path = (near(ratios.sum(axis=1), 2.5) + 10)[:, None] / (near(seen.sum(axis=1), 2.5) + 10)[:, None]
    sums, n = near(ratios, 5), near(seen, 5) + 0.01
    most = np.exp(2.5 * np.sqrt(2 / n)) * (sums / n + 1e-4)
    assert (most < path).any()
    expected = overall * (sums + 10 * np.minimum(path, most)) / (n + 10)
    assert_allclose(shocks.local_variances(squares, seen, DEFAULTS), expected, rtol=1e-6)


def test_a_ratio_is_shrunk_by_how_far_it_lies_from_its_row_and_column(rng):
    m = np.ones((4, 3))
    m[0, 0] = 6
    V = np.sqrt(m) * rng.choice([-1, 1], (200, 4, 3))
    white = shocks.Shocks(V, *(shocks.Correlation(np.eye(p), np.ones(p), 1.0) for p in (4, 3)))
    in_row = m / m.mean(axis=1, keepdims=True)
    z2 = np.log(in_row / in_row.mean(axis=0)) ** 2 / (2 / 200)
    assert_allclose(shocks.fit_ratios(V, white, DEFAULTS), (m / m.mean()) ** np.maximum(1 - 4 / z2, 0))


@pytest.mark.parametrize("size, counted", [(6, 6), (16, 4), (400, 1)])
def test_a_crisis_counts_for_less_the_larger_it_is(size, counted):
    U, seen, no_prior = np.ones((61, 4, 3)), np.ones((61, 4, 3), bool), replace(DEFAULTS, prior_cells=0)
    U[30] = np.sqrt(size)
    expected = shocks.local_variances(np.where(U > 1, counted, 1.0), seen, no_prior)
    assert_allclose(shocks.fit_shocks(U, seen, no_prior).volatility ** 2, expected)


def test_a_period_s_size_is_a_capped_mean_square():
    V = np.array([[[2, 0.5]] * 7 + [[100, -100]], [[np.nan, 1]] * 8])
    V[0, :3, 0] = 0.5
    capped = np.array([3 * 0.25 + 4 * 4 + 6**2, 7 * 0.25 + 6**2])  # the upper quartile is 2
    first = (capped + 5 * (capped.sum() + 5) / 21) / 13
    assert_allclose(shocks.shared_sizes(V)[:, 0], [first, [1, 1]])


def test_loudness_is_the_size_of_a_period_s_surprises(rng):
    U = rng.normal(size=(300, 30, 8))
    U[200] *= 4
    Z = 7 + 3 * autoregression.discounted(U, 0.8)
    assert_allclose(shocks.loudness(Z)[1:], np.sqrt(np.mean(U**2, axis=(1, 2)))[1:], rtol=0.12)
    assert shocks.crises(Z).tolist() == [200]


# The fit


def test_units_are_the_moments_of_the_clipped_series(rng):
    X = rng.normal(3, 2, (80, 3, 2))
    X[40] = 1e3
    centre = np.median(X, axis=0)
    spread = np.quantile(np.abs(X - centre), 0.9, axis=0) / stats.norm.ppf(0.95)
    tame = np.minimum(X, np.maximum(X[39], centre) + 5 * spread)
    expected = tame.mean(axis=0), tame.std(axis=0), 5 * spread / tame.std(axis=0)
    assert_allclose(fitting.robust_units(X, True), expected)


def test_regression_weights(rng):
    U, usable = rng.normal(size=(21, 3, 2)), np.ones((21, 3, 2), bool)
    U[:, 0, 0] /= 50
    variance = (np.sum(U**2, axis=0) + 0.01) / 21.01
    sizes = (np.sum(U**2 / variance, axis=(1, 2)) + 5) / 11
    periods = np.minimum(np.median(sizes) / np.maximum(sizes, np.r_[0, sizes[:-1]]), 1)
    expected = periods[:, None, None] / np.maximum(variance, np.median(variance) / 4)
    assert_allclose(fitting.regression_weights(U, usable, DEFAULTS), expected)


def test_the_first_shocks_make_up_for_the_lags_that_they_lack():
    calm, own = shocks.Shocks(np.full((5, 1, 1), 0.5), None, None), np.array([0.5, 0.3, 0.1])[:, None, None]
    expected = 0.25 + np.array([0.75, 0.75**4 * 0.4**2, 0.75**4 * 0.1**2, 0, 0])
    assert_allclose(fitting.with_opening(calm, own, DEFAULTS).volatility.ravel() ** 2, expected)


def test_a_fit_reports_its_search_for_the_loadings():
    X = mf.simulate.matrix_panel((40, 6, 5), (2, 2)).panel
    found, none = (mf.DynamicFactorModel(ranks).fit(X) for ranks in ((2, 2), (0, 0)))
    assert found.converged_ and found.n_iter_ > 1 and none.n_iter_ == 0


# The core


def test_the_core_cannot_be_altered_and_knows_no_correction(rng):
    (process, Phi, Sigma), Y = known_process(rng, 3, 2), rng.normal(size=(8, 3, 2))
    process = replace(process, limit=np.ones((3, 2)), counts=np.full((3, 2), 5), settings=DEFAULTS)
    Y[-1] *= 50
    Y[:5, 0, 0] = Y[-1, 1] = np.nan
    core, A = Conditional.of(process, Y), root(Phi, Sigma, 10)
    mean, V = conditional(A @ A.T, np.r_[Y.ravel(), np.full(12, np.nan)])
    assert_allclose(core.continued(core.filled, 2).ravel(), mean, atol=1e-5)
    assert_allclose(Errors.of(core).variances(2, 0).ravel(), np.diag(V), atol=1e-9)
    for value, name in (core, "tol"), (Errors.of(core), "widening"), (Corrected.of(process, Y), "core"):
        with pytest.raises(FrozenInstanceError):
            setattr(value, name, 0)


def test_a_source_that_decays_and_lasts_and_gaps_that_are_widened(rng):
    (process, Phi, Sigma), Y = known_process(rng, 3, 2), rng.normal(size=(4, 3, 2))
    Y[-1, 0] = np.nan
    core, K = Conditional.of(process, Y), rng.uniform(1, 2, Y.shape)
    errors = Errors(core, (Source(2 * process.shocks.volatility[-1], decay=0.5, lasting=0.3),), K)
    past = root(Phi, Sigma, 4)
    last = conditional(past @ past.T, Y.ravel())[1][-6:, -6:] * np.outer(K[-1], K[-1])
    carried, A = np.vstack([np.linalg.matrix_power(Phi, h) for h in range(4)]), root(Phi, Sigma, 3)
    V = carried @ last @ carried.T
    V[6:, 6:] += 4 * A @ np.kron(np.diag([1, 0.5, 0.25]) + 0.3, np.eye(6)) @ A.T
    assert_allclose(errors.variances(3, 3).ravel(), np.diag(V), atol=1e-9)
    assert_allclose(errors.covariances(np.eye(24).reshape(24, 4, 3, 2), 3).reshape(24, 24), V, atol=1e-9)
    drawn, sizes = errors.draws(20_000, 3, rng, 3).reshape(-1, 24), np.sqrt(np.diag(V) + 1e-6)
    assert np.abs((np.cov(drawn.T) - V) / np.outer(sizes, sizes)).max() < 0.04


def test_shared_probes_are_exact_at_the_first_step_and_unbiased_after(rng, monkeypatch):
    process, orders = known_process(rng, 12, 8)[0], np.ones((12, 8), int)
    source = Source(process.shocks.volatility[-1])
    exact = conditioning.future_variances(process, orders, 4, source)
    monkeypatch.setattr(conditioning, "PROBED", 96 * 48)
    ratios = conditioning.future_variances(process, orders, 4, source) / exact
    assert_allclose(ratios[0], 1)
    assert 0 < abs(ratios[1:].mean() - 1) < 0.03


# The corrections


def test_a_shared_crash_reaches_the_gaps_in_full_but_not_the_forecasts(rng):
    (process, Phi, Sigma), Y = known_process(rng, 3, 2), np.zeros((4, 3, 2))
    process, Y[-1] = (
        replace(process, limit=np.full((3, 2), 5.0)),
        -rng.uniform(20, 30, (3, 2)) * process.scale,
    )
    Y[-1, 0, 0] = np.nan
    mean, tame = Corrected.of(process, Y).mean(1), np.maximum(Y[-1], -5 * process.scale)
    assert_allclose(mean[3].ravel(), conditional(Sigma, Y[-1].ravel())[0])
    assert_allclose(mean[4].ravel(), Phi @ conditional(Sigma, tame.ravel())[0])


def test_the_excess_is_shared_up_to_three_times_the_upper_quartile():
    Z = np.array([[[0.1] * 7 + [90]], [[0] * 8], [[-4] * 7 + [-90]]])
    assert_allclose(
        corrections.shared_excess(Z, np.full((1, 8), 2.0), DEFAULTS)[:, 0], [[0] * 8] * 2 + [[-2] * 7 + [-10]]
    )


def test_each_correction_of_a_variance_has_its_factor(rng):
    process, Y = known_process(rng, 3, 2)[0], np.zeros((30, 3, 2))
    white = autoregression.Autoregression.white(3, 2)
    process = replace(process, autoregression=white, counts=np.full((3, 2), 25), settings=DEFAULTS)
    sizes = process.scale * process.shocks.volatility[-1]
    Y[10:, 0, 0], Y[-1, :, 1] = 2 * sizes[0, 0] * (-1) ** np.arange(20), 9 * sizes[:, 1]
    Y[-2:, 2, 0] = np.nan
    layer = Corrected.of(process, Y)
    woken = np.where(np.arange(6).reshape(3, 2), 1, 1.483 * 2)
    storm = np.maximum(shocks.shared_sizes(Y / sizes / woken)[-1] - 1, 1)
    assert storm.min() > 2
    future = 1 + 2 / 25 + (storm - 1) * 0.6 ** np.arange(1, 4)[:, None, None]
    assert_allclose(layer.errors.variances(3, 30), (sizes * woken) ** 2 * future)
    widened = layer.errors.variances(0, 0)[-1, 2, 0] / Errors.of(layer.core).variances(0, 0)[-1, 2, 0]
    assert_allclose(widened, storm[0, 0] * (1 + 2 / 25))
    assert_allclose(corrections.freedom(replace(process, counts=np.array([1, 5, 99]))), [np.nan, 4, 18])


def test_an_awakening_needs_six_shocks_and_looks_at_twelve():
    V = np.array([[9] * 20 + [1] * 7, [1] * 20 + [3] * 7, [np.nan] * 22 + [9] * 5, [1.3] * 27]).T[:, None]
    assert_allclose(corrections.awakening(V, DEFAULTS), [[1, 1.483 * 3, 1, 1]])


def test_only_differenced_series_are_steadied(rng):
    process, orders = known_process(rng, 3, 2, mean=0.2)[0], np.tile([0, 1], (3, 1))
    undone = replace(autoregression.Autoregression.white(3, 2), own=np.full((1, 3, 2), -0.5))
    counts = np.array([[3], [50], [50]]) + NONE
    process = replace(process, scale=1.0 + NONE, autoregression=undone, counts=counts, settings=DEFAULTS)
    found = corrections.steadied(process, orders)
    assert_allclose(found.mean, np.where(orders, 0.2 - 0.2 / (1 + 50 * (0.2 * 1.5) ** 2), 0.2))
    assert found.counts[:, 1].tolist() == [8, 50, 50]


def test_distance_and_retreat(rng):
    Y, orders = (
        rng.normal(size=(40, 3, 2)).cumsum(axis=0) + [0, 1] * np.arange(40)[:, None, None],
        NONE + [0, 1],
    )
    Y[:10, 0] = Y[-4:, 1] = np.nan
    n, spread = np.sum(~np.isnan(Y), axis=0), np.nanvar(Y, axis=0)
    swings = (4 * spread / np.nanmean(np.diff(Y, axis=0) ** 2, axis=0) - 1) / n
    outside = np.zeros(Y.shape)
    outside[:10, 0], outside[-4:, 1] = np.arange(10, 0, -1)[:, None], np.arange(1, 5)[:, None]
    rate = np.where(orders, 4, 1 + 8 * np.minimum(swings, 1))
    assert_allclose(late_starts.distance(Y, orders, n, DEFAULTS), 1 + rate * outside / n)

    changes, t = np.diff(Y, axis=0), np.arange(40)[:, None, None]
    slope = late_starts.usual_growth(np.nanmean(changes, axis=0), np.nanstd(changes, axis=0), n - 1) * orders
    centre, guess = slope * t + np.nanmean(Y - slope * t, axis=0), rng.normal(size=Y.shape)
    variances = np.where(t == 5, 9.0, 1.0) * (t < 10) + 0 * guess
    share = np.maximum(np.minimum(3 * swings, 1), np.minimum(swings, np.where(orders, 1, 4)))
    v = 0.5 * share**2 * np.where(t <= 5, 9, 1) * (t < 10)
    assert_allclose(
        late_starts.retreat(guess, variances, Y, orders, DEFAULTS), v / (v + spread) * (centre - guess)
    )


def test_the_layer_retreats_by_the_variance_of_the_backcast(rng):
    process, Y = known_process(rng, 1, 1)[0], rng.normal(size=(30, 1, 1)).cumsum(axis=0)
    white, orders = autoregression.Autoregression.white(1, 1), np.ones((1, 1), int)
    process, Y[:4] = replace(process, autoregression=white, counts=25 * orders), np.nan
    back = np.maximum(4 - np.arange(30), 0)[:, None, None]
    variances = back * (process.scale * process.shocks.volatility) ** 2 * (1 + 4 * back / 25)
    guess = np.where(np.isnan(Y), Y[4], Y)
    expected = guess + late_starts.retreat(guess, variances, Y, orders, DEFAULTS)
    assert_allclose(Corrected.of(process, Y, orders).filled, expected)


@pytest.mark.parametrize("T, longest", [(20, 3), (70, 7), (300, 12)])
def test_a_series_is_stale_once_it_is_a_tenth_of_the_sample_later_than_its_column(T, longest):
    Y = np.ones((T, 5, 1))
    Y[-2:] = Y[-2 - longest :, 0] = Y[-3 - longest :, 1] = np.nan
    assert late_starts.stale(Y).ravel().tolist() == [0, longest + 3, 0, 0, 0]


def test_a_season_s_error_is_added_to_intervals_and_paths(rng):
    (process, _, Sigma), Y = known_process(rng, 3, 2), rng.normal(size=(4, 3, 2))
    joint = Joint(process, (), Y, NONE, optimism=0.3, doubt=lambda start, n: np.full((n, 3, 2), start / 8))
    model = Forecaster(joint, Y, Labels(Y.shape), NONE > 0, None)
    bands, variances = model.forecast(1, 0.8), 1.3 * np.diag(Sigma).reshape(1, 3, 2) + 0.5
    assert_allclose(bands.upper - bands.forecast, stats.t.ppf(0.9, 18) * np.sqrt(variances))
    assert_allclose(model.simulate(1, 20_000).var("draw"), variances * 18 / 16, rtol=0.05)


# Paths that begin in the past, and scenarios on sums


def known_forecaster(rng):
    (process, Phi, Sigma), Y = known_process(rng, 3, 2), rng.normal(size=(5, 3, 2))
    Y[-1, 0] = Y[-2, 1, 1] = np.nan
    model = Forecaster(Joint(process, (), Y, NONE), Y, Labels(Y.shape), NONE > 0, None)
    A = root(Phi, Sigma, 7)
    return model, *conditional(A @ A.T, np.r_[Y.ravel(), np.full(12, np.nan)])


def test_paths_may_begin_within_the_panel(rng):
    model, mean, V = known_forecaster(rng)
    paths, known = model.simulate(2, 20_000, back=2), ~np.isnan(model.values[3:])
    assert (
        paths.time.values.tolist() == [3, 4, 5, 6]
        and (paths.values[:, :2][:, known] == model.values[3:][known]).all()
    )
    flat, sizes = paths.values.reshape(-1, 24), np.sqrt(np.diag(V)[18:] + 1e-6)
    assert np.abs((flat.mean(axis=0) - mean[18:]) / sizes).max() < 0.04
    assert np.abs((np.cov(flat.T) * 16 / 18 - V[18:, 18:]) / np.outer(sizes, sizes)).max() < 0.05
    assert_array_equal(model.simulate(0, 5, {(0, 1): {4: 0.1}}, back=3)[:, -1, 0, 1], 0.1)
    for steps, back, message in (1, 6, "before the start"), (1, -1, "back"), (0, 0, "steps"):
        with pytest.raises(ValueError, match=message):
            model.simulate(steps, back=back)


def test_a_scenario_may_fix_sums(rng):
    (model, mean, V), sums = known_forecaster(rng), np.array([1.0, -2])
    given = Fixed(np.array([[5, 1, 0]]), np.array([3.0]), rng.normal(size=(2, 3, 3, 2)), sums)
    W = np.vstack([np.eye(42)[32], np.pad(given.weights.reshape(2, 18), [(0, 0), (24, 0)])])
    gain, misses = V @ W.T @ np.linalg.inv(W @ V @ W.T), np.r_[3, sums] - W @ mean
    scenario = scenario_of(model, given, 2)[0]
    assert_allclose(scenario.mean.ravel(), (mean + gain @ misses)[24:], atol=1e-6)
    assert_allclose(scenario.variances().ravel(), np.diag(V - gain @ W @ V)[30:], atol=1e-6)
    assert_allclose(scenario.surprise["distance"] ** 2, misses @ np.linalg.solve(W @ V @ W.T, misses))
    paths = model.simulate(2, 3, given._replace(cells=given.cells[:0], values=sums[:0]), back=1)
    assert_allclose(np.tensordot(paths.values, given.weights, ([1, 2, 3],) * 2), [sums] * 3)


# What must change nothing


@pytest.fixture(scope="module")
def mixed():
    """A ragged monthly panel with a quarterly column, and a crash near its end."""
    X = np.array(mf.simulate.matrix_panel((60, 9, 4), (1, 1), factor_persistence=0.8).panel)
    X[-5] *= 6
    X[np.arange(60) % 3 < 2, :, 3] = X[-1, :, 1::2] = X[-2:, :4, 2] = X[:20, 0, 0] = np.nan
    months = pd.period_range("2001-01", periods=60, freq="M")
    return xr.DataArray(X, {"month": months, "row": list("abcdefghi"), "column": list("wxyz")})


@pytest.mark.parametrize("large", [False, True])
def test_the_order_of_rows_and_columns_changes_no_interval(mixed, monkeypatch, large):
    """With `large`, the panel takes every short cut that a large one would."""
    limits = [(conditioning, "PROBED", 1), (gap_solver, "EXACT_GAPS", 0), (joint_module, "MOST_EXACT", 0)]
    limits += [(shocks, "LONG_SIDE", 5), (shocks, "DIRECTIONS", 2), (autoregression, "POOLED_ROWS", 4)]
    for limit in limits * large:
        monkeypatch.setattr(*limit)

    def widths(panel):
        model = mf.DynamicFactorModel((1, 1), lags=4).fit(panel)
        bands = xr.concat([model.nowcast(level=0.9), model.forecast(4, level=0.9)], "month")
        return (bands.upper - bands.lower).reindex(row=mixed.row, column=mixed.column)

    assert_allclose(widths(mixed[:, ::-1, [2, 0, 3, 1]]), widths(mixed), rtol=1e-4)


def test_a_backtest_has_the_intervals_of_the_forecast(mixed):
    model, delay = mf.DynamicFactorModel((1, 1), lags=4).fit(mixed[:48]), np.tile([0, 1, 2, 1], (9, 1))
    for origin in 52, 56, 57:
        found = bands_at(forecaster_of(model).joint, mixed.values, delay, 0.9, origin, range(1, 4))
        then = mixed[:origin].copy(data=known_at(mixed.values, origin, delay))
        bands = model.update(then).forecast(3, level=0.9)
        # The backtest leaves old gaps at a rough guess, which moves the size of the storm a little.
        assert_allclose(found["upper"] - found["lower"], bands.upper - bands.lower, rtol=5e-3)


@pytest.mark.parametrize(
    "call",
    [
        lambda model, X: model.news(X, steps=10**7),
        lambda model, X: model.news(X, steps=10**5, series=("a", "w")),
        lambda model, X: model.forecast(2 * 10**6),
        lambda model, X: model.responses(("a", "w"), steps=2 * 10**6),
        lambda model, X: model.spillovers(steps=2 * 10**6),
    ],
)
def test_endless_requests_are_refused(mixed, call):
    with pytest.raises(ValueError, match="steps.*Ask for fewer"):
        call(mf.DynamicFactorModel((0, 0), lags=1).fit(mixed[:-1, :2, :2]), mixed[:, :2, :2])


def test_an_axis_may_not_have_the_name_of_an_interval_s_part(mixed):
    with pytest.raises(ValueError, match="axis named 'lower'"):
        mf.DynamicFactorModel((0, 0)).fit(mixed[..., :2].rename(row="lower")).forecast(level=0.9)
