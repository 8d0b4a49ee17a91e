"""The dynamic model, against the literal Gaussian formulas and as its users meet it."""

import pickle
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import matfactor_lit as mf
from matfactor_lit.foundations import room
from matfactor_lit.prediction import gap_solver as solver
from matfactor_lit.prediction.autoregression import Autoregression
from matfactor_lit.prediction.conditioning import Conditional, Errors, Process
from matfactor_lit.prediction.corrections import Corrected
from matfactor_lit.prediction.fitting import fit_process
from matfactor_lit.prediction.late_starts import stale
from matfactor_lit.prediction.settings import DEFAULTS, Settings
from matfactor_lit.prediction.shocks import Shocks, crises, fit_correlation

ROOT = Path(__file__).parents[1]
CALM = Settings(storm_threshold=np.inf)


def random_process(rng, T, p1, p2, ranks):
    U, V = (np.linalg.qr(rng.normal(size=(p, p)))[0][:, :k] for p, k in zip((p1, p2), ranks, strict=True))
    views = 3 if all(ranks) else int(any(ranks))
    K = (ranks[0] or p1) * (ranks[1] or p2) * any(ranks)
    own, shared = rng.uniform(-0.2, 0.4, (3, p1, p2)), rng.uniform(-0.2, 0.2, (views, 2, p1, p2))
    transition, gain = rng.uniform(-0.2, 0.2, (1, K, K)), rng.uniform(0, 0.1, (p1, p2))
    model = Autoregression(own, shared, (U, V), transition, gain, damping=0.9)
    sides = [fit_correlation(rng.normal(size=(p, 200)) + rng.normal(size=200)) for p in (p1, p2)]
    shocks = Shocks(rng.uniform(0.5, 2, (T, p1, p2)), *sides, rng.uniform(0.3, 3, (p1, p2)))
    endless = np.full((p1, p2), np.inf)
    mean, scale = rng.normal(size=(p1, p2)), rng.uniform(1, 3, (p1, p2))
    return Process(mean, scale, endless, endless, model, shocks, CALM)


def literal_moments(process, periods):
    """The mean and covariance of all the cells of some periods, written out with Kronecker products."""
    model, shocks, N = process.autoregression, process.shocks, process.mean.size
    U, V = (B if B.size else np.eye(len(B)) for B in model.bases)
    both, I1, I2 = np.kron(U, V), np.eye(len(U)), np.eye(len(V))
    projections = [both @ both.T, np.kron(U @ U.T, I2), np.kron(I1, V @ V.T)]
    A = np.eye(periods * N)
    for lag, own in enumerate(model.own):
        Phi = np.diag(own.ravel())
        if lag < model.shared.shape[1]:
            Phi += sum(b[lag].reshape(-1, 1) * P for b, P in zip(model.shared, projections, strict=False))
        if lag == 0 and model.transition.size:
            Phi += both @ model.transition[0] @ both.T
        A -= np.kron(np.eye(periods, k=-lag - 1), Phi)
    means = sum(
        np.kron(
            np.eye(periods, k=-lag - 1), np.diag((model.gain * (model.damping - model.gain) ** lag).ravel())
        )
        for lag in range(periods)
    )
    A = A @ (np.eye(periods * N) - means)
    vectors = np.kron(shocks.rows.vectors, shocks.columns.vectors)
    M = (vectors * np.kron(shocks.rows.values, shocks.columns.values) * np.ravel(shocks.ratios)) @ vectors.T
    sizes = shocks.volatility[np.minimum(np.arange(periods), len(shocks.volatility) - 1)].ravel()
    root = np.tile(process.scale.ravel(), periods)[:, None] * np.linalg.inv(A) * sizes
    return np.tile(process.mean.ravel(), periods), root @ np.kron(
        np.eye(periods), M / np.sqrt(np.outer(M.diagonal(), M.diagonal()))
    ) @ root.T


