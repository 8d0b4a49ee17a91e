"""`as_printed=True` against the papers' algorithms, transcribed a loop at a time.

The transcriptions use NumPy alone and the papers' own symbols, and share no code with the library.
They check the evidence behind the ranks; test_plain_numpy.py checks the algorithms that the chapters show.
"""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pinned import STORED
from sklearn.base import clone

import matfactor_lit as mf

seeds, sizes = st.integers(0, 10**6), st.integers(6, 13)
stopped_early = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def eigen(M):
    values, vectors = np.linalg.eigh(M)
    return values[::-1], vectors[:, ::-1]


def leading(M, k):
    return eigen(M)[1][:, :k]


def transposed(X):
    return [x.T for x in X]


def column(selection, axis, name):
    return selection.evidence.loc[selection.evidence["axis"] == axis, name].to_numpy()


# He, Kong, Yu, Zhang and Zhao (2023)


def alpha_pca(X, k1, k2):
    p1, p2 = X[0].shape
    R, C = leading(sum(x @ x.T for x in X), k1), leading(sum(x.T @ x for x in X), k2)
    return np.sqrt(p1) * R, np.sqrt(p2) * C


def residual_norms(X, R, C):
    return np.array([np.linalg.norm(x - R @ (R.T @ x @ C / x.size) @ C.T) for x in X])


def weighted_moments(X, R, C, tau):
    """M_c and M_r of (4.2)."""
    T, p1, p2 = X.shape
    M_c, M_r = np.zeros((p1, p1)), np.zeros((p2, p2))
    for x, e in zip(X, residual_norms(X, R, C), strict=True):
        w = 1 if e <= tau else tau / e
        M_c += w * x @ C @ C.T @ x.T / (T * p2)
        M_r += w * x.T @ R @ R.T @ x / (T * p1)
    return M_c, M_r


@stopped_early
def test_the_default_takes_another_path_to_the_same_fixed_point():
    X = mf.simulate.matrix_panel((30, 8, 8), (2, 2)).panel

    def gap(**options):
        fits = (mf.HuberPCA(2, as_printed=flag, **options).fit(X) for flag in (True, False))
        return mf.subspace_distance(*(fit.column_loadings_ for fit in fits))

    assert gap(tol=1e-12) < 1e-10 < 1e-5 < gap(max_iter=2)


def algorithm_3(X, k_max, m=10):
    """Rit-ER, with the threshold that leaves half of the periods at full weight."""
    k1, k2 = k_max
    R, C = alpha_pca(X, k1, k2)
    for _ in range(m):
        before, tau = (k1, k2), np.median(residual_norms(X, R, C))
        values, vectors = eigen(weighted_moments(X, R, C, tau)[0])
        rows = [values[j] / values[j + 1] for j in range(k_max[0])]
        k1 = np.argmax(rows) + 1
        R = np.sqrt(len(R)) * vectors[:, :k1]
        values, vectors = eigen(weighted_moments(X, R, C, tau)[1])
        columns = [values[j] / values[j + 1] for j in range(k_max[1])]
        k2 = np.argmax(columns) + 1
        C = np.sqrt(len(C)) * vectors[:, :k2]
        if (k1, k2) == before:
            break
    return (k1, k2), rows, columns


@given(seeds, st.integers(12, 20), st.integers(12, 20), st.sampled_from([None, 5]))
def test_rit_er(seed, p1, p2, k_max):
    X = mf.simulate.matrix_panel((25, p1, p2), (3, 2), errors="t3", random_state=seed).panel
    found = mf.select_ranks(X, "rit_er", k_max, center=False, as_printed=True)
    ranks, rows, columns = algorithm_3(X, (k_max or 10,) * 2)
    assert found.ranks == ranks
    assert_allclose(column(found, "rows", "ratio"), rows)
    assert_allclose(column(found, "columns", "ratio"), columns)


# Lagged moments, which the two other transcriptions share


def autocovariance(X, h):
    return sum(X[t] @ X[t + h].T for t in range(len(X) - h)) / (len(X) - h)


def outer_moment(X, h0):
    X, M = np.array(X), 0
    for h in range(1, h0 + 1):
        for i in range(X.shape[2]):
            for j in range(X.shape[2]):
                S = X[:-h, :, i].T @ X[h:, :, j] / (len(X) - h)
                M = M + S @ S.T
    return M


