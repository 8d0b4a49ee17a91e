"""How often a season is found where there is none, and where there is one, beside STL.

    python benchmarks/seasons.py

STL, from statsmodels, has no test. Its usual rule calls a series seasonal if its strength is above 0.64;
here that is the first series of each column. The errors are those of the seasonal part, over its size.
"""

import numpy as np
import pandas as pd
from statsmodels.tsa.seasonal import STL

import matfactor_lit as mf

ROWS, PANELS, STL_PANELS, STRONG = 6, 500, 100, 0.64
AXES = {
    "1,200 days": (pd.date_range("2001-01-01", periods=1200), 365),
    "48 months": (pd.period_range("2001-01", periods=48, freq="M"), 12),
    "240 months": (pd.period_range("2001-01", periods=240, freq="M"), 12),
}


def trial(time: pd.Index, length: int, size: float, rng: np.random.Generator) -> dict[str, float]:
    """Random walks whose rows share a factor, with a season of `size` times a month's step."""
    found, theirs, errors = [], [], []
    for n in range(STL_PANELS if size else PANELS):
        shocks = rng.standard_normal((len(time), ROWS + 1))
        months = rng.standard_normal(12)
        shape = np.interp(
            np.arange(len(time)) * 12 / length, np.arange(12), months - months.mean(), period=12
        )
        season = size * np.sqrt(length / 12) * shape
        X = np.cumsum(shocks[:, :1] + 0.3 * shocks[:, 1:], axis=0) + season[:, None]
        panel = mf.as_panel(X[:, :, None]).assign_coords(time=time)
        preparation = mf.Preparation().fit(panel)
        found.append("season" in preparation.choices_[0])
        if n < STL_PANELS:
            jump = -(-length // 10)
            stl = STL(X[:, 0], length, trend_jump=jump, low_pass_jump=jump).fit()
            theirs.append(1 - np.var(stl.resid) / np.var(stl.resid + stl.seasonal) > STRONG)
            if size:
                ours = X[:, 0] - mf.Preparation("season").fit_transform(panel).values[:, 0, 0]
                errors.append(np.var([ours - season, stl.seasonal - season], axis=1) / np.var(season))
    error = np.sqrt(np.mean(errors, axis=0)) if size else [np.nan] * 2
    return {"found": np.mean(found), "by STL": np.mean(theirs), "error": error[0], "STL's error": error[1]}


def main() -> None:
    rng = np.random.default_rng(0)
    lines = {(name, size): trial(*axis, size, rng) for name, axis in AXES.items() for size in (0, 1, 3)}
    print(pd.DataFrame(lines).T.rename_axis(["periods", "season"]).round(3).to_string())


if __name__ == "__main__":
    main()
