"""Publishers' layouts: choosing lines, hints that work, and time in all its spellings."""

import ast
import itertools
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from matfactor_lit.foundations.panels import as_panel
from matfactor_lit.labels.wording import in_shell
from matfactor_lit.reading.readers import read_panel

PLACES, YEARS = ["DEU", "FRA", "ITA"], [2018, 2019, 2020, 2021]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("publishers") / "panel.csv"

    def read(table, **options):
        path.write_text(table if isinstance(table, str) else table.to_csv(index=False), encoding="utf-8")
        return read_panel(path, **options)

    return read


def crossed(**labels):
    """A long table in which every combination of labels has a number of its own."""
    frame = pd.DataFrame(itertools.product(*labels.values()), columns=list(labels))
    return frame.assign(value=np.random.default_rng(0).permutation(len(frame)) + 0.25)


def across(frame, time="year"):
    wide = frame.set_index(list(frame.columns[:-1]))["value"].unstack(time)
    return wide.reset_index().rename_axis(columns=None)


def hints(error):
    """The options in each sentence "To ..., set ...", as a user would copy them from the message."""
    calls = [
        ast.parse(f"f({text})").body[0].value
        for text in re.findall(r"To [^,]*, set (.*?['}\]])\.(?: |$)", str(error))
    ]
    return [{word.arg: ast.literal_eval(word.value) for word in call.keywords} for call in calls]


def numbers(panel):
    return sorted(panel.values[~np.isnan(panel.values)])


def labels(panel, axis):
    return panel.get_index(panel.dims[axis]).tolist()


SURVEY = crossed(year=YEARS, ISO=PLACES, Subject=["jobs", "pay"], sex=["F", "M"])


@pytest.mark.parametrize("form", [lambda frame: frame, across])
def test_where_keeps_lines_by_any_column(form, read):
    panel = read(form(SURVEY), where={"SEX": "m", "ISO": ["ITA", "DEU"]})
    assert labels(panel, 1) == ["DEU", "ITA"] and labels(panel, 2) == ["jobs", "pay"]
    assert_array_equal(panel, SURVEY.value.to_numpy().reshape(4, 3, 2, 2)[:, ::2, :, 1])
    assert "'FRA'" in panel.attrs["notes"] and "'F'" in panel.attrs["notes"]
    assert as_panel(form(SURVEY), where={"sex": "M", "ISO": "DEU,ITA"}).equals(panel)
    assert read(form(SURVEY), where={"sex": "M", "ISO": "FRA"}).shape == (4, 1, 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": {"gender": "F"}}, "'gender' names no column.*'ISO', 'Subject', 'sex'"),
        ({"where": {"ISO": ["DEU", "GER"]}}, "no label 'GER'.*'DEU', 'FRA' and 'ITA'"),
        ({"where": {"ISO": []}}, "no label"),
        ({"where": "sex=F"}, "must be a dict"),
        ({"where": {"sex": "F", "column": "rent"}}, "'jobs' and 'pay'"),
        ({"frequency": "Q"}, "No period is quarterly: they are annual"),
        ({"frequency": "often"}, "must be one of"),
    ],
)
def test_a_wrong_choice_lists_the_right_ones(options, message, read):
    with pytest.raises(ValueError, match=message):
        read(SURVEY, **options)


def test_where_on_merged_cells_header_levels_and_series(read):
    merged = "year,country,gdp,cpi\n2020,NA,1,2\n,US,3,4\n2021,NA,5,6\n,US,7,8\n"
    assert read(merged, where={"country": "US", "column": "cpi"}).values.ravel().tolist() == [4, 8]
    wide = SURVEY.set_index(["year", "ISO", "Subject", "sex"]).value.unstack([1, 2, 3]).to_csv()
    with pytest.raises(ValueError, match="3 levels") as refusal:
        read(wide)
    assert numbers(read(wide, **hints(refusal.value)[0])) == sorted(SURVEY.query("sex == 'F'").value)


def test_an_error_names_the_line_of_the_whole_table(read):
    frame = SURVEY.astype({"value": object})
    frame.loc[11, "value"] = "oops"
    with pytest.raises(ValueError, match="line 13"):
        read(frame, where={"sex": "M"})
    with pytest.raises(ValueError, match="row 11 "):
        as_panel(frame, where={"sex": "M"})
    assert read(frame, where={"sex": "F"}).shape == (4, 3, 2)


