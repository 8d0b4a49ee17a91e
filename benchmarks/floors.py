"""The least time that each fit could take: its matrix products and eigenproblems, and nothing else."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from math import ceil, log
from typing import Any

import numpy as np
from jobs import RANKS, clock

from matfactor_lit.foundations.moments import Moments, plain_spectra, reduce
from matfactor_lit.foundations.solvers import SPARE, dense_eigenpairs
from matfactor_lit.foundations.threads import borrowed_threads


def _least_time(product: Callable[[np.ndarray], Any], blocks: list[np.ndarray]) -> float:
    """The best of four rounds over the blocks, on one thread or on all that BLAS may use."""

    def run(some: list[np.ndarray]) -> None:
        for block in some:
            product(block)

    times = []
    with borrowed_threads() as threads, ThreadPoolExecutor(threads) as pool:
        shares = [blocks[first::threads] for first in range(threads)]
        for attempt in [lambda: run(blocks), lambda: list(pool.map(run, shares))] * 2:
            start = clock()
            attempt()
            times.append(clock() - start)
    return min(times)


def _flat(block: np.ndarray) -> np.ndarray:
    return block.reshape(-1, block.shape[2])


def _blocks(X: np.ndarray) -> list[np.ndarray]:
    return np.array_split(X, min(len(X), ceil(X.size / 2**17)))


def one_read(X: np.ndarray) -> float:
    """Seconds to read every number of an array once."""
    return _least_time(lambda block: np.vdot(block, block), _blocks(X))


class Floor:
    """Times the bare products on one panel, and adds up those that a fit cannot do without."""

    def __init__(self, X: np.ndarray) -> None:
        T, p1, p2 = X.shape
        blocks, k = _blocks(X), RANKS[0]
        self.read, self.sampled, R = one_read(X), len(blocks) > 1 and T >= 96, np.ones((p1, k))
        self.projection = _least_time(lambda block: reduce(block, 0, R), blocks)
        self.eigen = _least_time(lambda M: dense_eigenpairs(M, k), [_flat(X[:50]).T @ _flat(X[:50])])
        self.lagged = 2 * _least_time(lambda block: _flat(block)[:-1].T @ _flat(block)[1:], blocks)
        columns = _least_time(lambda block: _flat(block).T @ _flat(block), blocks)
        if p1 == p2:
            self.moments = 2 * columns
        else:  # a long side: two thin products for each step that the gap in its spectrum calls for
            values = plain_spectra(Moments.of(X))[0].values
            self.moments = columns + 2 * self.projection * ceil(
                log(1e-12) / log(values[k + SPARE] / values[k - 1])
            )
        large = _least_time(lambda A: A @ A, [np.ones((600, 600))] * 8) / (8 * 2 * 600**3)
        self.outer = 2 * X.size * min(T, p1 * p2) * large

    def __call__(self, job: str, steps: int) -> float:
        """Seconds for the means, the starting moments, the projected passes and the factors."""
        start = {"TOPUP": self.outer, "iTIPUP": self.lagged}.get(job, self.moments)
        updates = 2 if job == "PE" else max(2 * steps - 1, 0)
        passes = updates + (job not in ("least squares", "Huber", "iTIPUP"))  # their last gives the factors
        if self.sampled and job in ("least squares", "iTIPUP"):
            start = 0
        return self.read + start + passes * self.projection + (updates + 2) * self.eigen
