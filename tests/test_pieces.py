"""Tables that come in pieces: blocks, sheets, titled tables, and names that hold the time."""

import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import matfactor_lit as mf
from matfactor_lit.reading.options import Unclear, require

ROWS, COLUMNS, YEARS = ["Keld", "Orm", "Vik"], ["fish", "salt"], list(range(2015, 2021))
X = np.random.default_rng(0).normal(100, 5, (6, 3, 2)).round(2)
NAMES = [f"{row}_{column}" for row in ROWS for column in COLUMNS]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        text = content if isinstance(content, str) else content.to_csv(index=False)
        (tmp_path / "panel.csv").write_text(text)
        return mf.read_panel(tmp_path / "panel.csv", **options)

    return read


@pytest.fixture
def book(tmp_path):
    pytest.importorskip("openpyxl")

    def book(sheets):
        with pd.ExcelWriter(tmp_path / "book.xlsx", engine="openpyxl") as writer:
            for name, sheet in sheets.items():
                sheet.to_excel(writer, sheet_name=name, index=False)
        return tmp_path / "book.xlsx"

    return book


def assert_is_the_panel(panel):
    panel = panel if panel.shape[1] == 3 else panel.transpose(panel.dims[0], *panel.dims[:0:-1])
    assert [panel[dim].values.tolist() for dim in panel.dims] == [YEARS, ROWS, COLUMNS]
    assert_array_equal(panel, X)


def by_year(values, names):
    return pd.DataFrame(values, pd.Index(YEARS, name="year"), names).reset_index()


DAYS = pd.bdate_range("2021-01-04", periods=8).strftime("%Y-%m-%d")
OWN_DAYS = [DAYS[:6], DAYS.delete([1, 2]), DAYS[3:]]
BLOCK_HEADERS = {
    "one name": lambda row: [["Date", f"{row} fish", f"{row} salt"]],
    "own names": lambda row: [[f"{row} day", f"{row} fish", f"{row} salt"]],
    "no name": lambda row: [["", f"{row} fish", f"{row} salt"]],
    "a title above": lambda row: [[row, "", ""], ["Date", "fish", "salt"]],
}


@pytest.mark.parametrize("spacer", [0, 1])
@pytest.mark.parametrize("header", BLOCK_HEADERS)
def test_each_block_keeps_its_own_dates(read, header, spacer):
    blocks = [
        pd.DataFrame(BLOCK_HEADERS[header](row) + [[day, *X[t, i]] for t, day in enumerate(OWN_DAYS[i])])
        for i, row in enumerate(ROWS)
    ]
    blocks = [block.reindex(columns=range(3 + spacer)) for block in blocks]
    panel = read(pd.concat(blocks, axis=1).to_csv(index=False, header=False))
    assert panel.shape == (8, 3, 2) and panel.count() == 2 * 17
    for i, days in enumerate(OWN_DAYS):
        assert_array_equal(panel.loc[pd.to_datetime(days), ROWS[i], COLUMNS], X[: len(days), i])


def test_blocks_as_pandas_names_them_and_blocks_with_the_same_dates():
    frame = pd.DataFrame({"Date": DAYS[:6], "Keld": X[:, 0, 0], "Date.1": DAYS[2:], "Orm": X[:, 1, 0]})
    assert_array_equal(mf.as_panel(frame)[2:, 1, 0], X[:, 1, 0])
    assert_array_equal(mf.as_panel(frame.assign(**{"Date.1": DAYS[:6]}))[:, :, 0], X[:, :2, 0])


@pytest.mark.parametrize("form", ["{c}_{y}", "{c}{y}", "{c}.{y}", "{c} ({y})", "{y}_{c}", "{y} {c}"])
@pytest.mark.parametrize("side", [["id", "region"], ["region", "founded"], ["region"]])
def test_the_time_may_be_a_part_of_each_name(read, form, side):
    labels = pd.DataFrame({"id": [1, 2, 3], "region": ROWS, "founded": [1901, 1950, 1977]})[side]
    series = {form.format(c=c, y=y): X[t, :, j] for j, c in enumerate(COLUMNS) for t, y in enumerate(YEARS)}
    assert_is_the_panel(read(labels.assign(**series)))
    assert_is_the_panel(mf.as_panel(labels.assign(**series)))


def test_names_with_quarters_numbered_rows_and_years_that_are_not_the_time(read):
    series = {f"{c}_2019Q{t + 1}": X[t, :, j] for j, c in enumerate(COLUMNS) for t in range(4)}
    panel = read(pd.DataFrame({"id": [7, 8, 9], **series}))
    assert_array_equal(panel, X[:4])
    assert str(panel.get_index("time")[0]) == "2019Q1" and panel["id"].values.tolist() == [7, 8, 9]
    bonds = read(by_year(X.reshape(6, 6), [f"{row}_{due}" for row in ROWS for due in (2030, 2040)]))
    assert bonds.get_index("year").tolist() == YEARS and bonds["column"].values.tolist() == [2030, 2040]


