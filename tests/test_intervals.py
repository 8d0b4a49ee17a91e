import warnings

import numpy as np
import pytest
import xarray as xr
from estimators import VARIANTS
from numpy.testing import assert_allclose
from scipy.linalg import orthogonal_procrustes
from scipy.special import stdtrit
from sklearn.base import clone

import matfactor_lit as mf

TRUTH = mf.simulate.matrix_panel((60, 9, 7), (2, 2), factor_persistence=0.7, factor_variance=4)
X = TRUTH.panel
UNSCALED = [model for model in VARIANTS if not model.scale]  # whose loadings are the truth's own


def bounds(model, **options):
    return np.concatenate([side.values.reshape(-1, 2) for side in model.loading_intervals(**options)])


@pytest.mark.filterwarnings("ignore:The rotation")
@pytest.mark.parametrize("model", VARIANTS, ids=repr)
@pytest.mark.parametrize("ranks", [(2, 2), (2, 0), (0, 1), (0, 0)])
def test_intervals_are_centred_and_nested(model, ranks):
    model = clone(model).set_params(ranks=ranks).fit(X).rotate()
    tables = model.row_loadings_, model.column_loadings_
    for wide, narrow, table in zip(
        model.loading_intervals(), model.loading_intervals(0.5), tables, strict=True
    ):
        assert wide.shape == (*table.shape, 2) and wide.bound.values.tolist() == ["lower", "upper"]
        assert_allclose(wide.values.mean(axis=2), table, atol=1e-12)
        assert (wide[..., 0] < narrow[..., 0]).all() and (narrow[..., 0] < narrow[..., 1]).all()


@pytest.mark.parametrize("model", UNSCALED, ids=repr)
def test_coverage_in_dependent_noise(model):
    rng, hits = np.random.default_rng(0), []
    for _ in range(20):
        truth = mf.simulate.matrix_panel(
            (100, 20, 20), (2, 2), factor_persistence=0.7, noise_persistence=0.4, random_state=rng
        )
        fit = clone(model).fit(truth.panel)
        R = np.linalg.qr(truth.row_loadings)[0] * np.sqrt(20)
        R = R @ orthogonal_procrustes(R, fit.row_loadings_)[0]
        rows = fit.loading_intervals()[0].values
        hits.append((rows[..., 0] < R) & (rows[..., 1] > R))
    assert 0.92 < np.mean(hits) < 0.98


@pytest.mark.parametrize("model", VARIANTS[1:], ids=repr)
def test_units_and_offsets_change_nothing(model):
    moved = clone(model).fit((X + 1000) * 1e100)
    assert_allclose(bounds(moved), bounds(clone(model).fit(X)), atol=1e-5)


@pytest.mark.parametrize("kind", ["dask", "memmap", "netcdf", "masked"])
@pytest.mark.parametrize("model", [mf.AlphaPCA((2, 0)), mf.LaggedPCA((2, 0))], ids=repr)
def test_storage_changes_nothing(kind, model, tmp_path):
    if kind == "dask":
        panel = pytest.importorskip("dask.array").from_array(X, chunks=((31, 1, 28), 9, 7))
    elif kind == "memmap":
        np.save(tmp_path / "x.npy", X)
        panel = np.load(tmp_path / "x.npy", mmap_mode="r")
    elif kind == "netcdf":
        mf.as_panel(X).to_netcdf(tmp_path / "x.nc", engine="scipy")
        panel = xr.open_dataarray(tmp_path / "x.nc", engine="scipy", cache=False)
    else:
        panel = np.ma.masked_array(X, False)
    assert_allclose(bounds(clone(model).fit(panel), blocks=3), bounds(clone(model).fit(X), blocks=3))


def test_a_row_with_gaps_gets_wider_intervals():
    gappy = X.copy()
    gappy[:, 0][np.random.default_rng(0).random((60, 7)) < 0.8] = np.nan
    full, part = (
        mf.ProjectedPCA(2).fit(panel).rotate().loading_intervals(blocks=12)[0] for panel in (X, gappy)
    )
    assert np.diff(part[0]).mean() > 1.3 * np.diff(full[0]).mean()


def test_no_noise_leaves_no_doubt():
    for model in UNSCALED:
        assert np.diff(bounds(clone(model).fit(TRUTH.common))).max() < 1e-8
    assert np.diff(mf.AlphaPCA(1).fit(X[:, :1]).loading_intervals()[0]).max() < 1e-8


def test_labels():
    panel = xr.DataArray(X, {"firm": list("abcdefghi")}, ("time", "firm", "factor"))
    rows, columns = mf.AlphaPCA(2).fit(panel).loading_intervals()
    assert rows.dims == ("firm", "factor", "bound") and columns.dims == ("factor_label", "factor", "bound")
    assert rows.sel(firm="c", factor=2, bound="upper") == rows[2, 1, 1]


@pytest.mark.parametrize("change", [lambda x: x + 1e-3, lambda x: -x, lambda x: np.nan])
def test_a_changed_panel_is_refused(change):
    panel = X.copy()
    model = mf.AlphaPCA(2).fit(panel)
    panel[17, 3, 3] = change(panel[17, 3, 3])
    with pytest.raises(ValueError, match="changed since fit, first at time 17"):
        model.loading_intervals()


def test_refusals():
    for options in ({"level": 1}, {"level": "0.9"}, {"blocks": 1}, {"blocks": 61}):
        with pytest.raises(ValueError, match=next(iter(options))):
            mf.AlphaPCA(2).fit(X).loading_intervals(**options)
    with pytest.raises(ValueError, match="Too few periods"):
        mf.AlphaPCA(2).fit(X[:7]).loading_intervals()
    with pytest.raises(ValueError, match="not fitted"):
        mf.AlphaPCA(2).loading_intervals()


