"""Time the command with its report beside release 0.2.0's, and store every run in data/benchmarks.

It needs MATFACTOR_DATA, and a git clone from which to take that release.
"""

import argparse
import compileall
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from time import perf_counter

import pandas as pd

ROOT, RELEASE = Path(__file__).parents[1], "217d3d3"
QUARTERLY = ["GDP", "HFCE", "GFCF", "EXPGS", "IMPGS", "TEMP"]
COMMAND = "from matfactor_lit.reporting.command import run; run()"


def installed(folder: Path) -> dict[str, Path]:
    """A copy of each version, compiled as an install would be."""
    homes = {"0.2.0": folder / "release", "now": folder / "now"}
    archive = subprocess.check_output(["git", "archive", RELEASE, "matfactor_lit"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(homes["0.2.0"], filter="data")
    shutil.copytree(ROOT / "matfactor_lit", homes["now"] / "matfactor_lit")
    compileall.compile_dir(folder, quiet=1)
    return homes


def panels(folder: Path) -> dict[str, Path]:
    given = Path(os.environ["MATFACTOR_DATA"]) / "panels"
    lines = pd.read_csv(given / "euro_area.csv.gz")
    lines[~lines["indicator"].isin(QUARTERLY)].to_csv(monthly := folder / "monthly.csv.gz", index=False)
    return {name: given / f"{name}.csv.gz" for name in ("europe", "retail")} | {"euro_area, monthly": monthly}


def timed(home: Path, *arguments: object) -> dict[str, float]:
    """The seconds that a fresh Python takes, by the clock and on the processor."""
    used, start = sum(os.times()[2:4]), perf_counter()
    subprocess.run(
        [sys.executable, "-c", COMMAND, *map(str, arguments)], cwd=home, check=True, stdout=subprocess.DEVNULL
    )
    return {"seconds": perf_counter() - start, "processor seconds": sum(os.times()[2:4]) - used}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3)
    runs, lines = parser.parse_args().runs, []
    with tempfile.TemporaryDirectory() as name:
        homes, files = installed(folder := Path(name)), panels(folder)
        for run in range(1, runs + 1):
            for panel, file in files.items():
                flags = file.resolve(), "--transform", "auto", "--out", folder / "report"
                times = {version: timed(home, *flags) for version, home in homes.items()}
                lines += [{"run": run, "panel": panel, "version": key} | times[key] for key in times]
    table = pd.DataFrame(lines)
    table.to_csv(ROOT / "data" / "benchmarks" / "command.csv", index=False, float_format="%.3f")
    for measure in "seconds", "processor seconds":
        best = table.pivot_table(measure, "panel", "version", aggfunc="min")
        print(f"\n{measure}\n{best.assign(ratio=best['now'] / best['0.2.0']).round(2)}")


if __name__ == "__main__":
    main()