@pytest.mark.parametrize("marker, missing", [("#N/A N/A", None), ("n.v.", "n.v."), ("closed", ["Closed"])])
def test_a_series_of_gaps_alone_is_an_empty_series(read, marker, missing):
    for names, shape in (NAMES, (6, 3, 2)), (["Ash", "Birch", "Cedar", "Elm", "Fir", "Oak"], (6, 6, 1)):
        panel = read(by_year(X.reshape(6, 6), names).assign(**{names[3]: marker}), missing=missing)
        assert panel.shape == shape
        assert_array_equal(panel.values.reshape(6, 6), np.where(np.arange(6) == 3, np.nan, X.reshape(6, 6)))


def test_a_key_for_one_part_of_a_joined_row_is_no_series(read):
    lines = [
        (form, row, year, 1700 + 13 * i, *(X[t, i] + (form == "FS")))
        for form, rows in (("INDL", ROWS), ("FS", ROWS[:2]))
        for i, row in enumerate(rows)
        for t, year in enumerate(YEARS)
    ]
    panel = read(pd.DataFrame(lines, columns=["format", "firm", "year", "key", *COLUMNS]), row="format+firm")
    assert_array_equal(panel[:, :3], X)


def test_plain_series_are_one_column_whichever_way_time_runs(read):
    frame = by_year(X.reshape(6, 6), ["ARVUR", "BELUR", "CORNUR", "DUUR", "S11", "S12"])
    for table in frame, frame.set_index("year").T.rename_axis("name").reset_index():
        assert_array_equal(read(table), X.reshape(6, 6, 1))
    glued = by_year(X.reshape(6, 6), [name.replace("_", "")[-7:] for name in NAMES])
    with pytest.raises(Unclear, match="split=3.*split='none'"):
        read(glued)
    assert_array_equal(read(glued, split="none"), X.reshape(6, 6, 1))


def test_a_lone_series_is_copied_to_every_row(read):
    panel = read(by_year(X.reshape(6, 6), NAMES).assign(Oil=np.arange(6) + 0.5))
    assert_is_the_panel(panel[:, :, :2])
    assert_array_equal(panel.sel(column="Oil").T, [np.arange(6) + 0.5] * 3)


SHEETS = {
    "rows": {row: by_year(X[:, i], COLUMNS) for i, row in enumerate(ROWS)},
    "columns": {column: by_year(X[:, :, j], ROWS) for j, column in enumerate(COLUMNS)},
    "years": {str(y): pd.DataFrame(X[t], columns=COLUMNS).assign(town=ROWS) for t, y in enumerate(YEARS)},
    "columns, time across": {
        column: pd.DataFrame(X[:, :, j].T, pd.Index(ROWS, name="town"), YEARS).reset_index()
        for j, column in enumerate(COLUMNS)
    },
}


@pytest.mark.parametrize("name", SHEETS)
def test_the_sheets_become_an_axis_and_the_refusal_says_how(book, name):
    notes = pd.DataFrame({"About": ["Invented figures", "in tonnes"]})
    path = book({"Notes": notes, **SHEETS[name], "Codes": pd.DataFrame({"a": [1, 2], "b": 3, "c": 4})})
    with pytest.raises(Unclear) as refusal:
        mf.read_panel(path)
    assert refusal.value.remedies[0][1] == {"table": "all"}
    assert_is_the_panel(panel := mf.read_panel(path, table="all"))
    assert "'Notes'" in panel.attrs["notes"] and "'Codes'" in panel.attrs["notes"]


def test_sheets_are_matched_by_label_and_a_fault_names_its_sheet(book):
    keld, orm, vik = SHEETS["rows"].values()
    ragged = {"Keld": keld, "Orm": orm.iloc[::-1, ::-1].rename(columns=str.title), "Vik": vik.iloc[2:, :2]}
    expected = X.copy()
    expected[:2, 2], expected[:, 2, 1] = np.nan, np.nan
    assert_array_equal(mf.read_panel(book(ragged), table="all"), expected)
    assert mf.read_panel(book(ragged), table="all", where={"sheet": ["Keld", "Vik"]}).shape == (6, 2, 2)
    with pytest.raises(ValueError, match="'oops' on line 3 of 'Orm'"):
        mf.read_panel(book({"Keld": keld, "Orm": orm.replace(X[1, 1, 0], "oops")}), table="all")


