"""Plots leave nothing out in silence, and print numbers as a reader would."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import matfactor_lit as mf

X = mf.simulate.matrix_panel((60, 6, 4), (2, 2)).panel


@pytest.fixture(autouse=True)
def close():
    yield
    plt.close("all")


@pytest.mark.parametrize("step", [1, 3])
def test_a_period_that_is_not_yet_published_is_marked_and_not_bridged(step):
    values = np.where(np.arange(30) % step == step - 1, np.arange(30.0), np.nan)[:, None, None]
    values[23] = np.nan
    panel = mf.as_panel(values).assign_coords(time=pd.period_range("2020-01", periods=30, freq="M"))
    ax = mf.plot.forecast(panel[24:], panel[:24])
    (span,), ahead = ax.patches, ax.lines[0]
    assert span.get_label() == "not yet published" and span.get_x() + span.get_width() / 2 == 23
    assert ahead.get_xdata()[np.isfinite(ahead.get_ydata())][0] == 23 + step
    joined = mf.plot.forecast(xr.concat([panel[23:24].fillna(23), panel[24:]], "time"), panel[:24])
    assert not joined.patches and 23 in joined.lines[0].get_ydata()


@pytest.mark.parametrize("impact, text", [(1641.3, "+1,640"), (-2.5e6, "-2,500,000"), (0.01234, "+0.0123")])
def test_the_total_of_the_news_is_a_plain_number(impact, text):
    index = pd.MultiIndex.from_tuples([(1, "a", "x")], names=["published", "row", "column"])
    table = pd.DataFrame([[impact]], index, pd.MultiIndex.from_tuples([(2, "a", "x")]))
    assert mf.plot.news(table).get_xlabel() == f"impact; {text} in all"


@pytest.mark.parametrize("model", [mf.AlphaPCA(2), mf.VectorPCA(3)], ids=["matrix", "vector"])
def test_the_scale_of_the_factors_reads_off_their_values(model):
    ax = mf.plot.factors(model.fit(1000 * X))
    (scale,), F = ax.child_axes, model.factors_.values.reshape(60, -1)
    marks = [float(label.get_text().replace(",", "")) for label in scale.get_yticklabels()[:3]]
    read = np.polyval(np.polyfit(scale.get_yticks()[:3], marks, 1), ax.lines[1].get_ydata())
    assert_allclose(read, F[:, np.argmax(np.sum(F**2, axis=0))], atol=1e-6)


def test_a_vector_model_is_drawn_by_its_patterns():
    model = mf.VectorPCA(3).fit(X)
    assert len(mf.plot.fit(model, "columns").patches) == 4
    with pytest.raises(ValueError, match="plot.patterns"):
        mf.plot.loadings(model)
    tiles = mf.plot.patterns(model).images[0].get_array()
    first = model.loadings_[1].unstack().to_numpy()
    assert np.isin((first / abs(first).max()).round(9), np.round(tiles, 9)).all()


def test_validation_without_labels_or_without_values():
    dated = mf.as_panel(X).assign_coords(time=pd.period_range("2000Q1", periods=60, freq="Q"))
    bare, labelled = (mf.rolling_validation(mf.AlphaPCA(2), Y, 30, 10, 3) for Y in (X, dated))
    ax = mf.plot.validation({"bare": bare, "labelled": labelled}, baseline="labelled")
    assert_allclose([line.get_ydata() for line in ax.lines], np.ones((2, 3)))
    assert ax.get_xticklabels()[0].get_text() == "2007Q3"
    assert mf.plot.validation(bare.reset_index(drop=True)).get_xlabel() == "period"
    with pytest.raises(ValueError, match="no 'variation' in any window"):
        mf.plot.validation(bare[:1], "variation")
    with pytest.raises(ValueError, match="'bare'.*of the baseline"):
        mf.plot.validation({"bare": bare[:2], "labelled": labelled}, baseline="labelled")


def test_series_names_its_columns_and_says_what_it_leaves_out():
    panel = mf.as_panel(np.random.default_rng(0).standard_normal((3001, 2, 14)))
    ax = mf.plot.series(panel.assign_coords(column=list("abcdefghijklmn")))
    assert ax.get_xlabel() == "time (one period in 3 is drawn)"
    assert "from the top: a, b, c" in ax.get_title("left") and ax.get_title("left").split()[-2] == "2"
