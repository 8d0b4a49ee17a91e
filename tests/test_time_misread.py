"""Time axes that are easy to misread: each gives the right periods, from a file and in memory."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import matfactor_lit as mf
from matfactor_lit.foundations.panels import Labels, on_calendar, unlabel, updated
from matfactor_lit.labels.calendar import Calendar
from matfactor_lit.prediction.givens import given_cells

N = 36
ROWS, COLUMNS = ["Keld", "Orm", "Vik"], ["fish", "salt"]
X = np.random.default_rng(0).normal(100, 5, (N + 4, 3, 2)).round(2)
MONTHS = pd.period_range("2014-11", periods=N + 4, freq="M")
QUARTERS = pd.period_range("1995Q3", periods=N + 4, freq="Q")
YEARS = pd.Index(range(1985, 1985 + N + 4))


def dated(freq, start="2014-11-01", count=N + 4, **options):
    return pd.DatetimeIndex(list(pd.date_range(start, periods=count, freq=freq, **options)))


def array(time, values=X):
    return xr.DataArray(values[: len(time)], [("time", pd.Index(time)), ("row", ROWS), ("column", COLUMNS)])


def wide(time, name="date", values=X):
    names = [f"{row}_{column}" for row in ROWS for column in COLUMNS]
    frame = pd.DataFrame(values[: len(time)].reshape(len(time), -1), columns=names)
    return pd.concat([pd.Series(list(time), name=name), frame], axis=1)


def long(times_of):
    """A long table in which the series (i, j) is dated by `times_of(i, j)`."""
    lines = [
        (time, ROWS[i], COLUMNS[j], X[t, i, j])
        for i, j in np.ndindex(3, 2)
        for t, time in enumerate(times_of(i, j))
    ]
    return pd.DataFrame(lines, columns=["time", "row", "column", "value"])


def unread(table):
    """A long table as an array under its labels as they stand."""
    return table.set_index(["time", "row", "column"])["value"].to_xarray()


@pytest.fixture
def read(tmp_path):
    def read(frame, **options):
        frame.to_csv(tmp_path / "panel.csv", index=False)
        return mf.read_panel(tmp_path / "panel.csv", **options)

    return read


def quarters(form, words="1 2 3 4"):
    return [form.format(y=q.year, q=words.split()[q.quarter - 1], short=q.year % 100) for q in QUARTERS]


FRENCH = "janvier février mars avril mai juin juillet août septembre octobre novembre décembre"
SPELT = {
    "1990.1": (quarters("{y}.{q}"), QUARTERS),
    "1990.1 as floats": (list(map(float, quarters("{y}.{q}"))), QUARTERS),
    "1990:1": (quarters("{y}:{q}"), QUARTERS),
    "1990-1": (quarters("{y}-{q}"), QUARTERS),
    "1990.01 to .04": (quarters("{y}.0{q}"), QUARTERS),
    "2015.01": (MONTHS.strftime("%Y.%m"), MONTHS),
    "2015.01 as floats": (MONTHS.strftime("%Y.%m").astype(float), MONTHS),
    "2015.1 to .12": ([f"{m.year}.{m.month}" for m in MONTHS], MONTHS),
    "FY2010Q1": (quarters("FY{y}Q{q}"), QUARTERS),
    "Q1 FY10": (quarters("Q{q} FY{short:02}"), QUARTERS),
    "Spanish": (quarters("{q}º trimestre {y}"), QUARTERS),
    "French": (quarters("{q} trimestre {y}", "1er 2e 3e 4e"), QUARTERS),
    "German": (quarters("{q}. Quartal {y}"), QUARTERS),
    "Dutch": (quarters("{y} {q}e kwartaal"), QUARTERS),
    "Nordic": (quarters("{y}K{q}"), QUARTERS),
    "English": (quarters("{q} quarter of {y}", "First Second Third Fourth"), QUARTERS),
    "Roman": (quarters("{y}-{q}", "I II III IV"), QUARTERS),
    "by months": (quarters("{q} {y}", "Jan-Mar Apr-Jun Jul-Sep Oct-Dec"), QUARTERS),
    "Chinese": (quarters("{y}年第{q}季度", "一 二 三 四"), QUARTERS),
    "Japanese quarters": (quarters("{y}年{q}月期", "1-3 4-6 7-9 10-12"), QUARTERS),
    "Japanese": ([f"{m.year}年{m.month}月" for m in MONTHS], MONTHS),
    "Korean": ([f"{m.year}년 {m.month:02}월" for m in MONTHS], MONTHS),
    "French months": ([f"{FRENCH.split()[m.month - 1]} {m.year}" for m in MONTHS], MONTHS),
    "Japanese years": ([f"{y}年度" for y in YEARS], YEARS),
    "FY90": ([f"FY{y % 100:02}" for y in YEARS], YEARS),
    "FY90/91": ([f"FY{y % 100:02}/{(y + 1) % 100:02}" for y in YEARS], YEARS),
    "90": ([f"{y % 100:02}" for y in YEARS], YEARS),
    "90 as numbers": (YEARS % 100, YEARS),
    "pandas' weeks": (dated("W-FRI").to_period("W-FRI").astype(str), dated("W-FRI").to_period("W-FRI")),
    "day first": (MONTHS.strftime("01/%m/%Y"), MONTHS.to_timestamp()),
    "month first": (MONTHS.strftime("%m/01/%Y"), MONTHS.to_timestamp()),
}


@pytest.mark.parametrize("name", SPELT)
def test_a_spelling_gives_its_periods_from_a_file(read, name):
    labels, periods = SPELT[name]
    kept = np.delete(np.arange(N), 7)
    panel = read(wide(labels, "obs").iloc[kept[::-1]])
    assert panel.get_index("obs").tolist() == periods[kept].tolist()
    assert_array_equal(panel, X[kept])


def in_utc(freq, zone):
    return dated(freq, tz=zone).tz_convert("UTC")


IN_MEMORY = {name: labels for name, (labels, _) in SPELT.items()} | {
    "last Fridays": dated(pd.offsets.LastWeekOfMonth(weekday=4)),
    "first Mondays": dated("WOM-1MON"),
    "Berlin's month starts": in_utc("MS", "Europe/Berlin"),
    "London's month starts": in_utc("MS", "Europe/London"),
    "New York's, without a zone": in_utc("MS", "America/New_York").tz_localize(None),
    "Tokyo's quarter starts": in_utc("QS", "Asia/Tokyo"),
    "Sydney's month ends": in_utc("ME", "Australia/Sydney"),
    "epoch seconds": dated("MS").as_unit("s").asi8,
    "epoch milliseconds in Paris": in_utc("MS", "Europe/Paris").as_unit("ms").asi8,
    "serial numbers": (dated("ME", "1961-01-01") - pd.Timestamp("1899-12-30")).days,
}


@pytest.mark.parametrize("name", IN_MEMORY)
def test_an_absent_period_is_found_and_the_next_are_right(name):
    labels = pd.Index(IN_MEMORY[name])
    calendar = Calendar(labels[:N].delete(7)[::-1])
    assert calendar.absent.tolist() == [labels[7]]
    assert calendar.following(4).tolist() == labels[N:].tolist()
    assert calendar.align(labels[N : N + 1]).labels.tolist() == labels[: N + 1].tolist()


def test_month_starts_in_utc_keep_their_place_in_the_year():
    for zone in "Asia/Tokyo", "Europe/Berlin":
        assert_array_equal(Calendar(in_utc("MS", zone)).ticks() % 12 + 1, MONTHS.month)


def test_numbers_that_only_resemble_periods_stay_numbers(read):
    for labels in np.arange(19900, 19930) / 10, np.r_[0:40, 60:100][::2], np.arange(5000, 5030):
        assert read(wide(labels, "time")).get_index("time").tolist() == labels.tolist()
    with pytest.raises(ValueError, match="unclear as a time"):  # 2015.1 is January or October
        read(wide([2015.1, 2015.11, 2015.12, 2016.1, 2016.2]))


@pytest.mark.parametrize("name", ["date", "Period", "obs", ""])
@pytest.mark.parametrize(
    "freq, start", [("MS", 1950), ("QE", 1968), ("BME", 1960), ("B", 1965), ("D", 2020), ("W", 1999)]
)
def test_serial_numbers_are_dates_in_any_year_under_any_name(read, name, freq, start):
    dates = dated(freq, str(start))
    panel = read(wide((dates - pd.Timestamp("1899-12-30")).days, name))
    assert panel.get_index(panel.dims[0]).tolist() == dates.tolist()
    assert "serial numbers" in panel.attrs["notes"]


def test_early_serial_numbers_name_their_rivals_and_give_way_to_them(read):
    weeks = dated("W", "1965")
    panel = read(wide((weeks - pd.Timestamp("1899-12-30")).days))
    assert panel.get_index("date").equals(weeks) and "Stata" in panel.attrs["notes"]
    from_r = (dated("B", "2015") - pd.Timestamp("1970-01-01")).days
    assert read(wide(from_r)).get_index("date").tolist() == from_r.tolist()


def cdc_weeks(first, count):
    sundays = dated("W-SUN", first, count)
    middles = sundays + pd.Timedelta(days=3)  # a week belongs to the year of its Wednesday
    return sundays, pd.Index(100 * middles.year + (middles.day_of_year - 1) // 7 + 1).astype(int)


@pytest.mark.parametrize("first", ["2014-08-01", "2015-08-01", "2009-08-01"])
def test_cdc_weeks_are_known_by_the_week_53_that_they_have_or_lack(read, first):
    sundays, numbers = cdc_weeks(first, N)
    assert read(wide(numbers, "week")).get_index("week").tolist() == sundays.tolist()
    assert not len(Calendar(numbers).absent)


def test_weeks_that_could_be_either_say_so_and_take_a_week_53(read):
    _, numbers = cdc_weeks("2025-05-01", N + 4)
    at = numbers.get_loc(202553)
    from_file = read(wide(numbers[:at], "week"))
    assert "ISO" in from_file.attrs["notes"]
    assert "ISO" in on_calendar(array(numbers[:at]))[1][0].message
    for panel, part in (from_file, wide), (array(numbers[:at]), lambda time, _, values: array(time, values)):
        values, labels = unlabel(panel)
        for stop, start in (at + 1, at), (at + 4, at + 1):
            values, labels = updated(values, labels, part(numbers[start:stop], "week", X[start:]))
            assert_array_equal(values, X[:stop])
    assert labels.index(0).tolist() == numbers[: at + 4].tolist()


STARTS, ENDS = dated("MS", count=N), dated("ME", count=N)
FISCAL = [dated(f"QE-{month}", "2010-01-01", N) for month in ("MAR", "JAN", "FEB")]
TWO_WAYS = {
    "starts and ends": (lambda i, j: (STARTS, ENDS)[j], MONTHS[:N]),
    "last trading days": (lambda i, j: (dated("BME", count=N), ENDS)[i % 2], MONTHS[:N]),
    "the 15th": (lambda i, j: STARTS + pd.Timedelta(days=14 * j), MONTHS[:N]),
    "a change of source": (lambda i, j: STARTS[:20].append(ENDS[20:]), MONTHS[:N]),
    "quarters": (
        lambda i, j: QUARTERS[:N].to_timestamp(how=("start", "end")[j]).normalize(),
        QUARTERS[:N],
    ),
    "fiscal quarters": (lambda i, j: FISCAL[i], pd.period_range("2010Q1", periods=N, freq="Q")),
    "quarters of 13 weeks": (
        lambda i, j: (FISCAL[0], dated("REQ-N-DEC-SAT-4", "2010-02-01", N))[j],
        pd.period_range("2010Q1", periods=N, freq="Q"),
    ),
    "fiscal years": (lambda i, j: dated(("YE-JUN", "YE", "YE-MAR")[i], "1985", N), YEARS[:N]),
    "weeks": (lambda i, j: dated("W-SAT", count=N) - pd.Timedelta(days=int(i == 0)), dated("W-SAT", count=N)),
    "hours of closing": (lambda i, j: dated("D", count=N) + pd.Timedelta(hours=8 * i), dated("D", count=N)),
}


@pytest.mark.parametrize("name", TWO_WAYS)
def test_series_dated_on_different_days_share_their_periods(read, name):
    times_of, periods = TWO_WAYS[name]
    table = long(times_of)
    for panel in read(table), on_calendar(unread(table))[0]:
        assert panel.get_index("time").tolist() == periods.tolist()
        assert_array_equal(panel, X[:N])
        assert on_calendar(panel)[1] == []


@given(st.lists(st.integers(0, 27), min_size=6, max_size=6).filter(lambda days: len(set(days)) > 1))
def test_the_day_of_the_month_that_each_series_uses_changes_nothing(days):
    table = long(lambda i, j: STARTS[:8] + pd.Timedelta(days=days[2 * i + j]))
    assert_array_equal(mf.as_panel(table), X[:8])


def test_data_that_do_come_twice_a_month_are_not_joined(read):
    halves = dated("SMS", count=N)
    assert len(read(long(lambda i, j: halves[:: 1 + j]))) == N


def test_a_month_s_end_is_not_the_start_of_a_quarter(read):
    months = dated("ME", "2010-01-01", N)
    for monthly in months, months.to_period("M").to_timestamp():
        panel = read(long(lambda i, j, monthly=monthly: (monthly, FISCAL[1][:12])[j]))
        for stage in panel, on_calendar(panel)[0]:
            assert_array_equal(stage[::3, :, 1], X[:12, :, 1])
        assert "start" not in panel.attrs["notes"]
    panel = read(long(lambda i, j: (months, FISCAL[i][:12])[j]))
    assert_array_equal(panel[2::3, :, 1], X[:12, :, 1])
    assert "fiscal" in panel.attrs["notes"] and "start" not in panel.attrs["notes"]


def test_monthly_values_among_weeks_stand_in_the_month_s_last_week(read):
    weeks = dated("W-SAT", count=N)
    panel = read(long(lambda i, j: (weeks, STARTS[1:7])[j]))
    assert panel.get_index("time").equals(weeks)
    assert_array_equal(
        panel.sel(time=dated(pd.offsets.LastWeekOfMonth(weekday=5), "2014-12-01", 6))[:, :, 1], X[:6, :, 1]
    )


@pytest.mark.parametrize("freq, last", [("Q-MAR", "2014-12"), ("Y-MAR", "2015-03"), ("Q-JAN", "2015-01")])
def test_fiscal_periods_beside_months_stand_where_they_end(freq, last):
    slow = pd.period_range(pd.Period(last, "M").asfreq(freq), periods=3)
    panel = on_calendar(mf.as_panel(long(lambda i, j: (MONTHS[:N], slow)[j])))[0]
    found = panel[:, 0, 1].to_series().dropna()
    assert found.index.strftime("%Y-%m").tolist() == slow.asfreq("M", "end").strftime("%Y-%m").tolist()
    assert_array_equal(found, X[:3, 0, 1])


@pytest.mark.parametrize("extra", [["2015-02-07"], ["2017-10-20", "2017-11-09"], dated("WOM-2TUE", count=N)])
def test_dated_lines_without_values_are_left_out(read, extra):
    values = np.where(np.arange(N)[:, None, None] == 9, np.nan, X[:N])  # a true gap, which stays
    empty = pd.DataFrame({"date": pd.DatetimeIndex(extra)})
    panel = read(pd.concat([wide(STARTS, values=values), empty]))
    assert_array_equal(panel, values)
    assert Calendar(panel.get_index("date")).following(1)[0] == pd.Timestamp("2017-11-01")
    assert "no values" in panel.attrs["notes"]


@pytest.mark.parametrize(
    "labels, cause",
    [
        (YEARS[:N].delete(0).insert(0, 1958), "mistyped date.*between 1958 and 1986"),
        (MONTHS[:24:3].append(MONTHS[24:]), "lower frequency"),
        (np.delete(np.arange(1, 60) / 10, np.s_[4::3])[:N], "fractions"),
    ],
)
def test_many_added_periods_are_a_caution_with_a_cause(labels, cause):
    (remark,) = on_calendar(array(labels))[1]
    assert remark.kind == "calendar" and pd.Series([remark.message]).str.contains(cause).all()
    assert [r.kind for r in on_calendar(array(MONTHS.delete([3, 9, 20])))[1]] == ["absent"]


def test_a_firm_that_changes_its_year_end_is_named():
    changed = FISCAL[1][:20].append(FISCAL[0][19:-1])
    remark = on_calendar(unread(long(lambda i, j: (FISCAL[0], changed, FISCAL[2])[i])))[1][0]
    assert remark.kind == "calendar" and "Orm/fish" in remark.message and "2014-10-31" in remark.message


def test_an_update_may_hold_a_part():
    panel = array(MONTHS)
    old, labels = unlabel(panel[:N])
    for part in panel[N - 2 :, 1:2] + 1, (panel[N - 2 :] + 1).sel(row="Orm"):
        expected = np.concatenate([old, np.full((4, 3, 2), np.nan)])
        expected[N - 2 :, 1] = X[N - 2 :, 1] + 1
        assert_array_equal(updated(old, labels, part)[0], expected)
    with pytest.warns(UserWarning, match="skip 3 periods"):
        values, later = updated(old, labels, panel[-1])
    assert later.index(0).equals(MONTHS) and np.isnan(values[N:-1]).all() and (values[-1] == X[-1]).all()
    for wrong, cause in [
        (array(MONTHS[:2] + 1200), "line up"),
        (array(dated("D", "2017-11-01")), "line up"),
        (panel[-2:].assign_coords(row=["Keld", "Orm", "Wick"]), "unknown 'Wick'"),
    ]:
        with pytest.raises(ValueError, match=cause):
            updated(old, labels, wrong)


@pytest.mark.parametrize("known, other", [("MS", "ME"), ("ME", "MS"), ("QS", "QE"), ("BME", "MS")])
def test_an_update_may_date_its_periods_at_their_other_end(known, other):
    time, theirs = dated(known, "2010"), dated(other, "2010")
    old, labels = unlabel(array(time[:N]))
    both = long(lambda i, j: (time, theirs)[j][: N + 1]).groupby(["row", "column"]).tail(1)
    for newer, count in (array(theirs[N - 1 :], X[N - 1 :]), N + 4), (both, N + 1):
        values, later = updated(old, labels, newer)
        assert later.index(0).tolist() == time[:count].tolist()
        assert_array_equal(values, X[:count])


def periods_given(path, time):
    labels = Labels((N + 4, 1, 1), ("time", "row", "column"), (pd.Index(time), None, None))
    return given_cells({(0, 0): path}, labels, N, np.ones((N + 4, 1, 1), bool))[0][:, 0].tolist()


@pytest.mark.parametrize("time", [YEARS, MONTHS, dated("QS"), pd.RangeIndex(N + 4), quarters("{y}.{q}")])
def test_a_given_path_is_placed_by_its_labels(time):
    forecast = array(time)[N:]
    for path in forecast[2:, 0, 0], forecast[2:, :1, 0], forecast[2:, 0, 0].to_series():
        assert periods_given(path, time) == [N + 2, N + 3]
    assert periods_given(forecast[2, 0, 0], time) == [N + 2]
    for path in pd.Series([1.0, 2.0]), xr.DataArray([1.0, 2.0]):
        assert periods_given(path, time) == [N, N + 1]


def test_a_given_period_may_be_spelt_in_any_way():
    assert periods_given(pd.Series([1.0, 2.0], range(2022, 2024)), YEARS) == [N + 1, N + 2]
    for time in dated("QS", "2008"), dated("QE", "2008"), pd.period_range("2008Q1", periods=N + 4, freq="Q"):
        for key in "2017Q3", "Q3 2017", pd.Period("2017Q3"), "2017-07-01", pd.Timestamp("2017-09-30"):
            assert periods_given({key: 1.0}, time) == [N + 2], (time[0], key)
        for key, cause in ("2017", "holds 4 periods"), ("2018Q1", "raise steps"), ("soon", "Check the label"):
            with pytest.raises(ValueError, match=cause):
                periods_given({key: 1.0}, time)
    with pytest.raises(ValueError, match="too large"):
        periods_given([1e300], YEARS)


def test_an_analysis_runs_on_the_periods_and_leads_with_the_caution(read):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        joined = mf.analyze(read(long(TWO_WAYS["starts and ends"][0])), ranks=(1, 1))
        doubtful = mf.analyze(array(YEARS[:N].delete(0).insert(0, 1970)), ranks=(1, 1))
        assert joined.forecast(3, level=None).get_index("time").equals(MONTHS[N : N + 3])
    assert doubtful.cautions["kind"].iloc[0] == "calendar"


def test_a_fiscal_year_beside_quarters_stays_in_the_first_quarter():
    years = pd.period_range("1997", periods=6, freq="Y-MAR")
    panel = on_calendar(mf.as_panel(long(lambda i, j: (QUARTERS[:N], years)[j])))[0]
    assert panel[:, 0, 1].dropna("time").get_index("time").strftime("%Y-%m").tolist() == [
        f"{year}-03" for year in range(1997, 2003)
    ]


@pytest.mark.parametrize("name", ["1990.1", "2015.01", "FY90", "90"])
def test_doubtful_spellings_across_the_header(read, name):
    labels, periods = SPELT[name]
    sides = pd.MultiIndex.from_product([ROWS, COLUMNS], names=["town", "item"])
    panel = read(pd.DataFrame(X.reshape(-1, 6).T, sides, labels).reset_index())
    assert panel.get_index("time").tolist() == periods.tolist()
    assert_array_equal(panel, X)


def test_a_date_alone_on_its_line_of_a_long_table_is_left_out(read):
    table, alone = long(lambda i, j: STARTS), pd.DataFrame({"time": pd.to_datetime(["2016-02-07"])})
    assert_array_equal(read(pd.concat([table[:9], alone, table[9:]])), X[:N])
