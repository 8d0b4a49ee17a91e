"""One panel gets the same answers under any spelling, order and container of its time axis."""

import datetime as dt
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import matfactor_lit as mf
from matfactor_lit.labels.calendar import Calendar

N, AHEAD = 72, 4
MONTHS = pd.period_range("1997-03", periods=N + AHEAD, freq="M")
QUARTERS = pd.period_range("1990Q2", periods=N + AHEAD, freq="Q")
YEARS = range(1940, 1940 + N + AHEAD)


def dates(freq, start="2018-01-01", count=N + AHEAD, **options):
    return pd.DatetimeIndex(list(pd.date_range(start, periods=count, freq=freq, **options)))


def model_dates(calendar, freq, shift=0):
    pytest.importorskip("cftime")
    starts = xr.date_range("1997-03-01", periods=N + AHEAD, freq=freq, calendar=calendar, use_cftime=True)
    return starts + dt.timedelta(days=shift)


MONTHLY = {
    "periods": lambda: MONTHS,
    "period objects": lambda: pd.Index(list(MONTHS), dtype=object),
    "first days": MONTHS.to_timestamp,
    "last days": lambda: dates("ME", "1997-03"),
    "last working days": lambda: dates("BME", "1997-03"),
    "first working days": lambda: dates("BMS", "1997-03"),
    "in a zone": lambda: MONTHS.to_timestamp().tz_localize("America/New_York"),
    "date objects": lambda: MONTHS.to_timestamp().date,
    "numbers": lambda: MONTHS.strftime("%Y%m").astype(int),
    "decimal years": lambda: np.round(MONTHS.year + (MONTHS.month - 1) / 12, 3),
    "mid-month cftime": lambda: model_dates("noleap", "MS", 14.5),
    "360 days": lambda: model_dates("360_day", "ME"),
    **{
        form: lambda form=form: dates("ME", "1997-03").strftime(form)
        for form in ("%YM%m", "%Y-%m", "%b %Y", "%B %Y", "%b-%y", "%Y%m", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y")
    },
}
QUARTERLY = {
    "quarters": lambda: QUARTERS,
    "quarter numbers": lambda: QUARTERS.strftime("%Y%q").astype(int),
    "quarters dated": QUARTERS.to_timestamp,
    "52 or 53 weeks": lambda: dates("REQ-N-DEC-SAT-4", "1990-05"),
    "52 or 53 weeks, last Sunday": lambda: dates("REQ-L-DEC-SUN-1", "1990-05"),
    **{form: lambda form=form: QUARTERS.strftime(form) for form in ("%Y-Q%q", "Q%q %Y", "%qQ%y")},
}
ANNUAL = {
    "years": lambda: YEARS,
    "2000-01": lambda: [f"{y}-{(y + 1) % 100:02}" for y in YEARS],
    "2000/01": lambda: [f"{y}/{(y + 1) % 100:02}" for y in YEARS],
    "2000/2001": lambda: [f"{y}/{y + 1}" for y in YEARS],
    "FY2000": lambda: [f"FY{y}" for y in YEARS],
}
OTHERS = {
    "Sunday to Thursday": lambda: dates(pd.offsets.CDay(weekmask="Sun Mon Tue Wed Thu")),
    "Monday to Saturday": lambda: dates(pd.offsets.CDay(weekmask="Mon Tue Wed Thu Fri Sat")),
    "working days as periods": lambda: dates("B").to_period("D"),
    "trading hours": lambda: dates(pd.offsets.BusinessHour(start="09:30", end="16:30"), "2018-01-01 09:30"),
    "trading hours as text": lambda: dates("bh", count=204).strftime("%Y-%m-%d %H:%M"),
    "hours over a change of clocks": lambda: dates("h", "2018-10-25", tz="Europe/London"),
    "twice a month": lambda: dates("SME"),
    "first and fifteenth": lambda: dates("SMS"),
    "Cairo": lambda: pd.date_range(end="2024-04-28", periods=400).tz_localize(
        "Africa/Cairo", nonexistent="shift_forward"
    ),
    "ISO weeks": lambda: dates("W-MON", "2019-07-25").strftime("%G-W%V"),
    "week numbers": lambda: dates("W-MON", "2019-07-25").strftime("%G%V").astype(int),
    "CDC weeks": lambda: [*range(201402, 201454), *range(201501, 201525)],
    "Stata's weeks": lambda: [f"{y}w{w}" for y in (2017, 2018, 2019) for w in range(1, 53)] + ["2020w1"],
    "summers": lambda: MONTHS[MONTHS.month.isin([6, 7, 8])],
    "model days": lambda: model_dates("360_day", "D"),
    "waves": lambda: [f"wave {k}" for k in range(1, 99)],
    "seconds": lambda: np.arange(1, 77) / 4,
}
AXES = MONTHLY | QUARTERLY | ANNUAL | OTHERS


def assert_same_labels(found, expected, name):
    assert list(found) == list(expected), name


@pytest.mark.parametrize("name", AXES)
def test_an_axis_is_ordered_completed_continued_and_aligned(name):
    axis, rng = pd.Index(AXES[name]()), np.random.default_rng(0)
    known, holiday = axis[:-AHEAD], "working days as" in name or " to " in name or "trading" in name
    kept = rng.permutation(np.delete(np.arange(len(known)), [] if holiday else [9, 10]))
    calendar = Calendar(known[kept])
    assert_array_equal(calendar.places, kept)
    assert_same_labels(calendar.complete, known, name)
    assert_same_labels(calendar.following(AHEAD), axis[-AHEAD:], name)
    assert_array_equal(np.diff(calendar.ticks(axis[-6:])), 1)
    for count in 1, 6:
        joint = calendar.align(axis[-AHEAD - count + 1 :][:count][::-1])
        assert_same_labels(joint.labels, axis[: len(known) + 1], name)
        assert joint.newer[0] == len(known)
    with pytest.raises(ValueError, match="whole panel"):
        calendar.align(pd.RangeIndex(4))


@pytest.mark.parametrize(("family", "length"), [(MONTHLY, 12), (QUARTERLY, 4)])
def test_every_spelling_has_the_same_seasons_and_aligns_with_periods(family, length):
    periods = MONTHS if length == 12 else QUARTERS
    for name, make in family.items():
        axis = pd.Index(make())
        calendar = Calendar(axis[:N])
        assert calendar.cycles == {"year": length}, name
        expected = periods.year + (periods.month - 1) * length // 12 / length
        assert_allclose(calendar.elapsed("year", axis), expected, rtol=0, atol=1e-9, err_msg=name)
        assert_array_equal((calendar.ticks() + 1) % calendar.span("A") == 0, periods.month[:N] == 12, name)
        assert_same_labels(calendar.align(periods[N - 2 :]).labels, axis, name)


@pytest.mark.parametrize("zone", [None, "Europe/London"])
@pytest.mark.parametrize(
    "freq", ["D", "B", "W-FRI", "4W", "MS", "ME", "BME", "BMS", "QS", "QE", "YS", "YE", "h"]
)
def test_dates_continue_without_a_stated_frequency(freq, zone):
    dates = pd.date_range("2019-03-01", periods=34, freq=freq, tz=zone)
    for known in (pd.DatetimeIndex(list(dates[:30])), dates[:30].delete(7), dates[:30]):
        assert list(Calendar(known).following(4)) == list(dates[30:])


@pytest.mark.parametrize(
    "known, expected",
    [
        ([1990, 1995, 2000], [2005, 2010]),
        (np.array([253, 254, 255], dtype=np.uint8), [256, 257]),
        ([2019.25, 2019.5, 2019.75], [2020, 2020.25]),
        ([100000, 100001], [100002, 100003]),
        (["2019Q3", "2019Q4"], ["2020Q1", "2020Q2"]),
        (["2019-11", "2019-12"], ["2020-01", "2020-02"]),
        (["2018", "2019"], ["2020", "2021"]),
        ([20191226, 20191227], [20191230, 20191231]),
        ([dt.date(2019, 11, 15), dt.date(2019, 12, 15)], [dt.date(2020, 1, 15), dt.date(2020, 2, 15)]),
        (pd.to_timedelta([1, 3], "s"), list(pd.to_timedelta([5, 7], "s"))),
        (
            pd.period_range("2019-01", periods=3, freq="2M"),
            list(pd.period_range("2019-07", periods=2, freq="2M")),
        ),
    ],
)
def test_other_labels_continue(known, expected):
    assert list(Calendar(pd.Index(known)).following(2)) == expected


def test_a_history_of_quarters_before_the_months():
    calendar = Calendar(MONTHS[:60:3].append(MONTHS[60:66]))
    assert calendar.complete.equals(MONTHS[:66]) and calendar.following(2).equals(MONTHS[66:68])


def test_a_table_may_have_a_thirtieth_of_february():
    axis = pd.Index(MONTHLY["360 days"]())[:N]
    panel = mf.as_panel(contained("DataFrame", seasonal_panel(12)[::-1], axis[::-1], None))
    assert list(panel.get_index("time")) == list(axis)
    assert_array_equal(panel, seasonal_panel(12))


def test_holidays_are_no_gaps_but_a_long_break_is():
    days = dates("B")
    assert Calendar(days.delete([7, 20, 21])).fault is None
    assert list(Calendar(days.delete(range(20, 30))).absent) == list(days[20:30])
    assert Calendar(days[:40]).align(days[41:]).newer[0] == 40
    assert Calendar(days).cycles["week"] == 5


@pytest.mark.parametrize(
    "newer", [QUARTERS[40:44], dates("D", "2003-02-01"), MONTHS[N + 1 :], MONTHS - 3, ["a"]]
)
def test_periods_that_do_not_line_up_are_refused(newer):
    for known in MONTHS[:N], MONTHS[:N].to_timestamp():
        with pytest.raises(ValueError, match="line up|frequency|of a kind"):
            Calendar(known).align(pd.Index(newer))


def test_dates_without_a_pattern_and_stray_years_add_no_gaps():
    days = np.cumsum(np.random.default_rng(0).integers(1, 90, 50))
    for axis in pd.to_datetime(days, unit="D"), pd.Index([1700, *range(2000, 2020)]):
        calendar = Calendar(axis)
        assert calendar.complete.equals(axis) and "skips a period" in calendar.fault
        assert calendar.following(1)[0] > axis[-1]


def seasonal_panel(length, count=N):
    rng = np.random.default_rng(length)
    season = np.tile(rng.normal(size=(length, 1, 3)), (count, 1, 1))[:count] * (length > 1)
    growth = 0.01 * (1 + rng.normal(size=(count, 1, 1)) + rng.normal(size=(count, 4, 3)))
    return 100 * np.exp(growth.cumsum(axis=0) + 0.2 * season)


def contained(container, values, axis, folder):
    panel = xr.DataArray(values, [("time", axis), ("row", list("abcd")), ("column", list("xyz"))])
    if container == "DataArray":
        return panel
    if container == "dict":
        return dict(zip(axis, values, strict=True))
    frame = pd.DataFrame({"time": axis.repeat(12), "row": list("aaabbbcccddd") * len(axis)})
    frame = frame.assign(column=list("xyz") * 4 * len(axis), value=values.ravel())
    if container == "file":
        frame.to_csv(folder / "panel.csv", index=False)
    return frame if container == "DataFrame" else folder / "panel.csv"


def analysed(data):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return mf.analyze(data, transform="auto", ranks=(1, 1))


@pytest.mark.parametrize(("family", "length"), [(MONTHLY, 12), (QUARTERLY, 4), (ANNUAL, 1)])
def test_the_spelling_order_and_container_of_time_change_no_result(family, length, tmp_path):
    rng, values, names = np.random.default_rng(length), seasonal_panel(length), list(family)
    values[30] = np.nan
    first = analysed(contained("DataArray", values, pd.Index(family[names[0]]())[:N], tmp_path))
    assert ("season" in first.preparation.choices_["x"]) == (length > 1)
    for name in rng.choice(names[1:], length // 3 + 1, replace=False):
        axis = pd.Index(family[name]())
        container = rng.choice(["DataArray", "dict", "DataFrame", "file"])
        order = [np.arange(N), np.arange(N)[::-1], rng.permutation(N)][rng.integers(3)]
        order = order[order != 30] if rng.integers(2) else order
        other = analysed(contained(container, values[order], axis[order], tmp_path))
        case = f"{name} in a {container}"
        assert list(other.preparation.choices_.values()) == list(first.preparation.choices_.values()), case
        forecast = other.forecast(AHEAD, level=None)
        assert_allclose(forecast, first.forecast(AHEAD, level=None), rtol=1e-8, err_msg=case)
        if container in ("DataArray", "dict"):
            assert_same_labels(forecast.get_index("time"), axis[N:], case)
