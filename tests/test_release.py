"""What users stored with a release still opens, and its default numbers hold. These tests stay for good."""

import pickle
from importlib import import_module
from importlib.util import find_spec

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pinned import CASES, STORED, panel

import matfactor_lit as mf

CALLS = {(version, case): call for version, cases in CASES.items() for case, call in cases().items()}
RESULTS = sorted(STORED.glob("*-results.pickle"))


def release(path):
    return path.name.partition("-")[0]


def opened(path):
    """A stored file. Formats 1 and 2 hold pandas' own objects, which need the packages that wrote them."""
    data = path.read_bytes()
    if b"pyarrow" in data and (find_spec("pyarrow") is None or pd.__version__ < "3"):
        pytest.skip("written with pandas 3 and pyarrow; its twin from pandas 2 is tested instead")
    return pickle.loads(data)


@pytest.mark.parametrize("version, case", CALLS)
def test_the_numbers_of_each_release_hold(version, case):
    with np.load(STORED / f"{version}-numbers.npz") as stored:
        for name, value in CALLS[version, case]().items():
            expected = stored[f"{case}/{name}"]
            size = np.abs(expected[np.isfinite(expected)]).max(initial=0)
            # The iterations stop once a step moves the loadings by less than 1e-6.
            assert_allclose(np.asarray(value, float), expected, rtol=0, atol=1e-5 * size, err_msg=name)


@pytest.mark.filterwarnings("ignore:alpha weights the mean")
def test_pickled_models_still_work():
    X, models = pickle.loads((STORED / "0.1.0.pickle").read_bytes())
    for model, fitted, future in models:
        assert_allclose(model.reconstruct(X), fitted, atol=1e-10)
        assert_allclose(model.factors_, model.transform(X), atol=1e-10)
        assert type(model).__name__ in repr(model.summary())
        assert type(model).__name__ in repr(model)
        assert type(model)(**model.get_params()).fit(X).factors_.shape[0] == len(X)
        if future is not None:
            assert_allclose(model.forecast(2), future, atol=1e-8)


@pytest.mark.parametrize("path", RESULTS, ids=release)
def test_pickled_rank_results_print_and_plot(path):
    found, _ = opened(path)
    kinds = {"auto": mf.AutoSelection, "selection": mf.RankSelection, "structure": mf.Structure}
    for name, kind in (kinds | {"count": mf.FactorCount}).items():
        result = found[name]
        assert type(result) is kind
        assert result.criterion in repr(result) and "<table" in result._repr_html_()
        assert result.plot().lines
    plt.close("all")
    assert found["auto"].runner_up != found["auto"].ranks
    assert found["auto"].votes == {} and found["auto"].agreement is None and found["auto"].rule
    assert "Explained" in repr(found["summary"])
    assert found["simulation"].panel.shape == (5, 4, 3)


@pytest.mark.parametrize("name", ["analysis", "clustered analysis"])
@pytest.mark.parametrize("path", RESULTS, ids=release)
def test_pickled_analyses_print_plot_and_forecast(path, name, tmp_path):
    found, forecasts = opened(path)
    analysis = found[name]
    assert type(analysis) is mf.Analysis
    assert analysis.findings[0][:30] in " ".join(repr(analysis).split())
    assert "<img" in analysis.save(tmp_path)[0].read_text(encoding="utf-8")
    assert mf.plot.fit(analysis.model).patches and mf.plot.factors(analysis.model).lines
    plt.close("all")
    assert_allclose(analysis.model.forecast(2), forecasts[name], atol=1e-8)
    assert (analysis.model.forecast(2, level=0.9).upper > forecasts[name]).all()
    assert pickle.loads(pickle.dumps(analysis)).ranks == analysis.ranks


def test_every_module_path_of_an_earlier_release_imports():
    for path in {line for file in STORED.glob("*-modules.txt") for line in file.read_text().split()}:
        assert import_module(f"matfactor_lit.{path}").__name__.startswith("matfactor_lit."), path
    with pytest.raises(ModuleNotFoundError):
        import_module("matfactor_lit.toolkit.nothing")


@pytest.mark.parametrize("path", sorted(STORED.glob("*-models.pickle")), ids=release)
def test_later_kinds_of_model_still_work(path):
    found = opened(path)
    X = panel("gaps")[:, :8]
    for model, fitted, future in found["models"]:
        assert_allclose(model.reconstruct(X), fitted, atol=1e-6)
        assert_allclose(model.forecast(2), future, atol=1e-6)
        assert type(model).__name__ in repr(model.summary())
    for model, future in found.get("forecasters", ()):
        assert_allclose(model.forecast(2), future, atol=1e-6)
    preparation, prepared = found["preparation"]
    assert_allclose(preparation.transform(mf.datasets.load_macro()[:, :8]), prepared)
    assert "ranks" in repr(found["breaks"]) and found["breaks"].plot().lines
    plt.close("all")


@pytest.mark.parametrize("path", sorted(STORED.glob("*-forecasters.pickle")), ids=release)
def test_stored_analyses_keep_their_point_forecasts(path):
    for stored, ahead, filled in opened(path):
        for analysis in stored, pickle.loads(pickle.dumps(stored)):
            assert_allclose(analysis.forecast(14), ahead, rtol=1e-5)
            assert_allclose(analysis.nowcast()[-2:], filled[-2:], rtol=1e-5)
            bands = analysis.forecast(2, level=0.9)
            assert ((bands.lower < bands.upper) == bands.forecast.notnull()).all()
            assert analysis.update(analysis.source).ranks == analysis.ranks
