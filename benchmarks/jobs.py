"""The fits that are timed, as each library's public interface spells them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import mavats
import numpy as np
from tensorly.decomposition import partial_tucker

import matfactor_lit as mf

RANKS = (3, 3)
TOL = 1e-8
MAX_ITER = 200
Fit = Callable[[np.ndarray], Any]


@dataclass(frozen=True)
class Job:
    ours: Fit
    mavats: Fit
    tensorly: Fit | None = None


def _tucker(X: np.ndarray) -> Any:
    return partial_tucker(X - X.mean(axis=0), RANKS, modes=[1, 2], tol=TOL, n_iter_max=MAX_ITER)


ITERATED = {"tol": TOL, "max_iter": MAX_ITER}
JOBS = {
    "α-PCA": Job(
        lambda X: mf.AlphaPCA(RANKS).fit(X),
        lambda X: mavats.fit_alpha_pca(X, RANKS, center=True),
    ),
    "PE": Job(
        lambda X: mf.ProjectedPCA(RANKS, max_iter=1).fit(X),
        lambda X: mavats.fit_projected_pca(X, RANKS, max_iter=1, center=True),
    ),
    "least squares": Job(
        lambda X: mf.ProjectedPCA(RANKS, **ITERATED).fit(X),
        lambda X: mavats.fit_projected_pca(X, RANKS, center=True, **ITERATED),
        _tucker,
    ),
    "Huber": Job(
        lambda X: mf.HuberPCA(RANKS, **ITERATED).fit(X),
        lambda X: mavats.fit_huber_factor(X, RANKS, center=True, **ITERATED),
    ),
    "TOPUP": Job(
        lambda X: mf.LaggedPCA(RANKS).fit(X),
        lambda X: mavats.fit_lagged_factor(X, RANKS, center=True),
    ),
    "iTIPUP": Job(
        lambda X: mf.LaggedPCA(RANKS, product="inner", iterate=True, **ITERATED).fit(X),
        lambda X: mavats.fit_tensor_factor(X, RANKS, method="tipup", iterative=True, center=True, **ITERATED),
    ),
}


def loadings(fit: Any) -> list[np.ndarray]:
    """Row and column loadings from any of the three libraries' results."""
    if isinstance(fit, mf.FactorModel):
        return [fit.row_loadings_.to_numpy(), fit.column_loadings_.to_numpy()]
    return list(fit[0][1] if isinstance(fit, tuple) else fit.loadings)


def panel(shape: tuple[int, int, int]) -> np.ndarray:
    """Persistent factors in white noise, so that every estimator has something to find."""
    return mf.simulate.matrix_panel(shape, RANKS, factor_persistence=0.6, noise_persistence=0).panel
