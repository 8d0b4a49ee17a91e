"""How well the drivers' effects are estimated, what useless drivers cost, and what holidays buy.

    python benchmarks/drivers.py effects useless holidays

`holidays` reads three panels from MATFACTOR_DATA/panels, and takes its dates from pandas and from the package
`holidays`. Forecast errors are in units of each series' own past changes, and a ratio under 1 is a gain.
"""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import matfactor_lit as mf
from matfactor_lit.drivers.forecaster import driven
from matfactor_lit.drivers.futures import Futures, driver_models
from matfactor_lit.prediction.original_units import fit_dynamic, forecaster
from matfactor_lit.preparation.transforms import drivers_of

SHAPE, PANELS = (84, 14, 6), 20
MONTHS = pd.period_range("2010-01", periods=200, freq="M")


def effects() -> pd.DataFrame:
    """Our root mean squared error over that of a regression for each series, under unit noise."""
    rng, (T, p1, p2), lines = np.random.default_rng(0), SHAPE, {}
    for pattern in "rank one", "none":
        for size in 0.1, 0.3, 1.0:
            squares = np.zeros(2)
            for _ in range(PANELS):
                B = np.outer(rng.standard_normal(p1), rng.standard_normal(p2))
                B = size * (B if pattern == "rank one" else rng.standard_normal((p1, p2)))
                z = rng.standard_normal(T)
                X = z[:, None, None] * B + rng.standard_normal(SHAPE)
                ours = mf.Preparation("none", drivers=pd.Series(z)).fit(X).effects_.values[0]
                plain = np.tensordot(z - z.mean(), X, 1) / np.sum((z - z.mean()) ** 2)
                squares += np.sum((np.array([ours, plain]) - B) ** 2, axis=(1, 2))
            lines[pattern, size] = np.sqrt(squares[0] / squares[1])
    return pd.Series(lines).unstack().rename_axis(index="pattern", columns="size")


def errors(panel: xr.DataArray, T: int, steps: int, method: str, drivers: object, ranks: int) -> np.ndarray:
    """The errors of the forecasts from the first T periods."""
    preparation = mf.Preparation(method, drivers=drivers).fit(past := panel[:T])
    model = fit_dynamic(past, preparation, ranks)
    if own := drivers_of(preparation):
        ahead = driven(past, preparation, model, Futures(own, driver_models(own))).forecast(steps)
    else:
        ahead = forecaster(past, preparation, model).forecast(steps)
    scale = np.abs(past.diff(past.dims[0])).mean(past.dims[0]).values
    return (ahead.values - panel[T : T + steps].values) / np.where(scale > 0, scale, np.nan)


def useless() -> pd.DataFrame:
    """The root mean squared error of six steps with five useless drivers, over that with none."""
    rng, T, lines = np.random.default_rng(1), SHAPE[0], {}
    for series in "levels", "walks":
        found = []
        for seed in range(PANELS):
            X = np.asarray(mf.simulate.matrix_panel((T + 6, *SHAPE[1:]), (2, 2), random_state=seed).panel)
            panel = mf.as_panel(X.cumsum(axis=0) if series == "walks" else X).assign_coords(
                time=MONTHS[: T + 6]
            )
            z = pd.DataFrame(rng.standard_normal((T + 6, 5)), MONTHS[: T + 6])
            tables = None, z, z[:T], z.cumsum(), z.cumsum()[:T]
            method = "diff" if series == "walks" else "none"
            found.append([np.mean(errors(panel, T, 6, method, table, 2) ** 2) for table in tables])
        squares = np.mean(found, axis=0)
        lines[series] = np.sqrt(squares[1:] / squares[0])
    kinds = ["noise, known", "noise, forecast", "walks, known", "walks, forecast"]
    return pd.DataFrame(lines, kinds).T.rename_axis(index="series", columns="drivers")


def _cases() -> Iterator[tuple[str, pd.Series, int, int]]:
    import holidays

    days = pd.date_range("1982-01-01", "2020-12-31")
    easter = pd.Series(days.isin(pd.date_range(days[0], days[-1], freq=pd.offsets.Easter())), days)
    yield "tourism", easter, 4, 6
    yield "retail", easter, 12, 6
    wales = holidays.country_holidays("GB", subdiv="WLS", years=range(2015, 2021))
    yield "ambulance", pd.Series(days.isin(pd.to_datetime(list(wales))), days), 182, 2


def holidays() -> pd.DataFrame:
    """The mean absolute error with the driver over that without, in the last years, each forecast whole."""
    lines = {}
    for name, driver, steps, origins in _cases():
        panel = mf.read_panel(Path(os.environ["MATFACTOR_DATA"]) / "panels" / f"{name}.csv.gz")
        ends = [len(panel) - steps * k for k in range(origins, 0, -1)]
        without, having = (
            np.abs(np.concatenate([errors(panel, T, steps, "auto", z, 1) for T in ends]))
            for z in (None, driver)
        )
        time = pd.PeriodIndex(panel.indexes[panel.dims[0]][ends[0] :], freq={4: "Q", 12: "M"}.get(steps, "D"))
        near = {4: time.quarter <= 2, 12: time.month.isin([3, 4])}.get(
            steps, driver[time.to_timestamp()].values
        )
        lines[name] = {"all periods": np.nanmean(having) / np.nanmean(without)}
        lines[name]["where it may fall"] = np.nanmean(having[near]) / np.nanmean(without[near])
    return pd.DataFrame(lines).T


if __name__ == "__main__":
    for part in effects, useless, holidays:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            print(f"{part.__doc__}\n{part().round(3).to_string()}\n", flush=True)
