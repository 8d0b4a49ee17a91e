"""Score forecasts up to a year or more ahead, in the panels' own units, beside statsforecast's AutoETS.

    python benchmarks/horizons.py --ets PYTHON             all the panels; stores the results
    python benchmarks/horizons.py --panels retail gas      only these; stores nothing

PYTHON is an interpreter that has statsforecast. Its forecasts are kept in the folder --cache, so it is
needed only once. The results go to data/benchmarks/forecast_horizons.csv, forecast_coverage.csv and
forecast_crisis.csv.
"""

import argparse
import hashlib
import json
import os
import subprocess
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from time import process_time
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import matfactor_lit as mf

ROOT = Path(__file__).parents[1]
ORIGINS, SERIES, WINDOW, LEVEL = 3, 40, 120, 0.9
SEASON_AND_STEPS = {
    "retail": (12, 12),
    "tourism": (4, 8),
    "livestock": (12, 12),
    "gas": (12, 12),
    "trade": (1, 5),
}
PRODUCTION = {"europe": "ip", "euro_area": "IPMN"}


@dataclass(frozen=True)
class AutoETS:
    """The rival, in its own interpreter."""

    python: str | None
    cache: Path

    def __call__(self, series: np.ndarray, season: int, steps: int) -> tuple[np.ndarray, float]:
        """The forecasts of each column of `series`, and the seconds that they took."""
        job = json.dumps({"series": series.T.tolist(), "season": season, "steps": steps})
        path = self.cache / f"{hashlib.sha256(job.encode()).hexdigest()[:16]}.json"
        if not path.exists():
            if not self.python:
                raise SystemExit(f"{self.cache} lacks AutoETS's forecasts; give an interpreter as --ets.")
            command = [self.python, str(Path(__file__).with_name("autoets.py"))]
            answer = subprocess.run(command, input=job, stdout=subprocess.PIPE, text=True, check=True)
            self.cache.mkdir(parents=True, exist_ok=True)
            path.write_text(answer.stdout)
        found = json.loads(path.read_text())
        return np.array(found["forecasts"]).T, found["seconds"]


def scored_series(X: np.ndarray, season: int, steps: int) -> tuple[np.ndarray, int]:
    """Evenly spaced series among those that have no recent gap and that move; and how many those are."""
    recent = X[-(WINDOW + ORIGINS * steps) :]
    ends = len(recent) - steps * np.arange(1, ORIGINS + 1)
    moves = np.all([usual_change(recent[:end], season) > 0 for end in ends], axis=0)
    whole = np.flatnonzero(~np.isnan(recent).any(axis=0) & moves)
    return whole[np.linspace(0, len(whole) - 1, min(SERIES, len(whole))).astype(int)], len(whole)


def usual_change(past: np.ndarray, season: int) -> np.ndarray:
    return np.mean(np.abs(past[-WINDOW:][season:] - past[-WINDOW:][:-season]), axis=0)


def by_series(result: xr.DataArray, panel: xr.DataArray) -> np.ndarray:
    """A result whose last axis lists all the panel's series, with NaN for those left out."""
    return result.reindex({dim: panel[dim] for dim in panel.dims[1:]}).values.reshape(*result.shape[:2], -1)


def ours(panel: xr.DataArray, steps: int, **options: Any) -> tuple[np.ndarray, float]:
    """The forecast and its two bounds, (3, steps, series), and the seconds that the whole panel took."""
    start = process_time()
    bands = mf.analyze(panel, transform="auto", **options).forecast(steps, LEVEL).to_dataarray()
    took = process_time() - start
    return by_series(bands, panel), took


def horizon_lines(panel: xr.DataArray, season: int, steps: int, rival: AutoETS) -> Iterator[dict[str, Any]]:
    """For each origin, method and step, the mean error in units of a series' usual change over a season."""
    X = panel.values.reshape(len(panel), -1)
    chosen, count = scored_series(X, season, steps)
    for origin in len(X) - steps * np.arange(1, ORIGINS + 1):
        past, actual = X[:origin, chosen], X[origin : origin + steps, chosen]
        (bands, took), (ets, theirs) = ours(panel[:origin], steps), rival(past[-WINDOW:], season, steps)
        centre, lower, upper = bands[..., chosen]
        methods = {
            "ours": (centre, took),
            "ours, ranks (0, 0)": (ours(panel[:origin], steps, ranks=(0, 0))[0][0][:, chosen], np.nan),
            "AutoETS": (ets, theirs * count / len(chosen)),
            "same as last season": (past[np.arange(steps) % season - season], np.nan),
        }
        inside = np.mean((lower <= actual) & (actual <= upper), axis=1)
        for method, (guess, seconds) in methods.items():
            for step, error in enumerate(
                np.mean(np.abs(guess - actual) / usual_change(past, season), axis=1)
            ):
                line = {"origin": origin, "method": method, "step": step + 1, "error": error}
                yield line | {"coverage": inside[step] if method == "ours" else np.nan, "seconds": seconds}


