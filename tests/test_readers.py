"""Text files as people and agencies write them: each is read rightly, or refused with cause and cure."""

import itertools
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from matfactor_lit.reading.layouts import frame_to_panel
from matfactor_lit.reading.readers import read_french_tables, read_panel

VALUES = np.arange(8).reshape(2, 2, 2) + 0.5
CELLS = list(zip(itertools.product([2020, 2021], ["NA", "US"], ["gdp", "cpi"]), VALUES.flat, strict=True))


def long(header="year,country,indicator,value", line="{t},{r},{c},{v}"):
    lines = [line.format(t=t, r=r, c=c, v=v, n=n, k=n + 1) for n, ((t, r, c), v) in enumerate(CELLS)]
    return "\n".join([header, *lines]) + "\n"


LONG = long()
STACKED = "year,country,gdp,cpi\n2020,NA,0.5,1.5\n2020,US,2.5,3.5\n2021,NA,4.5,5.5\n2021,US,6.5,7.5\n"
WIDE = "2020,0.5,1.5,2.5,3.5\n2021,4.5,5.5,6.5,7.5\n"
ACROSS = "NA,gdp,0.5,4.5\nNA,cpi,1.5,5.5\nUS,gdp,2.5,6.5\nUS,cpi,3.5,7.5\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "panel.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_panel(path, **options)

    return read


