"""Processes with known parameters, and the literal Gaussian formulas for them."""

import numpy as np

from matfactor_lit.prediction.autoregression import Autoregression
from matfactor_lit.prediction.conditioning import Process
from matfactor_lit.prediction.settings import Settings
from matfactor_lit.prediction.shocks import Correlation, Shocks

EXACT = Settings(storm_threshold=np.inf, trend_periods=np.inf)


def correlation(rng, p):
    A = rng.normal(size=(p, p + 2)) + rng.normal(size=p + 2)
    A /= np.linalg.norm(A, axis=1, keepdims=True)
    return A @ A.T


def known_process(rng, p1, p2, mean=0.0):
    """A VAR(1) with spillovers through one row factor, and its Φ and Σ in the series' own units."""
    own, shared = rng.uniform(0, 0.5, (2, p1, p2))
    U, sides = np.ones((p1, 1)) / np.sqrt(p1), [correlation(rng, p) for p in (p1, p2)]
    volatility, scale = rng.uniform(0.5, 2, (2, p1, p2))
    model = Autoregression(own[None], shared[None, None], (U, np.zeros((p2, 0))), np.zeros((0, 0, 0)))
    shocks = Shocks(volatility[None], *(Correlation(*np.linalg.eigh(S)[::-1], 1.0) for S in sides))
    endless, s = np.full((p1, p2), np.inf), scale.ravel()
    Phi = np.diag(own.ravel()) + shared.reshape(-1, 1) * np.kron(U @ U.T, np.eye(p2))
    sizes = s * volatility.ravel()
    process = Process(np.full((p1, p2), mean), scale, endless, endless, model, shocks, EXACT)
    return process, s[:, None] * Phi / s, np.outer(sizes, sizes) * np.kron(*sides)


def root(Phi, Sigma, periods):
    """The matrix that turns white noise into `periods` of the autoregression, started from zero."""
    A = np.eye(periods * len(Phi)) - np.kron(np.eye(periods, k=-1), Phi)
    return np.linalg.solve(A, np.kron(np.eye(periods), np.linalg.cholesky(Sigma)))


def conditional(V, y):
    """The mean and covariance of a centred normal vector, given the entries of y that are not NaN."""
    seen = ~np.isnan(y)
    gain = np.linalg.solve(V[np.ix_(seen, seen)], V[seen]).T
    return gain @ y[seen], V - gain @ V[seen]
