"""Nowcasts of quarterly GDP growth in the euro area, beside those of three rivals.

At each quarter from 2008 to 2024 the panel is cut at the quarter's last month, and that month is hidden,
quarterly values included. Every method is estimated afresh on what was known then, except DynamicFactorMQ,
which is estimated once in four years; ours is scored in that way too. The rivals leave 2020Q1 to 2021Q2
out of their estimation. The data are the vintage of April 2025.

    MATFACTOR_DATA=... python benchmarks/nowcast.py [--statsmodels] [--time] [--ablate]

`--statsmodels` scores DynamicFactorMQ in our place, which takes minutes. Other stored lines are kept.
"""

import argparse
import os
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import matfactor_lit as mf
from matfactor_lit.prediction.joint import Joint, around, informative, slower_variances, standard_changes
from matfactor_lit.prediction.original_units import fit_dynamic, forecaster
from matfactor_lit.prediction.slower import Frequency, TieSettings, fit_ties

RESULTS = Path(__file__).parents[1] / "data" / "benchmarks"
QUARTERLY = ["GDP", "HFCE", "GFCF", "EXPGS", "IMPGS", "TEMP"]
QUARTERS = pd.period_range("2008Q1", "2024Q4", freq="Q")
CRISIS = pd.period_range("2020Q1", "2021Q2", freq="Q")
RARELY, LEVEL = 16, 0.9
SAMPLES = {
    "other quarters": QUARTERS.difference(CRISIS),
    "2008 to 2015": QUARTERS[QUARTERS.year < 2016],
    "2016 to 2024, without 2020-21": QUARTERS[QUARTERS.year >= 2016].difference(CRISIS),
    "2020Q1 to 2021Q2": CRISIS,
}


def known_at(panel: xr.DataArray, quarter: pd.Period) -> xr.DataArray:
    """The panel up to a quarter's end, with the last month hidden."""
    cut = panel.sel(time=slice(quarter.asfreq("M"))).copy()
    cut[-1] = np.nan
    return cut


def stretches(every: int) -> Iterator[pd.PeriodIndex]:
    """The quarters that share one set of parameters."""
    return (QUARTERS[start : start + every] for start in range(0, len(QUARTERS), every))


def quarterly_growth(levels: pd.DataFrame) -> pd.DataFrame:
    return np.log(levels[levels.index.month % 3 == 0].set_axis(levels.index[2::3].asfreq("Q"))).diff()


def fitted_line(x: pd.Series, y: pd.Series, before: pd.Period) -> np.ndarray:
    both = pd.concat([x, y], axis=1).loc[: before - 1].drop(CRISIS, errors="ignore").dropna().to_numpy()
    return np.polyfit(both[:, 0], both[:, 1], 1)


def simple_rivals(panel: xr.DataArray) -> dict[str, pd.DataFrame]:
    """The mean, an AR(1), and a regression on the growth of manufacturing output."""
    growth = quarterly_growth(panel.sel(indicator="GDP").to_pandas())
    calm = growth.drop(CRISIS).reindex(growth.index)
    output = np.log(panel.sel(indicator="IPMN").to_pandas())
    output.loc[:, output.isna().all()] = output.mean(axis=1).to_numpy()[:, None]  # one country has none
    by_quarter = output.index.asfreq("Q")
    whole = output.groupby(by_quarter).mean()
    early = output.mask(np.broadcast_to((output.index.month % 3 == 0)[:, None], output.shape)).ffill()
    early = early.groupby(by_quarter).mean() - whole.shift()  # the third month repeats the second
    found = {
        name: pd.DataFrame(np.nan, QUARTERS, growth.columns)
        for name in ("mean", "AR(1)", "industrial production")
    }
    for quarters in stretches(1):
        for country, y in growth.items():
            mean, lag = calm[country].loc[: quarters[0] - 1].mean(), calm[country].shift()
            line, bridge = (fitted_line(x, y, quarters[0]) for x in (lag, whole[country].diff()))
            guesses = (
                mean,
                np.polyval(line, lag[quarters].fillna(mean)),
                np.polyval(bridge, early[country][quarters]),
            )
            for table, guess in zip(found.values(), guesses, strict=True):
                table.loc[quarters, country] = guess
    return found