ORDINARY = {
    "columns in reverse": long("value,indicator,country,year", "{v},{c},{r},{t}"),
    "unknown names": long("a,b,c,d"),
    "spaces and case": long(" YEAR , Country ,Indicator , VALUE ", " {t} , {r} , {c} , {v} "),
    "spaces after quotes": long(line='{t},"{r}" ,"{c}" ,{v}'),
    "spaces as separators": LONG.replace(",", "  "),
    "old Mac line ends": LONG.replace("\n", "\r"),
    "sep line": "sep=;\n" + LONG.replace(",", ";"),
    "pandas index": long(",year,country,indicator,value", "{n},{t},{r},{c},{v}"),
    "pandas index twice": long(",Unnamed: 0,year,country,indicator,value", "{n},{n},{t},{r},{c},{v}"),
    "R row names": long("year,country,indicator,value", '"{k}",{t},{r},{c},{v}'),
    "line numbers and a comment": long("id,year,country,indicator,value,why", "{k},{t},{r},{c},{v},see {n}"),
    "series identifier": long("key,year,country,indicator,value", "{r}.{c},{t},{r},{c},{v}"),
    "compound labels": long("year,series,value", "{t},{r}_{c},{v}"),
    "second column of numbers": long("year,country,indicator,value,se", "{t},{r},{c},{v},0.{k}"),
    "date and its year": long("year,country,indicator,value,Time", "{t},{r},{c},{v},{t}"),
    "trailing separators": LONG.replace("\n", ",\n") + ",,,,\n",
    "padded title and notes": "Table 1,,,\n,,,\n" + LONG + ",,,\nSource: OECD,,,\nNote:,rounded,,\n",
    "prose with commas": "Output, prices, wages, and more\n\n" + LONG + "OECD, Main Indicators, 2024\n",
    "table starts at B2": "Title\n" + "".join(f",{line}\n" for line in STACKED.splitlines()),
    "comments": "# made by a, b, c, d\n# in 2020, 1, 2, 3\n" + STACKED,
    "units row": STACKED.replace("cpi\n", "cpi\n,,USD,%\n"),
    "group row": "Keys,,Data,\n" + STACKED,
    "total row": STACKED + "Total,,14,18\n",
    "empty lines": STACKED.replace("\n", "\n\n  \n"),
    "merged years": STACKED.replace("2020,US", ",US").replace("2021,US", ",US"),
    "numeric code beside the name": STACKED.replace("country", "country,country_id")
    .replace("NA", "NA,516")
    .replace("US", "US,840"),
    "merged header": ",NA,,US,\nyear,gdp,cpi,gdp,cpi\n" + WIDE,
    "time named above": "year,NA,NA,US,US\n,gdp,cpi,gdp,cpi\n" + WIDE,
    "three levels": ",value,value,value,value\ncountry,NA,NA,US,US\nitem,gdp,cpi,gdp,cpi\nyear,,,,\n" + WIDE,
    "dotted names with units": "year,NA.gdp,NA.cpi,US.gdp,US.cpi\n,USD,%,USD,%\n" + WIDE,
    "a row of dashes": ",NA_gdp,NA_cpi,US_gdp,US_cpi\n-,-,-,-,-\n" + WIDE,
    "time across, labels last": "2021,2020,indicator,country\n"
    + "".join(",".join(line.split(",")[::-1]) + "\n" for line in ACROSS.splitlines()),
    "bracketed names": "year,NA (gdp),NA (cpi),US (gdp),US (cpi)\n" + WIDE,
    "printed tuples": "year," + ",".join(f'"{key[1:]}"' for key, _ in CELLS[:4]) + "\n" + WIDE,
    "time in a header level": ",gdp,gdp,cpi,cpi\n,2020,2021,2020,2021\n"
    "NA,.5,4.5,1.5,5.5\nUS,2.5,6.5,3.5,7.5\n",
    "OECD Data Explorer": long(
        "STRUCTURE,STRUCTURE_ID,ACTION,REF_AREA,Reference area,FREQ,UNIT_MEASURE,Unit of measure,"
        "MEASURE,Measure,TIME_PERIOD,Time period,OBS_VALUE,Observation value,OBS_STATUS,UNIT_MULT,DECIMALS",
        "DATAFLOW,X:Y(1.0),I,{r},Land of {r},A,U{c},Unit {c},{c},About {c},{t},,{v},,A,6,1",
    ),
    "OECD.Stat": long(
        "SUBJECT,Subject,LOCATION,Country,TIME,Time,Unit,PowerCode Code,Reference Period,Value,Flags",
        '{c},"About, {c}",{r},Land of {r},{t},{t},Index,0,2015,{v},',
    ),
    "Eurostat SDMX": long(
        "DATAFLOW,LAST UPDATE,freq,unit,na_item,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG",
        "ESTAT:X(1.0),06/02/24 23:00:00,A,PC,{c},{r},{t},{v},p",
    ),
    "SDMX with descriptions": long(
        "REF_AREA: Area,DIM: Item,TIME_PERIOD: Time,OBS_VALUE: Value", "{r},{c},{t},{v}"
    ),
    "Eurostat TSV": "freq,na_item,geo\\TIME_PERIOD\t2021 \t2020 \nA,gdp,NA\t4.5 p\t0.5 \n"
    "A,cpi,NA\t5.5 \t1.5 be\n"
    "A,gdp,US\t6.5 \t2.5 \nA,cpi,US\t7.5 \t3.5 \n",
    "World Bank": '"Data Source","WDI",\n\n"Last Updated Date","2024-07-01",\n\n'
    + "Country Name,Indicator Name,2020,2021,\n"
    + ACROSS.replace("\n", ",\n"),
    "World Bank DataBank": "Country Name,Series Name,2020 [YR2020],2021 [YR2021]\n"
    + ACROSS
    + ",,,\nData from database: WDI,,,\nLast Updated: 07/01/2024,,,\n",
}


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_file_gives_the_clean_panel(name, read):
    panel = read(ORDINARY[name])
    assert [panel[dim].values.tolist() for dim in panel.dims] == [[2020, 2021], ["NA", "US"], ["gdp", "cpi"]]
    assert_array_equal(panel, VALUES)


