"""Score the forecasts of totals on four real panels, beside AutoETS fitted to each total.

    python benchmarks/totals.py --ets PYTHON          all the panels; stores data/benchmarks/totals.csv
    python benchmarks/totals.py --panels tourism      only these; stores nothing

From four origins, H to 4H periods before the end, each total's mean absolute error over H steps is divided
by its mean absolute change over one season, in the last 120 periods. Absent values count as zero. The margins
are the totals of each row and each column. The rival is as in horizons.py.
"""

import argparse
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from time import process_time
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from horizons import LEVEL, ROOT, WINDOW, AutoETS, usual_change

import matfactor_lit as mf

SEASON_AND_STEPS = {"tourism": (4, 4), "gas": (12, 12), "ambulance": (7, 14), "employment": (4, 4)}
ORIGINS, MOST_PERIODS = 4, 500


def with_margins(X: np.ndarray) -> np.ndarray:
    X = np.concatenate([X, X.sum(axis=1, keepdims=True)], axis=1)
    return np.concatenate([X, X.sum(axis=2, keepdims=True)], axis=2)


def by_level(scores: np.ndarray) -> dict[str, float]:
    """The means of (p1 + 1, p2 + 1) scores, over those that are defined."""
    parts = {"grand total": scores[-1, -1:], "margins": np.r_[scores[-1, :-1], scores[:-1, -1]]}
    return {
        name: pd.Series(part.ravel()).mean() for name, part in (parts | {"cells": scores[:-1, :-1]}).items()
    }


def timed(panel: xr.DataArray, steps: int, totals: str | None) -> tuple[np.ndarray, dict[str, float]]:
    """The forecast and its bounds on the panel's labels, and the seconds that the analysis and they took."""
    times = [process_time()]
    analysis = mf.analyze(panel, "auto", totals=totals)
    times.append(process_time())
    bands = analysis.forecast(steps, LEVEL).to_dataarray()
    times.append(process_time())
    labels = {dim: [*panel[dim].values, *["Total"] * bool(totals)] for dim in panel.dims[1:]}
    seconds = dict(zip(("seconds to analyse", "seconds to forecast"), np.diff(times), strict=True))
    return np.nan_to_num(bands.reindex(labels).values), seconds


def lines_of(panel: xr.DataArray, season: int, steps: int, rival: AutoETS) -> Iterator[dict[str, Any]]:
    X = with_margins(np.nan_to_num(panel.values))
    is_total = np.pad(np.zeros(panel.shape[1:], bool), (0, 1), constant_values=True)
    for end in len(X) - steps * np.arange(1, ORIGINS + 1):
        truth, scale, theirs = (
            X[end : end + steps],
            usual_change(X[:end], season),
            np.full((steps, *X.shape[1:]), np.nan),
        )
        theirs[:, is_total] = rival(X[:end, is_total][-WINDOW:], season, steps)[0]
        (summed, *_), alone = timed(panel[:end], steps, None)
        (reconciled, lower, upper), together = timed(panel[:end], steps, "both")
        methods = {
            "AutoETS": (theirs, {}),
            "summed": (with_margins(summed), alone),
            "reconciled": (reconciled, together),
        }
        inside = np.where(scale > 0, ((lower <= truth) & (truth <= upper)).mean(axis=0), np.nan)
        for method, (forecast, seconds) in methods.items():
            errors = by_level(np.abs(forecast - truth).mean(axis=0) / np.where(scale > 0, scale, np.nan))
            covered = {f"{k} covered": v for k, v in by_level(inside).items() if method == "reconciled"}
            yield {"method": method} | errors | covered | seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ets")
    parser.add_argument("--cache", type=Path, default=ROOT / "build" / "autoets")
    parser.add_argument("--panels", nargs="+", choices=SEASON_AND_STEPS)
    options, tables = parser.parse_args(), {}
    warnings.simplefilter("ignore")
    for name in options.panels or SEASON_AND_STEPS:
        panel = mf.read_panel(Path(os.environ["MATFACTOR_DATA"]) / "panels" / f"{name}.csv.gz")[
            -MOST_PERIODS:
        ]
        lines = lines_of(panel, *SEASON_AND_STEPS[name], AutoETS(options.ets, options.cache))
        tables[name] = pd.DataFrame(lines).groupby("method", sort=False).mean()
        print(name, tables[name].round(3).to_string(), sep="\n", flush=True)
    if not options.panels:
        pd.concat(tables, names=["panel"]).round(4).to_csv(ROOT / "data" / "benchmarks" / "totals.csv")


if __name__ == "__main__":
    main()
