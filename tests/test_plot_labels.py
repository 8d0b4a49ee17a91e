"""A plot shows every label, or says that it does not."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import matfactor_lit as mf

NAMES = [f"firm {i}" for i in range(30)]


@pytest.fixture
def model():
    X = np.random.default_rng(0).standard_normal((20, 30, 3))
    yield mf.AlphaPCA(2).fit(xr.DataArray(X, [("time", range(20)), ("firm", NAMES), ("item", list("abc"))]))
    plt.close("all")


def shown(labels):
    return [label.get_text() for label in labels]


def test_thirty_labels_fit_a_small_axis(model):
    ax = mf.plot.loadings(model, ax=plt.subplots(figsize=(3, 3.2))[1])
    assert shown(ax.get_yticklabels()) == NAMES and ax.get_ylabel() == "firm"


def test_patterns_carry_the_labels_on_every_tile(model):
    ax = mf.plot.patterns(model)
    assert shown(ax.get_yticklabels(minor=True)) == NAMES * 2
    assert shown(ax.get_xticklabels(minor=True)) == list("abcabc")


@pytest.mark.parametrize("plot", [mf.plot.loadings, mf.plot.patterns, mf.plot.fit])
def test_dropped_labels_are_counted_in_a_warning_and_on_the_axis(model, plot):
    with pytest.warns(UserWarning, match="of the 30 labels of 'firm' fit"):
        ax = plot(model, ax=plt.subplots(figsize=(3, 1.5))[1])
    count = len(set(shown(ax.get_yticklabels(which="both"))) & set(NAMES))
    assert ax.get_ylabel() == f"firm ({count} of 30 labels)"


@pytest.mark.parametrize(
    "draw",
    [
        lambda model, X, ax: mf.plot.series(X, ax=ax),
        lambda model, X, ax: mf.plot.similarity(mf.Biclustering((1, 1), (2, 1), (2, 1)).fit(X), ax=ax),
        lambda model, X, ax: mf.plot.rolling_loadings(model, X, ax=ax),
        lambda model, X, ax: mf.plot.spillovers(X[0].to_pandas().T.corr().abs(), ax=ax),
    ],
    ids=["series", "similarity", "rolling_loadings", "spillovers"],
)
def test_heat_maps_show_every_label_or_say_that_they_do_not(model, draw):
    X = model.residuals()
    assert sorted(shown(draw(model, X, None).get_yticklabels())) == sorted(NAMES)
    with pytest.warns(UserWarning, match="of the 30 labels of 'firm' fit"):
        ax = draw(model, X, plt.subplots(figsize=(3, 1.5))[1])
    assert ax.get_ylabel().endswith(f"({len(ax.get_yticks())} of 30 labels)")