REFUSED = [
    ("", "empty"),
    ("year,country,indicator,value\n", "no data"),
    (LONG.split("\n", 1)[1], "no header"),
    (long("NA,gdp,2019,1.5", "{r},{c},{t},{v}"), "no header"),
    (LONG + "2020,US,gdp,9\n", "Duplicate.*line 4 .*line 10"),
    (LONG + LONG.split("\n", 1)[1], "Duplicate.*line 2 .*line 10"),
    (LONG + LONG, "line 10"),
    (LONG.replace("0.5", "x"), "'x' on line 2"),
    (LONG.replace("7.5", "x"), "'x' on line 9"),
    (LONG.replace("3.5", "3_5"), "line 5"),
    (LONG.replace("3.5", "3.5²"), "line 5"),
    (LONG.replace("3.5", "#DIV/0!"), "line 5.*missing="),
    (LONG.replace("3.5", "-inf"), "line 5.*infinite"),
    (LONG.replace("3.5", "1e999"), "line 5.*infinite"),
    (LONG.replace("3.5", "3,5"), "line 5 has 5"),
    (LONG.replace("3.5", '"3,5"'), "mixed: '3,5' on line 5"),
    (LONG.replace(".5", ",5"), "line 2 has 5"),
    (LONG.replace(".5", "%"), "'0%' on line 2"),
    (LONG.replace(",7.5", ""), "line 9 has 3"),
    (LONG.replace("2021,NA,gdp", '"2021,NA,gdp'), "line 6.*quotation"),
    (LONG.replace("2021,NA,gdp", "2021,,gdp"), "label on line 6"),
    (LONG.replace("2021,NA,gdp", "2021,NA,GDP"), "'GDP' on line 6.*spelt"),
    (LONG.replace("2021,US,cpi", "2O21,US,cpi"), "'2O21' on line 9"),
    (LONG.replace("2021,US,cpi", "2021-Q1,US,cpi"), "Frequencies are mixed.*line 9"),
    (LONG.replace("2020", "01/02/2020").replace("2021", "01/03/2020"), "ambiguous.*dayfirst="),
    (long("year;country;indicator;value", "{t};{r};{c};{k}.250"), "line 2.*decimal="),
    (long("year,country,indicator,low,high", "{t},{r},{c},{v},{v}"), "value="),
    (STACKED.replace("cpi", "gdp"), "columns 3 and 4"),
    (STACKED.replace("5.5", "high").replace("7.5", "high").replace("3.5", "low"), "'low' on line 3"),
    ("year,CAUR,CAPOP,TXUR,TXPOP\n" + WIDE, "not a matrix panel"),
    ("country,indicator,value\nUS,gdp,1.5\nUS,cpi,2.5\n", "time="),
    ("Country,Series,2020,2O21,2022\nUS,gdp,1,2,3\nUS,cpi,4,5,6\n", "'2O21'"),
    ("date,a_x,a_y\n1964.1,1,2\n1964.2,1,2\n1964.11,1,2\n", "unclear as a time"),
    ("date,a_x,a_y\n196411,1,2\n196412,1,2\n196413,1,2\n", "'196413' on line 4"),
    ("year,a_x,a_y,b_x,b_y\n" + WIDE + "2O22,1,2\n", "line 4 has 3"),
    ("country,year,a,b\nA,2000,1,2\nA,2001,1,2\nB,2000,1,2\nB", "line 5 has 1"),
    ("t,place,a,b\n0,1,7,4\n0,2,8,5\n1,1,9,4\n1,2,3,6\n2,1,2,5\n2,2,1,4\n0,1,7,6\n", "line 2 .*line 8"),
    ("<!DOCTYPE html><p>Not found", "web page"),
    (b"\x80\x04\x95 pickled", "pickle"),
    (LONG.replace("NA", "Côte").encode().replace(b"US", b"\xd6S", 1), "line 4.*encoding="),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_a_bad_file_is_refused_with_its_cause(content, message, read):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        *[
            (a, b, pd.period_range("1988Q4", periods=2, freq="Q"))
            for a, b in [("1988Q4", "1989Q1"), ("1988-Q4", "1989-Q1")]
        ],
        ("Q4 1988", "Q1 1989", pd.period_range("1988Q4", periods=2, freq="Q")),
        *[
            (a, b, pd.period_range("1964-09", periods=2, freq="M"))
            for a, b in [
                ("196409", "196410"),
                ("1964M09", "1964M10"),
                ("1964m9", "1964m10"),
                ("Sep-64", "Oct-64"),
            ]
        ],
        *[
            (a, b, pd.to_datetime(["2020-01-31", "2020-02-01"]))
            for a, b in [
                ("2020-01-31", "2020-02-01"),
                ("2020-01-31T00:00:00Z", "2020-02-01T00:00:00Z"),
                ("2020-01-31 00:00:00+01:00", "2020-02-01 00:00:00+02:00"),
                ("20200131", "20200201"),
                ("31/01/2020", "01/02/2020"),
                ("1/31/2020", "2/1/2020"),
                ("31.01.20", "01.02.20"),
                ("31jan2020", "01feb2020"),
                ('"January 31, 2020"', '"Feb 1, 2020"'),
            ]
        ],
        ("01/01/2020", "01/01/2021", pd.to_datetime(["2020-01-01", "2021-01-01"])),
        ("1/31/2020 9:00 AM", "1/31/2020 1:00 PM", pd.to_datetime(["2020-01-31 09:00", "2020-01-31 13:00"])),
        ("2020-W53", "2021-W01", pd.to_datetime(["2020-12-28", "2021-01-04"])),
        ("t9", "t10", [9, 10]),
        ("9", "10", [9, 10]),
        ("1999.0", "2000.0", [1999, 2000]),
    ],
)
def test_times_come_out_in_order(first, second, expected, read):
    panel = read(f"when,a_x,a_y,b_x,b_y\n{second},4.5,5.5,6.5,7.5\n{first},0.5,1.5,2.5,3.5\n")
    assert panel.get_index("when").tolist() == list(expected)
    assert_array_equal(panel, VALUES)