def condition(mean, S, Y):
    y = Y.ravel()
    o = ~np.isnan(y)
    gain = np.linalg.solve(S[np.ix_(o, o)], S[o]).T
    variances = np.diag(S) - np.sum(gain * S[:, o], axis=1)
    return (mean + gain @ (y - mean)[o]).reshape(Y.shape), variances.reshape(Y.shape)


def ours(given, steps):
    return given.continued(given.filled, steps), Errors.of(given).variances(steps, 0)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.sampled_from([(0, 0), (1, 0), (0, 1), (2, 1)]), st.sampled_from([0, 0.2, 0.7]))
def test_means_and_variances_are_the_literal_gaussian_ones(seed, ranks, share):
    rng = np.random.default_rng(seed)
    process, Y = random_process(rng, 10, 3, 2, ranks), rng.normal(size=(13, 3, 2))
    Y[10:] = Y[rng.random(Y.shape) < share] = np.nan
    Y[rng.integers(10)] = rng.normal(size=(3, 2))  # a series that is never observed has no variance
    assert_allclose(
        ours(Conditional.of(process, Y[:10]), 3), condition(*literal_moments(process, 13), Y), atol=1e-6
    )


@pytest.mark.parametrize("orders", [(1, 1), (0, 1), (2, 1)])
def test_levels_are_the_literal_sums_of_changes(orders):
    rng, lost = np.random.default_rng(0), max(orders)
    process = random_process(rng, 9, 3, 2, (1, 1))
    process = replace(process, mean=0 * process.mean)
    Y = rng.normal(size=(12, 3, 2))
    Y[9:] = Y[rng.random(Y.shape) < 0.3] = np.nan
    mean, S = literal_moments(process, 12)
    sums = sum(
        np.kron(np.linalg.matrix_power(np.tri(12), d), np.diag(np.tile(np.arange(2) == j, 3)))
        for j, d in enumerate(orders)
    )
    Y[:lost] = 0
    found = ours(Conditional.of(process, Y[:9], np.tile(orders, (3, 1))), 3)
    assert_allclose(found, condition(mean, sums @ S @ sums.T, Y), atol=1e-5)


@pytest.mark.parametrize("orders, chosen", [((0, 0), CALM), ((1, 0), DEFAULTS), ((2, 1), CALM)])
def test_draws_covariances_and_variances_agree(orders, chosen):
    rng = np.random.default_rng(2)
    process, Y = random_process(rng, 9, 3, 2, (1, 1)), rng.normal(size=(9, 3, 2))
    process = replace(process, counts=np.full((3, 2), 30), settings=chosen)
    Y[-1, :2] = Y[-2:, 2, 1] = Y[4, 0] = np.nan
    given = Corrected.of(process, Y, np.tile(orders, (3, 1))).errors
    S = given.covariances(np.eye(30).reshape(30, 5, 3, 2), start=7).reshape(30, 30)
    assert_allclose(S, S.T, atol=1e-6 * S.max())
    variances = given.variances(3, start=7).ravel()
    assert_allclose(np.diag(S), variances, rtol=1e-6)
    errors, size = given.draws(20_000, 3, rng, start=7).reshape(-1, 30), np.sqrt(np.diag(S)) + 1e-9
    assert np.abs((errors.T @ errors / len(errors) - S) / np.outer(size, size)).max() < 0.04


@pytest.mark.parametrize("order, ranks, bias", [(0, (2, 1), 0.03), (1, (2, 1), 0.03), (1, (0, 0), 0.015)])
def test_simulated_variances_are_close_to_the_exact_ones(monkeypatch, order, ranks, bias):
    """The draws leave out the factors' lags, which are far larger here than in any fit."""
    rng = np.random.default_rng(1)
    process, Y = random_process(rng, 40, 5, 4, ranks), rng.normal(size=(40, 5, 4))
    Y[rng.random(Y.shape) < 0.15] = Y[:12, 0] = Y[-3:, 1] = np.nan
    given = Conditional.of(process, Y, np.full((5, 4), order))
    exact = ours(given, 2)[1]
    monkeypatch.setattr(solver, "EXACT_GAPS", 0)
    ratios = np.sqrt(ours(given, 2)[1][exact > 0] / exact[exact > 0])
    assert abs(ratios.mean() - 1) < bias and ratios.std() < 0.04


