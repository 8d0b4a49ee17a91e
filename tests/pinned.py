"""What a release is pinned by. `python tests/pinned.py` stores this version's interface, numbers and objects.

Each release stored the numbers of its entry in `CASES`, and they hold for all later ones.
"""

import pickle
import shutil
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import clone

import matfactor_lit as mf

STORED = Path(__file__).parent / "stored"
RANKS = (2, 3)
ESTIMATORS = {
    "alpha": mf.AlphaPCA(RANKS, scale=True),
    "alpha uncentred": mf.AlphaPCA(RANKS, alpha=0.5, center=False),
    "projected": mf.ProjectedPCA(RANKS, scale=True),
    "projected once": mf.ProjectedPCA(RANKS, max_iter=1, scale=True),
    "projected rows": mf.ProjectedPCA((2, 0), scale=True),
    "huber": mf.HuberPCA(RANKS, scale=True),
    "huber unscaled": mf.HuberPCA(RANKS),
    "topup": mf.LaggedPCA(RANKS, scale=True),
    "tipup": mf.LaggedPCA(RANKS, product="inner", scale=True),
    "itopup": mf.LaggedPCA(RANKS, iterate=True, scale=True),
    "itipup": mf.LaggedPCA(RANKS, product="inner", iterate=True, scale=True),
}
RANK_METHODS = [
    *("stp1", "stp2", "stp3", "er", "iter_er", "rit_er", "lagged_er", "mr", "sr"),
    *("itop_er", "itip_er", "itop_ic", "itip_ic", "tcorth"),
]
COUNT_METHODS = ["trapani", "ic1", "ic2", "pc1", "pc2", "abc", "onatski", "er", "gr"]


@cache
def panel(kind):
    """The bundled panel's growth rates: with its "gaps", or the "complete" part of it."""
    growth = np.log(mf.datasets.load_macro()).diff("year")
    return growth if kind == "gaps" else growth.sel(year=slice(1971, None))


def estimator_numbers(name, X):
    model = type(ESTIMATORS[name])(**ESTIMATORS[name].get_params()).fit(X)
    return {
        "rows": model.row_loadings_,
        "columns": model.column_loadings_,
        "factors": model.factors_,
        "explained": model.explained_,
        "forecast": model.forecast(1, level=0.9).to_dataarray(),
        "far forecast": model.forecast(3)[-1],
        "column intervals": model.loading_intervals(blocks=4)[1],
    }


def evidence_numbers(result):
    ranks = result.k if isinstance(result, mf.FactorCount) else result.ranks
    return {"ranks": ranks, "criterion": result.evidence[result.criterion]}


def cluster_numbers(X, **options):
    groups = mf.Biclustering(scale=True, **options).fit(X)
    names = "global_ranks", "local_ranks", "row_labels", "column_labels", "row_loadings", "explained"
    return {name: getattr(groups, f"{name}_") for name in names}


def imputed_numbers(X):
    gaps = np.isnan(X.values)
    return {m: mf.impute(X, RANKS, method=m, scale=True).values[gaps] for m in ("matrix", "xiong-pelger")}


def first_cases():
    found = {"impute": lambda: imputed_numbers(panel("gaps"))}
    for kind in "gaps", "complete":
        X = panel(kind)
        Y = X.values.reshape(len(X), -1)
        for name in ESTIMATORS:
            found[f"{kind}/{name}"] = lambda name=name, X=X: estimator_numbers(name, X)
        for m in RANK_METHODS:
            found[f"{kind}/{m}"] = lambda m=m, X=X: evidence_numbers(mf.select_ranks(X, m, scale=True))
        for m in COUNT_METHODS:
            found[f"{kind}/count {m}"] = lambda m=m, Y=Y: evidence_numbers(mf.count_factors(Y, m, scale=True))
        found[f"{kind}/structure"] = lambda X=X: evidence_numbers(mf.check_structure(X, scale=True))
        found[f"{kind}/biclustering"] = lambda X=X: cluster_numbers(X)
    return found


