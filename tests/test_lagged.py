"""Lagged moments, LaggedPCA and the rank methods built on them."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import matfactor_lit as mf
from matfactor_lit.foundations import blocks, lagged, lagged_sums
from matfactor_lit.foundations.moments import Moments
from matfactor_lit.foundations.panels import NotApplicable

LAGGED = ["lagged_er", "itop_er", "itip_er", "itop_ic", "itip_ic", "mr", "sr", "two_step_er"]
METHODS = [*LAGGED, "tcorth"]


def persistent(shape=(150, 9, 12), ranks=(2, 3), seed=0):
    """Strong factors whose autocorrelations are all positive."""
    return mf.simulate.matrix_panel(
        shape, ranks, factor_persistence=0.8, noise_persistence=0, factor_variance=9, random_state=seed
    )


def literal(Z, lags, product):
    total = 0
    for h in lags:
        omega = np.einsum("tai,tbj->ijab", Z[: len(Z) - h], Z[h:]) / (len(Z) - h)
        omega = omega if product == "outer" else np.trace(omega)[None, None]
        total = total + np.einsum("ijab,ijcb->ac", omega, omega)
    return total


def assert_literal(moments, Z, lags):
    _, p1, p2 = Z.shape
    rng = np.random.default_rng(0)
    loadings = tuple(np.sqrt(p) * np.linalg.qr(rng.standard_normal((p, 2)))[0] for p in (p1, p2))
    for product in lagged.PRODUCTS:
        for side, Y in enumerate((Z, Z.transpose(0, 2, 1))):
            other = loadings[1 - side] / np.sqrt(Y.shape[2])
            plain = lagged.lagged_moments(moments, lags, product)[side]
            projected = lagged.projected_lagged_moment(moments, side, loadings, lags, product)
            assert_allclose(plain * (p1 * p2) ** 2, literal(Y, lags, product), atol=1e-10)
            assert_allclose(projected * (p1 * p2) ** 2, literal(Y @ other, lags, product), atol=1e-10)


@given(
    shape=st.tuples(st.integers(8, 90), st.integers(1, 7), st.integers(1, 7)),
    lags=st.sets(st.integers(0, 7), min_size=1, max_size=3),
    workspace=st.sampled_from([30, 200, 2**23]),
    edited=st.booleans(),
)
def test_moments_are_the_literal_sums_however_the_panel_is_cut(shape, lags, workspace, edited):
    X = np.random.default_rng(0).standard_normal(shape) + 3
    moments, Z = Moments.of(X), X - X.mean(axis=0)
    if edited:
        w = np.linspace(0, 2, len(X))[:, None, None]
        moments, Z = moments.edited(lambda block, start: block * w[start : start + len(block)]), Z * w
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lagged_sums, "WORKSPACE", workspace)
        patch.setattr(blocks, "BLOCK_CELLS", (60, 60))
        assert_literal(moments, Z, sorted(lags))


def test_a_gram_matrix_of_several_bands():
    X = np.random.default_rng(0).standard_normal((150, 14, 13))
    assert_literal(Moments.of(X, center=False), X, [1])


@pytest.mark.parametrize("shape", [(60, 3, 4), (60, 8, 9)])
def test_lags_cross_dask_chunks_shorter_than_the_lag(shape, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_CELLS", (60, 60))
    da = pytest.importorskip("dask.array")
    X = np.random.default_rng(0).standard_normal(shape)
    lazy = da.from_array(X, chunks=((1, 2, 30, 1, 25, 1), -1, -1))
    assert_literal(Moments.of(lazy), X - X.mean(axis=0), [0, 1, 4])


def test_a_lazy_panel_that_needs_many_reads_is_refused_unread(monkeypatch):
    da = pytest.importorskip("dask.array")
    monkeypatch.setattr(lagged_sums, "WORKSPACE", 200)
    X = persistent().panel
    lazy = da.from_array(X, chunks=(50, -1, -1))
    moments = Moments.of(lazy).edited(lambda block, start: pytest.fail("the panel was read"))
    with pytest.raises(NotApplicable, match="TIPUP"):
        lagged.lagged_moments(moments)
    fits = [mf.LaggedPCA((2, 3), product="inner").fit(panel) for panel in (lazy, X)]
    assert_allclose(fits[0].row_loadings_, fits[1].row_loadings_, atol=1e-10)


@pytest.mark.parametrize("shape", [(1100, 32, 32), (600, 40, 40)])
def test_the_outer_moment_keeps_to_its_workspace(shape, monkeypatch):
    monkeypatch.setattr(lagged_sums, "WORKSPACE", 2**16)
    moments = Moments.of(np.random.default_rng(0).standard_normal(shape))
    tracemalloc.start()
    lagged.lagged_moments(moments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * 8 * 2**16 < moments.values.nbytes / 2


@pytest.mark.parametrize("name", ["TOPUP h0=1", "TOPUP h0=2", "TIPUP h0=1", "iTOPUP h0=1", "iTIPUP h0=1"])
def test_loadings_agree_with_tensorts(r_case, name):
    X, results = r_case
    expected = results["loadings"][f"tensorTS {name}"]
    product = "outer" if "TOP" in name else "inner"
    model = mf.LaggedPCA((2, 2), lags=int(name[-1]), product=product, iterate=name[0] == "i").fit(X)
    assert mf.subspace_distance(model.row_loadings_, expected["rows"]) < 1e-6
    assert mf.subspace_distance(model.column_loadings_, expected["columns"]) < 1e-6


@pytest.mark.parametrize("name", ["iTOP-ER", "iTIP-ER", "iTOP-IC", "iTIP-IC"])
def test_ranks_agree_with_tensorts(r_case, name):
    X, results = r_case
    ranks = mf.select_ranks(X, name.lower().replace("-", "_")).ranks
    assert list(ranks) == results["ranks"][f"tensorTS {name}"]


@pytest.mark.parametrize("product", lagged.PRODUCTS)
def test_loadings_ignore_units_offsets_and_layout(product):
    X = persistent().panel
    model = mf.LaggedPCA((2, 3), product=product, iterate=True, tol=1e-10)
    expected = model.fit(X).row_loadings_
    for same in (X * 1e100, X * 1e-100, X * 1e9, X + 1e8, np.asfortranarray(X), X[:, :, ::-1]):
        assert_allclose(model.fit(same).row_loadings_, expected, atol=1e-6)


@pytest.mark.parametrize("ranks", [(2, 0), (0, 3), (0, 0)])
def test_a_side_of_rank_zero_is_left_alone(ranks):
    X = persistent().panel
    once, iterated = (mf.LaggedPCA(ranks, iterate=iterate).fit(X) for iterate in (False, True))
    assert_allclose(iterated.reconstruct(X), once.reconstruct(X), atol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lags": 0}, "lags must be"),
        ({"lags": 1.5}, "lags must be"),
        ({"lags": True}, "lags must be"),
        ({"lags": "2"}, "lags must be"),
        ({"lags": []}, "one or more"),
        ({"lags": [1, 1]}, "different"),
        ({"lags": [-1]}, "at least 0"),
        ({"lags": 150}, "151 periods"),
        ({"lags": 10**12}, "periods"),
        ({"product": "cross"}, "'outer'"),
        ({"iterate": "no"}, "iterate"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        mf.LaggedPCA(1, **options).fit(persistent().panel)


def test_a_skipped_period_warns_once():
    time = pd.period_range("2000-01", periods=151, freq="M").delete(70)
    panel = xr.DataArray(persistent().panel, {"time": time}, ("time", "row", "column"))
    with pytest.warns(UserWarning, match="skips a period") as caught:
        mf.LaggedPCA("mr", iterate=True).fit(panel)
    assert len(caught) == 1
    with pytest.warns(UserWarning, match="skips a period") as caught:
        mf.cross_validated_residuals(panel, (2, 3))
    assert len(caught) == 1


def test_a_panel_without_autocovariance_is_refused():
    X = np.zeros((20, 4, 4))
    X[7] = np.arange(16).reshape(4, 4)
    with pytest.raises(ValueError, match="all zero"):
        mf.LaggedPCA(1, center=False).fit(X)
    for method in LAGGED:
        with pytest.raises(NotApplicable, match="all zero"):
            mf.select_ranks(X, method, center=False)


@pytest.mark.parametrize("method", METHODS)
def test_ranks_are_right_whatever_the_units_order_or_constant_rows(method):
    truth = persistent((400, 15, 18))
    X = truth.panel
    padded = np.concatenate([X, np.full((400, 20, 18), 7.0)], axis=1)
    for same in (X, X * 1e100, X * 1e-100, X * 1e-4, X + 1e8, X[:, ::-1, ::-1], padded, truth.common):
        assert mf.select_ranks(same, method).ranks == (2, 3)
    assert mf.select_ranks(X.transpose(0, 2, 1), method).ranks == (3, 2)
    assert max(mf.select_ranks(X, method, max_ranks=1).ranks) == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(2, 5, 5), (4, 30, 2), (7, 30, 30), (30, 1, 6), (30, 2, 2)])
def test_tiny_panels_get_an_answer_or_a_refusal(method, shape):
    X = np.random.default_rng(0).standard_normal(shape)
    if 1 in shape or (method in LAGGED and shape[0] < (5 if method in ("mr", "sr", "two_step_er") else 4)):
        with pytest.raises(NotApplicable):
            mf.select_ranks(X, method)
    else:
        selection = mf.select_ranks(X, method)
        assert np.isfinite(selection.evidence.drop(columns="axis").to_numpy(float)).all()
        assert selection.ranks[0] < shape[1]


def test_variance_one_is_the_published_criterion():
    X = persistent((100, 2, 6), (1, 2)).panel
    Z = (X - X.mean(axis=0)).transpose(0, 2, 1)
    R = mf.LaggedPCA((1, 2), product="inner", iterate=True, tol=1e-10).fit(X).row_loadings_.values
    values = np.linalg.eigvalsh(literal(Z @ R / np.sqrt(2), [1], "inner"))[::-1] / 12**2
    published = [values[k:].sum() + k * np.log(1200 / 112) / 100 for k in (1, 2)]
    evidence = mf.select_ranks(X * 1e30, "itip_ic", variance=1e60).evidence
    assert_allclose(evidence.query("axis == 'columns'")["ic"], published, rtol=1e-3)


def test_tcorth_counts_correlation_eigenvalues_and_can_find_none():
    X = persistent().panel
    Z = X - X.mean(axis=0)
    values = np.linalg.eigvalsh(np.corrcoef(Z.transpose(1, 0, 2).reshape(9, -1)))[::-1]
    rows = mf.select_ranks(X, "tcorth", eta=0.5).evidence.query("axis == 'rows'")
    assert_allclose(rows["eigenvalue"], values[: len(rows)])
    assert mf.select_ranks(X, "tcorth", eta=values[0] - 1.01).ranks[0] == 1
    noise = np.random.default_rng(0).standard_normal((20, 60, 10, 15))
    assert sum(mf.select_ranks(E, "tcorth").ranks == (0, 0) for E in noise) >= 19


@pytest.mark.parametrize("sides", [(20, 20), (20, 40), (40, 40)])
def test_white_noise_ratios_succeed_where_eigenvalue_ratios_fail(sides):
    design = {"persistence": 0.9, "weakness": (0.5, 0.5), "noise_correlation": 0.1}
    hits = dict.fromkeys(["mr", "sr", "er"], 0)
    for seed in range(5000, 5040):
        X = mf.simulate.weak_factor_panel((200, *sides), **design, random_state=seed).panel
        for method in hits:
            hits[method] += mf.select_ranks(X, method).ranks == (3, 3)
    assert min(hits["mr"], hits["sr"]) >= 36
    assert hits["er"] < 20


def test_one_step_statistics_are_the_literal_ones():
    X = persistent().panel
    Z = (X - X.mean(axis=0)).transpose(0, 2, 1)
    basis = np.linalg.eigh(literal(Z, [0, 1], "outer"))[1][:, ::-1]
    omegas = np.array([np.einsum("tij,tkj->ik", Z[:-h], Z[h:]) / (150 - h) for h in (1, 4)])
    corners = [basis[:, i:].T @ omegas @ basis[:, i:] for i in range(8)]
    largest, falls = np.array([abs(c).max() for c in corners]), np.diff([np.sum(c**2) for c in corners])
    for method, ratios in {"mr": largest[:6] / largest[1:7], "sr": falls[:6] / falls[1:7]}.items():
        evidence = mf.select_ranks(X, method, h0=[0, 1], K=[1, 4], two_step=False).evidence
        assert_allclose(evidence.query("axis == 'columns'")["ratio"], ratios)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("mr", {"m": 0}, "m must be"),
        ("mr", {"m": (10, 2)}, "only 9 rows"),
        ("mr", {"m": 2, "two_step": False}, "two_step=True"),
        ("sr", {"K": 0}, "K must be"),
        ("sr", {"h0": 500}, "h0=500"),
        ("sr", {"start": "middle"}, "start must be"),
        ("tcorth", {"eta": -1}, "eta"),
        ("itop_ic", {"variance": 0}, "variance"),
        ("itip_er", {"max_iter": 0}, "max_iter"),
    ],
)
def test_bad_rank_options_are_named(method, options, message):
    with pytest.raises(ValueError, match=message):
        mf.select_ranks(persistent().panel, method, **options)


def test_cross_validation_prefers_the_true_shape_and_follows_the_units():
    X = persistent().panel
    table = mf.cross_validated_residuals(X, [(2, 3), (3, 2), (0, 0)])
    assert table["rss"].idxmin() == (2, 3)
    norms = np.linalg.norm(X - X.mean(axis=0), axis=(1, 2))
    assert_allclose(table.loc[(0, 0)], [norms.sum() / 108, 1])
    assert_allclose(mf.cross_validated_residuals(X * 1e50, (2, 3)), table[:1] * [1e50, 1])


def test_cross_validation_does_not_learn_from_the_held_out_fold():
    X = persistent().common
    X[:30, 0, 0] += 1e3
    assert mf.LaggedPCA((2, 3), lags=2, center=False).fit(X).explained_ > 0.99
    assert mf.cross_validated_residuals(X, (2, 3), center=False)["unexplained"].item() > 0.5


@pytest.mark.parametrize("options", [{"folds": 1}, {"folds": 151}, {"folds": 2, "lags": 60}, {"ranks": []}])
def test_cross_validation_refuses_impossible_options(options):
    with pytest.raises(ValueError, match="folds|ranks"):
        mf.cross_validated_residuals(persistent().panel, **{"ranks": (1, 1), **options})