def persistent_panel(T=120, p1=6, p2=4, seed=0):
    return mf.simulate.matrix_panel(
        (T, p1, p2), (1, 1), factor_persistence=0.8, noise_persistence=0.6, random_state=seed
    ).panel


@pytest.fixture(scope="module")
def panel():
    X = np.array(persistent_panel(60))
    X[np.random.default_rng(0).random(X.shape) < 0.05] = X[-1, :3] = X[-2, :, 0] = np.nan
    coords = {
        "quarter": pd.period_range("2005Q1", periods=60, freq="Q"),
        "country": list("abcdef"),
        "kind": list("wxyz"),
    }
    return xr.DataArray(X, coords)


@pytest.fixture(scope="module")
def model(panel):
    return mf.DynamicFactorModel((1, 1)).fit(panel[:-2])


def test_observed_values_are_never_altered(panel):
    before = panel.copy()
    now, seen = mf.DynamicFactorModel((1, 1)).fit(panel).nowcast(level=0.9), panel.notnull().values
    for band in now.values():
        assert_array_equal(band.values[seen], panel.values[seen])
    assert (now.lower < now.forecast).values[~seen].all() and (now.forecast < now.upper).values[~seen].all()
    xr.testing.assert_equal(mf.impute(panel, (1, 1), method="dynamic"), now.forecast)
    xr.testing.assert_identical(panel, before)


def test_forecasts_follow_units_and_order(panel, model):
    units = 10.0 ** np.random.default_rng(0).uniform(-8, 8, (6, 4))
    other = clone(model).fit(((panel[:-2] + 5) * units)[:, ::-1]).forecast(3, level=0.8).sortby("country")
    xr.testing.assert_allclose(
        other / xr.DataArray(units, panel[0].drop_vars("quarter").coords) - 5,
        model.forecast(3, level=0.8),
        atol=1e-5,
    )


def test_update_estimates_nothing_and_takes_any_stretch(panel, model):
    before, updated = model.forecast(2), model.update(panel)
    assert updated.process_ is model.process_ and len(updated.factors_) == 60
    assert str(updated.forecast().quarter.values[0]) == "2020Q1"
    for same in (panel[-2:], panel[-9:, ::-1], panel[::-1], panel.values, panel.transpose("kind", ...)):
        xr.testing.assert_allclose(model.update(same).forecast(2), updated.forecast(2))
    xr.testing.assert_identical(model.forecast(2), before)
    blank = panel.copy()
    blank[-2:] = np.nan
    assert_allclose(model.update(blank).nowcast()[-2:], before, atol=1e-6)
    with pytest.warns(UserWarning, match="skip 1 period"):
        assert len(model.update(panel[-1:]).nowcast()) == 60
    with pytest.raises(ValueError, match="whole panel"):
        model.update(panel.values[-2:])


@pytest.mark.parametrize("crash", [0, -40])
def test_news_adds_up(panel, model, crash):
    later = panel.copy()
    later[-1] += crash
    later[50, 0, 1] = 1.5
    later[-3, 2, 2] = np.nan
    table, updated = model.news(later, steps=2), model.update(later)
    old = xr.concat([model.nowcast(), model.forecast(4)], "quarter")
    new = xr.concat([updated.nowcast(), updated.forecast(2)], "quarter")
    assert_allclose(table.sum(), (new - old).to_series()[table.columns], atol=1e-5)
    assert table.shape[1] > 2 * 24 and len(table) >= later[-2:].count() + 2
    one = model.news(later, steps=2, series=("a", "x"))
    assert_allclose(one, table[one.columns], atol=1e-5)