@pytest.mark.parametrize(
    ("part", "labels", "expected"),
    [("quarter", "41", "2020Q4"), ("Quarter", ["Q4", "Q1"], "2020Q4"), ("month", ["Dec", "Jan"], "2020-12")],
)
def test_a_year_and_its_part_are_combined(part, labels, expected, read):
    text = STACKED.replace("year", f"year,{part}")
    panel = read(text.replace("2020", f"2020,{labels[0]}").replace("2021", f"2021,{labels[1]}"))
    assert panel.get_index(panel.dims[0]).tolist() == [pd.Period(expected), pd.Period(expected) + 1]


@pytest.mark.parametrize(
    ("separator", "cells", "expected"),
    [
        (",", ['"1,234.5"', "2"], [1234.5, 2]),
        (",", ['"1,234"', "987"], [1234, 987]),
        (",", ['"1,234"', '"1,234,567"'], [1234, 1234567]),
        (",", ['"1,234"', '"0,5"'], [1.234, 0.5]),
        (",", ["1.234", "-999"], [1.234, -999]),
        (";", ["1.234", "1.234,5"], [1234, 1234.5]),
        (";", ["1,234", "2,500"], [1.234, 2.5]),
        (";", ["1\xa0234,5", "−1,5E-3"], [1234.5, -0.0015]),
        (";", ["1'234.5", "n/a"], [1234.5, np.nan]),
    ],
)
def test_numbers(separator, cells, expected, read):
    panel = read("\n".join(map(separator.join, [["year", "a_x", "a_y"], ["2020", *cells], ["2021", *cells]])))
    assert_array_equal(panel[0, 0], expected)


@pytest.mark.parametrize(
    ("encoding", "label"),
    [
        ("cp1252", "São Tomé £bn"),
        ("cp1250", "Łódź Śląskie Małopolskie"),
        ("cp1251", "Россия Германия Франция"),
        ("gbk", "中国 美国 日本 德国 国内生产总值"),
        ("cp932", "日本 アメリカ ドイツ 国内総生産"),
        ("utf-16-le", "Ελλάδα"),
    ],
)
def test_encodings_that_are_not_marked(encoding, label, read):
    assert read(LONG.replace("US", label).encode(encoding)).country[1] == label


