"""Time the public interface beside its peers, and store every run in data/benchmarks.

python benchmarks/speed.py                        every part
python benchmarks/speed.py --only small tensors   these parts; the others keep their stored results

On a busy machine, set BENCH_CLOCK=cpu and OMP_NUM_THREADS=1 to compare the fits by processor time.
"""

import argparse
import os
import platform
import subprocess
import sys
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version
from pathlib import Path
from time import perf_counter, sleep
from typing import Any

import numpy as np
import pandas as pd
from floors import Floor, one_read
from jobs import JOBS, RANKS, TENSOR_JOBS, Job, clock, loadings, panel
from sklearn.base import clone
from threadpoolctl import threadpool_info

import matfactor_lit as mf

SQUARE = [(672, 10, 10), (10_000, 28, 28), (200, 100, 100), (1_000, 200, 200)]
SMALL, SHORTER, TALL = (50, 20, 20), (60, 200, 20), (60, 2_000, 20)
TENSORS = [(100, 10, 10, 10), (100, 20, 20, 20), (300, 30, 30, 20)]
ONCE = 3e7  # cells, from which the peers take so long that one run must do
RESULTS = Path(__file__).parents[1] / "data" / "benchmarks"
Line = dict[str, Any]


def race(
    *calls: Callable[[], Any], seconds: float = 0.3, timer: Callable[[], float] = clock
) -> tuple[list[float], list[Any]]:
    """One run: each call's best time over as many alternating rounds as fit in `seconds`, and its result."""
    times, results, began = [[] for _ in calls], [None] * len(calls), timer()
    while not times[0] or timer() - began < seconds:
        for i, call in enumerate(calls):
            start = timer()
            results[i] = call()
            times[i].append(timer() - start)
            if times[i][-1] > 0.02:
                sleep(0.05)  # BLAS threads keep spinning after a call, and would slow the next
    return [min(each) for each in times], results


def name(shape: tuple[int, ...]) -> str:
    return " × ".join(f"{size:,}" for size in shape)


def with_gaps(X: np.ndarray) -> np.ndarray:
    """The panel with a tenth of its cells missing at random."""
    return np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X)


