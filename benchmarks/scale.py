"""Fit a Zarr panel larger than the workers' memory, and record time and peak memory."""

import argparse
import tempfile
from pathlib import Path
from time import perf_counter

import dask.array
import numpy as np
import pandas as pd
import xarray as xr
from distributed import Client, LocalCluster

import matfactor_lit as mf

SIDE, CHUNK = 100, 400  # 32 MB a chunk
RESULTS = Path(__file__).parents[1] / "data" / "benchmarks"


def write_panel(path: Path, gigabytes: float, R: np.ndarray, C: np.ndarray) -> None:
    T = round(gigabytes * 1e9 / (8 * SIDE**2))
    rng = dask.array.random.default_rng(0)
    factors = rng.standard_normal((T, 3, 3), chunks=(CHUNK, 3, 3))
    common = factors.map_blocks(lambda F: R @ F @ C.T, chunks=(factors.chunks[0], SIDE, SIDE), dtype=float)
    noise = rng.standard_normal((T, SIDE, SIDE), chunks=(CHUNK, SIDE, SIDE))
    panel = xr.Dataset({"x": (("time", "row", "column"), common + noise)})
    panel.to_zarr(path, encoding={"x": {"compressors": None}}, consolidated=False)


def peak_megabytes() -> float:
    """The largest resident size of this process so far, as Linux records it."""
    status = dict(line.split(":") for line in Path("/proc/self/status").read_text().splitlines())
    return int(status["VmHWM"].split()[0]) * 1024 / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=6)
    gigabytes = parser.parse_args().gigabytes
    R, C = np.random.default_rng(0).uniform(-1, 1, (2, SIDE, 3))
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    options["scheduler_kwargs"] = {"dashboard": False}
    lines = []
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(memory_limit="1GB", **options) as cluster,
        Client(cluster) as client,
    ):
        write_panel(Path(folder), gigabytes, R, C)
        panel = xr.open_zarr(folder, consolidated=False)["x"]
        for model in mf.AlphaPCA(3), mf.ProjectedPCA(3), mf.HuberPCA(3):
            start = perf_counter()
            model.fit(panel)
            lines.append(
                {
                    "estimator": type(model).__name__,
                    "gigabytes": panel.nbytes / 1e9,
                    "seconds": perf_counter() - start,
                    "worker_peak_mb": max(client.run(peak_megabytes).values()),
                    "client_peak_mb": peak_megabytes(),
                    "loading_error": mf.subspace_distance(model.row_loadings_, R),
                }
            )
    table = pd.DataFrame(lines)
    print(table.to_string(index=False))
    table.to_csv(RESULTS / "scale.csv", index=False, float_format="%.4g")


if __name__ == "__main__":
    main()
