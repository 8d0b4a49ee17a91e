"""Scenarios, paths, responses and spillovers, against the exact answers of a known autoregression."""

import tracemalloc

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from known_processes import conditional, known_process, root
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import matfactor_lit as mf
from matfactor_lit.foundations.panels import Labels
from matfactor_lit.prediction.forecaster import Forecaster
from matfactor_lit.prediction.joint import Joint

T, P1, P2 = 8, 3, 2


def known(seed, order=0):
    """A forecaster with known parameters, Φ, Σ, and the covariance of its panel and five more periods."""
    rng = np.random.default_rng(seed)
    process, Phi, Sigma = known_process(rng, P1, P2)
    A = root(Phi, Sigma, T + 5 - order).reshape(-1, P1 * P2, (T + 5 - order) * P1 * P2)
    A = np.concatenate([0 * A[:1], A.cumsum(axis=0)]) if order else A
    Y = (A @ rng.normal(size=A.shape[2]))[:T].reshape(T, P1, P2)
    Y[-1, 0, 1] = Y[-2:, 2, 0] = np.nan
    joint, A = Joint(process, (), Y, np.full((P1, P2), order)), A.reshape(-1, A.shape[2])
    return (
        Forecaster(joint, Y, Labels(Y.shape), np.zeros((P1, P2), bool), None),
        Phi,
        Sigma,
        A @ A.T + 1e-12 * np.eye(len(A)),
    )


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.sampled_from([0, 1]))
def test_a_scenario_is_the_literal_conditional_distribution(seed, order):
    model, _, _, V = known(seed, order)
    Y = np.concatenate([model.values, np.full((5, P1, P2), np.nan)])
    before, spread = conditional(V, Y.ravel())
    cells = [T, T + 2, T + 1, T - 1], [0, 0, 1, 0], [0, 0, 1, 1]
    Y[cells] = 5, -300, 2, 1
    mean, after = conditional(V, Y.ravel())
    found = model.forecast(5, 0.9, {(0, 0): [5, np.nan, -300], (1, 1): [np.nan, 2], (0, 1): {T - 1: 1}})
    assert_allclose(found.forecast, mean.reshape(Y.shape)[T:], atol=1e-4)
    half = stats.t.ppf(0.95, model.joint.freedom) * np.sqrt(np.abs(np.diag(after))).reshape(Y.shape)[T:]
    assert_allclose(found.upper - found.forecast, half, atol=1e-4)
    g = np.ravel_multi_index(cells, Y.shape)
    surprise = Y[cells] - before[g]
    assert_allclose(found.distance**2, surprise @ np.linalg.solve(spread[np.ix_(g, g)], surprise), rtol=1e-5)


@pytest.mark.parametrize("order", [0, 1])
def test_responses_and_spillovers_are_the_textbook_ones(order):
    model, Phi, Sigma, _ = known(0, order)
    Psi = np.array([np.linalg.matrix_power(Phi, h) for h in range(4)])
    moves = (Psi.cumsum(axis=0) if order else Psi) @ Sigma
    assert_allclose(model.responses((1, 0), 4, size=-2), -2 * moves[:, :, 2].reshape(4, P1, P2) / Sigma[2, 2])
    theta = np.sum(moves**2, axis=0) / np.diag(Sigma)
    theta = (theta / theta.sum(axis=1, keepdims=True)).reshape(P1, P2, P1, P2)
    assert_allclose(model.spillovers(4, "rows"), theta.sum(axis=3).mean(axis=1))
    assert_allclose(model.spillovers(4, "columns"), theta.sum(axis=2).mean(axis=0))


def autoregression(periods, seed=0, shape=(4, 3)):
    """An AR(1) of 0.6 in each series, with shocks correlated by 0.5 along rows and 0.3 along columns."""
    A, B = (np.linalg.cholesky(r + (1 - r) * np.eye(p)) for r, p in zip((0.5, 0.3), shape, strict=True))
    X = A @ np.random.default_rng(seed).normal(size=(periods, *shape)) @ B.T
    for t in range(1, periods):
        X[t] += 0.6 * X[t - 1]
    labels = {
        "country": ["US", "Canada", "France", "Japan"][: shape[0]],
        "kind": ["rate", "prices", "jobs"][: shape[1]],
    }
    return xr.DataArray(X, {"quarter": pd.period_range("1800Q1", periods=periods, freq="Q"), **labels})


@pytest.fixture(scope="module")
def model():
    X = autoregression(1500)
    X[-1, 2] = X[:, 3, 2] = np.nan
    X[:, 3, 1] = 7
    return mf.DynamicFactorModel((1, 1), lags=2).fit(X)


def test_a_fitted_model_finds_the_true_effects(model):
    effect = model.forecast(4, given={("US", "rate"): [40.0]}) - model.forecast(4)
    effect /= effect[0, 0, 0]
    truth = 0.6 ** np.arange(4)[:, None, None] * np.outer([1, 0.5, 0.5], [1, 0.3, 0.3])
    assert_allclose(effect[:, :3], truth, atol=0.08)
    assert_allclose(model.responses(("US", "rate"), 4)[:, :3], effect[:, :3], atol=0.02)