def test_expected_values_are_no_news(panel, model):
    expected = model.forecast()
    expected[0, 0, 0] += 0.5
    table = model.news(expected)
    assert np.abs(table.iloc[1:]).max(axis=None) < 1e-6 < np.abs(table.iloc[0]).max()
    assert model.news(panel[:-2]).empty


def errors_after(X, clean, T, ranks):
    model = mf.DynamicFactorModel(ranks).fit(X[:T])
    bands = model.forecast(level=0.9)
    shocks = [
        model.update(np.concatenate([X[:T], clean[T:t]])).forecast()[0] - clean[t] for t in range(T, T + 10)
    ]
    return np.mean(np.square(shocks)), float((bands.upper - bands.lower).mean())


@pytest.mark.parametrize("when", [50, 95])
def test_a_crash_leaves_the_forecasts_and_widens_the_intervals_for_a_while(when):
    clean = np.array(persistent_panel(110, 10, 6))
    X, sizes = clean.copy(), clean.std(axis=0) * np.random.default_rng(0).uniform(10, 30, (10, 6))
    X[when] -= sizes
    X[when + 1] += sizes
    ratios = np.divide(errors_after(X, clean, 100, (1, 1)), errors_after(clean, clean, 100, (1, 1)))
    assert ratios[0] < 1.2 and (ratios[1] < 1.2 if when == 50 else ratios[1] > 3)


def test_a_crash_is_nowcast_at_its_size():
    X = np.array(persistent_panel(80, 12, 6))
    X = X + 2 * np.random.default_rng(0).normal(size=(80, 1, 1))
    X[-1] -= 40
    X[-1, :2] = np.nan
    assert mf.impute(X, (1, 1), method="dynamic")[-1, :2].mean() < -25


def test_without_factors_it_is_as_good_as_the_true_autoregressions():
    rng = np.random.default_rng(0)
    phi, U = rng.uniform(-0.6, 0.95, (8, 5)), rng.normal(size=(340, 8, 5))
    X = U.copy()
    for t in range(1, 340):
        X[t] += phi * X[t - 1]
    model = mf.DynamicFactorModel((0, 0)).fit(X[:300])
    bands = xr.concat([model.update(X[:t]).forecast(level=0.9) for t in range(300, 340)], "time")
    assert np.mean((bands.forecast.values - X[300:]) ** 2) < 1.03 * np.mean(U[300:] ** 2)
    assert 0.88 < ((bands.lower < X[300:]) & (X[300:] < bands.upper)).mean() < 0.92


@pytest.mark.parametrize("shape", [(4, 3, 2), (30, 1, 1), (30, 1, 5), (9, 400, 2)])
@pytest.mark.parametrize("ranks", [(0, 0), (1, 0), (1, 1)])
def test_small_and_thin_panels(shape, ranks):
    X = np.random.default_rng(0).normal(size=shape)
    X[-1, 0, 0] = np.nan
    model = mf.DynamicFactorModel(ranks).fit(X)
    for bands in (model.forecast(3, level=0.9), model.nowcast(level=0.9)):
        assert np.abs(bands.to_dataarray().values).max() < 50


def test_constant_absent_and_trending_series():
    X = np.array(persistent_panel(60))
    X[:, 0, 0], X[:, 1, 1], X[:, 2, 2], X[:, 3] = 7, np.nan, np.arange(60), 1.1 ** np.arange(60)[:, None]
    X[20] = X[-1, 0, 0] = np.nan
    model = mf.DynamicFactorModel((1, 1)).fit(X)
    ahead = model.forecast(500, level=0.9)
    assert (ahead.to_dataarray()[..., 0, 0] == 7).all() and (model.nowcast()[:, 0, 0] == 7).all()
    assert ahead.lower[:, 1, 1].isnull().all() and np.abs(ahead.forecast.values).max() < 1e4
    assert abs(ahead.forecast[0, 2, 2] - 60) < 2 and abs(model.nowcast()[20, 2, 2] - 20) < 0.5