def mixed_frequency_model(prepared: xr.DataArray, country: str, quarterly: list[str]) -> Callable:
    """DynamicFactorMQ with two factors, fitted to one country. It returns the rule for later nowcasts."""
    from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

    def split(panel: xr.DataArray, names: pd.Index) -> tuple[pd.DataFrame, pd.DataFrame]:
        table = panel.sel(country=country).to_pandas()
        slow = table.loc[table.index.month % 3 == 0, quarterly]
        return table[names], slow.set_axis(slow.index.asfreq("Q"))

    counts = prepared.sel(country=country).count("time").to_series().drop(QUARTERLY, errors="ignore")
    names = counts.index[counts >= 24]
    calm = prepared.where(~xr.DataArray(prepared.get_index("time").asfreq("Q").isin(CRISIS), dims="time"))
    monthly, slow = split(calm, names)
    with warnings.catch_warnings(action="ignore"):
        model = DynamicFactorMQ(monthly, endog_quarterly=slow, factors=2, idiosyncratic_ar1=False)
        fitted = model.fit(maxiter=25, disp=False)

    def nowcast(panel: xr.DataArray) -> float:
        monthly, slow = split(panel[-36:], names)
        later = fitted.apply(monthly, endog_quarterly=slow, retain_standardization=True)
        return float(later.predict(start=monthly.index[-1])["GDP"].iloc[0])

    return nowcast


def prepared_for_rival(panel: xr.DataArray) -> xr.DataArray:
    monthly = mf.Preparation().fit_transform(panel.drop_sel(indicator=QUARTERLY))
    slow = np.log(panel.sel(indicator=QUARTERLY))
    return xr.concat([monthly, (slow - slow.shift(time=3))[1:]], "indicator")[2:]


def statsmodels_rival(panel: xr.DataArray) -> pd.DataFrame:
    prepared, found = prepared_for_rival(panel), {}
    for quarters in stretches(RARELY):
        for country in panel.country.values:
            rule = mixed_frequency_model(known_at(prepared, quarters[0]), country, ["GDP"])
            found |= {(quarter, country): rule(known_at(prepared, quarter)) for quarter in quarters}
    return pd.Series(found).unstack()


def fitted(panel: xr.DataArray) -> tuple[mf.Preparation, mf.DynamicFactorModel]:
    """Transforms, ranks and parameters from this panel alone, with log differences of quarterly series."""
    preparation = mf.Preparation({str(j): "log-diff" for j in panel.indicator.values if j in QUARTERLY}).fit(
        panel
    )
    return preparation, fit_dynamic(panel, preparation)


def with_settings(joint: Joint, settings: TieSettings) -> Joint:
    """The model with the ties that other constants would have given."""
    Z = standard_changes(joint.monthly.core, joint.monthly.filled, joint.process.mean)[joint.first :]
    growth = (joint.Y - np.concatenate([joint.Y[:3] * np.nan, joint.Y[:-3]]))[joint.first :]
    spans = [1 if j in joint.columns else 3 for j in range(joint.Y.shape[2])]
    ties = fit_ties(growth, Z, informative(joint.process), [Frequency(m, True) for m in spans], settings)
    return replace(joint, ties=ties)


