"""Stored objects hold plain values alone, and come back whole."""

import datetime as dt
import io
import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pinned
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_index_equal, assert_series_equal

import matfactor_lit as mf
from matfactor_lit.storage.state import FORMAT, PARTS, Stored, part, plain, rebuilt

INDEXES = {
    "positions": pd.RangeIndex(2, 8, 2),
    "text": pd.Index(["a", "é", "c"]),
    "mixed": pd.Index(["a", 1, (2, "b")], tupleize_cols=False),
    "numbers": pd.Index([0.5, np.nan, 2]),
    "nullable": pd.Index([1, 5, 3], dtype="Int64"),
    "months": pd.period_range("2020-01", periods=3, freq="M"),
    "fiscal quarters": pd.period_range("2020Q1", periods=3, freq="Q-MAR"),
    "weeks": pd.period_range("2020-01-06", periods=3, freq="W-WED"),
    "month ends": pd.date_range("2020", periods=3, freq="ME"),
    "zoned": pd.date_range("2024-03-30", periods=3, tz="Europe/Oslo"),
    "utc": pd.date_range("2024-03-30", periods=3, freq="h", tz="UTC"),
    "offset": pd.date_range("2024", periods=3, tz=dt.timezone(dt.timedelta(hours=5.5))),
    "six days": pd.bdate_range(
        "2024-01-05", periods=3, freq="C", weekmask="1111110", holidays=["2024-01-08"]
    ),
    "mid-month": pd.date_range("2024-01-15", periods=3, freq=pd.DateOffset(months=1)),
    "dates": pd.Index([dt.date(2024, 1, day) for day in (1, 2, 3)]),
    "durations": pd.to_timedelta([1, 2, 4], unit="h"),
    "bins": pd.interval_range(0, 3),
    "categories": pd.CategoricalIndex(["b", "a", "c"], ["c", "b", "a", "z"], ordered=True),
    "levels": pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)], names=["u", "v"]),
}


def opened(data):
    """What a pickle holds, and the classes and functions that it names."""
    named = set()

    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(found := super().find_class(module, name))
            return found

    return Reader(io.BytesIO(data)).load(), named


def round_trip(value):
    back, named = opened(pickle.dumps(plain(value)))
    assert {item.__module__.partition(".")[0] for item in named} <= {"numpy", "datetime"}
    return rebuilt(back)


@pytest.mark.parametrize("kind", INDEXES)
def test_labels_come_back_in_every_container(kind):
    index = INDEXES[kind] if kind == "levels" else INDEXES[kind].rename("axis")
    assert_index_equal(round_trip(index), index, exact=True)
    assert getattr(round_trip(index), "freq", None) == getattr(index, "freq", None)
    assert_series_equal(round_trip(series := pd.Series([1, 2, 3], index, name=("x", 1))), series)
    table = pd.DataFrame({"a": index.to_flat_index(), "b": ["x", None, "z"], "c": [True, False, True]})
    assert_frame_equal(round_trip(table), table)
    assert_frame_equal(round_trip(square := pd.DataFrame(np.eye(3), index, index)), square)
    array = xr.DataArray(series).assign_coords(unit=(xr.DataArray(series).dims, ["kg", "m", "s"]))
    xr.testing.assert_identical(
        round_trip(array.assign_attrs(notes="read")), array.assign_attrs(notes="read")
    )
    if kind != "numbers":
        assert round_trip({index[0]: index[2]}) == {index[0]: index[2]}


def test_everything_that_a_user_can_hold_names_public_classes_alone():
    X = pinned.panel("gaps")[:, :8]
    fitted = [model.__class__(**model.get_params()).fit(X) for model in pinned.ESTIMATORS.values()]
    held = [pinned.results(), pinned.models(), pinned.forecasters(), fitted, mf.Biclustering().fit(X)]
    for item in opened(pickle.dumps(held))[1]:
        if not item.__module__.startswith("numpy"):
            assert issubclass(item, Stored) and not item.__name__.startswith("_"), item


def test_an_analysis_in_a_time_zone_is_the_same_after_storing():
    panel = pinned.monthly_panel()
    panel = panel.assign_coords(month=panel.indexes["month"].tz_localize("Europe/Oslo"))
    analysis = mf.analyze(panel, "auto")
    ahead, back = analysis.forecast(3, level=0.9), pickle.loads(pickle.dumps(analysis))
    xr.testing.assert_allclose(back.forecast(3, level=0.9), ahead)
    assert repr(back) == repr(analysis) and back.to_html(forecast=0) == analysis.to_html(forecast=0)


def test_no_solver_or_cache_is_stored():
    model = mf.DynamicFactorModel((1, 1)).fit(pinned.panel("gaps")[:, :6])
    size, filled = len(pickle.dumps(model)), model.nowcast(level=0.9)
    assert len(pickle.dumps(model)) == size
    assert_allclose(pickle.loads(pickle.dumps(model)).nowcast(), filled.forecast)


def test_an_undeclared_class_of_ours_is_refused():
    @dataclass
    class Solver:
        __module__ = "matfactor_lit.storage.state"

    with pytest.raises(TypeError, match="Solver cannot be stored"):
        plain([Solver()])
    assert not PARTS.keys() & {"index", "table", "array"}


def test_a_later_format_is_refused_by_number():
    with pytest.raises(ValueError, match=f"format {FORMAT + 1}.*Upgrade"):
        mf.AlphaPCA().__setstate__({"format": FORMAT + 1, "state": {}})


def test_an_analysis_of_a_lazy_panel_opens_without_dask():
    pytest.importorskip("dask")
    analysis = mf.analyze(pinned.monthly_panel().chunk(month=40), "auto", ranks=(1, 1), clusters=False)
    back, named = opened(pickle.dumps(analysis))
    assert {item.__module__.partition(".")[0] for item in named} == {"numpy", "matfactor_lit"}
    assert_allclose(back.forecast(2), analysis.forecast(2))


def test_running_a_chapter_that_declares_a_part_again_changes_nothing():
    model = mf.AlphaPCA(1).fit(pinned.panel("complete"))

    @part("scaling")
    @dataclass
    class Scaling:
        mean: None = None

    assert_allclose(pickle.loads(pickle.dumps(model)).mean_, model.mean_)
    assert PARTS["scaling"].kind is not Scaling