def test_numbered_axes_beside_numbers_that_do_not_change(read):
    lines = [f"{i},{j},{t},{i + j / 10}" for i, j, t in np.ndindex(2, 3, 4)]
    panel = read("\n".join(["i,j,t,x", *lines]))
    assert panel.dims == ("t", "i", "j") and panel[3, 1, 2] == 1.2


def test_serial_numbers_and_an_indicator_called_days(read):
    text = STACKED.replace("2020", "43861").replace("2021", "43890").replace("year", "date")
    panel = read(text.replace("cpi", "days"))
    assert panel.get_index("date")[1] == pd.Timestamp("2020-02-29")
    assert_array_equal(panel, VALUES)


def test_options_settle_doubt(read):
    dates = LONG.replace("2020", "03/01/2020").replace("2021", "01/02/2020")
    assert_array_equal(read(dates, dayfirst=True), VALUES)
    assert_array_equal(read(dates, dayfirst=False), VALUES[::-1])
    assert_array_equal(read(LONG, row="INDICATOR"), VALUES.transpose(0, 2, 1))
    assert_array_equal(read(STACKED, column="country"), VALUES.transpose(0, 2, 1))
    assert_array_equal(read(ORDINARY["three levels"], row="item"), VALUES.transpose(0, 2, 1))
    assert_array_equal(read(ORDINARY["second column of numbers"], value="se").values.flat[:2], [0.1, 0.2])
    assert np.isnan(read(LONG.replace("0.5", "-999.0").replace("1.5", "x"), missing=[-999, "x"])[0, 0]).all()
    assert read(LONG.replace("US", "Чад").encode("cp1251"), encoding="cp1251").country[1] == "Чад"
    with pytest.raises(ValueError, match="row='nation' names no column.*'country'"):
        read(LONG, row="nation")


@pytest.mark.parametrize("name", ["unit", "currency"])
def test_a_fourth_axis_is_refused_until_it_is_joined_unless_it_is_a_unit(name, read):
    header = f"year,country,indicator,{name},value"
    text = long(header, "{t},{r},{c},USD,{v}") + long("", "{t},{r},{c},EUR,-{v}")
    both = np.concatenate([VALUES, -VALUES], axis=2)
    assert_array_equal(read(text, column=f"indicator+{name}"), both)
    if name == "unit":
        assert_array_equal(read(text), both)
    else:
        with pytest.raises(ValueError, match=r"column='indicator\+currency'.*where={'currency': 'USD'}"):
            read(text)


def test_what_is_left_out_is_noted(read):
    assert read(LONG).attrs == {}
    assert "'se'" in read(ORDINARY["second column of numbers"]).attrs["notes"]
    assert "line 6" in read(ORDINARY["total row"]).attrs["notes"]
    rescaled = long("year,country,indicator,value,UNIT_MULT", "{t},{r},{c},{v},{t}")
    assert "changes within a series" in read(rescaled).attrs["notes"]
    assert "missing=-999" in read(LONG.replace("0.5", "-999")).attrs["notes"]


def test_value_may_be_an_axis_or_an_indicator(read):
    sort = long("year,size,value,return").replace("gdp", "1").replace("cpi", "2")
    assert read(sort).dims == ("year", "size", "value")
    assert_array_equal(read(STACKED.replace("gdp", "value")), VALUES)


def test_a_country_that_pandas_lost_is_explained(tmp_path):
    (tmp_path / "long.csv").write_text(LONG)
    with pytest.raises(ValueError, match="keep_default_na"):
        frame_to_panel(pd.read_csv(tmp_path / "long.csv"))


