"""Change the constants of `auto` that the study `ablation` leaves alone, on panels at which they aim.

    python benchmarks/auto_ablation.py

The results go to data/replication/auto_settings.csv: for each design and change, how many of the draws get
their true ranks, and how many get other ranks, another range or another rule than under the defaults.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import matfactor_lit as mf
from matfactor_lit.foundations.moments import Moments
from matfactor_lit.ranks.auto import selection_with
from matfactor_lit.ranks.auto.settings import AUTO

RESULTS = Path(__file__).parents[1] / "data" / "replication" / "auto_settings.csv"
DRAWS = 60
GROWTH = mf.standardize(np.log(mf.datasets.load_macro()).diff("year")).fillna(0).values
# Values at which each constant does nothing.
CHANGES = {
    "most_blank": 1,
    "reach": 1,
    "one_way_margin": AUTO.margin,
    "steep": np.inf,
}


def designs(rng: np.random.Generator) -> Iterator[tuple[str, np.ndarray, tuple[int, int] | None]]:
    """One draw of each design, with its name and its true ranks, if it has any."""

    def panel(shape: tuple[int, int, int], ranks: tuple[int, int], **options: float) -> np.ndarray:
        return mf.simulate.matrix_panel(shape, ranks, random_state=rng, **options).panel

    yield "ordinary", panel((60, 15, 12), (3, 2)), (3, 2)
    yield "faint", panel((60, 15, 12), (3, 2), factor_variance=0.3), (3, 2)
    yield "few periods", panel((6, 30, 20), (1, 1)), (1, 1)
    yield "few periods, memory", panel((14, 15, 12), (2, 2), noise_persistence=0.7), (2, 2)
    season = np.resize(rng.normal(size=(12, 15, 12)), (60, 15, 12))
    yield "five years with a season", panel((60, 15, 12), (2, 2), factor_variance=4) + 2 * season, (2, 2)
    yield "short axis", panel((80, 20, 3), (2, 1)), (2, 1)
    yield "blank periods", panel((100, 15, 12), (2, 2)) * (rng.random((100, 1, 1)) < 0.3), (2, 2)
    yield "correlated noise", panel((40, 15, 12), (2, 2), cross_dependence=4), (2, 2)
    yield "one-way", panel((60, 15, 12), (2, 0)), (2, 0)
    yield "noise alone", panel((30, 10, 8), (0, 0)), (0, 0)
    yield (
        "persistent noise alone",
        lfilter([1], [1, -0.8], rng.normal(size=(50, 12, 10)), axis=0)[30:],
        (0, 0),
    )
    # Ever smaller patterns, of which the first stands out.
    R, C = (rng.normal(size=(p, 8)) / np.append(0.5, np.arange(2, 9)) for p in (20, 16))
    yield "no floor", R @ rng.normal(size=(80, 8, 8)) @ C.T + rng.normal(size=(80, 20, 16)), (1, 1)
    yield "real growth, late years", GROWTH[-rng.integers(20, 69) :], None


def scores(X: np.ndarray, truth: tuple[int, int] | None) -> Iterator[dict]:
    """A line for the defaults, and one for each change."""
    moments = Moments.of(X)
    versions = {"nothing": AUTO} | {name: replace(AUTO, **{name: value}) for name, value in CHANGES.items()}
    answers = {name: selection_with(moments, settings) for name, settings in versions.items()}
    told = {name: (found.ranks, found.plausible, found.rule) for name, found in answers.items()}
    for name, found in answers.items():
        changed = told[name] != told["nothing"]
        yield {"setting": name, "draws": 1, "right": found.ranks == truth, "changed": changed}


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    draws = (draw for _ in range(DRAWS) for draw in designs(rng))
    lines = [{"design": name} | line for name, X, truth in draws for line in scores(X, truth)]
    pd.DataFrame(lines).groupby(["design", "setting"], sort=False).sum().to_csv(RESULTS, lineterminator="\n")
