"""Change the dynamic model's constants one at a time, and score each change on real and simulated panels.

    python benchmarks/forecast_ablation.py                        every change; stores the results
    python benchmarks/forecast_ablation.py crisis=3 rounds=2,damping=1    these two; stores nothing

The results go to data/benchmarks/forecast_ablation.csv. Scores are of the adjusted levels of all series.
"""

import argparse
import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

import matfactor_lit as mf
from matfactor_lit.foundations.sampling import half_width
from matfactor_lit.prediction.corrections import Corrected, freedom
from matfactor_lit.prediction.drift import discounted
from matfactor_lit.prediction.fitting import fit_process
from matfactor_lit.prediction.settings import DEFAULTS, Settings

RESULTS = Path(__file__).parents[1] / "data" / "benchmarks"
CHANGES = [
    "shared_lags=1",
    "panel_penalty=3",
    "column_penalty=10",
    "factor_penalty=1",
    "series_penalty=15",
    "transition_evidence=1e9",
    "rounds=1",
    "few_gaps=1",
    "loudest=1e9",
    "ordinary_share=0.5",
    "most_weight=1e9",
    "drift_reluctance=1e5",
    "drift_reluctance=0",
    "drift_sharing=0",
    "drift_evidence=1",
    "damping=1",
    "trend_periods=inf",
    "enough_changes=1",
    "borrowed_changes=0",
    "volatility_memory=10",
    "least_memory=1",
    "prior_periods=1",
    "borrowed_shocks=0.01",
    "trace=1e-4",
    "prior_cells=0.01",
    "calm_errors=50",
    "crisis=1e9",
    "opening_power=1000",
    "whitening=0.5",
    "least_shrinkage=0.2",
    "storm_threshold=inf",
    "storm_decay=0.9",
    "waking_periods=1000",
    "ratio_evidence=1e9",
    "least_ratio=1e-4",
    "least_reach=0",
    "lone_cap=1e9",
    "estimation=0",
    "trend_doubt=0",
    "swing_doubt=0",
    "backcast=0",
    "backcast_onset=1000",
    "most_swings=1",
    "stale_parts=1000",
    "late_periods=1000",
    "stale_periods=1000",
]
# For each panel: its season, the steps ahead, its ranks, and how many such stretches before its end to start.
PANELS = {
    "retail": (12, 12, (1, 2), [1, 3]),
    "tourism": (4, 8, (1, 2), [1, 3]),
    "macro": (1, 5, (1, 2), [1, 3]),
    "gvar": (4, 8, (1, 3), [1, 4]),
    "europe": (12, 12, (1, 2), [1, 3]),
}
DESIGNS = ["random walk", "short", "wandering trend", "hyperinflation", "crash", "old crash"]
DESIGNS += ["woken", "newcomers", "smooth", "unlike series", "leading factor", "slip"]
LONGEST, MOST_ROWS, DRAWS = 132, 22, 2


@dataclass(frozen=True)
class Case:
    """Adjusted levels whose last `steps` periods are to be forecast."""

    Y: np.ndarray
    orders: np.ndarray
    season: int
    steps: int
    ranks: tuple[int, int]
    since_fit: int = 0  # periods of the past that came in after the fit

    @property
    def prepared(self) -> np.ndarray:
        return np.where(self.orders > 0, np.diff(self.Y, axis=0), self.Y[1:])


def read(name: str, folder: Path) -> xr.DataArray:
    paths = {"gvar": folder / "gvar/gvar_1979Q2_2019Q4.csv"}
    if name == "macro":
        return mf.datasets.load_macro()
    return mf.read_panel(paths.get(name, folder / f"panels/{name}.csv.gz"))[-LONGEST:, :MOST_ROWS]


def cases_of(name: str, folder: Path) -> Iterator[Case]:
    panel, (season, steps, ranks, starts) = read(name, folder), PANELS[name]
    for origin in len(panel) - steps * np.array(starts):
        preparation = mf.Preparation().fit(panel[:origin])
        orders = np.tile(preparation.differences_.to_numpy(), (panel.shape[1], 1))
        yield Case(preparation.to_levels(panel[: origin + steps]).values, orders, season, steps, ranks)


def simulated(name: str, rng: np.random.Generator) -> Case:
    """A panel with one of the features against which some constant guards."""
    T, order, ranks = 40 if name == "short" else 160, 1, (1, 1)
    Z = rng.normal(size=(T, 12, 6)) + 0.5 * rng.normal(size=(T, 1, 1))
    if name == "short":
        Z += 0.5
    elif name == "wandering trend":
        Z += 0.05 * rng.normal(size=Z.shape).cumsum(axis=0)
    elif name == "hyperinflation":
        Z[-92:-72, :3] += 40 * np.abs(1 + 0.7 * rng.normal(size=(20, 3, 6)))
    elif name in ("crash", "old crash"):
        start = -13 if name == "crash" else -30
        Z[start:] *= 1 + 20 * 0.6 ** np.arange(-start)[:, None, None]
    elif name == "woken":
        Z[80:-24, :4] = 0
    elif name == "newcomers":
        Z[:-20, ::2] = Z[:-16, ::4] = np.nan
    elif name == "slip":
        Z[-13, 0, 0] = 1000
    elif name == "smooth":
        Z, order = lfilter([1], np.poly([0.9] * 3), Z, axis=0), 0
    elif name == "unlike series":
        Z, order = discounted(Z, rng.uniform(-0.5, 0.98, Z.shape[1:])), 0
    elif name == "leading factor":
        f, order, ranks = rng.normal(size=(T, 2, 1)), 0, (2, 1)
        f[1:, 1] = f[:-1, 0] + 0.3 * f[1:, 1]
        Z = 0.3 * Z + rng.uniform(-1, 1, (12, 2)) @ f
    return Case(
        np.nancumsum(Z, axis=0) + 0 * Z if order else Z,
        np.full((12, 6), order),
        1,
        12,
        ranks,
        12 * (name == "woken"),
    )


