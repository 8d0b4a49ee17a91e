"""Time BreakMonitor beside mavats' monitor, and count both's alarms; store the results in data/benchmarks."""

from collections.abc import Callable, Iterator
from time import process_time
from typing import Any

import numpy as np
import pandas as pd
from mavats import MatrixFactorMonitor
from speed import RESULTS, name

import matfactor_lit as mf

RANK, WINDOW, HORIZON, PANELS = 2, 20, 100, 20


def peers(history: np.ndarray, **options: Any) -> list[MatrixFactorMonitor]:
    """mavats watches one axis, so it takes two monitors to do our job."""
    return [
        MatrixFactorMonitor(history[-WINDOW:], RANK, 8, HORIZON, mode=mode, **{"random_state": 0} | options)
        for mode in ("row", "column")
    ]


def ours(as_printed: bool) -> mf.BreakMonitor:
    options = {"window": WINDOW, "as_printed": True, "rule": "worst-case"} if as_printed else {}
    return mf.BreakMonitor(RANK, horizon=HORIZON, center=not as_printed, **options)


def best_time(job: Callable[[], Any]) -> float:
    times = []
    for _ in range(3):
        start = process_time()
        job()
        times.append(process_time() - start)
    return min(times)


def check_agreement(X: np.ndarray, T: int) -> None:
    """With the same seed, the two packages must give the same y at every step."""
    steps = peers(X[:T], critical_value=1e300)[0].update_many(X[T:])
    evidence = (
        ours(True).fit(X[:T]).update(X).evidence_.query("axis == 'rows' and kind.str.startswith('new')")
    )
    ratios = np.array([step.randomized_value for step in steps]) / evidence["evidence"].to_numpy()
    if np.ptp(ratios) > 1e-6:  # our evidence is y over a constant threshold
        raise SystemExit(f"At {X.shape}, mavats' statistic differs from ours.")


def times(T: int, p1: int, p2: int) -> Iterator[tuple[str, str, float]]:
    """Milliseconds of processor time to fit, and for each period watched."""
    panel = mf.as_panel(mf.simulate.matrix_panel((T + HORIZON, p1, p2), (RANK, RANK)).panel)
    X, singles = panel.values, [panel[t : t + 1] for t in range(T, T + HORIZON)]
    check_agreement(X, T)

    def theirs() -> None:
        for monitor in peers(X[:T], critical_value=1e300):  # it would stop at an alarm
            monitor.update_many(X[T:])

    yield "mavats", "ms to fit", 1000 * best_time(lambda: peers(X[:T]))
    for job in "singly", "together":  # its `update_many` is a loop over `update`
        yield "mavats", f"ms a period, {job}", 1000 * best_time(theirs) / HORIZON
    for method, monitor in {"as printed": ours(True), "default": ours(False)}.items():

        def singly(monitor: mf.BreakMonitor = monitor) -> None:
            for period in singles:
                monitor = monitor.update(period)

        yield method, "ms to fit", 1000 * best_time(lambda monitor=monitor: monitor.fit(X[:T]))
        yield method, "ms a period, singly", 1000 * best_time(singly) / HORIZON
        yield (
            method,
            "ms a period, together",
            1000 * best_time(lambda m=monitor: m.update(panel[T:])) / HORIZON,
        )


def false_alarms(T: int, p1: int, p2: int) -> Iterator[tuple[str, str, float]]:
    """The share of stable panels, with correlated noise, that raise an alarm on either axis."""
    raised = []
    for seed in range(PANELS):
        shape = T + HORIZON, p1, p2
        X = mf.simulate.matrix_panel(shape, (RANK, RANK), cross_dependence=2, random_state=1000 + seed).panel
        theirs = any(monitor.update_many(X[T:])[-1].alarm for monitor in peers(X[:T]))
        raised.append([theirs, *(len(ours(flag).fit(X[:T]).update(X).alarms_) > 0 for flag in (True, False))])
    for method, share in zip(("mavats", "as printed", "default"), np.mean(raised, axis=0), strict=True):
        yield method, "false alarms", share


def main() -> None:
    jobs = [(times, shape) for shape in [(100, 18, 14), (3000, 18, 14), (100, 100, 60)]]
    jobs += [(false_alarms, shape) for shape in [(100, 18, 14), (100, 30, 12)]]
    lines = [(name(shape), *line) for job, shape in jobs for line in job(*shape)]
    table = pd.DataFrame(lines, columns=["history", "method", "measure", "value"])
    print(table.to_string(index=False, float_format="{:.3g}".format))
    table.to_csv(RESULTS / "monitor.csv", index=False, float_format="%.4g")


if __name__ == "__main__":
    main()
