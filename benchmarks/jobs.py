"""The fits that are timed, as each library's public interface spells them."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from time import perf_counter, process_time
from typing import Any

import mavats
import numpy as np
from tensorly.decomposition import partial_tucker

import matfactor_lit as mf

clock = process_time if os.environ.get("BENCH_CLOCK") == "cpu" else perf_counter
RANKS = (3, 3)
TOL = 1e-8
MAX_ITER = 200
Fit = Callable[[np.ndarray], Any]


@dataclass(frozen=True)
class Job:
    ours: Fit
    mavats: Fit | None
    tensorly: Fit | None = None


def _tucker(X: np.ndarray) -> Any:
    modes = list(range(1, X.ndim))
    return partial_tucker(
        X - X.mean(axis=0), [RANKS[0]] * len(modes), modes=modes, tol=TOL, n_iter_max=MAX_ITER
    )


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


def _lagged(method: str, iterate: bool) -> Job:
    theirs = {"method": method, "iterative": iterate, "center": True}
    return Job(
        lambda X: mf.TensorPCA(RANKS[0], method=method, iterate=iterate, **ITERATED).fit(X),
        partial(mavats.fit_tensor_factor, ranks=[RANKS[0]] * 3, **theirs, **ITERATED),
    )


TENSOR_JOBS = {
    "least squares": Job(lambda X: mf.TensorPCA(RANKS[0], **ITERATED).fit(X), None, _tucker),
    "TIPUP": _lagged("tipup", False),
    "iTIPUP": _lagged("tipup", True),
    "TOPUP": _lagged("topup", False),
    "iTOPUP": _lagged("topup", True),
}


def loadings(fit: Any) -> list[np.ndarray]:
    """Each axis's loadings from any of the three libraries' results."""
    if isinstance(fit, mf.TensorPCA):
        return list(fit.loadings_)
    if isinstance(fit, mf.FactorModel):
        return [fit.row_loadings_.to_numpy(), fit.column_loadings_.to_numpy()]
    return list(fit[0][1] if isinstance(fit, tuple) else fit.loadings)


def panel(shape: tuple[int, ...]) -> np.ndarray:
    """Persistent factors in white noise, so that every estimator has something to find."""
    if len(shape) == 3:
        return mf.simulate.matrix_panel(shape, RANKS, factor_persistence=0.6, noise_persistence=0).panel
    rng = np.random.default_rng(0)
    F = rng.standard_normal((shape[0], *[RANKS[0]] * (len(shape) - 1)))
    for t in range(1, len(F)):
        F[t] = 0.6 * F[t - 1] + 0.8 * F[t]
    for p in shape[1:]:
        F = np.tensordot(F, rng.uniform(-1, 1, (p, RANKS[0])), (1, 1))
    return F + rng.standard_normal(shape)
