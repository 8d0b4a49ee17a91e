"""The parts of the seasonal regressions, each against its literal formula or a known truth."""

from itertools import product
from types import SimpleNamespace

import numpy as np
from numpy.testing import assert_allclose
from scipy.signal import detrend

from matfactor_lit.preparation import effects, peers, seasons
from matfactor_lit.preparation.noise import RULES, Filter, noise_model, noise_variances


def test_units_follow_the_power_of_the_level_that_the_changes_follow():
    levels = 100.0 ** np.arange(1, 7)[:, None]
    Y = levels + np.sqrt(levels) / 100 * np.resize([1, -1], 201)[:, None, None]
    assert_allclose(effects.units_of(Y, False), np.sqrt(levels) / 50, rtol=0.01)
    assert np.ptp(effects.units_of(Y, True)) == 0
    Y[:, :2] = np.nan  # the median level is then not the mean one
    Y[:, 5] = 1e20 + 1e8 * np.resize([1, -1], 201)[:, None]
    assert_allclose(effects.units_of(Y, False)[2:, 0], [20, 200, 2000, 2e8], rtol=0.02)


def test_the_prior_across_the_grid_has_the_covariance_that_is_handed_on(monkeypatch):
    rng, precisions, posterior = np.random.default_rng(0), [], effects.posterior
    swings = rng.uniform(0.5, 2, (3, 5, 2))

    def peers(B, precision, own):
        return 0 * B, 1 + 0 * B, swings[: len(B)], 1 + 0 * B, 0 * B

    monkeypatch.setattr(effects, "from_peers", peers)
    monkeypatch.setattr(effects, "posterior", lambda *given: precisions.append(given[3]) or posterior(*given))
    G, g = np.tile(9 * np.eye(5), (5, 2, 1, 1)), rng.standard_normal((5, 2, 5))
    effects._across_grid(G, g, (0 * g, 1 + 0 * g), np.array([0, 0, 0, 1, 2]), np.ones(2), np.ones(2))
    s = swings[:, 4, 1]
    assert_allclose(np.linalg.inv(precisions[-1][4, 1, :3, :3]), np.eye(3) + np.outer(s, s))


def test_ordinary_residuals_are_left_alone_and_give_the_noise_its_variance():
    W, freedom = np.random.default_rng(0).uniform(-1, 1, (30, 3, 2)), np.full((3, 2), 25)
    noise = SimpleNamespace(surprises=lambda fitted: (fitted,))
    regressions = SimpleNamespace(noise=noise, fitted=lambda theta: theta, seen=np.ones(W.shape))
    tamed, cut, variance = effects._left(W + 1, regressions, 1, freedom)
    assert_allclose([tamed, cut], [W, 0 * W], atol=1e-12)
    assert_allclose(variance, noise_variances(np.sum(W**2, axis=0), freedom))


def test_a_constant_series_has_no_season():
    chance, strength = seasons.season_test(np.zeros((24, 2)), np.arange(24) / 4, 4)
    assert (chance, strength) == (1, 0)


def test_a_fixed_season_is_remembered_long_and_a_growing_one_briefly():
    pattern, elapsed = np.resize([3, -1, -1, -1.0], 80)[:, None], np.arange(80) / 4
    noise = np.random.default_rng(0).standard_normal((80, 100))
    assert seasons.half_life(pattern + noise, elapsed, 4) >= 16
    for sign in 1, -1:
        growing = sign * np.abs(pattern) * elapsed[:, None]
        assert seasons.half_life(growing, elapsed, 4) == min(seasons.RULES.half_lives)


def test_the_rows_sizes_are_those_of_an_exact_product_whatever_the_weights():
    a, c = np.array([0.5, 1, 2, 1.5]), np.array([3, 1, 5.0])
    w = np.random.default_rng(0).uniform(1e5, 1e6, (4, 3))
    assert_allclose(
        peers._row_sizes(w * np.outer(a, c), w, np.zeros(3)), a / np.sqrt(np.mean(a**2)), rtol=0.01
    )


def test_the_noise_model_maximises_the_restricted_likelihood():
    T, tried, losses = 12, list(product(RULES.persistences, RULES.lasting)), []
    Y = detrend(np.random.default_rng(0).standard_normal((T, 30)).cumsum(axis=0), axis=0)
    for pair in tried:
        W = Filter.of(np.ones((T, 1, T), bool), *pair).surprises(np.eye(T)[:, None])[0][:, 0]  # it whitens
        one = W.sum(axis=1, keepdims=True)
        squares, determinant = np.linalg.lstsq(one, W @ Y)[1], np.linalg.slogdet(W.T @ W)[1]
        losses.append((T - 1) * np.log(squares) + np.log(np.sum(one**2)) - determinant)
    assert_allclose(
        noise_model(Y[:, None], np.ones((1, 30))).T, np.array(tried)[np.argmin(np.round(losses, 5), axis=0)]
    )


def test_centring_takes_out_each_mean_and_the_columns_median_slope():
    time = np.arange(9.0)[:, None, None]
    Y = 7 + time * np.array([[1], [2], [6]])
    assert_allclose(effects._centred(Y), (time - 4) * np.array([[-1], [0], [4]]))