def inner_moment(X, h0):
    return sum(autocovariance(X, h) @ autocovariance(X, h).T for h in range(1, h0 + 1))


# Han, Chen and Zhang (2022)


def information_criterion(X, moment, h0):
    T, d = len(X), X[0].size
    g, panels = h0 * d**2 / T * np.log(d * T / (d + T)), (X, transposed(X))

    def choose(Y):
        values, vectors = eigen(moment(Y, h0))
        ic = [values[k:].sum() + k * g for k in range(1, int(np.ceil(len(values) / 3)) + 1)]
        return np.argmin(ic) + 1, vectors, np.array(ic) / d**2

    ranks, bases, curves = map(list, zip(*map(choose, panels), strict=True))
    ranks = [min(2 * k, k + 3) for k in ranks]
    for _ in range(10):
        before = list(ranks)
        for side in (0, 1):
            other = bases[1 - side][:, : ranks[1 - side]]
            ranks[side], bases[side], curves[side] = choose([x @ other for x in panels[side]])
        if ranks == before:
            break
    return tuple(ranks), curves


@given(seeds, sizes, sizes, st.sampled_from([0.1, 1, 30]), st.integers(1, 2), st.booleans())
def test_information_criteria(seed, p1, p2, units, h0, outer):
    X = (
        units
        * mf.simulate.matrix_panel((50, p1, p2), (2, 2), factor_persistence=0.8, random_state=seed).panel
    )
    found = mf.select_ranks(X, "itop_ic" if outer else "itip_ic", center=False, lags=h0, as_printed=True)
    ranks, (rows, columns) = information_criterion(X, outer_moment if outer else inner_moment, h0)
    assert found.ranks == ranks
    assert_allclose(column(found, "rows", "ic"), rows)
    assert_allclose(column(found, "columns", "ic"), columns)


@pytest.mark.filterwarnings("error")
def test_the_printed_criterion_follows_the_units_to_their_extremes():
    X = mf.simulate.matrix_panel((200, 12, 12), (2, 2), factor_persistence=0.8).panel
    found = [mf.select_ranks(X * units, "itop_ic", as_printed=True).ranks for units in (1e-100, 1e100)]
    assert found == [(1, 1), (4, 4)]


# Xia (2024)


