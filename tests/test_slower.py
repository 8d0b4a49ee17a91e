"""Quarterly and annual columns in a monthly panel, against a dense Gaussian calculation and a known truth."""

import os
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from known_processes import conditional, known_process, root
from numpy.testing import assert_allclose

import matfactor_lit as mf
from matfactor_lit.prediction import joint as joint_module
from matfactor_lit.prediction.joint import Joint, all_variances, around, indicators, slower_variances
from matfactor_lit.prediction.news import changed_cells, impacts
from matfactor_lit.prediction.scenarios import Scenario
from matfactor_lit.prediction.slower import Tie

T, STEPS, P1 = 14, 7, 2  # the panel ends in a quarter's second month
WEIGHTS = np.array([[1, 2, 3, 2, 1], [3, 3, 3, 0, 0]]).T / 3  # a flow and a stock


def dense_model(seed, order):
    """Two monthly and two quarterly columns, and the matrix that makes their cells from white noise."""
    rng, n = np.random.default_rng(seed), T + STEPS
    (monthly, *months), (own, *quarters) = known_process(rng, P1, 2), known_process(rng, P1, 2)
    a, b = rng.normal(size=(2, P1, 2, 2))
    tie = Tie(np.array([1, 3]), 3, 2, WEIGHTS, a, b, np.full((P1, 2), 1 / P1), own)
    Z, U = root(*months, n).reshape(n, P1, 2, -1), root(*quarters, n // 3).reshape(n // 3, P1, 2, -1)
    Z, U = np.pad(Z, [(0, 0)] * 3 + [(0, U.shape[3])]), np.pad(U, [(0, 0)] * 3 + [(Z.shape[3], 0)])
    Z, U = np.roll(Z, order, axis=0), np.roll(U, order, axis=0)
    Z[:order] = U[:order] = 0
    cells, standard = np.zeros((n, P1, 4, Z.shape[3])), Z / monthly.scale[..., None]
    for q, i, k, lag in np.ndindex(n // 3, P1, 2, 5):
        if (t := 3 * q + 2 - lag) >= 0:
            U[q, i, k] += WEIGHTS[lag, k] * (
                a[i, :, k] @ standard[t, i] + b[i, :, k] @ standard[t].mean(axis=0)
            )
    cells[:, :, ::2], cells[2::3, :, 1::2] = (A.cumsum(axis=0) if order else A for A in (Z, U))
    Y = cells[:T] @ rng.normal(size=cells.shape[3])
    Y[np.arange(T) % 3 != 2, :, 1::2] = np.nan
    Y[-1, 0, 0] = Y[-2:, 1, 2] = Y[11, 0, 1] = np.nan
    return Joint(monthly, [tie], Y, np.full((P1, 4), order)), cells


def dense_answer(cells, Y):
    y = np.pad(Y, [(0, len(cells) - len(Y)), (0, 0), (0, 0)], constant_values=np.nan).ravel()
    flat = cells.reshape(len(y), -1)
    mean, V = conditional(flat @ flat.T + 1e-11 * np.eye(len(y)), y)
    return mean.reshape(cells.shape[:3]), V.reshape(*cells.shape[:3] * 2)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.sampled_from([0, 1]))
def test_means_and_covariances_are_the_dense_gaussian_ones(seed, order):
    joint, cells = dense_model(seed, order)
    (mean, V), due = dense_answer(cells, joint.Y), joint.due(STEPS) & np.ones((P1, 1), bool)
    assert_allclose(joint.mean(STEPS), np.where(due, mean, np.nan), atol=1e-5)
    for start in 0, 11, T:
        variances = np.einsum("tijtij->tij", V)[start:]
        assert_allclose(all_variances(joint, STEPS, start), variances, atol=1e-5)
        W = np.random.default_rng(0).normal(size=(2, *variances.shape)) * due[start:]
        assert_allclose(joint.covariances(W, start), np.tensordot(W, V[start:, :, :, start:], 3), atol=1e-4)


def test_draws_have_that_covariance(monkeypatch):
    joint, cells = dense_model(1, 1)
    V, E = (
        dense_answer(cells, joint.Y)[1][11:, :, :, 11:],
        joint.errors(20_000, STEPS, np.random.default_rng(0), 11),
    )
    sizes = np.sqrt(np.einsum("tijtij->tij", V) + 1e-6)
    assert np.abs((np.tensordot(E, E, (0, 0)) / len(E) - V) / np.multiply.outer(sizes, sizes)).max() < 0.04
    exact = slower_variances(joint, STEPS, 11)
    monkeypatch.setattr(joint_module, "MOST_EXACT", 0)
    assert_allclose(slower_variances(joint, STEPS, 11), exact, rtol=0.25)


def test_a_given_quarter_moves_the_months_as_it_should():
    joint, cells = dense_model(2, 1)
    given, values = np.array([[14, 0, 1], [17, 1, 3], [15, 0, 0], [13, 1, 2]]), np.array([3.0, -2, 1, 0.5])
    Y = np.pad(joint.Y, [(0, STEPS), (0, 0), (0, 0)], constant_values=np.nan)
    Y[*given.T] = values
    weights = indicators(given - [13, 0, 0], Y[13:].shape)
    (mean, V), scenario = dense_answer(cells, Y), Scenario(joint, STEPS, weights, values)
    assert_allclose(np.nan_to_num(scenario.mean), mean[13:], atol=1e-4)
    assert_allclose(scenario.variances(), np.einsum("tijtij->tij", V)[T:], atol=1e-4)


@pytest.mark.parametrize("order", [0, 1])
def test_each_impact_is_what_that_value_alone_would_do(order):
    old, truth = dense_model(3, order)
    Y = old.Y.copy()
    Y[11, 0, 1], Y[12, 1, 2], Y[10, 0, 0], Y[8, 1, 3] = 1, -1, Y[10, 0, 0] + 0.5, Y[8, 1, 3] - 0.3
    new, targets = old.on(Y), np.array([[14, 0, 1], [17, 1, 3], [13, 1, 2], [15, 0, 0]])
    cells, before = changed_cells(old, new), dense_answer(truth, old.Y)[0]
    parts = impacts(old, new, cells, targets, (new.mean(STEPS) - old.mean(STEPS))[*targets.T])
    for cell, part in zip(cells, parts, strict=True):
        alone = np.where(np.isnan(Y), np.nan, before[:T])
        alone[*cell] = Y[*cell]
        assert_allclose(part, (dense_answer(truth, alone)[0] - before)[*targets.T], atol=1e-4)


def economy(months, rows=8, seed=0):
    """Levels of three monthly indicators, and of a quarterly flow, a quarterly stock and an annual flow."""
    rng = np.random.default_rng(seed)
    cycle = rng.normal(size=(months, 1)) + rng.normal(size=(months, rows))
    X = 100 * np.exp(
        0.005 * (0.4 + cycle[..., None] + 0.4 * rng.normal(size=(months, rows, 6))).cumsum(axis=0)
    )
    for j, span in (3, 3), (4, 3), (5, 12):
        monthly, X[..., j] = X[..., j].reshape(-1, span, rows).copy(), np.nan
        X[span - 1 :: span, :, j] = monthly[:, -1] if j == 4 else monthly.sum(axis=1)
    names = ["output", "sales", "jobs", "GDP", "debt", "budget"]
    time = pd.period_range("2000-01", periods=months, freq="M")
    return xr.DataArray(X, {"month": time, "country": list("ABCDEFGH"[:rows]), "indicator": names})


@pytest.fixture(scope="module")
def truth():
    return economy(240)


def test_growth_rates_made_by_hand_find_their_weights(truth):
    logs = np.log(truth)
    growth = xr.concat(
        [logs[..., j] - logs[..., j].shift(month=m) for j, m in enumerate([1, 1, 1, 3, 3, 12])], "indicator"
    )
    growth = growth.transpose(*truth.dims)
    model = mf.DynamicFactorModel((1, 1)).fit(growth[1:179])
    assert_allclose(model._ties[0].weights, WEIGHTS)
    assert (model.column_loadings_[3:] == 0).all(axis=None) and model.loading_intervals()[1].shape == (
        6,
        1,
        2,
    )
    ahead = model.forecast(14, level=0.9).notnull().all("country").to_dataarray().sum("month")
    assert (ahead == [14, 14, 14, 5, 5, 2]).all()
    xr.testing.assert_identical(pickle.loads(pickle.dumps(model)).forecast(3), model.forecast(3))
    with pytest.raises(ValueError, match="No value is due at month 2014-11, country A, indicator GDP"):
        model.update(growth[178:179].fillna(0)).forecast()


def hidden(truth, months, late=1):
    """The panel up to a month, without the slower values that are due then or the last `late` months."""
    panel = truth[:months].copy()
    panel[-1:, :, 3:] = panel[months - late :] = np.nan
    return panel


@pytest.fixture(scope="module")
def analysis(truth):
    return mf.analyze(
        hidden(truth, 180), mf.Preparation("log-diff", stocks=["debt"]), ranks=1, clusters=False
    )


def test_each_month_sharpens_the_nowcast_and_its_intervals_hold(truth, analysis):
    joint, logs, errors, inside = analysis._forecaster.joint, np.log(truth), [], []
    for late in 3, 1, 0:
        given = {end - 1: joint.on(hidden(logs, end, late).values) for end in range(183, 241, 3)}
        bands = [around(g, g.mean(0)[t:], all_variances(g, 0, t), 0.9, t) for t, g in given.items()]
        centre, lower, upper = (np.concatenate([b[name] for b in bands])[..., 3:5] for name in bands[0])
        actual = logs.values[182::3, :, 3:5]
        errors.append(np.sqrt(np.mean((centre - actual) ** 2, axis=(0, 1))))
        inside.append((lower < actual) & (actual < upper))
    assert 0.85 < np.mean(inside) < 0.95  # pooled, since the rows of 20 quarters share their errors
    assert (np.diff(errors, axis=0) < 0).all() and (errors[-1] < 0.4 * errors[0]).all()


def test_a_quarterly_scenario_is_met_and_reaches_the_months(analysis):
    plain = analysis.forecast(6)
    path = 1.02 * plain.loc[:, "A", "GDP"].values
    scenario = analysis.forecast(6, given={("A", "GDP"): path})
    xr.testing.assert_identical(analysis.forecast(6, given={("A", "GDP"): path[2::3]}), scenario)
    assert_allclose(scenario.loc[:, "A", "GDP"], path, rtol=0)
    assert 0.01 < (scenario / plain - 1).loc[:, "A", "output"][-3:].mean() < 0.025
    paths = analysis.simulate(6, 10, given={("A", "GDP"): path})
    assert (paths.isnull() == plain.isnull()).all()
    assert_allclose(paths.loc[:, :, "A", "GDP"], [path] * 10, rtol=0)
    moves = analysis.responses(("A", "output"), 6, size=0.01)
    assert (moves.isnull().values == plain.isnull().values).all() and 0.005 < moves.loc[5, "A", "GDP"] < 0.012
    assert list(analysis.spillovers(by="columns")) == ["output", "sales", "jobs"]
    with pytest.raises(ValueError, match="slower than the panel"):
        analysis.responses(("A", "GDP"))


def test_the_slower_columns_change_nothing_for_the_months(truth, analysis):
    alone = mf.analyze(hidden(truth, 180)[..., :3], "log-diff", ranks=1, clusters=False)
    assert_allclose(analysis.forecast(3)[..., :3], alone.forecast(3), rtol=1e-9)


def test_the_report_gets_growth_loadings_and_shares(truth, analysis):
    now = analysis._forecaster.current().xs("GDP", level="indicator")
    growth = analysis.nowcast(0.9).sel(indicator="GDP").to_dataarray()[:, -1] / truth[176, :, 3].values - 1
    assert_allclose(now[["growth", "lower", "upper"]].T, growth)
    loadings, explained = analysis._forecaster.slower_fit(analysis.model)
    assert_allclose(loadings[1], 1, atol=0.35)
    assert_allclose(explained.mean(), analysis.model.explained_, atol=0.15)


def test_news_of_the_third_month_adds_up(truth, analysis):
    newer = hidden(truth, 180, late=0)
    newer[-1, 1, 3] = truth[179, 1, 3]
    table = analysis.news(newer, series=("A", "GDP"))
    change = analysis.update(newer, refit=False).nowcast() - analysis.nowcast()
    assert table.shape == (8 * 3 + 1, 1)
    assert_allclose(table.sum(), change[-1, 0, 3])


def test_the_quarterly_column_of_a_small_file():
    path = Path(os.environ.get("MATFACTOR_DATA", "absent")).parent / "inputs" / "quarterly_column.csv"
    if not path.exists():
        pytest.skip("The file is not at hand.")
    ahead = mf.analyze(mf.read_panel(path), "auto").forecast(3)
    assert abs(ahead[-1, 0].sel({ahead.dims[2]: "output"}) / 190.8 - 1) < 0.03
