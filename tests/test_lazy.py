"""Panels that are not in memory give the in-memory answers."""

import threading

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster, get_worker
from estimators import VARIANTS
from numpy.testing import assert_allclose
from sklearn.base import clone

import matfactor_lit as mf

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
CHUNKS = ((37, 1, 2, 60, 20), 14, 12)
X = mf.simulate.matrix_panel((120, 14, 12), (2, 2), factor_persistence=0.7, factor_variance=4).panel + 3


def results(model, panel):
    model = clone(model).fit(panel)
    return np.concatenate(
        [np.ravel(a) for a in (model.row_loadings_, model.column_loadings_, model.factors_)]
    )


def cluster(**options):
    return LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK, **options)


@pytest.fixture(scope="module")
def client():
    with cluster() as local, Client(local, set_as_default=False) as client:
        yield client


@pytest.fixture
def on_cluster(client):
    with dask.config.set(scheduler=client):
        yield


@pytest.mark.parametrize("model", VARIANTS, ids=repr)
def test_estimators_on_a_cluster(on_cluster, model):
    lazy = xr.DataArray(dask.array.from_array(X, CHUNKS))
    assert_allclose(results(model, lazy), results(model, X), atol=1e-8)


def test_structure_and_ranks_on_a_cluster(on_cluster):
    lazy = xr.DataArray(dask.array.from_array(X, CHUNKS))
    pd.testing.assert_frame_equal(mf.check_structure(lazy).evidence, mf.check_structure(X).evidence)
    pd.testing.assert_frame_equal(mf.select_ranks(lazy).evidence, mf.select_ranks(X).evidence, atol=1e-8)


def test_a_worker_lost_midway_changes_nothing(tmp_path):
    def read(block):
        """The twentieth chunk to be read takes its worker down with it, once."""
        import os

        with open(tmp_path / "reads", "a") as log:
            log.write(".")
        if (tmp_path / "reads").stat().st_size >= 20 and not (tmp_path / "lost").exists():
            (tmp_path / "lost").write_text(get_worker().address)
            os._exit(1)
        return block

    lazy = dask.array.from_array(X, CHUNKS).map_blocks(read, meta=X[:0])
    with cluster(silence_logs=50) as local, Client(local):
        found = results(mf.HuberPCA(2), xr.DataArray(lazy))
    assert (tmp_path / "lost").exists()
    assert_allclose(found, results(mf.HuberPCA(2), X), atol=1e-8)


def test_analyze_keeps_a_panel_with_gaps_lazy():
    levels = X.cumsum(axis=0)
    levels[np.random.default_rng(0).random(X.shape) < 0.02] = np.nan
    with dask.config.set(scheduler="synchronous"):
        lazy = mf.analyze(xr.DataArray(dask.array.from_array(levels, ((50, 1, 69), 14, 12))), "diff")
    eager = mf.analyze(levels, "diff")
    assert lazy.panel.chunks is not None
    assert lazy.ranks == eager.ranks
    pd.testing.assert_frame_equal(lazy.rank_table, eager.rank_table)
    assert_allclose(lazy.model.factors_, eager.model.factors_, atol=1e-8)


def test_chunks_that_cut_the_matrices():
    lazy = dask.array.from_array(X, (50, 5, 7))
    assert_allclose(results(mf.LaggedPCA(2), lazy), results(mf.LaggedPCA(2), X), atol=1e-8)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("engine", ["zarr", "h5netcdf"])
def test_a_store_opened_without_dask_is_not_loaded(tmp_path, engine):
    panel, path = mf.as_panel(X).rename("x"), tmp_path / "panel"
    panel.to_zarr(path) if engine == "zarr" else panel.to_netcdf(path, engine=engine)
    with xr.open_dataarray(path, engine=engine) as stored:
        assert_allclose(results(mf.HuberPCA(2), stored), results(mf.HuberPCA(2), X), atol=1e-8)
        assert not mf.analyze(stored, clusters=False).panel.variable._in_memory
        assert not stored.variable._in_memory


def test_a_memory_map(tmp_path):
    np.save(tmp_path / "panel.npy", X)
    mapped = np.load(tmp_path / "panel.npy", mmap_mode="r")
    assert_allclose(results(mf.HuberPCA(2), mapped), results(mf.HuberPCA(2), X), atol=1e-12)


@pytest.mark.parametrize("terminal", [True, False])
def test_a_long_pass_shows_progress_in_a_terminal_alone(monkeypatch, capsys, terminal):
    monkeypatch.setattr("sys.stderr.isatty", lambda: terminal)
    monkeypatch.setattr("matfactor_lit.foundations.threads.PATIENCE", -1)
    mf.standardize(np.random.default_rng(0).standard_normal((6000, 12, 12)))
    shown = capsys.readouterr().err
    assert "Reading the panel" in shown if terminal else shown == ""


def test_fits_on_several_threads_at_once():
    panel = mf.simulate.matrix_panel((2000, 16, 16), (2, 2)).panel
    found = []
    threads = [
        threading.Thread(target=lambda: found.append(results(mf.HuberPCA(2), panel))) for _ in range(3)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert_allclose(found, [results(mf.HuberPCA(2), panel)] * 3, atol=1e-12)
