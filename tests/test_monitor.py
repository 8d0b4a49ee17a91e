"""The monitor for breaks: its alarms, its state from update to update, and the paper's rule."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import matfactor_lit as mf
from matfactor_lit.ranks import monitoring

T, BREAK = 60, 80
BOTH = pytest.mark.parametrize("options", [{}, {"as_printed": True, "window": 20}], ids=["ours", "printed"])


def draw(seed=0, shape=(110, 18, 14), ranks=(2, 2), **options):
    return mf.simulate.matrix_panel(shape, ranks, random_state=seed, **{"cross_dependence": 2} | options)


def broken(X, axis=1, seed=0):
    X = np.array(X)
    X[BREAK:] = X[BREAK:].take(np.random.default_rng(seed).permutation(X.shape[axis]), axis)
    return X


def monthly(X):
    months = pd.period_range("2000-01", periods=len(X), freq="M")
    return mf.as_panel(X).assign_coords(time=months, row=[f"r{i}" for i in range(X.shape[1])])


def watched(X, ranks=2, **options):
    return mf.BreakMonitor(ranks, **options).fit(X[:T]).update(X)


def is_found(monitor, axis="rows"):
    alarms = monitor.alarms_
    return list(alarms["axis"]) == [axis] and BREAK <= alarms["period"][0] < BREAK + 20


@pytest.mark.parametrize("axis", [1, 2])
@pytest.mark.parametrize("seed", range(2))
def test_a_shuffle_is_found_soon_and_on_its_own_axis(seed, axis):
    assert is_found(watched(broken(draw(seed).panel, axis), "auto"), ["rows", "columns"][axis - 1])


def test_a_new_factor_is_found():
    truth, rng = draw(), np.random.default_rng(1)
    new = rng.uniform(-1, 1, (18, 1)) @ rng.normal(0, 1.5, (110, 1, 2)) @ truth.column_loadings.T
    assert is_found(watched(truth.panel + new * (np.arange(110) >= BREAK)[:, None, None]))


@pytest.mark.parametrize("factors, noise", [(1, 1), (5, 1), (0.2, 1), (0, 1), (1, 4), (1, 0.2), (10, 10)])
def test_volatility_is_no_break(factors, noise):
    truth = draw(3)
    X = np.array(truth.panel)
    X[BREAK:] = (factors * truth.common + noise * (truth.panel - truth.common))[BREAK:]
    assert watched(X).alarms_.empty


def test_a_loud_row_a_wild_cell_and_a_crash_are_no_break():
    truth, rng = draw(4), np.random.default_rng(0)
    X = np.array(truth.panel)
    X[BREAK:, 0] += 2 * (truth.panel - truth.common)[BREAK:, 0]
    X[70, 3, 3] = 1e9
    X[90] += 30 * np.outer(rng.standard_normal(18), rng.standard_normal(14))
    assert watched(X).alarms_.empty


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_panel_with_next_to_no_noise(noise):
    truth = draw()
    X = truth.common + noise * (truth.panel - truth.common)
    assert watched(X).alarms_.empty and is_found(watched(broken(X)))


def test_one_way_and_long_axes():
    one_way = watched(broken(draw(ranks=(2, 0)).panel), (2, 0))
    assert is_found(one_way) and set(one_way.evidence_["axis"]) == {"rows"}
    A = np.random.default_rng(0).standard_normal((24, 210, 2))
    usual = np.corrcoef(np.hstack(A[8:]))
    rows = np.hstack(A[:8]) / np.linalg.norm(np.hstack(A[:8]), axis=1, keepdims=True)
    found = monitoring.measures(monitoring.Misses(A[:8], np.ones(8), np.full(8, 4.0), np.ones(8)), usual)
    assert_allclose(found, [0.25, np.linalg.eigvalsh(rows @ rows.T - usual)[-1]], rtol=1e-4)


def test_gaps():
    X, rng = np.array(draw(5).panel), np.random.default_rng(0)
    gaps = rng.random(X.shape) < 0.2
    gaps[:T, 2, 2] = gaps[[10, 65, 66]] = gaps[70:, 5] = True
    assert watched(np.where(gaps, np.nan, X + 100)).alarms_.empty
    assert is_found(watched(np.where(gaps, np.nan, broken(X))))
    X[70:95] = np.nan
    assert watched(X).alarms_.empty


@BOTH
def test_periods_singly_in_batches_or_all_at_once(options):
    X = broken(draw().panel)
    X[np.random.default_rng(0).random(X.shape) < 0.05] = np.nan
    X, fitted = monthly(X), mf.BreakMonitor(2, **options).fit(monthly(X)[:T])
    singly = batches = fitted
    for t in range(T, 110):
        singly = singly.update(X[t : t + 1])
    for t in range(T, 110, 20):
        batches = pickle.loads(pickle.dumps(batches.update(X[t - 5 : t + 20, ::-1])))
    whole = fitted.update(X)
    assert len(whole.alarms_) and fitted.remaining_ == 100 and whole.remaining_ == 50
    for other in singly, batches, fitted.update(X.values), whole.update(X):
        pd.testing.assert_frame_equal(other.alarms_, whole.alarms_)
        pd.testing.assert_frame_equal(other.evidence_, whole.evidence_)


def test_late_figures_are_taken_in_and_an_alarm_stays():
    stable, X = monthly(draw().panel), monthly(broken(draw().panel))
    fitted, ragged = mf.BreakMonitor(2).fit(X[:T]), X[:75].copy()
    ragged[-2:, :9] = np.nan
    assert fitted.update(ragged).update(X[73:]).evidence_.equals(fitted.update(X).evidence_)
    alarmed = fitted.update(X[:95])
    revised = alarmed.update(stable)
    assert revised.evidence_["evidence"].max() < 1 < alarmed.evidence_["evidence"].max()
    assert revised.alarms_.equals(alarmed.alarms_)


@BOTH
def test_the_horizon_ends(options):
    X = monthly(broken(draw().panel))
    used = mf.BreakMonitor(2, horizon=10, **options).fit(X[:T]).update(X[:70])
    assert used.remaining_ == 0 and "used up" in used.summary()
    with pytest.warns(UserWarning, match="used up at 2005-10"):
        later = used.update(X[70:90]).update(X[90:])
    assert later.evidence_.equals(used.evidence_)


def test_what_is_kept_does_not_grow_with_the_periods():
    X = draw(shape=(1300, 8, 6)).panel
    short, long = (mf.BreakMonitor(2).fit(X[:n]).update(X[: n + 40]) for n in (60, 1200))
    labels = 8 * (1200 - 60)  # bytes; pandas 2.2 writes out a range that it has appended to
    assert len(pickle.dumps(long)) < 1.05 * len(pickle.dumps(short)) + labels


@pytest.mark.parametrize("seed", range(2))
def test_units_levels_and_transposing_change_nothing(seed):
    X, rng = broken(draw(seed).panel), np.random.default_rng(seed)
    plain = watched(X, scale=True).evidence_
    moved = watched(X * rng.uniform(0.01, 100, (18, 14)) + rng.normal(0, 50, (18, 14)), scale=True).evidence_
    assert_allclose(moved["evidence"], plain["evidence"], atol=1e-6)
    assert is_found(watched(X.swapaxes(1, 2) * 1e-30), "columns")


@pytest.mark.parametrize("rule", ["partial-sums", "worst-case"])
def test_the_printed_rule_is_the_papers_formula(rule):
    X, (m, H, p1, p2) = broken(draw(shape=(110, 30, 11)).panel), (12, 50, 30, 11)
    found = watched(X, (2, 1), window=m, horizon=H, as_printed=True, rule=rule, epsilon=0.1, center=False)
    beta, rho = np.log(p1) / np.log(m * p2), []
    for t in range(T, 110):
        W = X[t - m + 1 : t + 1]
        C = np.linalg.eigh(sum(x.T @ x for x in W))[1][:, -8:]
        values = np.linalg.eigvalsh(sum(x @ C @ C.T @ x.T for x in W))[::-1]
        rho.append(p1 ** (1 / (2 * beta) - 1) * values / values.mean())
    rho, z = np.array(rho), np.random.default_rng(0).standard_normal(H)
    signals = {monitoring.NEW: (rho[:, 2] / p1**0.1) ** 8, monitoring.VANISHED: (rho[:, 1] / p1**0.05) ** -8}
    b = np.sqrt(2 * np.log(H)) - (np.log(np.log(H)) + np.log(4 * np.pi)) / (2 * np.sqrt(2 * np.log(H)))
    for kind, psi in signals.items():
        sums = abs(np.cumsum(psi + z)) / (2.386 * H**0.25 * np.arange(1, H + 1) ** 0.25)
        worst = (psi + z) / (b - b / (1 + b**2) * np.log(-np.log(0.95)))
        ours = found.evidence_.query(f"axis == 'rows' and kind == '{kind}'")["evidence"]
        assert_allclose(ours, worst if rule == "worst-case" else sums, 1e-8 if rule == "worst-case" else 0.01)


def test_the_printed_rule_sees_a_factor_vanish():
    truth = draw(shape=(110, 40, 30), cross_dependence=0)
    X = np.array(truth.panel)
    X[BREAK:] -= (truth.row_loadings[:, :1] @ truth.factors[:, :1] @ truth.column_loadings.T)[BREAK:]
    alarms = watched(X, window=20, as_printed=True).alarms_
    assert alarms[["axis", "kind"]].values.tolist() == [["rows", "vanished factor"]]


def test_a_smaller_alpha_raises_the_threshold():
    X = draw().panel
    loose, strict = (watched(X, alpha=alpha)._watch.rule.bars[0][1, 1] for alpha in (0.5, 0.001))
    assert loose < strict


@pytest.mark.parametrize(
    "options, message",
    [
        ({"window": 21}, "Too few periods"),
        ({"window": 2.5}, "window"),
        ({"horizon": 0}, "horizon"),
        ({"alpha": 1}, "alpha"),
        ({"ranks": 0}, "no loadings"),
        ({"ranks": 19}, "only 18 rows"),
        ({"rule": "worst-case"}, "as_printed=True"),
        ({"rule": "best", "as_printed": True}, "partial-sums"),
        ({"epsilon": 0, "as_printed": True}, "epsilon"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        mf.BreakMonitor(**{"ranks": 2} | options).fit(draw().panel[:T])


def test_bad_updates():
    X = monthly(draw(shape=(130, 18, 14)).panel)
    monitor, infinite = mf.BreakMonitor(2).fit(X[:T]), X[T:].copy()
    infinite[1, 2, 3] = np.inf
    for given, message in [
        (X[T + 2 :], "do not line up"),
        (X[T:, :5], "labels differ"),
        (X.values[T : T + 1], "whole panel"),
        (X.values[T:], "does not repeat"),
        (infinite, "infinite value at time 2005-02, row r2"),
    ]:
        with pytest.raises(ValueError, match=message):
            monitor.update(given)
    with pytest.raises(ValueError, match="no evidence"):
        monitor.plot()
    with pytest.raises(NotFittedError):
        clone(monitor).update(X)


def test_a_count_that_reaches_its_limit_is_in_the_summary():
    X = mf.simulate.matrix_panel((60, 8, 8), (4, 1), factor_variance=100).panel
    assert "rows reached its limit of 4" in mf.BreakMonitor("er").fit(X).summary()