def test_it_is_an_estimator_like_the_others(panel, model):
    assert model.residuals().shape == panel[:-2].shape and np.linalg.eigvalsh(model.covariance())[0] > 0
    xr.testing.assert_identical(
        pickle.loads(pickle.dumps(model)).forecast(level=0.9), model.forecast(level=0.9)
    )
    truth = mf.simulate.matrix_panel((80, 20, 15), (3, 2))
    fitted = mf.DynamicFactorModel().fit(truth.panel)
    static = mf.HuberPCA((3, 2), scale=True).fit(truth.panel)
    assert fitted.ranks_ == (3, 2) and mf.subspace_distance(fitted.row_loadings_, static.row_loadings_) < 0.1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, X: m.forecast(0), "steps"),
        (lambda m, X: m.forecast(level=90), "level"),
        (lambda m, X: m.nowcast(level=0), "level"),
        (lambda m, X: m.update(X.assign_coords(country=list("qbcdef"))), "'q'"),
        (lambda m, X: m.update(X.fillna(np.inf)), "infinite"),
        (lambda m, X: m.news(X, series=("a", "q")), "no kind 'q'"),
        (lambda m, X: clone(m).fit(X[:3]), "Too few periods"),
        (lambda m, X: clone(m).set_params(lags=40).fit(X), "lags=40"),
        (lambda m, X: clone(m).fit(X.where(X.country != "b")), "country b"),
        (lambda m, X: clone(m).fit(pytest.importorskip("dask.array").zeros((400, 400, 400))), "in memory"),
    ],
)
def test_bad_input_is_named(panel, model, call, message):
    with pytest.raises(ValueError, match=message):
        call(model, panel)


def test_unfitted():
    with pytest.raises(NotFittedError):
        mf.DynamicFactorModel().nowcast()


def test_a_partly_published_period_helps_the_next_forecast():
    X = np.array(persistent_panel(110, 10, 6))
    model, errors = mf.DynamicFactorModel((1, 1)).fit(X[:90]), np.zeros(3)
    for t in range(91, 110):
        for k, rows in enumerate((0, 5, 10)):
            known = X[:t].copy()
            known[-1, rows:] = np.nan
            errors[k] += np.sum((model.update(known).forecast().values - X[t]) ** 2)
    assert errors[0] > errors[1] > errors[2]


def test_factors_that_lead_one_another_are_forecast():
    rng = np.random.default_rng(0)
    f, R, C = rng.normal(size=(190, 2)), rng.uniform(-1, 1, (12, 2)), rng.uniform(0.5, 1, (10, 1))
    f[1:, 1] = f[:-1, 0] + 0.3 * f[1:, 1]
    X = R @ f[..., None] @ C.T + 0.5 * rng.normal(size=(190, 12, 10))
    oracle = R[:, 1:] * f[149:-1, :1, None] @ C.T
    model = mf.DynamicFactorModel((2, 1)).fit(X[:150])
    ours = np.concatenate([model.update(X[:t]).forecast() for t in range(150, 190)])
    ours, best, mean = (np.sum((guess - X[150:]) ** 2) for guess in (ours, oracle, X[:150].mean(axis=0)))
    assert mean - ours > 0.75 * (mean - best)


@pytest.mark.filterwarnings("ignore::RuntimeWarning:<run_path>")  # some series are absent at first
def test_the_headline_forecast_figure_is_recomputed():
    """The bundled panel's lines in data/benchmarks/forecast_accuracy.csv, by the benchmark's own code."""
    benchmark = runpy.run_path(str(ROOT / "benchmarks" / "forecast.py"))
    X = np.log(mf.datasets.load_macro()).diff("year").values
    lines = benchmark["forecast_lines"](X, {"ours": benchmark["FORECASTERS"]["DynamicFactorModel"]})
    stored = pd.read_csv(ROOT / "data" / "benchmarks" / "forecast_accuracy.csv", index_col=[0, 1, 2])
    for line in lines:
        expected = stored.loc[line["task"], "DynamicFactorModel", "macro"]
        assert_allclose([line["ratio"], line["coverage"]], expected[["ratio", "coverage"]], atol=0.003)


