"""What a nowcast and a forecast cost, beside release 0.2.0.

    python benchmarks/forecast_cost.py --data FOLDER

Each job runs in a process of its own, with one thread, and is timed by its CPU. The release is taken from
the repository's history. The results go to data/benchmarks/forecast_cost.csv.
"""

import argparse
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import tracemalloc
import warnings
from pathlib import Path
from time import process_time

import numpy as np
import pandas as pd

ROOT, RELEASE = Path(__file__).parents[1], "217d3d3"
NOWCASTS, SHAPES = ["euro_area", "retail", "air"], {"tall": (10_000, 20, 10), "short": (1000, 20, 10)}


def nowcast_seconds(path: Path) -> float:
    """The dynamic fit and a nowcast with intervals, after `analyze`, without the slower columns."""
    import matfactor_lit as mf

    panel = mf.read_panel(path)
    full = panel.notnull().any(panel.dims[1]).mean(panel.dims[0]).values > 0.4
    analysis, start = mf.analyze(panel[:, :, full], transform="auto"), process_time()
    analysis.nowcast(level=0.9)
    return process_time() - start


def peak_over_panel(shape: tuple[int, int, int]) -> float:
    """The most memory held by `analyze` and a forecast with intervals, with 60% of the levels missing."""
    import matfactor_lit as mf

    X = np.cumsum(np.asarray(mf.simulate.matrix_panel(shape, (2, 2)).panel), axis=0)
    X[np.random.default_rng(0).random(shape) < 0.6] = np.nan
    mf.analyze(X[:60], transform="diff", ranks=(2, 2)).forecast(4, level=0.9)  # so that no import is counted
    tracemalloc.start()
    mf.analyze(X, transform="diff", ranks=(2, 2)).forecast(4, level=0.9)
    return tracemalloc.get_traced_memory()[1] / X.nbytes


def measured(job: str, library: Path, data: str) -> float:
    threads = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
    command = [sys.executable, __file__, "--job", job, "--data", data]
    environment = os.environ | threads | {"PYTHONPATH": str(library)}
    return float(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", default=os.environ.get("MATFACTOR_DATA"), help="default: $MATFACTOR_DATA")
    parser.add_argument("--job", choices=[*NOWCASTS, *SHAPES], help="print this one figure, for this library")
    options = parser.parse_args()
    if not options.data:
        parser.error("give the folder of the real panels as --data or in MATFACTOR_DATA")
    if job := options.job:
        warnings.simplefilter("ignore")
        path = Path(options.data) / "panels" / f"{job}.csv.gz"
        print(peak_over_panel(SHAPES[job]) if job in SHAPES else nowcast_seconds(path))
        return
    archive = subprocess.run(
        ["git", "archive", RELEASE, "matfactor_lit"], cwd=ROOT, stdout=subprocess.PIPE, check=True
    )
    lines = []
    with tempfile.TemporaryDirectory() as old, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(old, filter="data")
        for job in [*NOWCASTS, *SHAPES]:
            before = np.nan if job == "tall" else measured(job, Path(old), options.data)  # it would not fit
            what = "peak memory over the panel's size" if job in SHAPES else "seconds for a nowcast"
            panel = " × ".join(map(str, SHAPES[job])) if job in SHAPES else job
            lines.append(
                {"measure": what, "panel": panel, "0.2.0": before, "now": measured(job, ROOT, options.data)}
            )
    table = pd.DataFrame(lines)
    table = table.assign(ratio=table["now"] / table["0.2.0"]).round(3)
    table.to_csv(ROOT / "data" / "benchmarks" / "forecast_cost.csv", index=False)
    print(table.to_string(index=False))


if __name__ == "__main__":
    main()