def french_text(names, stamps=("196401", "196402")):
    def table(title, stamps, start):
        lines = [f"{stamp}," + ",".join(f"{start + j:8.2f}" for j in range(len(names))) for stamp in stamps]
        return "\r\n".join([f"  {title}", "," + ",".join(names), *lines, "", ""])

    return (
        "Made up, in this layout, for a test.\r\nMissing data are indicated by -99.99 or -999.\r\n\r\n"
        + table("Average Value Weighted Returns -- Monthly", stamps, 0).replace("    1.00", "  -99.99", 1)
        + table("Average Equal Weighted Returns -- Monthly", stamps, 100).replace("  101.00", "    -999", 1)
        + table("Average Value Weighted Returns -- Annual", ["  1964"], 200)
        + "Copyright 2024\r\n"
    )


@pytest.mark.parametrize(
    ("names", "columns"),
    [
        ("SMALL LoBM,ME1 BM2,SMALL HiBM,BIG LoBM,ME2 BM2,BIG HiBM", ["BM1", "BM2", "BM3"]),
        ("LoOP LoINV,LoOP HiINV,OP2 INV1,OP2 INV2,HiOP LoINV,HiOP HiINV", ["INV1", "INV2"]),
        ("SMALL NegNI,SMALL LoNI,SMALL HiNI,BIG NegNI,BIG LoNI,BIG HiNI", ["NegNI", "NI1", "NI2"]),
    ],
)
def test_french_sorts_zipped(names, columns, tmp_path):
    path = tmp_path / "sort.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sort.CSV", french_text(names.split(",")))
    panel = read_panel(path)
    assert panel[panel.dims[2]].values.tolist() == columns
    assert_array_equal(panel.values.reshape(2, 6), [[0, np.nan, 2, 3, 4, 5], range(6)])
    assert (
        panel.attrs["table"] == "Average Value Weighted Returns -- Monthly"
        and "table=" in panel.attrs["notes"]
    )
    assert_array_equal(read_panel(path, table="equal").values.flat[:3], [100, np.nan, 102])
    assert read_panel(path, table=2).time.values.tolist() == [1964]
    assert [frame.shape for frame in read_french_tables(path).values()] == [(2, 6), (2, 6), (1, 6)]


def test_french_daily_and_damaged(read):
    text = french_text(
        ["SMALL LoBM", "SMALL HiBM", "BIG LoBM", "BIG HiBM"], ["19640102", "19640103", "19640106"]
    )
    assert read(text).get_index("time")[-1] == pd.Timestamp("1964-01-06")
    for stamp, line in [("19640102", 6), ("19640103", 7), ("19640106", 8)]:
        with pytest.raises(ValueError, match=f"line {line}"):
            read(text.replace(stamp, "196401O6", 1))


def test_shared_files(shared):
    gvar = read_panel(shared / "data/gvar/gvar_1979Q2_2019Q4.csv")
    assert gvar.shape == (163, 28, 6)
    changes = gvar.dropna("country").sortby("country").diff("quarter")
    expected = np.load(shared / "expected/gvar.npy")
    assert_allclose(
        (changes - changes.mean("quarter")) / changes.std("quarter") * expected.std(0), expected, atol=1e-6
    )

    folder = shared / "data/french"
    assert read_panel(folder / "25_Portfolios_5x5.CSV").shape == (1175, 5, 5)
    returns = read_panel(folder / "100_Portfolios_10x10.CSV").sel(Date=slice("1964-01", "2019-12"))
    market = read_french_tables(folder / "F-F_Research_Data_Factors.CSV")["table 1"]["Mkt-RF"]
    excess = returns.values - market["1964-01":"2019-12"].to_numpy()[:, None, None]
    assert np.isnan(excess).sum() == 161
    ours, theirs = np.nan_to_num(excess - np.nanmean(excess, 0)), np.load(shared / "expected/french.npy")
    assert_allclose(ours / ours.std(0), theirs / theirs.std(0), atol=1e-6)

    assert len(read_french_tables(folder / "30_Industry_Portfolios.CSV")) == 8
    for name in ("30_Industry_Portfolios.CSV", "F-F_Research_Data_Factors.CSV"):
        with pytest.raises(ValueError, match="not a matrix panel"):
            read_panel(folder / name)