def autoregressive(roots, T=150, shape=(10, 6), seed=0):
    U = np.random.default_rng(seed).normal(size=(T + 200, *shape))
    return lfilter([1], np.poly(roots), U, axis=0)[200:]


def in_levels(Y, order):
    Z = np.diff(Y, order, axis=0)
    return Corrected.of(fit_process(Z, (1, 1), 12), Y, np.full(Y.shape[1:], order), first=order, tol=1e-4)


@pytest.mark.parametrize("length, noise, rows", [(20, 1, 10), (100, 1, 10), (60, 10, 1)])
def test_a_hyperinflation_that_ended_is_forgotten(length, noise, rows):
    Z, wild = 0.01 * autoregressive([0], 200), np.s_[140 - length : 140, :rows]
    Z[wild] = noise * Z[wild] + 0.4
    Y = np.cumsum(Z + 0.005, axis=0)
    assert abs(np.mean((in_levels(Y, 1).mean(20)[-1] - Y[-1])[:rows]) - 20 * 0.005) < 0.1


def test_intervals_forget_the_turbulent_past_of_one_row():
    X = autoregressive([0], 300)
    X[:150, 0] *= 30
    assert_allclose(np.sqrt(in_levels(X, 0).errors.variances(1, 300))[0, 0].mean(), 1, atol=0.7)


@pytest.mark.parametrize("shape, rho", [((150, 6, 4), 0.3), ((200, 20, 10), 0.5), ((150, 350, 4), 0.1)])
def test_totals_have_the_spread_that_a_common_shock_gives_them(shape, rho):
    rng, n = np.random.default_rng(0), shape[1] * shape[2]
    X = np.sqrt(1 - rho) * rng.normal(size=shape) + np.sqrt(rho) * rng.normal(size=(shape[0], 1, 1))
    paths = mf.DynamicFactorModel((1, 1), lags=2).fit(X).simulate(draws=1000).values[:, 0]
    for sums, count in (
        (paths.sum(axis=(1, 2)), n),
        (paths.sum(axis=1), shape[1]),
        (paths.sum(axis=2), shape[2]),
    ):
        assert_allclose(sums.std(axis=0).mean(), np.sqrt(count + count * (count - 1) * rho), rtol=0.2)


def test_an_update_notices_that_pegged_series_have_begun_to_move():
    X = autoregressive([0], 212, (8, 4))
    X[100:200, :3, 0] = 0
    bands = mf.DynamicFactorModel((0, 0)).fit(X[:200]).update(X).forecast(level=0.9)
    widths = (bands.upper - bands.lower).values[0] / (2 * 1.645)
    assert_allclose([widths[:3, 0].mean(), widths[3:, 0].mean(), widths[:, 1:].mean()], 1, atol=0.35)


def test_a_clear_trend_is_continued():
    slopes = np.linspace(-1, 2, 60).reshape(10, 6)
    Y = slopes * np.arange(150)[:, None, None] + 0.3 * autoregressive([0])
    assert_allclose(np.diff(in_levels(Y, 1).mean(24)[[-13, -1]], axis=0)[0] / 12, slopes, atol=0.04)


def test_a_fixed_mean_is_not_taken_to_drift():
    X = autoregressive([0.5], 200)
    assert np.mean(in_levels(X, 0).mean(12)[-1] ** 2) < 0.03 * X.var()


def test_update_moves_a_drifting_mean():
    X = autoregressive([0], 200) + 0.2 * autoregressive([1], 200, seed=1)
    model = mf.DynamicFactorModel((0, 0), lags=1).fit(X)
    moved = model.update(np.concatenate([X, np.tile(X[-20:].mean(axis=0) + 2, (60, 1, 1))]))
    assert float(moved.forecast(8)[-1].mean() - model.forecast(8)[-1].mean()) > 1