def test_frequencies_in_eurostat_and_beside_dates(read):
    tsv = "freq,item,geo\\TIME_PERIOD\t2020\t2020-Q1\t2020-Q2\n" + "".join(
        f"A,{key}\t9\t:\t:\nQ,{key}\t:\t1 p\t2\n" for key in ("x,DE", "y,DE", "x,FR", "y,FR")
    )
    for options in ({"frequency": "quarterly"}, {"where": {"freq": "Q"}}):
        assert_array_equal(read(tsv, **options), np.ones((2, 2, 2)) * [[[1]], [[2]]])
    dated = crossed(FREQ=["M", "Q"], date=["2020-01-01", "2020-04-01"], geo=PLACES, item=["x", "y"])
    assert numbers(read(dated, frequency="Q")) == sorted(dated.query("FREQ == 'Q'").value)
    digits = crossed(period=[2020, 202001, 202002], geo=PLACES, item=["x", "y"])
    with pytest.raises(ValueError, match="frequency='M'"):
        read(digits)
    assert labels(read(digits, frequency="A"), 0) == [2020]


EXTRAS = {
    "UNIT_MEASURE": ["USD", "% of GDP, it's said"],
    "sex": ["F", "M"],
    "age + cohort of the person who answered, in completed years at the last birthday": [
        "young",
        "old",
        "all",
    ],
    "ADJUSTMENT": ["", "SA"],
}
FORMS = {
    "long": lambda frame: frame,
    "across": lambda frame: across(frame, "TIME_PERIOD"),
    "stacked": lambda frame: across(frame, "MEASURE"),
}


@settings(max_examples=25)
@given(
    extras=st.lists(st.sampled_from(list(EXTRAS)), max_size=3, unique=True),
    periods=st.sampled_from([YEARS, ["2020-Q1", "2020-Q2", "2020-Q3"], ["2020", "2020M01", "2020M02"]]),
    form=st.sampled_from(list(FORMS)),
    clutter=st.booleans(),
    seed=st.integers(0, 99),
)
def test_a_table_is_read_or_refused_with_hints_that_work(read, extras, periods, form, clutter, seed):
    axes = {"TIME_PERIOD": periods, "REF_AREA": PLACES, "MEASURE": ["gdp", "cpi"]} | {
        name: EXTRAS[name] for name in extras
    }
    long = crossed(**{name: axes[name] for name in np.random.default_rng(seed).permutation(list(axes))})
    table = FORMS[form](long).sample(frac=1, random_state=seed)
    if clutter:
        table = table.assign(
            DATAFLOW="X", area_code=table.REF_AREA.map(dict(zip(PLACES, [134, 132, 136], strict=True)))
        )
    try:
        readings = [({}, read(table))]
    except ValueError as error:
        readings = [(options, read(table, **options)) for options in hints(error)]
        assert readings, error
    cells = long.set_index("value")
    for options, panel in readings:
        wanted = cells[cells.TIME_PERIOD != "2020"] if "frequency" in options else cells
        for name, label in options.get("where", {}).items():
            wanted = wanted[wanted[name] == label]
        wanted = wanted[options["value"] == wanted.MEASURE] if "value" in options else wanted
        assert numbers(panel) == sorted(wanted.index)
        for (time, row, column), value in panel.to_series().dropna().head(40).items():
            assert str(time) == str(cells.TIME_PERIOD[value]).replace("-Q", "Q").replace("M", "-")
            assert row.startswith(cells.REF_AREA[value])
            assert "value" in options or cells.MEASURE[value] in column


def test_units_join_the_variable_whatever_the_columns_are_called(read):
    pairs = [("beds", "number"), ("beds", "per head"), ("staff", "hours"), ("staff", "number")]
    frame = crossed(year=YEARS, pair=pairs, Area=PLACES)
    frame.insert(1, "Item", frame.pair.str[0])
    frame.insert(2, "Unit", frame.pop("pair").str[1])
    panel = read(frame)
    assert labels(panel, 1) == PLACES and labels(panel, 2) == [" ".join(pair) for pair in pairs]
    assert panel["Item Unit_unit"].values.tolist() == [unit for _, unit in pairs]
    with pytest.raises(ValueError, match=r"row='Item\+Unit'"):
        read(frame, row="Item")