def xia_rows(Y, m, h0=2, K=3):
    """ER, MR and SR for the rows, by Algorithm 1; with no m, in one step."""
    n, p = len(Y), len(Y[0])
    if m:
        C = leading(outer_moment(transposed(Y), h0), m)
        X = [y @ C for y in Y]
        M = sum(autocovariance(X, h).T @ autocovariance(X, h) for h in range(1, h0 + 1))  # (3.4)
    else:
        X, M = Y, outer_moment(Y, h0)
    values, basis = eigen(M)
    sigmas, T, G = [autocovariance(X, h) for h in range(1, K + 1)], [], []
    for i in range(p // 2 + 2):
        gammas = [basis[:, i:].T @ sigma @ basis[:, i:] for sigma in sigmas]  # (3.7)
        T.append(max(np.sqrt(n) * np.abs(gamma).max() for gamma in gammas))  # (3.8)
        G.append(sum(np.trace(gamma.T @ gamma) for gamma in gammas))  # (3.9)
    return {
        "two_step_er": [values[i] / values[i + 1] for i in range(p // 2)],
        "mr": [T[i] / T[i + 1] for i in range(p // 2)],  # (3.10)
        "sr": [(G[i] - G[i + 1]) / (G[i + 1] - G[i + 2]) for i in range(p // 2)],  # (3.11)
    }


@settings(max_examples=15)
@given(seeds, st.integers(6, 21), sizes, st.sampled_from([0, 2, 3, 5]))
def test_white_noise_ratios(seed, p, q, m):
    Y = mf.simulate.weak_factor_panel((60, p, q), (2, 2), persistence=0.8, random_state=seed).panel
    rows, columns = xia_rows(Y, m), xia_rows(transposed(Y), m)
    options = {0: {"two_step": False}, 3: {}}.get(m, {"m": m})
    for method in ("mr", "sr", "two_step_er") if m else ("mr", "sr"):
        found = mf.select_ranks(Y, method, center=False, as_printed=True, **options)
        assert found.ranks == (np.argmax(rows[method]) + 1, np.argmax(columns[method]) + 1)
        assert_allclose(column(found, "rows", "ratio"), rows[method], rtol=1e-6)
        assert_allclose(column(found, "columns", "ratio"), columns[method], rtol=1e-6)


# The option itself

METHODS = ["rit_er", "mr", "sr", "two_step_er", "itop_ic", "itip_ic"]


@pytest.fixture(scope="module")
def X():
    return mf.simulate.matrix_panel((60, 12, 10), (2, 2), factor_persistence=0.7).panel


@pytest.mark.parametrize("method", METHODS)
def test_a_selection_says_which_version_ran(X, method):
    assert "our version" in mf.select_ranks(X, method).notes[0]
    assert "as printed in" in mf.select_ranks(X, method, as_printed=True).notes[0]
    with pytest.raises(ValueError, match="as_printed must be True or False"):
        mf.select_ranks(X, method, as_printed="yes")


@pytest.mark.parametrize(
    ("what", "option", "printed", "other"),
    [
        ("rit_er", "robust_start", False, True),
        ("mr", "start", "outer", "inner"),
        ("sr", "K", 4, [0, 1]),
        ("sr", "max_ranks", (6, 5), 3),
        ("two_step_er", "h0", [1, 2, 3], [2]),
        ("itop_ic", "variance", 1, 2.5),
        ("itip_ic", "lags", 2, [0, 1]),
        (mf.HuberPCA, "robust_start", False, True),
        (mf.HuberPCA, "tau", None, 3.0),
        (mf.Biclustering, "refine", False, True),
        (mf.Biclustering, "lags", 5, [0]),
    ],
)
def test_an_option_may_agree_with_the_paper_but_not_contradict_it(X, what, option, printed, other):
    def run(**options):
        if isinstance(what, str):
            return mf.select_ranks(X, what, **options).notes
        return what(2, **options).fit(X).notes_

    assert "as printed in" in run(as_printed=True, **{option: printed})[0]
    assert "our version" in run(**{option: other})[0]
    with pytest.raises(ValueError, match=f"{option}=.* contradicts as_printed=True"):
        run(as_printed=True, **{option: other})


@pytest.mark.parametrize("estimator", [mf.ProjectedPCA, mf.HuberPCA])
@pytest.mark.parametrize("ranks", [(2, 2), (2, 0), (0, 0)])
def test_a_printed_fit_takes_gaps_and_does_all_that_the_default_does(X, estimator, ranks):
    X = np.where(np.random.default_rng(0).random(X.shape) < 0.05, np.nan, X)
    printed, ours = (estimator(ranks, as_printed=flag).fit(X) for flag in (True, False))
    assert printed.converged_ and "as printed in" in printed.rotate().notes_[0]
    assert_allclose(printed.forecast(2), ours.forecast(2), atol=1e-4)
    if all(ranks):
        assert_allclose(printed.loading_intervals()[0], ours.loading_intervals()[0], atol=1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(6, 30, 2), (7, 30, 30), (30, 2, 3), (30, 1, 6)])
def test_tiny_panels_get_an_answer_or_a_refusal(method, shape):
    X = np.random.default_rng(0).standard_normal(shape)
    if 1 in shape:
        with pytest.raises(ValueError, match="at least 2 rows"):
            mf.select_ranks(X, method, as_printed=True)
    else:
        found = mf.select_ranks(X, method, as_printed=True)
        assert np.isfinite(found.evidence.drop(columns="axis").to_numpy(float)).all()
        assert found.ranks[0] < shape[1] and found.ranks[1] < shape[2]


@pytest.mark.parametrize(
    ("estimator", "switch"), [(mf.HuberPCA, "robust_start"), (mf.Biclustering, "refine")]
)
def test_a_switch_left_alone_reads_as_true_and_survives_copying(X, estimator, switch):
    assert repr(estimator().get_params()[switch]) == "True"
    model = pickle.loads(pickle.dumps(clone(estimator(2, as_printed=True))))
    assert "as printed in" in estimator(**model.get_params()).fit(X).notes_[0]


def test_models_pickled_by_the_first_release_say_which_version_ran():
    _, cases = pickle.loads((STORED / "0.1.0.pickle").read_bytes())
    models = [model for model, *_ in cases if "as_printed" in model.get_params()]
    assert len(set(map(type, models))) == 3
    for model in models:
        assert "our version" in model.notes_[0] and model.get_params()["as_printed"] is False