def fit_numbers(model, X):
    model = clone(model).fit(X)
    found = {"rows": model.row_loadings_, "columns": model.column_loadings_, "factors": model.factors_}
    return found | {"explained": model.explained_, "forecast": model.forecast(2, level=0.9).to_dataarray()}


def covariance_numbers(model, X):
    model = clone(model).fit(X[:, :6, :5])
    return {noise: model.covariance(noise=noise) for noise in ("separable", "diagonal")}


def second_cases():
    further = {
        "cell huber": mf.CellHuberPCA(RANKS, scale=True),
        "kendall": mf.KendallPCA(RANKS, scale=True),
        "constrained": mf.ConstrainedPCA(RANKS, list("abcd" * 6)[:22], scale=True),
        "printed projected": mf.ProjectedPCA(RANKS, scale=True, as_printed=True),
        "printed huber": mf.HuberPCA(RANKS, scale=True, as_printed=True),
    }
    printed = {"scale": True, "as_printed": True}
    found = {}
    for kind in "gaps", "complete":
        X = panel(kind)
        Y = X.values.reshape(len(X), -1)
        for name, model in further.items():
            found[f"{kind}/{name}"] = partial(fit_numbers, model, X)
        for name in "alpha", "huber", "cell huber":
            found[f"{kind}/covariance {name}"] = partial(covariance_numbers, (ESTIMATORS | further)[name], X)
        calls = {
            f"printed {m}": partial(mf.select_ranks, X, m, **printed)
            for m in ("stp1", "stp2", "stp3", "rit_er", "mr", "sr", "two_step_er", "itop_ic", "itip_ic")
        }
        calls["two_step_er"] = partial(mf.select_ranks, X, "two_step_er", scale=True)
        calls["printed structure"] = partial(mf.check_structure, X, **printed)
        calls["printed trapani"] = partial(mf.count_factors, Y, "trapani", **printed)
        found |= {
            f"{kind}/{name}": lambda call=call: evidence_numbers(call()) for name, call in calls.items()
        }
        found[f"{kind}/printed biclustering"] = partial(cluster_numbers, X, as_printed=True)
    return found


def tensor_numbers(method, X):
    model = mf.TensorPCA((2, 2, 1), method=method, scale=True).fit(X.values.reshape(len(X), 11, 2, -1))
    found = {f"loadings {axis}": loadings for axis, loadings in enumerate(model.loadings_)}
    return found | {"factors": model.factors_, "explained": model.explained_, "forecast": model.forecast(2)}


def autoregression_numbers(X):
    model = mf.MatrixAR(scale=True).fit(X[:, :4, :3])
    found = {"rows": model.row_coefficients_, "errors": model.column_standard_errors_}
    return found | {"forecast": model.forecast(2, level=0.9).to_dataarray()}


def check_numbers(X):
    model, found = mf.ProjectedPCA(RANKS, scale=True).fit(X), mf.check_kronecker(X, RANKS, scale=True)
    intervals = {"factors": model.factor_intervals(), "common": model.common_intervals()[-2:]}
    return intervals | {"shares": model.variance_shares(), "kronecker": [found.p_value, *found.explained]}


def third_cases():
    found = {}
    for kind in "gaps", "complete":
        for method in "least_squares", "huber", "topup", "tipup":
            found[f"{kind}/tensor {method}"] = partial(tensor_numbers, method, panel(kind))
        found[f"{kind}/autoregression"] = partial(autoregression_numbers, panel(kind))
        found[f"{kind}/checks"] = partial(check_numbers, panel(kind))
    return found


# For each release, a function for each pinned call, which returns its numbers by name.
CASES = {"0.1.0": first_cases, "0.2.0": second_cases, "0.3.0": third_cases}