def test_the_hint_for_gaps_lists_every_marker(read):
    text = "year,a_x,a_y\n2020,1,#DIV/0!\n2021,#REF!,2\n"
    with pytest.raises(ValueError, match=re.escape("missing=['#DIV/0!', '#REF!']")):
        read(text)
    assert numbers(read(text, missing=["#DIV/0!", "#REF!"])) == [1, 2]
    with pytest.raises(ValueError, match="Correct them all"):
        read("year,a_x,a_y\n2020,1,(2)\n2021,(3),4\n")


def test_hints_as_flags(read):
    with in_shell(), pytest.raises(ValueError, match="Set --dayfirst or --no-dayfirst"):
        read("date,a_x,a_y\n01/02/2020,1,2\n01/03/2020,3,4\n")
    with in_shell():
        assert "set --missing=-999." in read("year,a_x,a_y\n2020,1,-999\n2021,3,4\n").attrs["notes"]


@pytest.mark.parametrize("name", ["Estimates Start After", "Base year", "Time Period"])
def test_a_column_beside_a_header_of_periods_is_not_the_time(name, read):
    frame = across(crossed(year=YEARS, country=PLACES, item=["x", "y"]))
    frame.insert(
        2,
        name,
        "A:" + frame.country + ":" + frame["item"] if name == "Time Period" else [2015, 2016, 2017] * 2,
    )
    panel = read(frame)
    assert labels(panel, 0) == YEARS and panel.shape == (4, 3, 2) and name in panel.attrs["notes"]


def test_the_faos_bulk_files_have_flags_between_the_years(read):
    lines = [
        f"{area},{item},{k}.5,A,,{k}.75,E," for k, (area, item) in enumerate(itertools.product(PLACES, "xy"))
    ]
    panel = read("\n".join(["Area,Item,Y1961,Y1961F,Y1961N,Y1962,Y1962F,Y1962N", *lines]))
    assert labels(panel, 0) == [1961, 1962] and "'Y1961F'" in panel.attrs["notes"]
    assert_array_equal(panel[1].values.ravel(), np.arange(6) + 0.75)


def test_nitric_oxide_is_not_a_running_number(read):
    frame = crossed(year=YEARS, site=["N", "S"]).assign(NO=[31, 12, 45, 17, 28, 9, 52, 14])
    assert labels(read(frame), 2) == ["value", "NO"]
    assert labels(read(frame.assign(NO=range(1, 9))), 2) == ["value"]


def test_product_codes_that_look_like_years_are_not_the_time(read):
    panel = read(across(crossed(year=YEARS, country=PLACES, product=[1905, 2009]), "product"))
    assert labels(panel, 0) == YEARS and labels(panel, 2) == [1905, 2009]


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        (
            {"year": [2014], "month": [3], "day": [1, 2], "hour": [0, 13]},
            ["2014-03-01 00:00", "2014-03-02 13:00"],
        ),
        (
            {"hour": [1, 24], "day": [30, 31], "month": ["Dec"], "year": [2014]},
            ["2014-12-30 01:00", "2015-01-01"],
        ),
        (
            {"Date": ["2014-03-01", "2014-03-02"], "Time": ["9:30", "18:00:05"]},
            ["2014-03-01 09:30", "2014-03-02 18:00:05"],
        ),
        ({"date": [20140301], "hour": [7, 8], "minute": [0, 30]}, ["2014-03-01 07:00", "2014-03-01 08:30"]),
        ({"year": [2020, 2021], "week": [1, 2]}, ["2019-12-30", "2021-01-11"]),
        ({"year": [2020, 2021], "doy": [1, 60]}, ["2020-01-01", "2021-03-01"]),
        ({"year": [2020, 2021], "semester": [1, 2]}, ["2020-01-01", "2021-07-01"]),
    ],
)
@pytest.mark.parametrize("stacked", [False, True])
def test_time_in_several_columns(parts, expected, stacked, read):
    frame = crossed(**parts, station=["N", "S"], gas=["SO2", "NO2"])
    panel = read(across(frame, "gas") if stacked else frame)
    times = labels(panel, 0)
    assert [times[0], times[-1]] == list(map(pd.Timestamp, expected)) and panel.shape == (4, 2, 2)
    assert numbers(panel) == sorted(frame.value)


def test_text_that_happens_to_tell_most_hours_apart(read):
    frame = across(
        crossed(date=["2020-01-01", "2020-01-02"], hour=[0, 12], site=list("abc"), gas="xy"), "gas"
    )
    assert read(frame.assign(wind=list("NSENWWNSESSW"))).shape == (4, 3, 2)


