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