def test_a_sheet_called_all_and_a_sheet_with_none_like_it(book):
    path = book({"All": SHEETS["rows"]["Keld"], **SHEETS["rows"]})
    with pytest.raises(Unclear, match=r"table='\*'"):
        mf.read_panel(path)
    assert mf.read_panel(path, table="all").shape == (6, 2, 1)
    assert mf.read_panel(path, table="*").shape == (6, 4, 2)
    alone = book({"Data": SHEETS["rows"]["Keld"], "Notes": pd.DataFrame({"About": ["Invented"]})})
    assert_array_equal(mf.read_panel(alone)[:, :, 0], X[:, 0])


def test_titled_tables_and_the_files_of_an_archive_become_an_axis_too(read, tmp_path):
    texts = {row: sheet.to_csv(index=False) for row, sheet in SHEETS["rows"].items()}
    assert_is_the_panel(read("\n".join(f"{row}\n{text}" for row, text in texts.items()), table="all"))
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for row, text in texts.items():
            archive.writestr(f"data/{row}.csv", text)
    assert_is_the_panel(mf.read_panel(tmp_path / "all.zip", table="all"))


@pytest.mark.parametrize(
    "between", ["End of table 1.\nTable 2\n{header}", "\nQuarters\n{header}", "Quarters,,,,,,\n"]
)
def test_frequency_chooses_among_tables_one_above_another(read, between):
    years = by_year(X.reshape(6, 6), NAMES)
    quarters = (years * 2).assign(year=pd.period_range("2015Q1", periods=6, freq="Q").strftime("%Y Q%q"))
    header, body = quarters.to_csv(index=False).split("\n", 1)
    text = years.to_csv(index=False) + between.format(header=header + "\n") + body + "End of table 2.\n"
    assert_array_equal(read(text, frequency="Q"), 2 * X)
    assert_is_the_panel(read(text, frequency="A"))


@pytest.mark.parametrize("fault", ["from os import no_such_name", "import no_such_package", "1 / 0"])
def test_a_package_that_fails_to_import_is_not_called_absent(tmp_path, monkeypatch, fault):
    (tmp_path / "broken_package.py").write_text(fault)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ValueError, match="installed but fails to import"):
        require("broken_package", "this")
    monkeypatch.setitem(sys.modules, "broken_package", None)
    with pytest.raises(ValueError, match="pip install broken-package "):
        require("broken_package", "this")


def test_years_of_two_digits_in_the_names(read):
    series = {f"{c}{(97 + t) % 100:02}": X[t, :, j] for j, c in enumerate(COLUMNS) for t in range(6)}
    panel = read(pd.DataFrame({"id": [1, 2, 3], "region": ROWS, **series}))
    assert panel.get_index("time").tolist() == list(range(1997, 2003))
    assert_array_equal(panel, X)
    assert read(by_year(X[:, :, 0], ["age15", "age16", "age17"])).get_index("year").tolist() == YEARS


def test_blocks_may_end_in_their_dates_and_have_remarks_and_units(read):
    frame = pd.DataFrame({"Date": DAYS[:6], "Keld": X[:, 0, 0], "Date.1": DAYS[2:], "Orm": X[:, 1, 0]})
    text = frame.to_csv(index=False).replace("Date.1", "Date")
    for table in frame.iloc[:, ::-1], frame.assign(why="seen"), text.replace("Orm\n", "Orm\n,kg,,kg\n"):
        assert_array_equal(read(table).sel(series="Orm")[2:, 0], X[:, 1, 0])
    with pytest.raises(ValueError, match="'oops' on line 3, column 'Orm'"):
        read(frame.replace(X[1, 1, 0], "oops"))


def test_a_series_is_never_taken_for_the_time(read):
    frame = by_year(X.reshape(6, 6), NAMES).rename(columns={"year": "obs"})
    assert_is_the_panel(read(frame[[*NAMES, "obs"]]))
    with pytest.raises(ValueError, match="No column seems to hold the time"):
        read(frame[NAMES])


def test_a_counter_within_each_label_stays_the_time(read):
    lines = [(row, t + 1, *X[t, i]) for i, row in enumerate(ROWS) for t in range(6)]
    assert_array_equal(read(pd.DataFrame(lines, columns=["town", "round", "gdp_2010", "gdp_2015"])), X)


def test_a_sheet_that_is_no_table_is_left_out_but_a_damaged_one_is_refused(book):
    scratch = pd.DataFrame([[1.5, 2.5, 3.5]] * 3, columns=[4.5, 5.5, 6.5])
    panel = mf.read_panel(book(SHEETS["rows"] | {"Scratch": scratch}), table="all")
    assert_is_the_panel(panel)
    assert "'Scratch'" in panel.attrs["notes"]
    damaged = SHEETS["rows"]["Orm"].assign(**{"": [None] * 5 + [1.5]})
    with pytest.raises(ValueError, match="In the sheet 'Orm'"):
        mf.read_panel(book(SHEETS["rows"] | {"Orm": damaged}), table="all")
