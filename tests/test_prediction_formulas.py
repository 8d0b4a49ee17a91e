"""The formulas by which the dynamic model is fitted and judged, each against a literal computation."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from known_processes import conditional, known_process, root
from numpy.testing import assert_allclose
from scipy import fft, stats
from scipy.linalg import block_diag, toeplitz

from matfactor_lit.prediction import autoregression as ar
from matfactor_lit.prediction import backtest, drift, scenarios, slower
from matfactor_lit.prediction.conditioning import Conditional
from matfactor_lit.prediction.joint import Joint, indicators
from matfactor_lit.prediction.settings import DEFAULTS


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def orthonormal(rng, p, k):
    return np.linalg.qr(rng.normal(size=(p, k)))[0]


def ridge(X, y, penalty):
    return np.linalg.solve(X.T @ X + penalty, X.T @ y)


# The autoregression


def test_the_transition_is_the_map_that_made_the_factors(rng):
    F, A, B = rng.normal(size=(40, 2, 3)), rng.normal(size=(2, 2)), rng.normal(size=(3, 3))
    left = np.concatenate([F[:1], A @ F[:-1] @ B.T])
    transition = ar.fit_transition(F, left, rng.uniform(0.5, 2, 40), needed=1e-9)
    bases = orthonormal(rng, 5, 2), orthonormal(rng, 4, 3)
    passed = ar.among_factors(ar.lagged_sum, transition, bases, bases[0] @ F @ bases[1].T)
    assert_allclose(passed[1:], bases[0] @ left[1:] @ bases[1].T, atol=1e-4)


@pytest.mark.parametrize("needed", [2, 1e4])
def test_a_transition_is_shrunk_by_its_price_over_its_gain(rng, needed):
    f, w = rng.normal(size=50), rng.uniform(0.5, 2, 50)
    left = 0.7 * np.roll(f, 1) + rng.normal(size=50)
    slope = np.sum((w * left)[1:] * f[:-1]) / np.sum(w[1:] * f[:-1] ** 2)
    gain = 49 * np.log(w[1:] @ left[1:] ** 2 / (w[1:] @ (left[1:] - slope * f[:-1]) ** 2))
    found = ar.fit_transition(f[:, None, None], left[:, None, None], w, needed)
    assert_allclose(found.item(), slope * max(1 - needed / gain, 0), atol=1e-6)


@pytest.mark.parametrize("largest", [0.9, 1.2])
def test_stabilising_divides_the_roots_by_the_largest_if_that_exceeds_one(largest):
    roots = np.array([[largest, 0.5], [0.8, -0.3], [0.1, 0.6]])
    own = np.array([roots.sum(axis=1), -roots.prod(axis=1)])[..., None]
    found = ar.stabilised(replace(ar.Autoregression.white(3, 1), own=own)).own[..., 0]
    assert_allclose([np.sort(np.roots([1, *-a])) for a in found.T], np.sort(roots) / max(largest, 1))


def test_stabilising_counts_the_lags_that_pass_through_the_factors():
    bases, one = (np.full((4, 1), 0.5), np.zeros((1, 0))), np.ones((1, 4, 1))
    found = ar.stabilised(ar.Autoregression(0.5 * one, 0.4 * one[None], bases, np.full((1, 1, 1), 0.6)))
    assert_allclose([found.own.max(), found.shared.max(), found.transition.max()], np.r_[0.5, 0.4, 0.6] / 1.5)


def test_a_group_s_centre_is_that_of_one_large_ridge_regression(rng):
    X, y, penalty = rng.normal(size=(4, 9, 3)), rng.normal(size=(4, 9)), np.array([1.0, 5, 20])
    G, g, top = X.swapaxes(1, 2) @ X, np.einsum("ntk,nt->nk", X, y), np.array([2.0, 3, 4])
    design = np.hstack([np.vstack(X), block_diag(*X)])
    centre, *own = ridge(design, y.ravel(), np.diag(np.r_[top, np.tile(penalty, 4)])).reshape(5, 3)
    assert_allclose(ar.shrink(*ar.passed_up(G, g, penalty), np.zeros(3), top), centre)
    assert_allclose(ar.shrink(G, g, centre, penalty), centre + own)


def test_pooled_regressions_are_one_ridge_regression_with_three_tiers(rng):
    (T, p1, p2), settings = (30, 4, 3), replace(DEFAULTS, series_penalty=0.5)
    Z, weights = rng.normal(size=(T, p1, p2)) + rng.normal(size=(T, 1, 1)), rng.uniform(0.5, 2, (T, p1, p2))
    windows = [ar.lag_windows(Z, 2), ar.lag_windows(rng.normal(size=Z.shape), 1)]
    X = np.concatenate(windows, axis=3) * np.sqrt(weights)[..., None]
    design = np.zeros((T, p1, p2, 1 + p2 + p1 * p2, 3))
    for i, j in np.ndindex(p1, p2):
        design[:, i, j, [0, 1 + j, 1 + p2 + i * p2 + j]] = X[:, i, j, None]
    column, panel = np.hstack([ar.repeats(w, Z * weights) for w in windows]) * [1, 2, settings.factor_penalty]
    tiers = [settings.panel_penalty * panel, *[settings.column_penalty * column] * p2]
    penalties = np.ravel(tiers + [0.5 * np.array([1, 4, 1])] * (p1 * p2))
    b = ridge(design.reshape(Z.size, -1), (Z * np.sqrt(weights)).ravel(), np.diag(penalties)).reshape(-1, 3)
    expected = b[0] + b[1 : 1 + p2] + b[1 + p2 :].reshape(p1, p2, 3)
    assert_allclose(ar.pooled_regressions(windows, Z, weights, settings), expected.transpose(2, 0, 1))


def test_copies_of_one_series_count_as_one(rng):
    Z = rng.normal(size=(20, 1, 1)) * np.ones((5, 3))
    assert_allclose(ar.repeats(ar.lag_windows(Z, 2), Z), [[5, 5], [15, 15]])


def test_the_first_lag_s_penalty_is_one_over_the_variance_of_the_true_slopes(rng):
    x, slopes = rng.normal(size=(2000, 60, 1)), rng.normal(0.3, 0.2, (2000, 1))
    y = x[..., 0] * slopes + rng.normal(size=(2000, 60))
    G, g = x.swapaxes(1, 2) @ x, np.einsum("ntk,nt->nk", x, y)
    assert_allclose(ar.series_penalty(G, g, np.array([150.0])), 1 / 0.2**2, rtol=0.1)
    assert_allclose(ar.series_penalty(G, g, np.array([5.0])), 5)


def test_own_lags_never_add_up_to_more_than_one():
    Z, none = 1.2 ** np.arange(40.0)[:, None, None] * np.ones((3, 2)), (np.zeros((3, 0)), np.zeros((2, 0)))
    assert_allclose(ar.fit_autoregression(Z, np.ones_like(Z), none, 3).own.sum(axis=0), 1)


# Means that drift


@pytest.mark.parametrize("shape", [(23, 3, 2), (2, 5, 40, 30)])
def test_discounted_sums(rng, shape):
    A, decay, t = rng.normal(size=shape), rng.uniform(0.2, 1, shape[-2:]), np.arange(shape[-3])
    weights = np.tri(len(t))[..., None, None] * decay ** np.abs(t[:, None] - t)[..., None, None]
    assert_allclose(drift.discounted(A, decay), np.einsum("tsij,...sij->...tij", weights, A))


def test_the_chance_of_each_rate_follows_from_its_errors_two_blocks_ahead(rng):
    Z = rng.normal(size=(51, 3, 2)) + 0.3 * rng.normal(size=(51, 3, 2)).cumsum(axis=0)
    blocks = pd.DataFrame(Z.reshape(17, 3, 6).mean(axis=1))
    later = ((blocks.shift(-2) + blocks.shift(-3)) / 2)[1:-3]
    means = [
        blocks.ewm(alpha=1 - (1 - a) ** 3).mean() if a else blocks.expanding().mean() for a in drift.RATES
    ]
    errors = np.abs([later - mean[1:-3] for mean in means])
    losses = np.log(1 + errors / (errors.mean(axis=1).min(axis=0) / 2)).sum(axis=1).reshape(-1, 3, 2) / 2
    shared = losses.mean(axis=1, keepdims=True) + losses.mean(axis=(1, 2), keepdims=True)
    odds = np.exp(-3 * (losses + 2 * shared) - 0.5 * np.arange(7)[:, None, None])
    settings = replace(DEFAULTS, drift_evidence=3, drift_sharing=2, drift_reluctance=0.5)
    assert_allclose(
        drift.rate_chances(Z, np.ones(Z.shape, bool), settings), odds / odds.sum(axis=0), atol=1e-7
    )


def test_today_s_mean_is_a_mixture_of_exponential_means(rng):
    Z, known, chances = rng.normal(size=(30, 3, 2)), rng.random((30, 3, 2)) < 0.8, rng.random((7, 3, 2))
    table = pd.DataFrame(np.where(known, Z, np.nan).reshape(30, 6))
    means = [table.ewm(alpha=a).mean().iloc[-1] if a else table.mean() for a in drift.RATES]
    assert_allclose(drift.present_mean(Z, chances, known), np.sum(chances * np.reshape(means, (7, 3, 2)), 0))


def test_a_trend_is_drawn_to_its_column_s_and_then_to_zero():
    mean, scale, counts = np.array([[1.0, 2, 6, 40], [2, 1, 4, 1], [60, 60, 60, 15]])[..., None]
    usual = np.minimum(2, 1.5 * scale)  # the medians of the plain and of the standardised growth
    assert_allclose(drift.usual_growth(mean, scale, counts), usual)
    growth, lasting = usual + (counts / 60) ** 2 * (mean - usual), scale / 2
    for target in usual, 0:
        doubt = lasting**2 / DEFAULTS.trend_periods
        growth = growth + doubt / (doubt + (growth - target) ** 2) * (target - growth)
    assert_allclose(drift.steadied_growth(mean, scale, lasting, counts, DEFAULTS), growth)


# Slower columns


def test_the_weights_of_a_quarter():
    found = [slower.period_weights(3, windows) for windows in range(3)]
    assert_allclose(found, [[3, 0, 0, 0, 0], [1, 1, 1, 0, 0], np.array([1, 2, 3, 2, 1]) / 3])


def test_the_pooled_fit_and_its_leverages(rng):
    x, y, v = rng.normal(size=(4, 9, 3)), rng.normal(size=(4, 9)), rng.uniform(0.5, 2, (4, 9))

    def literal(y):
        X, Y = x * np.sqrt(v)[..., None], y * np.sqrt(v)
        common = ridge(np.vstack(X), Y.ravel(), 2 * np.eye(3))
        return np.array([common + ridge(X[i], Y[i] - X[i] @ common, 5 * np.eye(3)) for i in range(4)])

    beta, leverage = slower.pooled_fit(x, y, v, 2, 5)
    assert_allclose(beta, literal(y))
    for i, t in np.ndindex(4, 9):  # a leverage is the slope of a fitted value in its own observation
        assert_allclose(leverage[i, t], x[i, t] @ literal(np.eye(36)[9 * i + t].reshape(4, 9))[i])


def test_own_parts_are_the_errors_of_fits_that_leave_each_value_out(rng):
    Z, y = rng.normal(size=(20, 1, 2)), rng.normal(size=(20, 1))
    plain = slower.TieSettings(pooled=1e12, own=1.5, averages=0, loud=np.inf, huber=1e9)
    fit = slower.regress(Z, y, np.arange(20), np.ones(1), np.ones((1, 2)), plain)
    x, target = stats.zscore(Z[:, 0]), stats.zscore(y[:, 0])
    variance = 0.5
    for _ in range(4):
        penalty = 4 * variance * 1.5 * np.eye(2)
        errors = np.array(
            [target[t] - x[t] @ ridge(np.delete(x, t, 0), np.delete(target, t), penalty) for t in range(20)]
        )
        variance = np.mean(errors**2)
    slopes = ridge(x, target, penalty) * y.std() / Z[:, 0].std(axis=0)
    assert_allclose(fit.loss, variance)
    assert_allclose(fit.coefficients, [[*slopes, 0, 0]])
    assert_allclose(fit.own_parts[:, 0], y.mean() - Z[:, 0].mean(axis=0) @ slopes + y.std() * errors)


# Scenarios and responses


def test_a_scenario_s_probability_is_that_of_the_f_distribution(rng):
    (process, Phi, Sigma), Y = known_process(rng, 3, 2), rng.normal(size=(5, 3, 2))
    joint, A = Joint(process, (), Y, np.zeros((3, 2), int)), root(Phi, Sigma, 7)
    mean, V = conditional(A @ A.T, np.r_[Y.ravel(), np.full(12, np.nan)])
    cells, values = np.array([[5, 0, 1], [6, 2, 0], [6, 1, 1]]), np.array([3.0, -2, 1])
    g = np.ravel_multi_index(cells.T, (7, 3, 2))
    square = (values - mean[g]) @ np.linalg.solve(V[np.ix_(g, g)], values - mean[g])
    expected = {"given": 3, "distance": square**0.5, "probability": stats.f.sf(square / 3, 3, 18)}
    assert scenarios.Scenario(
        joint, 2, indicators(cells - [5, 0, 0], (2, 3, 2)), values
    ).surprise == pytest.approx(expected)


def test_paths_have_student_s_tails(rng):
    paths = scenarios.with_tails(rng.normal(size=(20_000, 1, 1, 3)), np.array([[3, 12, np.nan]]), rng)
    for draws, law in zip(paths[:, 0, 0].T, [stats.t(3), stats.t(12), stats.norm], strict=True):
        assert stats.kstest(draws, law.cdf).statistic < 0.012


def test_bands_hold_the_response_and_the_response_less_its_bias():
    response = np.array([[[1.0, -2]]])
    others = 0.75 * response + np.array([-0.1, 0, 0.1, np.nan])[:, None, None, None]
    bands, half = scenarios.response_bands(response, others, 0.8), 0.1 * stats.t.ppf(0.9, 2)
    assert_allclose(bands["lower"].ravel(), np.array([1, -2.5]) - half)
    assert_allclose(bands["upper"].ravel(), np.array([1.25, -2]) + half)


def test_resampled_panels_are_made_of_the_panel_s_own_shocks(rng):
    (process, Phi, _), Y = known_process(rng, 3, 2, mean=4.0), rng.normal(size=(9, 3, 2))

    def shocks(X):
        D = X.reshape(9, 6) - 4
        return D - np.vstack([np.zeros(6), D[:-1]]) @ Phi.T

    for panel in scenarios.refitted(Conditional.of(process, Y), lambda X: X, 3):
        distances = np.abs(shocks(panel)[:, None] - shocks(Y)).max(axis=2)
        assert distances.min(axis=1).max() < 1e-10 and len(set(distances.argmin(axis=1))) > 2


# The backtest


@pytest.mark.parametrize("n, h", [(12, 1), (12, 5), (25, 4)])
def test_diebold_and_mariano_s_p_value(rng, n, h):
    d, nu = rng.normal(0.5, 1, n), int(np.ceil((n - 1) / h))
    transform = fft.dct(np.eye(n), norm="ortho", axis=0)[: nu + 1]
    variances = np.diag(transform @ toeplitz(np.maximum(1 - np.arange(n) / h, 0)) @ transform.T)
    mean, *slow = transform @ d
    t = mean / np.sqrt(variances[0] / variances[1:].mean() * np.mean(np.square(slow)))
    assert_allclose(backtest.diebold_mariano(d, h), 2 * stats.t.sf(abs(t), nu))


def test_the_rival_autoregression_continues_levels_of_each_order():
    Y = np.array([1, 2, 4, 9, np.nan, np.nan])[:, None, None] * np.ones((1, 3))
    found = backtest.autoregressed(Y, np.arange(3), np.ones((1, 3)), np.full((1, 3), 0.5))
    assert_allclose(found[4:, 0].T, [[5, 3], [12, 14], [16, 24.5]])
    z = np.array([1.0, 3, np.nan, 0, 2, 4])[:, None, None]  # about the mean 2: the pairs -1, 1; -2, 0; 0, 2
    assert_allclose(np.ravel(backtest.own_autoregressions(z)), [2, -1 / 5])


def test_delays_are_read_from_the_edge():
    X = np.ones((60, 2, 3))
    X[-2:, :, 1] = X[np.arange(60) % 3 != 1, :, 2] = X[-2:, 1, 2] = X[20:, 0, 0] = np.nan
    delay = backtest.delays(X, np.array([1, 1, 3]))
    assert delay.tolist() == [[0, 2, 1], [0, 2, 2]]
    assert np.isnan(backtest.known_at(np.ones(X.shape), 10, delay)).sum(axis=0).tolist() == delay.tolist()
