"""Time the public interface beside its peers, and store the results in data/benchmarks."""

import argparse
import os
import platform
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version
from pathlib import Path
from time import perf_counter, sleep
from typing import Any

import numpy as np
import pandas as pd
from jobs import JOBS, RANKS, loadings, panel
from sklearn.base import clone
from threadpoolctl import threadpool_info

import matfactor_lit as mf

SHAPES = [(672, 10, 10), (10_000, 28, 28), (200, 100, 100), (1_000, 200, 200)]
RESULTS = Path(__file__).parents[1] / "data" / "benchmarks"
Line = dict[str, Any]


def race(*calls: Callable[[], Any], seconds: float = 6) -> tuple[list[float], list[Any]]:
    """Each call's best time over alternating rounds, and its result. At least three rounds are run."""
    times, results, began = [[] for _ in calls], [None] * len(calls), perf_counter()
    while len(times[0]) < 3 or (perf_counter() - began < seconds and len(times[0]) < 100):
        for i, call in enumerate(calls):
            start = perf_counter()
            results[i] = call()
            times[i].append(perf_counter() - start)
            if times[i][-1] > 0.01:
                sleep(0.15)  # BLAS threads keep spinning after a call, and would slow the next
    return [min(each) for each in times], results


def name(shape: tuple[int, ...]) -> str:
    return " × ".join(f"{size:,}" for size in shape)


def peers() -> Iterator[Line]:
    for shape in SHAPES:
        X = panel(shape)
        for title, job in JOBS.items():
            rivals = {"mavats": job.mavats} | ({"TensorLy": job.tensorly} if job.tensorly else {})
            (ours, *theirs), (fit, *fits) = race(*(partial(f, X) for f in (job.ours, *rivals.values())))
            for peer, seconds, other in zip(rivals, theirs, fits, strict=True):
                distance = max(map(mf.subspace_distance, loadings(fit), loadings(other)))
                if distance > 1e-4:
                    raise SystemExit(f"{title} at {shape}: {peer}'s loadings are {distance:.1e} from ours.")
                yield {"shape": name(shape), "job": title, "peer": peer} | {
                    "ours": ours,
                    "theirs": seconds,
                    "speedup": seconds / ours,
                    "distance": distance,
                }


def budgets() -> Iterator[Line]:
    def line(what: str, against: str, X: np.ndarray, ours: Callable, theirs: Callable, most: float) -> Line:
        (a, b), _ = race(partial(ours, X), partial(theirs, X))
        return {"what": what, "against": against, "shape": name(X.shape)} | {
            "seconds": a,
            "ratio": a / b,
            "at most": most,
        }

    def two_products(X: np.ndarray) -> Any:
        A = X.reshape(-1, X.shape[2])
        return A.T @ A, A.T @ A

    def ten(fit: Callable) -> Callable:
        return lambda X: [fit(X) for _ in range(10)]

    yield line(
        "α-PCA", "two symmetric rank-k products", panel(SHAPES[3]), JOBS["α-PCA"].ours, two_products, 1.5
    )
    methods = mf.compare_ranks(panel(SHAPES[0])).index
    for X in map(panel, SHAPES[:3]):
        yield line(
            "compare_ranks",
            "its methods one by one",
            X,
            mf.compare_ranks,
            lambda X: [mf.select_ranks(X, method) for method in methods],
            0.5,
        )
        yield line("auto", "ten of our Huber fits", X, mf.select_ranks, ten(JOBS["Huber"].ours), 1)
    yield line(
        "analyze", "ten Huber fits by mavats", panel(SHAPES[1]), mf.analyze, ten(JOBS["Huber"].mavats), 1
    )


def growth() -> Iterator[Line]:
    long = panel((10_000, 28, 28))
    short = long[:1_000].copy()
    calls = {title: job.ours for title, job in JOBS.items()}
    calls |= {method: partial(mf.select_ranks, method=method) for method in mf.compare_ranks(short).index}
    calls |= {"check_structure": mf.check_structure, "Biclustering": lambda X: mf.Biclustering().fit(X)}
    for title, call in calls.items():
        (a, b), _ = race(partial(call, short), partial(call, long), seconds=1.5)
        yield {"method": title, "1,000 periods": a, "10,000 periods": b, "ratio": b / a}


def memory() -> Iterator[Line]:
    models = {"α-PCA": mf.AlphaPCA(), "least squares": mf.ProjectedPCA(), "Huber": mf.HuberPCA()}
    models |= {"TOPUP": mf.LaggedPCA(), "iTIPUP": mf.LaggedPCA(product="inner", iterate=True)}
    for X in map(panel, SHAPES):
        for title, model in models.items():
            tracemalloc.start()
            clone(model).set_params(ranks=RANKS, scale=True).fit(X)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            yield {"shape": name(X.shape), "job": title, "megabytes": peak / 1e6, "share": peak / X.nbytes}


def machine() -> Iterator[Line]:
    info = Path("/proc/cpuinfo")
    models = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    libraries = [library for library in threadpool_info() if library["user_api"] == "blas"]
    blas = max(libraries, key=lambda library: "numpy" in library["filepath"])  # SciPy may bring its own
    facts = {
        "processor": models[0].split(": ")[1] if models else platform.processor(),
        "cores": os.cpu_count(),
        "BLAS": f"{blas['internal_api']} {blas['version']}, {blas.get('architecture')} kernels",
        "BLAS threads": blas["num_threads"],
        "Python": platform.python_version(),
    } | {package: version(package) for package in ("numpy", "scipy", "mavats", "tensorly")}
    return ({"fact": fact, "value": value} for fact, value in facts.items())


def main() -> None:
    parts = {part.__name__: part for part in (machine, peers, budgets, growth, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    for title in parser.parse_args().only:
        table = pd.DataFrame(parts[title]())
        print(f"\n{title}\n{table.to_string(index=False, float_format='{:.3g}'.format)}", flush=True)
        table.to_csv(RESULTS / f"{title}.csv", index=False, float_format="%.4g")


if __name__ == "__main__":
    main()
