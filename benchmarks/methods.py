"""Time the further estimators and MatrixAR beside mavats; store the results in data/benchmarks."""

from collections.abc import Callable, Iterator
from functools import partial
from time import perf_counter, sleep
from typing import Any

import mavats
import numpy as np
import pandas as pd
from jobs import RANKS, loadings
from speed import RESULTS, name

import matfactor_lit as mf

SHAPES = [(100, 20, 15), (672, 10, 10), (150, 36, 28), (200, 100, 100)]
TAU = 1.5
Fit = Callable[[], Any]


def jobs(shape: tuple[int, int, int]) -> dict[str, tuple[Fit, Fit]]:
    """Our call and theirs, with the options under which the two define the same estimator.

    Each keeps its own default rule for stopping.
    """
    rng = np.random.default_rng(0)
    truth = mf.simulate.matrix_panel(shape, RANKS, factor_persistence=0.6)
    X = truth.common + rng.standard_t(2.5, shape)
    H1, H2 = (
        np.hstack([L, rng.standard_normal((len(L), 2))]) for L in (truth.row_loadings, truth.column_loadings)
    )
    return {
        "cell Huber": (
            partial(mf.CellHuberPCA(RANKS, tau=TAU, center=False).fit, X),
            partial(mavats.fit_ihr_factor, X, RANKS, threshold=TAU),
        ),
        "Kendall": (partial(mf.KendallPCA(RANKS).fit, X), partial(mavats.fit_matrix_kendall, X, RANKS)),
        "constrained": (
            partial(mf.ConstrainedPCA(RANKS, H1, H2, estimator=mf.LaggedPCA()).fit, X),
            partial(
                mavats.fit_constrained_factor,
                X,
                RANKS,
                row_constraints=H1,
                column_constraints=H2,
                center=True,
            ),
        ),
    }


def best_time(fit: Fit, seconds: float = 1.5) -> tuple[float, Any]:
    """The best of as many runs as begin within the time, and the result."""
    sleep(0.15)  # BLAS threads keep spinning after the last call
    times = []
    while sum(times) < seconds:
        start = perf_counter()
        result = fit()
        times.append(perf_counter() - start)
    return min(times), result


def lines() -> Iterator[dict[str, Any]]:
    for shape in SHAPES:
        for title, calls in jobs(shape).items():
            (ours, theirs), fits = zip(*map(best_time, calls), strict=True)
            distance = max(map(mf.subspace_distance, *map(loadings, fits)))
            if distance > 1e-3:
                raise SystemExit(f"{title} at {shape}: mavats' loadings are {distance:.1e} from ours.")
            times = {"ours": ours, "theirs": theirs, "speedup": theirs / ours}
            yield {"shape": name(shape), "job": title, **times, "distance": distance}


def autoregressions() -> Iterator[dict[str, Any]]:
    """MatrixAR beside `fit_mar`, on panels that follow the model, at each one's default tolerance."""
    rng = np.random.default_rng(0)
    for shape, lags in ((200, 5, 4), 1), ((200, 5, 4), 2), ((500, 20, 10), 1), ((300, 50, 40), 1):
        A, B = (0.7 * np.eye(p) + 0.2 * np.linalg.qr(rng.standard_normal((p, p)))[0] for p in shape[1:])
        X = rng.standard_normal(shape)
        for t in range(lags, len(X)):
            X[t] += A @ X[t - 1] @ B.T - 0.3 * (lags - 1) * X[t - lags]
        calls = partial(mf.MatrixAR(lags, center=False).fit, X), partial(mavats.fit_mar, X, order=lags)
        (ours, theirs), fits = zip(*(best_time(call, 0.5) for call in calls), strict=True)
        first, second = (np.asarray(fit.forecast(1)) for fit in fits)
        if (distance := np.linalg.norm(first - second) / np.linalg.norm(second)) > 1e-3:
            raise SystemExit(f"MatrixAR at {shape}: mavats' forecast is {distance:.1e} from ours.")
        times = {"ours": ours, "theirs": theirs, "speedup": theirs / ours}
        yield {"shape": name(shape), "job": f"MatrixAR({lags})", **times, "distance": distance}


def main() -> None:
    table = pd.DataFrame([*lines(), *autoregressions()])
    print(table.to_string(index=False, float_format="{:.3g}".format))
    print(f"Geometric mean of the speed-ups: {np.exp(np.log(table['speedup']).mean()):.1f}")
    table.to_csv(RESULTS / "methods.csv", index=False, float_format="%.4g")


if __name__ == "__main__":
    main()
