import pickle

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.linalg import orthogonal_procrustes
from sklearn.base import clone

import matfactor_lit as mf

TRUTH = mf.simulate.matrix_panel((60, 9, 7), (2, 2), factor_persistence=0.7, factor_variance=4)
X = TRUTH.panel
MODELS = [
    mf.AlphaPCA(2),
    mf.ProjectedPCA(2),
    mf.HuberPCA(2),
    mf.LaggedPCA(2),
    mf.LaggedPCA(2, product="inner"),
]


def bounds(model, **options):
    return np.concatenate([side.values.reshape(-1, 2) for side in model.loading_intervals(**options)])


@pytest.mark.parametrize("model", MODELS, ids=repr)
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


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_coverage_in_dependent_noise(model):
    rng, hits = np.random.default_rng(0), []
    for _ in range(20):
        truth = mf.simulate.matrix_panel(
            (100, 20, 20), (2, 2), factor_persistence=0.7, noise_persistence=0.4, random_state=rng
        )
        fit = clone(model).fit(truth.panel).rotate()
        R = np.linalg.qr(truth.row_loadings)[0] * np.sqrt(20)
        R = R @ orthogonal_procrustes(R, fit.row_loadings_)[0]
        rows = fit.loading_intervals()[0].values
        hits.append((rows[..., 0] < R) & (rows[..., 1] > R))
    assert 0.92 < np.mean(hits) < 0.98


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_units_offsets_and_pickling_change_nothing(model):
    moved = pickle.loads(pickle.dumps(clone(model).fit((X + 1000) * 1e100)))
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
    for model in MODELS:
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