def coverage_lines(panel: xr.DataArray, season: int, steps: int) -> Iterator[dict[str, Any]]:
    """From up to ten origins, `steps` apart, the coverage of the series that move, and of their total."""
    X = panel.values.reshape(len(panel), -1)
    for back in range(1, min(10, (len(X) - 25) // steps) + 1):
        origin = len(X) - back * steps
        analysis, actual = mf.analyze(panel[:origin], transform="auto"), X[origin : origin + steps]
        lower, upper = by_series(analysis.forecast(steps, LEVEL).to_dataarray()[1:], panel)
        scored = ~np.isnan(actual + lower).any(axis=0) & (usual_change(X[:origin], season) > 0)
        totals = by_series(analysis.simulate(steps, 500), panel)[..., scored].sum(axis=2)
        low, high = np.quantile(totals, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0)
        total = actual[:, scored].sum(axis=1)
        yield {
            "origin": back,
            "series": np.mean(((lower <= actual) & (actual <= upper))[:, scored]),
            "total": np.mean((low <= total) & (total <= high)),
        }


def crisis_lines(folder: Path) -> Iterator[dict[str, Any]]:
    """The coverage one month ahead, for industrial production and for all series, from March 2020 on."""
    for name, production in PRODUCTION.items():
        panel = mf.read_panel(folder / f"{name}.csv.gz")
        panel = panel[:, :, panel.notnull().any(panel.dims[1]).mean(panel.dims[0]).values > 0.5]
        march = panel.get_index(panel.dims[0]).get_loc("2020-03")
        analysis = mf.analyze(panel[:march], transform="auto")
        for t in range(march, march + 10):
            known = analysis.update(panel[:t], refit=name == "europe" and march < t <= march + 4)
            bands, actual = xr.align(known.forecast(1, LEVEL), panel[t : t + 1])
            inside = ((bands.lower <= actual) & (actual <= bands.upper)).where(
                (actual + bands.lower).notnull()
            )
            chosen = inside.sel({panel.dims[2]: production})
            month = str(panel[panel.dims[0]].values[t])
            yield {
                "panel": name,
                "month": month,
                "production": float(chosen.mean()),
                "all": float(inside.mean()),
            }


def summary(table: pd.DataFrame) -> pd.DataFrame:
    errors = table.pivot_table("error", "panel", "method")
    last = table[table["step"] == table.groupby("panel")["step"].transform("max")]
    last, seconds = (
        last.pivot_table("error", "panel", "method"),
        table.pivot_table("seconds", "panel", "method"),
    )
    return pd.DataFrame(
        {
            "over AutoETS": errors["ours"] / errors["AutoETS"],
            "without factors": errors["ours, ranks (0, 0)"] / errors["AutoETS"],
            "last step over last season": last["ours"] / last["same as last season"],
            "coverage": table.groupby("panel")["coverage"].mean(),
            "time over AutoETS": seconds["ours"] / seconds["AutoETS"],
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", default=os.environ.get("MATFACTOR_DATA"), help="default: $MATFACTOR_DATA")
    parser.add_argument("--ets", metavar="PYTHON")
    parser.add_argument("--cache", type=Path, default=ROOT / "build" / "autoets")
    parser.add_argument("--panels", nargs="+", choices=SEASON_AND_STEPS)
    options = parser.parse_args()
    if not options.data:
        parser.error("give the folder of the real panels as --data or in MATFACTOR_DATA")
    warnings.simplefilter("ignore")  # of series that are wholly absent, which are not scored
    rival, parts, covered = AutoETS(options.ets, options.cache), {}, {}
    for name in options.panels or SEASON_AND_STEPS:
        panel = mf.read_panel(Path(options.data) / "panels" / f"{name}.csv.gz")
        parts[name] = pd.DataFrame(horizon_lines(panel, *SEASON_AND_STEPS[name], rival))
        if not options.panels:
            covered[name] = pd.DataFrame(coverage_lines(panel, *SEASON_AND_STEPS[name])).set_index("origin")
    table = pd.concat(parts, names=["panel"]).reset_index("panel")
    table = table.drop(columns="origin").groupby(["panel", "method", "step"], as_index=False).mean()
    if not options.panels:
        table.round(4).to_csv(ROOT / "data" / "benchmarks" / "forecast_horizons.csv", index=False)
        pd.concat(covered, names=["panel"]).round(3).to_csv(ROOT / "data/benchmarks/forecast_coverage.csv")
        crisis = pd.DataFrame(crisis_lines(Path(options.data) / "panels")).round(3)
        crisis.to_csv(ROOT / "data" / "benchmarks" / "forecast_crisis.csv", index=False)
        print(crisis.set_index(["month", "panel"]).unstack().to_string())
    print((found := summary(table)).round(3).to_string())
    print(f"Geometric mean over AutoETS: {np.exp(np.log(found['over AutoETS']).mean()):.3f}")


if __name__ == "__main__":
    main()