def peak_bytes(call: Callable[[], Any]) -> int:
    """The most memory that a call holds at once, beyond its input."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def beside_peers(shape: tuple[int, ...], jobs: dict[str, Job], runs: range) -> Iterator[Line]:
    X = panel(shape)
    for run in runs[: 1 if X.size > ONCE else None]:
        read, floor = one_read(X), Floor(X) if X.ndim == 3 else None
        for title, job in jobs.items():
            rivals = {
                "mavats": job.mavats,
                "TensorLy": job.tensorly if X.size < 2.1e6 or not job.mavats else None,
            }
            rivals = {peer: fit for peer, fit in rivals.items() if fit}
            (ours, *theirs), (fit, *fits) = race(*(partial(f, X) for f in (job.ours, *rivals.values())))
            for peer, seconds, other in zip(rivals, theirs, fits, strict=True):
                distance = max(map(mf.subspace_distance, loadings(fit), loadings(other)))
                if distance > 1e-4:
                    raise SystemExit(f"{title} at {shape}: {peer}'s loadings are {distance:.1e} from ours.")
                yield {"run": run, "shape": name(shape), "job": title, "peer": peer} | {
                    "ours": ours,
                    "theirs": seconds,
                    "read": read,
                    "floor": floor(title, fit.n_iter_) if floor else np.nan,
                    "speedup": seconds / ours,
                    "distance": distance,
                }


def peers(runs: range) -> Iterator[Line]:
    for shape in SQUARE:
        yield from beside_peers(shape, JOBS, runs)


def small(runs: range) -> Iterator[Line]:
    return beside_peers(SMALL, JOBS, runs)


def tall(runs: range) -> Iterator[Line]:
    jobs = {title: JOBS[title] for title in ("α-PCA", "PE", "least squares", "Huber")}
    return beside_peers(TALL, jobs, runs[:1])


def tensors(runs: range) -> Iterator[Line]:
    for shape in TENSORS:
        yield from beside_peers(shape, TENSOR_JOBS, runs)


def gaps(runs: range) -> Iterator[Line]:
    """Calls on a complete panel, and on the same panel with gaps."""
    huber = mf.HuberPCA(RANKS).fit
    calls = [("Huber", huber, shape) for shape in (SQUARE[0], SQUARE[2], SHORTER)]
    for title, call, shape in calls + [("analyze", mf.analyze, shape) for shape in (SQUARE[2], SHORTER)]:
        X = panel(shape)
        for run in runs:
            (complete, gappy), _ = race(partial(call, X), partial(call, with_gaps(X)))
            yield {"run": run, "job": title, "shape": name(shape), "complete": complete, "gaps": gappy}


def footprint(_: range) -> Iterator[Line]:
    """The memory of `analyze` as the rows grow, which does not vary from run to run."""
    for shape, holed in (SHORTER, False), (TALL, False), (SHORTER, True):
        X = with_gaps(panel(shape)) if holed else panel(shape)
        start, peak = perf_counter(), peak_bytes(partial(mf.analyze, X))
        sizes = {"megabytes": peak / 1e6, "share": peak / X.nbytes}
        yield {"shape": name(shape), "gaps": holed, **sizes, "seconds": perf_counter() - start}


def growth(runs: range) -> Iterator[Line]:
    long = panel(SQUARE[1])
    short = long[:1_000].copy()
    calls = {title: job.ours for title, job in JOBS.items()}
    calls |= {"select_ranks": mf.select_ranks, "compare_ranks": mf.compare_ranks}
    for run in runs[:1]:
        for title, call in calls.items():
            (a, b), _ = race(partial(call, short), partial(call, long))
            yield {"run": run, "method": title, "1,000 periods": a, "10,000 periods": b, "ratio": b / a}


def tensor_growth(runs: range) -> Iterator[Line]:
    """Ten times the cells, from more periods or from longer axes."""
    base = panel((100, 20, 20, 20))
    for more, shape in {"periods": (1_000, 20, 20, 20), "labels": (100, 50, 40, 40)}.items():
        X = panel(shape)
        for run in runs:
            for title, job in TENSOR_JOBS.items():
                (a, b), _ = race(partial(job.ours, base), partial(job.ours, X), seconds=0.2)
                yield {"run": run, "more": more, "job": title, "base": a, "tenfold": b, "ratio": b / a}


def memory(_: range) -> Iterator[Line]:
    models = {"α-PCA": mf.AlphaPCA(), "least squares": mf.ProjectedPCA(), "Huber": mf.HuberPCA()}
    models |= {"TOPUP": mf.LaggedPCA(), "iTIPUP": mf.LaggedPCA(product="inner", iterate=True)}
    for X in map(panel, [*SQUARE[:3], TALL]):
        for title, model in models.items():
            peak = peak_bytes(partial(clone(model).set_params(ranks=RANKS, scale=True).fit, X))
            yield {"shape": name(X.shape), "job": title, "megabytes": peak / 1e6, "share": peak / X.nbytes}


def startup(runs: range) -> Iterator[Line]:
    programs = {
        "python alone": "pass",
        "import pandas": "import pandas",
        "import matfactor_lit": "import matfactor_lit",
        "import scikit-learn": "import sklearn.base",
        "the first estimator": "import matfactor_lit as mf; mf.HuberPCA",
        "matfactor --help": "from matfactor_lit.reporting.command import run; run()",
    }
    options = {"check": True, "stdout": subprocess.DEVNULL}
    calls = [
        partial(subprocess.run, [sys.executable, "-c", code, "--help"], **options)
        for code in programs.values()
    ]
    for run in runs:
        for title, seconds in zip(programs, race(*calls, timer=perf_counter)[0], strict=True):
            yield {"run": run, "command": title, "seconds": seconds}


def machine(_: range) -> Iterator[Line]:
    info = Path("/proc/cpuinfo")
    models = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    libraries = [library for library in threadpool_info() if library["user_api"] == "blas"]
    blas = max(libraries, key=lambda library: "numpy" in library["filepath"])  # SciPy may bring its own
    facts = {
        "processor": models[0].split(": ")[1] if models else platform.processor(),
        "cores": os.cpu_count(),
        "BLAS": f"{blas['internal_api']} {blas['version']}, {blas.get('architecture')} kernels",
        "BLAS threads": blas["num_threads"],
        "clock": clock.__name__,
        "Python": platform.python_version(),
    } | {package: version(package) for package in ("numpy", "scipy", "mavats", "tensorly")}
    return ({"fact": fact, "value": value} for fact, value in facts.items())


def main() -> None:
    every = machine, peers, small, tall, tensors, tensor_growth, gaps, footprint, growth, memory, startup
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    for job in JOBS.values():  # the first call of each loads its modules
        job.ours(panel(SQUARE[0])), job.mavats(panel(SQUARE[0]))
    if {"gaps", "footprint"} & set(options.only):
        mf.analyze(with_gaps(panel(SQUARE[0])))
    for title in options.only:
        began = perf_counter()
        table = pd.DataFrame(parts[title](range(1, options.runs + 1)))
        print(f"\n{title}, {perf_counter() - began:.0f} s")
        print(table.to_string(index=False, float_format="{:.3g}".format), flush=True)
        table.to_csv(RESULTS / f"{title}.csv", index=False, float_format="%.4g")


if __name__ == "__main__":
    main()