def test_an_hour_may_be_an_axis_or_a_series(read):
    frame = crossed(date=["2020-01-01", "2020-01-02"], hour=[0, 1, 2], zone=["N", "S"])
    assert read(frame).dims == ("date", "hour", "zone")
    assert read(frame, time="date+hour").shape == (6, 2, 1)
    work = crossed(date=["2020-01-01", "2020-01-02"], firm=["a", "b"]).assign(hour=[8, 7, 6, 8])
    assert labels(read(work), 2) == ["value", "hour"]


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("2015M07D03 2015M07D04", ["2015-07-03", "2015-07-04"]),
        ("2020-D001 2020-D366", ["2020-01-01", "2020-12-31"]),
        ("2020w1 2020w52 2021w1", ["2020-01-01", "2020-12-23", "2021-01-01"]),
        ("2020W01 2020W53", ["2019-12-30", "2020-12-28"]),
        ("2020-A1 2021-A1", ["2020", "2021"]),
        ("2020-T1 2020-T2 2020-T3 2021-T1", ["2020-01-01", "2020-05-01", "2020-09-01", "2021-01-01"]),
        ("2020-T3 2020-T4 2021-T1", ["2020Q3", "2020Q4", "2021Q1"]),
        (
            "01/04/2020 01/07/2020 01/10/2020 01/01/2021",
            ["2020-04-01", "2020-07-01", "2020-10-01", "2021-01-01"],
        ),
        ("11/01/2020 12/01/2020 01/01/2021", ["2020-11-01", "2020-12-01", "2021-01-01"]),
    ],
)
def test_spellings_of_time(written, expected, read):
    frame = crossed(time=written.split(), geo=PLACES, item=["x", "y"])
    for table in (frame, across(frame, "time")):
        panel = read(table).sortby("item")
        assert panel.get_index("time").astype(str).tolist() == expected
        assert_array_equal(panel.values.ravel(), frame.value)


@pytest.mark.parametrize(
    ("written", "message"),
    [("01/01/2020 01/04/2020 01/07/2020", "ambiguous"), ("2021-D365 2021-D366", "'2021-D366'.*not a valid")],
)
def test_times_that_stay_refused(written, message, read):
    with pytest.raises(ValueError, match=message):
        read(crossed(time=written.split(), geo=PLACES, item=["x", "y"]))


def test_codes_keep_their_labels_and_gain_names(read):
    frame = crossed(Year=YEARS, Area=PLACES, **{"Item Code": [7001, 7002]})
    frame.insert(3, "Item", frame["Item Code"].map({7001: "Crops", 7002: "Forest"}))
    panel = read(frame)
    assert labels(panel, 2) == [7001, 7002] and panel["Item Code_name"].values.tolist() == ["Crops", "Forest"]
    assert (
        read(frame, where={"Item Code": "7002"}).shape
        == read(frame, where={"Item": "Forest"}).shape
        == (4, 3, 1)
    )
    assert "Area_name" not in read(frame.assign(capital=frame.Area.str.lower() + "ville")).coords


def test_numbers_that_describe_a_series_beside_its_identifier(read):
    frame = crossed(REF_DATE=YEARS, GEO=PLACES, Products=["food", "rent"])
    series = frame.index % 6
    panel = read(frame.assign(VECTOR=[f"v{k}" for k in series], COORDINATE=series / 10 + 1, DECIMALS=1))
    assert panel.dims == ("REF_DATE", "GEO", "Products")
    assert_array_equal(panel.values.ravel(), frame.value)


def test_a_chosen_label_is_an_axis_and_not_a_series(read):
    frame = across(crossed(year=YEARS, country=PLACES, horizon=[1, 4], item=["x", "y"]), "item")
    assert labels(read(frame, where={"horizon": 4}), 2) == ["x", "y"]
    pairs = [("GDP", "euros"), ("GDP", "growth"), ("Jobs", "heads"), ("Prices", "index")]
    frame = crossed(year=YEARS, Country=PLACES, pair=pairs)
    frame.insert(2, "Subject", frame.pair.str[0])
    frame.insert(3, "Units", frame.pop("pair").str[1])
    assert read(across(frame), where={"Country": "FRA"}).equals(read(across(frame))[:, [1]])