@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("roots", [[1], [0.9, 0.9], [0.97, 0.97], [0.9, 0.9, 0.9]])
def test_a_late_start_is_filled_better_than_by_the_mean(roots, order):
    X, hidden = autoregressive(roots), np.zeros((150, 10, 6), bool)
    hidden[:60, ::2, ::2] = True
    Y = np.where(hidden, np.nan, X)
    ours, mean = (
        (guess - X) / X.std(axis=0) for guess in (in_levels(Y, order).filled, np.nanmean(Y, axis=0))
    )
    assert np.sum(ours[hidden] ** 2) < np.sum(mean[hidden] ** 2)


def test_a_short_falling_series_is_not_carried_far_in_either_direction():
    Y = np.cumsum(0.004 + 0.03 * autoregressive([0], 400), axis=0)
    Y[:, 0, 0] = np.nan
    Y[300:340, 0, 0] = np.linspace(np.log(23), np.log(9.5), 40) + 0.05 * np.cos(np.arange(40) * 2)
    given = in_levels(Y, 1)
    values = np.exp(given.mean(12)[:, 0, 0])
    assert values.min() > 1 and values.max() < 60 and stale(Y)[0, 0] == 60 and stale(Y).sum() == 60


def test_intervals_widen_at_once_in_a_crisis_and_then_recover():
    X = np.array(persistent_panel(130, 10, 6))
    model, crashed, slip = mf.DynamicFactorModel((1, 1)).fit(X[:100]), X.copy(), X.copy()
    crashed[100] -= 10 * X.std(axis=0)
    slip[100, 0, 0] = 1e4

    def widths(panel, steps=1):
        bands = model.update(panel).forecast(steps, level=0.9)
        return (bands.upper - bands.lower).mean(bands.upper.dims[1:]).values

    after = widths(crashed[:101], 25) / widths(X[:101], 25)
    assert after[0] > 5 and (np.diff(after[:12]) < 0).all() and after[-1] < 1.1
    assert widths(crashed) < 1.1 * widths(X) and widths(slip[:101]) < 1.1 * widths(X[:101])
    crashed[100, :3] = X[100, :3] = np.nan
    wide, usual = (model.update(panel[:101]).nowcast(level=0.9) for panel in (crashed, X))
    assert ((wide.upper - wide.lower) > 3 * (usual.upper - usual.lower))[100, :3].all()
    assert crises(crashed)[0] == 100 and not len(crises(X)) and not len(crises(slip))


def test_series_that_are_missing_together_take_few_steps(monkeypatch):
    rng = np.random.default_rng(0)
    X = autoregressive([0.8], shape=(8, 1)) + 0.1 * rng.normal(size=(150, 8, 6))
    X[:, 0, :5] = X[100:, 1, 1:] = np.nan
    process, products, times = fit_process(X, (0, 0), 4), [], solver.Gaps.times
    monkeypatch.setattr(solver.Gaps, "times", lambda gaps, x: products.append(1) or times(gaps, x))
    assert np.isfinite(Conditional.of(process, X, tol=1e-6).filled).all() and len(products) < 25


def test_a_fit_that_cannot_be_held_is_refused(monkeypatch):
    monkeypatch.setattr(room, "memory_limit", lambda: 2e8)
    with pytest.raises(ValueError, match=r"10,000 × 20 × 10 cells would need about 0\.4 GB.*latest periods"):
        mf.DynamicFactorModel((1, 1)).fit(np.random.default_rng(0).normal(size=(10_000, 20, 10)))


def test_the_dynamic_fill_keeps_the_order_of_the_periods(panel):
    filled = mf.impute(panel, (1, 1), method="dynamic")
    xr.testing.assert_allclose(mf.impute(panel[::-1], (1, 1), method="dynamic"), filled[::-1])
    quarterly = panel.where((panel.kind != "z") | (xr.DataArray(np.arange(60) % 4 == 3, dims="quarter")))
    assert mf.impute(quarterly, (1, 1), method="dynamic").notnull().all()
