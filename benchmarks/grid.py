"""Where does knowing the grid help? Score forecasts with and without it, beside simple rivals.

    python benchmarks/grid.py --data FOLDER                  every case; stores data/benchmarks/grid.csv
    python benchmarks/grid.py --cases young --panels gas     only these; replaces their lines

Errors are symmetric mean absolute percentages, a year ahead, from the last two yearly origins, on at most
13 years. "alone" is the same transform, season and dynamic model, fitted to one series at a time; it and
"ours, sample" are scored on the same few series. No constant was tuned on `employment`.
"""

import argparse
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import matfactor_lit as mf
from matfactor_lit.prediction.original_units import fit_dynamic, forecaster
from matfactor_lit.preparation.choices import as_choice

RESULTS = Path(__file__).parents[1] / "data" / "benchmarks" / "grid.csv"
YEAR = {"retail": 12, "gas": 12, "tourism": 4, "employment": 4, "stores": 52}
# For each case: the years in the panel, and those that an eighth of its series have.
CASES = {
    "young, half a year": (13, 0.5),
    "young, a year": (13, 1),
    "short": (2.25, None),
    "gaps": (13, None),
    "long": (13, None),
}
ORIGINS, LEVEL, ALONE, GAPS, STORES_STEPS = 2, 0.9, 12, 0.1, 12


def smape(guess: np.ndarray, actual: np.ndarray) -> float:
    size = np.abs(guess) + np.abs(actual)
    return float(np.mean(2 * np.abs(guess - actual) / np.where(size > 0, size, 1)))


def share_of_peers(past: np.ndarray, ahead: np.ndarray, old: np.ndarray) -> np.ndarray:
    """Each series keeps its mean ratio to the geometric mean of its column's `old` series, given theirs."""
    peers = [np.nanmean(np.log(np.where(old, X, np.nan)), axis=1, keepdims=True) for X in (past, ahead)]
    return np.exp(np.nanmean(np.log(past) - peers[0], axis=0) + peers[1])


def alone(series: xr.DataArray, choice: str, steps: int) -> np.ndarray:
    """One series' forecast, or without steps its nowcast, under the transform that its column got."""
    series, choice = series[int(series.notnull().values.argmax()) :], as_choice(choice)
    if len(series) < 5:  # too few for any model: the mean
        return np.full(steps, float(series.mean()))
    try:
        preparation = mf.Preparation(str(choice)).fit(series)
    except ValueError:  # too short to show a season
        preparation = mf.Preparation(str(choice._replace(season=False))).fit(series)
    model = forecaster(series, preparation, fit_dynamic(series, preparation, (0, 0)))
    return (model.forecast(steps) if steps else model.nowcast()).values[:, 0, 0]


def lines(panel: xr.DataArray, year: int, case: str, back: int) -> Iterator[dict[str, Any]]:
    """The errors of each method from one origin."""
    (years, age), steps, rng = CASES[case], min(year, STORES_STEPS), np.random.default_rng(back)
    origin = len(panel) - back * steps
    past, actual = panel[max(origin - int(years * year), 0) : origin].copy(), panel.values[origin:][:steps]
    X, cells = past.values, np.ones(actual.shape, bool)
    whole = ~np.isnan(np.concatenate([X[-2 * year :], actual])).any(axis=0) & (np.nanstd(X, axis=0) > 0)
    if age:
        whole &= (X[-year:] > 0).all(axis=0)
        young = whole & (rng.random(whole.shape) < 1 / 8)
        X[: -int(age * year), young] = np.nan
    elif case == "gaps":
        whole &= ~np.isnan(X).any(axis=0)
        actual, cells, steps = X.copy(), (rng.random(X.shape) < GAPS) & whole, 0
        X[cells] = np.nan
    analysis = mf.analyze(past, "auto", clusters=False)
    bands = (analysis.forecast(steps, LEVEL) if steps else analysis.nowcast(LEVEL)).to_dataarray()
    ours, lower, upper = bands.reindex({dim: past[dim] for dim in past.dims[1:]}).values
    guesses = {"ours": ours}
    if age:
        old = whole & ~young & (ours > 0).all(axis=0)
        guesses["share of our forecast of the peers"] = share_of_peers(X, ours, old)
        guesses["share of the peers' last year"] = share_of_peers(X, X[-year:], old)
        whole = young
    elif steps:
        guesses["same period last year"] = X[np.arange(steps) - year]
    scored = whole & np.isfinite(list(guesses.values())).all(axis=(0, 1))
    cells &= scored
    covered = np.mean(((lower <= actual) & (actual <= upper))[cells])
    for method, guess in guesses.items():
        line = {"method": method, "error": smape(guess[cells], actual[cells]), "series": scored.sum()}
        yield line | {"coverage": covered if method == "ours" else np.nan}
    single = np.full(ours.shape, np.nan)
    choices = past.get_index(past.dims[2]).map(analysis.preparation.choices_)  # a total has none
    for i, j in rng.permutation(np.argwhere(scored & choices.notna()))[:ALONE]:
        found = alone(past[:, [i]][:, :, [j]], choices[j], steps)
        single[-len(found) :, i, j] = found
    cells &= ~np.isnan(single)
    for method, guess in ("ours, sample", ours), ("alone", single):
        yield {"method": method, "error": smape(guess[cells], actual[cells]), "series": cells.any(0).sum()}


def summary(table: pd.DataFrame) -> pd.DataFrame:
    """Our error over the better rival's and over that of the series alone, and the coverage."""
    errors = table.pivot_table("error", ["case", "panel"], "method")
    rival = errors.drop(columns=["ours", "ours, sample", "alone"]).min(axis=1)
    found = {"over the rival": errors["ours"] / rival, "over alone": errors["ours, sample"] / errors["alone"]}
    return pd.DataFrame(found | {"coverage": table.groupby(["case", "panel"])["coverage"].mean()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", default=os.environ.get("MATFACTOR_DATA"), help="default: $MATFACTOR_DATA")
    parser.add_argument("--cases", nargs="+", default=[""], help="the beginnings of their names")
    parser.add_argument("--panels", nargs="+", choices=YEAR, default=list(YEAR))
    options = parser.parse_args()
    if not options.data:
        parser.error("give the folder of the real panels as --data or in MATFACTOR_DATA")
    warnings.simplefilter("ignore")  # of series that are wholly absent, which are not scored
    keys = ["case", "panel", "method"]
    for name in options.panels:
        panel = mf.read_panel(Path(options.data) / "panels" / f"{name}.csv.gz")
        for case in ["short"] if name == "stores" else CASES:
            if case.startswith(tuple(options.cases)):
                found = [
                    line for back in range(1, ORIGINS + 1) for line in lines(panel, YEAR[name], case, back)
                ]
                new = pd.DataFrame(found).assign(case=case, panel=name).groupby(keys, as_index=False).mean()
                table = pd.concat([pd.read_csv(RESULTS), new]) if RESULTS.exists() else new
                table = table.drop_duplicates(keys, keep="last").sort_values(keys)
                table.round(4).to_csv(RESULTS, index=False)
    print(summary(pd.read_csv(RESULTS)).round(3).to_string())


if __name__ == "__main__":
    main()