def test_a_code_is_not_a_series_but_a_dummy_is(read):
    frame = across(crossed(year=YEARS, country=PLACES[:2], item=["x", "y"]), "item")
    frame = frame.assign(imf=[134, 132] * 4, euro=[1, 0] * 4, seats=np.arange(8) // 3)
    panel = read(frame)
    assert labels(panel, 2) == ["x", "y", "euro", "seats"] and "'imf' is a code" in panel.attrs["notes"]
    assert labels(read(frame, value=["x", "imf"]), 2) == ["x", "imf"]


CITIES = [("UK", city) for city in ("Leeds", "York", "London")] + [
    ("CA", c) for c in ("London", "Laval", "Banff")
]


@pytest.mark.parametrize("items", [["pm"], ["pm", "ozone"]])
@pytest.mark.parametrize("form", ["long", "year", "item"])
def test_nested_labels_form_one_axis(items, form, read):
    frame = crossed(year=YEARS, place=CITIES, item=items)
    frame.insert(1, "country", frame.place.str[0])
    frame.insert(2, "city", frame.pop("place").str[1])
    panel = read(frame if form == "long" else across(frame, form))
    assert panel.shape == (4, 6, len(items)) and numbers(panel) == sorted(frame.value)
    assert sorted(labels(panel, 1)) == sorted(map(" ".join, CITIES))


def test_nesting_in_a_header_and_on_request(read):
    wide = pd.DataFrame(
        np.arange(24.0).reshape(4, 6), YEARS, pd.MultiIndex.from_tuples(CITIES, names=["country", "city"])
    )
    assert_array_equal(as_panel(wide), wide.to_numpy()[:, :, None])
    assert as_panel(wide, row="country").shape == (4, 2, 5)


def test_lines_of_codes_under_the_header(read):
    text = "sasdate,a_x,a_y\nfactors,0,1\ntransform,5,2\n3/1/1959,1.5,2.5\n6/1/1959,3.5,4.5\n"
    panel = read(text, dayfirst=False)
    assert numbers(panel) == [1.5, 2.5, 3.5, 4.5] and "'transform' on line 3" in panel.attrs["notes"]
    with pytest.raises(ValueError, match="'oops' on line 2"):
        read("date,a_x,a_y\noops,1.5,2.5\n1959-06,3.5,4.5\n")


@pytest.mark.parametrize(
    ("name", "options", "shape", "first"),
    [
        ("inputs/air_year_month_day_hour.csv", {}, (72, 3, 3), 11.39),
        ("inputs/bis_wide.csv", {}, (24, 4, 3), 11.4),
        ("inputs/eurostat_daily.tsv", {}, (20, 3, 4), 10.89),
        ("inputs/faostat_codes.csv", {}, (12, 4, 3), 9.38),
        ("inputs/fredmd_transform_row.csv", {}, (24, 3, 3), 7.18),
        ("inputs/ifs_mixed_frequency.csv", {"frequency": "M"}, (24, 4, 3), 10.83),
        ("inputs/sdmx_mixed_frequency.csv", {"frequency": "Q"}, (24, 4, 3), 9.58),
        ("inputs/sdmx_mixed_frequency.csv", {"where": {"FREQ": "Q"}}, (24, 4, 3), 9.58),
        ("inputs/nested_city_in_country.csv", {}, (12, 12, 1), 11.12),
        ("inputs/oecd_stat_units.csv", {}, (10, 4, 4), 9.49),
        ("inputs/oecd_stat_units.csv", {"column": "VAR+UNIT"}, (10, 4, 4), 9.49),
        ("inputs/weo_subject_twice.xls", {}, (20, 5, 3), 11.21),
        ("inputs/weo_estimates_column.csv", {}, (6, 5, 3), 8.52),
        ("inputs/stacked_numeric_code.csv", {}, (30, 5, 3), 100.53),
        ("inputs/wdi_empty_country.csv", {}, (20, 6, 3), 8.64),
        ("data/downloads/bis_credit_gap.csv", {}, (296, 44, 3), np.nan),
        ("data/downloads/faostat_land.csv", {}, (60, 5, 12), 34539),
        ("data/downloads/macrohistory_r4.dta", {}, (147, 17, 45), 1775),
        ("data/downloads/oecd_cities.csv", {}, (11, 1269, 1), 8),
        ("data/downloads/oecd_hospitals.csv", {}, (12, 35, 10), 1345),
        ("data/downloads/weo_estimates.csv", {}, (6, 91, 16), 2.219),
    ],
)
def test_shared_files(name, options, shape, first, shared):
    panel = read_panel(shared / name, **options)
    assert panel.shape == shape
    assert_array_equal(panel[0, 0, 0], first)