def results():
    """One of each kind of result that a user might store."""
    X = panel("gaps")
    clustered = mf.simulate.clustered_panel("I", (5, 5), periods=60).panel
    analysis = mf.analyze(mf.datasets.load_macro(), "log-diff")
    return {
        "analysis": analysis,
        "clustered analysis": mf.analyze(clustered),
        "summary": analysis.model.summary(),
        "auto": mf.select_ranks(X, scale=True),
        "selection": mf.select_ranks(X, "rit_er", scale=True),
        "structure": mf.check_structure(X, scale=True),
        "count": mf.count_factors(X.values.reshape(len(X), -1), scale=True),
        "simulation": mf.simulate.matrix_panel((5, 4, 3), (1, 1)),
    }


def models():
    """One of each estimator that the first release lacked, fitted, with what it gives on new data."""
    X, levels = panel("gaps")[:, :8], mf.datasets.load_macro()[:, :8]
    fitted = [
        mf.CellHuberPCA(RANKS, scale=True),
        mf.KendallPCA(RANKS, scale=True),
        mf.ConstrainedPCA(RANKS, list("aabbccdd"), scale=True),
        mf.DynamicFactorModel(RANKS),
    ]
    preparation = mf.Preparation().fit(levels)
    others = mf.MatrixAR(scale=True).fit(X[:, :4, :3]), mf.TensorPCA(1).fit(X.values.reshape(-1, 4, 2, 9))
    return {
        "models": [(model.fit(X), model.reconstruct(X).values, model.forecast(2).values) for model in fitted],
        "preparation": (preparation, preparation.transform(levels).values),
        "breaks": mf.find_breaks(X, scale=True),
        "forecasters": [(model, model.forecast(2).values) for model in others],
        "kronecker": mf.check_kronecker(X, RANKS, scale=True),
    }


def monthly_panel():
    """Seasonal, trending and positive, with a late start and a ragged edge."""
    changes = np.asarray(mf.simulate.matrix_panel((96, 5, 3), (1, 1)).panel) / 100
    months = np.arange(96)[:, None, None]
    X = 100 * np.exp(changes.cumsum(axis=0) + months / 200 + np.sin(months * np.pi / 6) / 5)
    X[:20, 0, 0] = X[-2:, 1] = np.nan
    time = pd.date_range("2010-01-01", periods=96, freq="MS")
    return xr.DataArray(X, [("month", time), ("town", list("abcde")), ("good", ["fish", "milk", "salt"])])


def forecasters():
    """Analyses that have fitted their dynamic model, with their point forecasts and nowcasts."""
    mixed = monthly_panel()
    mixed[np.arange(96) % 3 < 2, :, 2] = np.nan  # a quarterly column
    analyses = [
        mf.analyze(X, "auto", ranks=(1, 1)) for X in (monthly_panel(), mixed, mf.datasets.load_macro()[:, :6])
    ]
    return [(analysis, analysis.forecast(14).values, analysis.nowcast().values) for analysis in analyses]


def store_numbers():
    cases = CASES[mf.__version__]().items()
    numbers = {f"{case}/{name}": np.asarray(x, float) for case, call in cases for name, x in call().items()}
    np.savez_compressed(STORED / f"{mf.__version__}-numbers.npz", **numbers)


def store():
    if any(STORED.glob(f"{mf.__version__}-*")):
        raise SystemExit(f"Release {mf.__version__} is already stored.")
    shutil.copy(STORED.parent / "interface.txt", STORED / f"{mf.__version__}-interface.txt")
    (STORED / f"{mf.__version__}-models.pickle").write_bytes(pickle.dumps(models()))
    (STORED / f"{mf.__version__}-forecasters.pickle").write_bytes(pickle.dumps(forecasters()))
    store_numbers()
    root = Path(mf.__file__).parent
    modules = sorted(
        ".".join(path.relative_to(root).with_suffix("").parts) for path in root.glob("*/[!_]*.py")
    )
    (STORED / f"{mf.__version__}-modules.txt").write_text("\n".join(modules) + "\n")
    found = results()
    forecasts = {name: found[name].model.forecast(2).values for name in found if name.endswith("analysis")}
    (STORED / f"{mf.__version__}-results.pickle").write_bytes(pickle.dumps((found, forecasts)))


if __name__ == "__main__":
    store()