def ours(panel: xr.DataArray, ablate: bool) -> tuple[dict[str, pd.DataFrame], pd.DataFrame]:
    """Our nowcasts, perhaps with each constant changed in turn; and the half-widths of their intervals."""
    panel, usual = panel.drop_sel(indicator=QUARTERLY[1:] * ablate), TieSettings()
    changed = {
        f"ours, {field.name} × {factor}": replace(usual, **{field.name: factor * getattr(usual, field.name)})
        for field in fields(usual) * ablate
        for factor in (0.2, 5)
    }
    gdp, found, halves = panel.get_index("indicator").get_loc("GDP"), defaultdict(dict), {}
    for quarters in stretches(RARELY):
        for quarter in quarters:
            parts = fitted(known := known_at(panel, quarter))
            joint = forecaster(known, *parts, tol=1e-3).joint
            if quarter == quarters[0]:
                old_parts = parts
            models = {name: with_settings(joint, settings) for name, settings in changed.items()}
            if ablate:
                models["ours, with GDP as the only quarterly column"] = joint
            else:
                models["ours"] = joint
                models["ours, estimated once in four years"] = forecaster(known, *old_parts, tol=1e-3).joint
                variances = slower_variances(joint, 0, len(known) - 1)
                halves[quarter] = around(joint, 0 * variances, variances, LEVEL, len(known) - 1)["upper"][
                    0, :, gdp
                ]
            for name, model in models.items():
                found[name][quarter] = model.mean(0)[-1, :, gdp] - model.Y[-4, :, gdp]
    countries = panel.get_index("country")
    return {name: pd.DataFrame(x, countries).T for name, x in found.items()}, pd.DataFrame(
        halves, countries
    ).T


def scores(errors: pd.DataFrame, benchmark: pd.DataFrame) -> dict[str, float]:
    """The geometric mean over countries of the root mean squared error, over the benchmark's."""
    return {
        name: float(np.exp(np.log((errors.loc[q] ** 2).mean() / (benchmark.loc[q] ** 2).mean()).mean() / 2))
        for name, q in SAMPLES.items()
    }


def times(panel: xr.DataArray) -> pd.DataFrame:
    """Seconds of CPU to fit and nowcast ten countries. Of the quarterly series, the rival has only GDP."""
    start = time.process_time()
    forecaster(panel, *fitted(panel)).current(LEVEL)
    prepared, middle = prepared_for_rival(panel), time.process_time()
    for country in panel.country.values:
        mixed_frequency_model(prepared, country, ["GDP"])(prepared)
    seconds = {"ours": middle - start, "DynamicFactorMQ": time.process_time() - middle}
    return pd.Series(seconds, name="seconds").rename_axis("method").round(2).to_frame()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for flag in "--statsmodels", "--time", "--ablate":
        parser.add_argument(flag, action="store_true")
    options = parser.parse_args()
    if "MATFACTOR_DATA" not in os.environ:
        parser.error("Set MATFACTOR_DATA to the folder that holds panels/euro_area.csv.gz.")
    panel = mf.read_panel(Path(os.environ["MATFACTOR_DATA"]) / "panels" / "euro_area.csv.gz")
    if options.time:
        (table := times(panel)).to_csv(RESULTS / "nowcast_times.csv")
        return print(table)
    truth, found = (
        quarterly_growth(panel.sel(indicator="GDP").to_pandas()).loc[QUARTERS],
        simple_rivals(panel),
    )
    if options.statsmodels:
        found["DynamicFactorMQ"] = statsmodels_rival(panel)
    else:
        nowcasts, halves = ours(panel, options.ablate)
        found |= nowcasts
    path = RESULTS / "nowcast_accuracy.csv"
    lines = pd.read_csv(path, index_col=0).to_dict("index") if path.exists() else {}
    lines |= {name: scores(table - truth, found["AR(1)"] - truth) for name, table in found.items()}
    if "ours" in found:
        inside = (found["ours"] - truth).abs() <= halves
        lines["coverage of our 90% intervals"] = {
            name: inside.loc[q].mean(axis=None) for name, q in SAMPLES.items()
        }
    (table := pd.DataFrame(lines).T.rename_axis("method").round(3)).to_csv(path)
    return print(table.to_string())


if __name__ == "__main__":
    main()