def circle(wobble):
    """Twelve rows spread round a circle, where varimax has no preference but for the `wobble`."""
    angles = np.arange(12) * np.pi / 12
    angles = angles - wobble * np.sin(4 * angles)
    return np.sqrt(2) * np.column_stack([np.cos(angles), np.sin(angles)])


def drawn(rng, R, T=100):
    return R @ rng.standard_normal((T, 2, 1)) @ np.ones((1, 5)) + rng.standard_normal((T, len(R), 5))


def test_rotated_intervals_cover_the_truths_own_rotation():
    rng, R, hits = np.random.default_rng(0), circle(0.06), []
    for _ in range(30):
        model = mf.ProjectedPCA((2, 1)).fit(drawn(rng, R)).rotate()
        with warnings.catch_warnings(action="ignore"):
            rows = model.loading_intervals()[0].values
        truth = R @ np.round(orthogonal_procrustes(R, model.row_loadings_)[0])  # the order and the signs
        hits.append((rows[..., 0] < truth) & (truth < rows[..., 1]))
    assert 0.88 < np.mean(hits) < 0.99


def test_a_rotation_warns_only_where_it_is_ill_determined():
    rng, said = np.random.default_rng(0), {0: 0, 0.25: 0}
    for wobble in [*said] * 5:
        with warnings.catch_warnings(record=True, action="always") as caught:
            mf.ProjectedPCA((2, 1)).fit(drawn(rng, circle(wobble))).rotate().loading_intervals()
        said[wobble] += any("rotation of the rows is ill determined" in str(w.message) for w in caught)
    assert said[0] >= 4 and said[0.25] == 0


def test_a_rotation_adds_no_doubt_to_the_fitted_values():
    model = mf.ProjectedPCA((2, 1)).fit(drawn(np.random.default_rng(0), circle(0)))
    assert_allclose(*(np.diff(m.common_intervals()).mean() for m in (model, model.rotate())), rtol=0.02)


def test_standard_errors_are_those_of_the_expansion_and_of_the_intervals():
    calm = mf.simulate.matrix_panel((400, 30, 20), (1, 1), noise_persistence=0, cross_dependence=0)
    model = mf.ProjectedPCA(1).fit(calm.panel)
    rows, columns = model.loading_standard_errors(blocks=20)
    assert rows.index.equals(model.row_loadings_.index) and columns.shape == (20, 1)
    theory = (1 - model.row_loadings_**2 / 30) / (20 * np.sum(model.factors_.values**2))
    assert_allclose(np.mean(rows**2 / theory), 1, rtol=0.15)
    half = np.diff(model.loading_intervals(0.9, blocks=20)[0])[..., 0] / 2
    assert_allclose(half, stdtrit(19, 0.95) * rows)


def test_a_journals_table_sets_each_loading_above_its_standard_error():
    panel = xr.DataArray(X[:, :, :3], {"item": ["R&D", "a_b", "10%"]}, ("time", "firm", "item"))
    model = mf.AlphaPCA((2, 1)).fit(panel)
    table, errors = model.loading_table("columns", digits=3), model.loading_standard_errors()[1]
    assert_allclose(table[::2].astype(float), model.column_loadings_, atol=5e-4)
    assert table["Factor 1"].iloc[3] == f"({errors.loc['a_b', 1]:.3f})"
    latex = table.to_latex(escape=True)
    assert all(f"\n{label} & " in latex for label in (r"R\&D", r"a\_b", r"10\%", ""))
    assert mf.AlphaPCA((2, 0)).fit(panel).loading_table("columns").empty
    for options in {"side": "up"}, {"digits": -1}:
        with pytest.raises(ValueError, match=next(iter(options))):
            model.loading_table(**options)


def factor_coverage(model, X, common, periods=slice(None)):
    model.fit(X)
    truth = model.transform(common - common.mean(axis=0) + model.mean_.values).values[periods]
    lower, upper = np.moveaxis(model.factor_intervals(0.9).values[periods], -1, 0)
    return np.mean((lower < truth) & (truth < upper))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("ranks", [(2, 2), (2, 0)])
def test_factors_are_covered_when_a_few_series_are_loud(ranks):
    rng, hits = np.random.default_rng(0), []
    for _ in range(10):
        common = mf.simulate.matrix_panel((80, 10, 6), ranks, factor_variance=4, random_state=rng).common
        X = common + rng.standard_normal(common.shape) * np.exp(rng.standard_normal((10, 6)))
        hits.append(factor_coverage(mf.ProjectedPCA(ranks, tol=1e-3), X, common))
    assert 0.87 < np.mean(hits) < 0.96


def test_factors_are_covered_when_most_columns_are_late():
    rng, hits = np.random.default_rng(0), []
    C = np.array([[1, 1, 1, 1, 1, 1], [1.2, 0.8, -1, -1, -1, 1]]).T  # the first two hardly tell them apart
    for _ in range(10):
        common = rng.standard_normal((12, 1)) @ (3 * rng.standard_normal((60, 1, 2))) @ C.T
        X = common + rng.standard_normal(common.shape)
        X[-10:, :, 2:] = np.nan
        hits.append(factor_coverage(mf.ProjectedPCA((1, 2)), X, common, slice(-10, None)))
    assert 0.8 < np.mean(hits) < 0.98
    X[-1, :, 1] = np.nan
    assert mf.ProjectedPCA((1, 2)).fit(X).factor_intervals()[-1].isnull().all()
