"""Score forecasts and filled gaps on the eight real panels, beside the rivals, or time them.

    python benchmarks/forecast.py --data FOLDER            accuracy of ours and of the quick rivals
    python benchmarks/forecast.py --data FOLDER --peers    accuracy of DynamicFactorMQ, which is slow
    python benchmarks/forecast.py --data FOLDER --times    time and memory

The results go to data/benchmarks. Each accuracy run replaces its own lines and keeps the others.
"""

import argparse
import os
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

import matfactor_lit as mf
from matfactor_lit.replication.real_panels import real_panels

RESULTS = Path(__file__).parents[1] / "data" / "benchmarks"
ORIGINS, STEPS, LEVEL = 16, 4, 0.9
OURS, BARE = "DynamicFactorModel", "DynamicFactorModel, ranks (0, 0)"
NOISIEST = ["french"]  # its series share most of each shock, so sixteen origins say little
Line = dict[str, Any]


def standardised(X: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    mean, scale = np.nanmean(X, axis=0), np.nanstd(X, axis=0)
    scale = np.where(scale > 0, scale, 1)
    return (X - mean) / scale, mean, scale


def own_ar1(X: np.ndarray) -> np.ndarray:
    """Least squares about each series' mean, kept stable, and iterated from its last observed value."""
    Z, mean, scale = standardised(X)
    slope = np.clip(np.nansum(Z[1:] * Z[:-1], axis=0) / np.nansum((Z[:-1] + 0 * Z[1:]) ** 2, axis=0), -1, 1)
    late = np.argmin(np.isnan(Z[::-1]), axis=0)
    powers = np.nan_to_num(slope) ** (late + np.arange(1, STEPS + 1)[:, None, None])
    return mean + scale * powers * no_change(Z)


def no_change(X: np.ndarray) -> np.ndarray:
    return np.take_along_axis(X[::-1], np.argmin(np.isnan(X[::-1]), axis=0)[None], axis=0).repeat(STEPS, 0)


def matrix_autoregression(X: np.ndarray) -> np.ndarray:
    """mavats takes no gaps, so they get the series' mean."""
    from mavats import fit_mar

    Z, mean, scale = standardised(X)
    return mean + scale * fit_mar(np.nan_to_num(Z), tol=1e-4, ridge=1e-6).forecast(STEPS)


def fit_mq(X: np.ndarray, origins: list[int]) -> np.ndarray:
    """Three factors and AR(1) noise, 25 EM steps on the periods before the first origin, then filtering."""
    from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

    _, mean, scale = standardised(X[: origins[0]])
    kept, build = (
        np.nanstd(X[: origins[0]], axis=0) > 0,
        partial(DynamicFactorMQ, factors=3, standardize=False),
    )
    Z = ((X - mean) / scale)[: origins[-1], kept]
    with warnings.catch_warnings(record=True):
        fit = build(Z[: origins[0]]).fit(maxiter=25, disp=False)
    filtered = (fit if len(origins) == 1 else build(Z).filter(fit.params, cov_type="none")).filter_results
    states, forecasts = filtered.predicted_state[:, origins], np.zeros((len(origins), STEPS, *mean.shape))
    for step in range(STEPS):
        forecasts[:, step, kept] = (filtered.design[..., 0] @ states).T
        states = filtered.transition[..., 0] @ states
    return mean + scale * forecasts


def dynamic(ranks: Any, X: np.ndarray) -> Any:
    return mf.DynamicFactorModel(ranks).fit(X)


FORECASTERS: dict[str, Callable[[np.ndarray], Any]] = {
    OURS: lambda X: dynamic("auto", X).forecast(STEPS, level=LEVEL).to_dataarray().values,
    BARE: lambda X: dynamic((0, 0), X).forecast(STEPS).values,
    "AR(1)": own_ar1,
    "mean": lambda X: np.nanmean(X, axis=0)[None].repeat(STEPS, 0),
    "no change": no_change,
    "mavats MAR(1)": matrix_autoregression,
}
FILLERS: dict[str, Callable[[np.ndarray], Any]] = {
    OURS: lambda X: dynamic("auto", X).nowcast(level=LEVEL).to_dataarray().values,
    BARE: lambda X: dynamic((0, 0), X).nowcast().values,
    "impute": lambda X: mf.impute(X, scale=True).values,
}


def score(guess: np.ndarray, baseline: np.ndarray, actual: np.ndarray, scale: np.ndarray) -> Line:
    """The squared error over the baseline's, and the coverage if `guess` stacks a forecast and two bounds."""
    scored, coverage = ~np.isnan(baseline + actual) & (scale > 1e-12), np.nan
    if guess.ndim > actual.ndim:
        guess, lower, upper = guess
        coverage = np.mean(((lower <= actual) & (actual <= upper))[scored])
    ours, theirs = (np.sum(((values - actual) / scale)[scored] ** 2) for values in (guess, baseline))
    return {"ratio": ours / theirs, "coverage": coverage, "cells": scored.sum()}


def forecast_lines(X: np.ndarray, methods: dict[str, Callable[[np.ndarray], Any]] | None) -> Iterator[Line]:
    """Forecasts from origins spread over the last 40%, each fitted on the periods before it alone.

    Without `methods`, they are those of DynamicFactorMQ.
    """
    origins = np.linspace(int(0.6 * len(X)), len(X) - STEPS, ORIGINS).astype(int).tolist()
    actual, scale = np.stack([X[t : t + STEPS] for t in origins]), np.nanstd(X, axis=0)
    baseline = np.stack([own_ar1(X[:t]) for t in origins])
    if methods is None:
        guesses = {"DynamicFactorMQ": fit_mq(X, origins)}
        baseline[..., np.isnan(X[: origins[0]]).all(axis=0)] = np.nan
    else:
        guesses = {name: np.stack([f(X[:t]) for t in origins], axis=-4) for name, f in methods.items()}
    for name, guess in guesses.items():
        for task, h in ("one step", 0), ("four steps", 3):
            yield {"task": task, "method": name} | score(
                guess[..., h, :, :], baseline[:, h], actual[:, h], scale
            )


def every_period_lines(X: np.ndarray) -> Iterator[Line]:
    """One step ahead from every period of the last 40%. Our model is fitted eight times on the way."""
    origins = np.arange(int(0.6 * len(X)), len(X))
    baseline = np.stack([own_ar1(X[:t])[0] for t in origins])
    for name, ranks in {OURS: "auto", BARE: (0, 0)}.items():
        guesses = []
        for stretch in np.array_split(origins, 8):
            model = dynamic(ranks, X[: stretch[0]])
            guesses += [model.update(X[:t]).forecast().values[0] for t in stretch]
        line = score(np.stack(guesses), baseline, X[origins], np.nanstd(X, axis=0))
        yield {"task": "one step, every period", "method": name} | line


def gap_patterns(T: int, p1: int, p2: int) -> dict[str, list[np.ndarray]]:
    """The cells to hide. One edge is a small sample, so there are four, and the panel is cut at each."""
    rng = np.random.default_rng(1)
    late, edges = np.zeros((T, p1, p2), bool), []
    late[: T // 3] = rng.random((p1, p2)) < 0.25
    for end in np.linspace(0.7 * T, T, 4).astype(int):
        edges.append(np.zeros((end, p1, p2), bool))
        edges[-1][-2:] = rng.random((p1, p2)) < np.reshape([0.2, 0.5], (2, 1, 1))
    return {"scattered gaps": [rng.random((T, p1, p2)) < 0.1], "ragged edge": edges, "late starts": [late]}


def gap_lines(X: np.ndarray) -> Iterator[Line]:
    for task, masks in gap_patterns(*X.shape).items():
        holed = [np.where(hidden, np.nan, X[: len(hidden)]) for hidden in masks]
        actual = np.concatenate([np.where(hidden, X[: len(hidden)], np.nan) for hidden in masks])
        means = np.concatenate([np.broadcast_to(np.nanmean(Y, axis=0), Y.shape) for Y in holed])
        for name, fill in FILLERS.items():
            guess = np.concatenate([fill(Y) for Y in holed], axis=-3)
            yield {"task": task, "method": name} | score(guess, means, actual, np.nanstd(X, axis=0))


def accuracy(panels: dict[str, np.ndarray], peers: bool) -> None:
    path, keys = RESULTS / "forecast_accuracy.csv", ["task", "method", "panel"]
    for name, X in panels.items():
        others = [] if peers else [*gap_lines(X), *(every_period_lines(X) if name in NOISIEST else [])]
        lines = pd.DataFrame([*forecast_lines(X, None if peers else FORECASTERS), *others]).assign(panel=name)
        table = pd.concat([pd.read_csv(path), lines] if path.exists() else [lines])
        table = table.drop_duplicates(keys, keep="last").set_index(keys).sort_index()
        table.round(4).to_csv(path)
        print(f"{name} done", flush=True)
    print(np.exp(np.log(table["ratio"]).groupby(["method", "task"]).mean()).unstack().round(3).to_string())
    print(table["coverage"].dropna().unstack().droplevel("method").round(3).to_string())


def seconds(call: Callable[[], Any], rounds: int) -> float:
    """The best of some rounds."""
    times = []
    for _ in range(rounds):
        start = perf_counter()
        call()
        times.append(perf_counter() - start)
    return min(times)


def time_lines(gvar: np.ndarray) -> Iterator[Line]:
    def line(job: str, method: str, X: np.ndarray, took: float, peak: float = np.nan) -> Line:
        return {"job": job, "method": method, "periods": len(X), "seconds": took, "peak_mb": peak}

    job = "fit and forecast GVAR"
    yield line(job, OURS, gvar, seconds(lambda: dynamic("auto", gvar).forecast(STEPS), 3))
    yield line(job, "DynamicFactorMQ", gvar, seconds(lambda: fit_mq(gvar, [len(gvar)]), 1))
    for T in (200, 2000):
        X = np.array(mf.simulate.matrix_panel((T, 20, 10), (2, 2), noise_persistence=0.5).panel)
        X[np.random.default_rng(0).random(X.shape) < 0.05] = np.nan

        def work(X: np.ndarray = X) -> None:
            dynamic((2, 2), X).forecast(STEPS, level=LEVEL)

        took = seconds(work, 2)
        tracemalloc.start()
        work()
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        yield line("fit and forecast 20 × 10 with gaps", OURS, X, took, peak)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", default=os.environ.get("MATFACTOR_DATA"), help="default: $MATFACTOR_DATA")
    parser.add_argument("--peers", action="store_true")
    parser.add_argument("--times", action="store_true")
    parser.add_argument("--ours", action="store_true", help="keep the stored scores of the rivals")
    parser.add_argument("--panels", nargs="+", help="score only these")
    options = parser.parse_args()
    if not options.data:
        parser.error("give the folder of the real panels as --data or in MATFACTOR_DATA")
    panels = {name: np.asarray(panel, float) for name, panel in real_panels(options.data).items()}
    if unknown := set(options.panels or []) - set(panels):
        parser.error(f"no panel {', '.join(unknown)}; there are {', '.join(panels)}")
    for methods in (FORECASTERS, FILLERS) if options.ours else ():
        for rival in set(methods) - {OURS, BARE}:
            del methods[rival]
    warnings.simplefilter("ignore")  # of series that are wholly absent, which are not scored
    if options.times:
        table = pd.DataFrame(time_lines(panels["gvar"])).round(3)
        table.to_csv(RESULTS / "forecast_times.csv", index=False)
        print(table.to_string(index=False))
    else:
        accuracy({name: panels[name] for name in options.panels or panels}, options.peers)


if __name__ == "__main__":
    main()
