"""Every public estimator, as `mf.__all__` lists them. A new one is tested without a line here."""

import inspect

import numpy as np
import pytest
from sklearn.base import BaseEstimator

import matfactor_lit as mf


class OwnMethod(mf.FactorModel):
    """A user's subclass, which stands for `FactorModel` itself."""

    def find_loadings(self, X, ranks):
        moments = np.einsum("tij,tkj->ik", X, X), np.einsum("tij,tik->jk", X, X)
        return tuple(np.linalg.eigh(M)[1][:, ::-1][:, :k] for M, k in zip(moments, ranks, strict=True))


PUBLIC = [OwnMethod if name == "FactorModel" else getattr(mf, name) for name in mf.__all__]
ESTIMATORS = [kind for kind in PUBLIC if inspect.isclass(kind) and issubclass(kind, BaseEstimator)]
# The same estimators, where an option takes another path through the moments.
VARIANTS = [
    mf.AlphaPCA(2, alpha=1, center=False),
    mf.ProjectedPCA(2, scale=True),
    mf.HuberPCA(2),
    mf.HuberPCA((2, 0)),
    mf.LaggedPCA(2, lags=3),
    mf.LaggedPCA(2, lags=2, iterate=True),
    mf.LaggedPCA(2, lags=[0, 2], product="inner", iterate=True),
]


def made(kind, **options):
    """An estimator of two factors on each side, with those of the options that it takes."""
    wanted = {"ranks": 2, "factors": 4, "global_ranks": 2, "local_ranks": 0} | options
    return kind(**{name: value for name, value in wanted.items() if name in kind().get_params()})


def each_with(*names, but=()):
    """Run a test on every `kind` of estimator that has these methods, attributes or arguments."""
    kinds = [
        kind for kind in ESTIMATORS if {*names} <= {*dir(kind), *kind().get_params()} and kind not in but
    ]
    assert kinds
    return pytest.mark.parametrize("kind", kinds, ids=lambda kind: kind.__name__)