def interval_score(errors: np.ndarray, half: np.ndarray) -> np.ndarray:
    """A 90% interval's width, plus twenty times the distance by which it misses."""
    return 2 * half + 20 * np.maximum(errors - half, 0)


def forecast_scores(case: Case, settings: Settings) -> dict[str, float]:
    """Errors over all the steps, the score of their 90% intervals, and errors one step ahead."""
    past, actual, Z = case.Y[: -case.steps], case.Y[-case.steps :], case.prepared
    process = fit_process(
        Z[: -case.steps - case.since_fit], case.ranks, min(25, len(past) // 4), settings=settings
    )
    given = Corrected.of(process, past, case.orders, first=1, tol=1e-2)
    errors = np.abs(given.mean(case.steps)[len(past) :] - actual)
    half = half_width(given.errors.variances(case.steps, len(past)), freedom(given.core.process), 0.9)
    usual = np.nanmean(np.abs(past[case.season :] - past[: -case.season])[-120:], axis=0)
    usual[usual == 0] = np.nan
    later = Corrected.of(process, case.Y, case.orders, first=1, tol=1e-2)
    shocks = process.autoregression.shocks(later.core.state)[-case.steps :] * process.scale + 0 * errors
    weights = np.nan_to_num(1 / usual + 0 * errors[:1])[None]  # of next period's total
    total_half = half_width(np.sum(weights * given.errors.covariances(weights, len(past), 1e-2)), np.inf, 0.9)
    total_error = np.abs(np.nansum(weights * (given.mean(1)[-1:] - actual[:1])))
    return {
        "all steps": np.nanmean(errors / usual),
        "one step": np.nanmean(np.abs(shocks) / usual),
        "intervals": np.nanmean(interval_score(errors, half) / usual),
        "total's interval": float(interval_score(total_error, total_half)),
        "coverage": np.mean((errors <= half)[~np.isnan(errors / usual)]),
    }


def gap_scores(case: Case, settings: Settings) -> dict[str, float]:
    """Squared errors where a tenth of the levels is hidden, and where some series start late."""
    Y, rng = case.Y, np.random.default_rng(0)
    late = (np.arange(len(Y)) < len(Y) // 3)[:, None, None] & (rng.random(Y.shape[1:]) < 0.2)
    scattered = (rng.random(Y.shape) < 0.1) & ~late
    holed = replace(case, Y=np.where(late | scattered, np.nan, Y))
    process = fit_process(holed.prepared, case.ranks, min(25, len(Y) // 4), settings=settings)
    given, scale = (
        Corrected.of(process, holed.Y, case.orders, first=1, tol=1e-2),
        np.nanstd(case.prepared, axis=0),
    )
    errors, half = (
        np.abs(given.filled - Y),
        half_width(given.errors.variances(0, 0), freedom(given.core.process), 0.9),
    )
    return {
        "scattered gaps": np.nanmean((errors / scale)[scattered] ** 2),
        "late starts": np.nanmean((errors / np.nanstd(Y, axis=0))[late] ** 2),
        "gaps' intervals": np.nanmean((interval_score(errors, half) / scale)[late | scattered]),
    }


def scores(cases: list[Case], change: str) -> pd.Series:
    pairs = (pair.split("=") for pair in change.split(",") if change != "none")
    settings = replace(DEFAULTS, **{key: type(getattr(DEFAULTS, key))(value) for key, value in pairs})
    forecasts = pd.DataFrame([forecast_scores(case, settings) for case in cases]).mean()
    return pd.concat([forecasts, pd.Series(gap_scores(cases[1], settings))])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("changes", nargs="*", metavar="NAME=VALUE")
    parser.add_argument("--data", default=os.environ.get("MATFACTOR_DATA"), help="default: $MATFACTOR_DATA")
    options = parser.parse_args()
    if not options.data:
        parser.error("give the folder of the real panels as --data or in MATFACTOR_DATA")
    warnings.simplefilter("ignore")  # of series that are wholly absent, which are not scored
    cases = {name: list(cases_of(name, Path(options.data))) for name in PANELS}
    cases["gvar in levels"] = [replace(case, orders=0 * case.orders) for case in cases["gvar"]]
    rng = np.random.default_rng(0)
    cases |= {name: [simulated(name, rng) for _ in range(DRAWS)] for name in DESIGNS}
    changes = ["none", *(options.changes or CHANGES)]
    lines = {(change, name): scores(cases[name], change) for change in changes for name in cases}
    table = pd.DataFrame(lines).T.rename_axis(["change", "panel"])
    if not options.changes:
        table.to_csv(RESULTS / "forecast_ablation.csv", float_format="%.5g")
    effects = 100 * (table.div(table.loc["none"], level="panel") - 1).drop(columns="coverage")
    print("The most per cent by which each change raises an error:")
    print(effects.groupby("change", sort=False).max().round(1).to_string())


if __name__ == "__main__":
    main()