def test_effects_are_linear_and_leave_the_model_alone(model):
    plain, path = model.forecast(3), model.forecast(3).loc[:, "US", "rate"].values
    small, large = (model.forecast(3, given={("US", "rate"): path + size}) for size in (0.25, 250))
    assert_allclose(1000 * (small - plain), large - plain, atol=1e-6)
    assert_array_equal(large.loc[:, "US", "rate"], path + 250)
    assert small.probability > 0.9 and large.probability < 1e-9 and large.given == 3
    for nothing in None, {}, {("US", "rate"): [np.nan]}:
        xr.testing.assert_identical(model.forecast(3, given=nothing), plain)


def test_the_end_of_an_interval_is_as_unlikely_as_its_level_says(model):
    upper = model.forecast(2, level=0.8).upper[1, 2, 0].item()
    assert_allclose(
        model.forecast(2, given={("France", "rate"): [np.nan, upper]}).probability, 0.2, atol=0.005
    )


@pytest.mark.parametrize("given", [None, {("US", "rate"): [3.0, np.nan, 4.0]}])
def test_paths_agree_with_the_intervals(given):
    X = autoregression(30)  # short, so that Student's tails matter
    X[-2:, 1] = np.nan
    model = mf.DynamicFactorModel((1, 1)).fit(X)
    paths, bands = model.simulate(3, 10_000, given=given), model.forecast(3, 0.95, given=given)
    free = (bands.lower < bands.upper).values
    for outside in paths < bands.lower, paths > bands.upper:
        assert np.abs(outside.mean("draw").values[free] - 0.025).max() < 0.007
        assert abs(outside.mean("draw").values[free].mean() - 0.025) < 0.002
    assert (paths == bands.forecast).values[:, ~free].all() and (~free).sum() == (2 if given else 0)
    assert_array_equal(model.simulate(2, 5), model.simulate(2, 5))
    assert (model.simulate(2, 5) != model.simulate(2, 5, random_state=1)).all()


def test_bands_are_as_wide_as_the_responses_of_independent_samples_vary():
    models = [mf.DynamicFactorModel((0, 0), lags=1).fit(autoregression(150, k, (3, 2))) for k in range(25)]
    spread = np.std([model.responses(("US", "rate"), 3) for model in models], axis=0).ravel()[1:]
    bands = models[0].responses(("US", "rate"), 3, level=0.9)
    nearer = np.minimum(bands.upper - bands.response, bands.response - bands.lower).values.ravel()
    assert nearer[0] == 0 and 0.7 < np.median(nearer[1:] / (1.645 * spread)) < 1.4
    assert len(mf.plot.responses(bands).child_axes) == 2
    plt.close("all")


def test_no_covariance_matrix_of_all_the_series_is_formed():
    model = mf.DynamicFactorModel((1, 1), lags=1).fit(np.random.default_rng(0).normal(size=(12, 80, 50)))
    tracemalloc.start()
    (
        model.forecast(2, given={(0, 0): [1.0, 2.0]}),
        model.responses((0, 0)),
        model.simulate(2, 10),
        model.spillovers(1),
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4000**2 * 0.75


def test_the_pictures_draw_the_numbers(model):
    plain, scenario = model.forecast(3, 0.9), model.forecast(3, 0.9, given={("US", "rate"): [5]})
    lines = mf.plot.forecast(scenario, series=("Canada", "rate"), baseline=plain).lines
    drawn = {line.get_label(): line.get_ydata() for line in lines}
    assert_allclose([drawn["scenario"], drawn["baseline"]], [r.forecast[:, 1, 0] for r in (scenario, plain)])
    table = model.spillovers()
    assert_allclose(mf.plot.spillovers(table).images[1].get_array()[0, 1:], 100 * table.iloc[0, 1:])
    plt.close("all")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.forecast(given={("Canda", "rate"): [1]}), "no country 'Canda'. The nearest is 'Canada'"),
        (lambda m: m.forecast(2, given={("US", "rate"): [1, 2, 3]}), "3 values, but steps=2"),
        (lambda m: m.forecast(given={("US", "rate"): [np.inf]}), "finite numbers"),
        (lambda m: m.forecast(given={("US", "rate"): ["high"]}), "finite numbers"),
        (lambda m: m.forecast(given={"US": [1]}), "pair"),
        (lambda m: m.forecast(given=[1]), "must be a dict"),
        (lambda m: m.forecast(given={("US", "rate"): {"1990Q1": 1}}), "known already"),
        (lambda m: m.forecast(given={("US", "rate"): {"2500Q1": 1}}), "names the period 2500Q1"),
        (lambda m: m.forecast(given={("Japan", "prices"): 8}), "never changes"),
        (lambda m: m.simulate(given={("Japan", "jobs"): 8}), "too few values"),
        (lambda m: m.simulate(draws=0), "draws"),
        (lambda m: m.simulate(100, 10**8), "GB of memory"),
        (lambda m: m.forecast(10**9), "GB of memory"),
        (lambda m: m.responses(("US", "rate"), size=np.nan), "size"),
        (lambda m: m.responses(("US", "rate"), level=90), "level"),
        (lambda m: m.spillovers(by="country"), "'rows' or 'columns'"),
        (lambda m: mf.plot.news(m.spillovers()), "what news returned"),
    ],
)
def test_bad_requests_are_named(model, call, message):
    with pytest.raises(ValueError, match=message):
        call(model)
