"""Change the gap model's constants one at a time, and fill the same panels with each version.

    python benchmarks/gap_ablation.py

The results go to data/replication/gap_settings.csv. For each design and change, they are means over the
draws of `error`, the squared error of the filled cells; `moved`, how far the least-squares loadings lie from
those under the defaults; and `seconds`, the processor time of the filling.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from time import process_time

import numpy as np
import pandas as pd

import matfactor_lit as mf
from matfactor_lit.estimation.least_squares import least_squares
from matfactor_lit.foundations.moments import Moments
from matfactor_lit.gaps.filling import fill_gaps
from matfactor_lit.gaps.model import GAPS

RESULTS = Path(__file__).parents[1] / "data" / "replication" / "gap_settings.csv"
DRAWS, NEVER = 8, 10**9
# A value at which the constant does nothing or, where it has none, one well to the side of the default.
CHANGES = [
    ("short", 0),
    ("longest", 48),
    ("large", 0),
    ("calm", NEVER),
    ("few_gaps", 1),
    ("spare", 1),
    ("landmarks", 1),
    ("loud", NEVER),
    ("least_weight", 0),
    ("prior", 1e-6),
    ("least_freedom", 1e-6),
    ("safety", 1),
    ("most_signal", NEVER),
    ("worthwhile", 0),
    ("bar_drops", NEVER),
    ("bar_step", NEVER),
    ("settled", 1e-2),
    ("soon_settled", 1e-3),
    ("closely_settled", 1e-3),
    ("accuracy", 0.1),
]


@dataclass(frozen=True)
class Design:
    """A panel, its gaps, and how it is filled. `grow` and `lean` are those of `fill_gaps`."""

    shape: tuple[int, int, int] = (60, 20, 15)
    ranks: tuple[int, int] = (2, 2)
    true_ranks: tuple[int, int] = (2, 2)
    scattered: float = 0.2  # the share of cells that are missing
    late: float = 0  # the share of periods that half of the rows lack
    noise: float = 1
    dependence: float = 0  # of the noise across rows and columns
    crash: float = 0  # in the last period, which is not scored
    grow: bool = True
    lean: bool = False


LARGE = (60, 80, 30)
DESIGNS = {
    "scattered": Design(),
    "late starts": Design(scattered=0.05, late=0.7, noise=0.3),
    "late starts, faint noise": Design(scattered=0.05, late=0.7, noise=0.01),
    "mostly gaps": Design((30, 8, 6), scattered=0.65),
    "more factors": Design(true_ranks=(5, 4), ranks=(1, 1)),
    "many factors, few cells": Design((60, 8, 6), true_ranks=(6, 5), scattered=0.5, noise=0.1),
    "one-way": Design(ranks=(2, 0), true_ranks=(2, 0)),
    "a crash": Design(crash=10),
    "ranks alone": Design(scattered=0.05, late=0.7, grow=False),
    "lean, short": Design((40, 30, 26), true_ranks=(4, 3), lean=True),
    "lean, long": Design((30, 120, 10), true_ranks=(4, 3), scattered=0.1, late=0.5, lean=True),
    "lean, few factors": Design((30, 120, 10), lean=True),
    "large": Design(LARGE, scattered=0.1),
    "large, correlated noise": Design((60, 200, 20), scattered=0.1, dependence=1),
    "large, late starts": Design(LARGE, scattered=0.05, late=0.7),
    "large, a crash": Design(LARGE, scattered=0.1, crash=10),
}


def draw(design: Design, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A panel with gaps, and the best values that the gaps could get."""
    truth = mf.simulate.matrix_panel(
        design.shape, design.true_ranks, cross_dependence=design.dependence, random_state=rng
    )
    X, (T, p1, p2) = truth.common + design.noise * (truth.panel - truth.common), design.shape
    X[-1] += design.crash * np.outer(rng.normal(size=p1), rng.normal(size=p2))
    X[rng.random(X.shape) < design.scattered] = np.nan
    X[: int(design.late * T), : p1 // 2] = np.nan
    return X, truth.common


def scores(X: np.ndarray, best: np.ndarray, design: Design) -> Iterator[dict]:
    """A line for the defaults, and one for each change."""
    usual = None
    for name, value in [("nothing", None), *CHANGES]:
        settings = GAPS if value is None else replace(GAPS, **{name: value})
        began = process_time()
        filled = fill_gaps(Moments.of(X), design.ranks, design.grow, design.lean, settings)
        seconds = process_time() - began
        loadings = least_squares(filled, design.ranks, 200, 1e-6).loadings
        usual = usual or loadings
        error = np.mean((filled.scaling.undo(filled.array()) - best)[:-1][np.isnan(X[:-1])] ** 2)
        moved = max(map(mf.subspace_distance, loadings, usual))
        yield {"setting": name, "value": value, "error": error, "moved": moved, "seconds": seconds}


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    lines = [
        {"design": name} | line
        for name, design in DESIGNS.items()
        for _ in range(DRAWS)
        for line in scores(*draw(design, rng), design)
    ]
    means = pd.DataFrame(lines).groupby(["design", "setting"], sort=False).mean()
    means.to_csv(RESULTS, float_format="%.5g", lineterminator="\n")
