"""Mixed frequencies, names to split, further axes, and lines that are not data."""

import gzip
import io
import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from scipy.io import savemat

import matfactor_lit as mf
from matfactor_lit.reading.output import write_whole

PLACES, ITEMS = ["Keld", "Orm", "Vik"], ["fruit", "fish"]
X = np.random.default_rng(0).normal(100, 5, (4, 3, 2)).round(1)
YEARS = [2018, 2019, 2020, 2021]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
        return mf.read_panel(tmp_path / "file", **options)

    return read


def long(values, **labels):
    frame = pd.DataFrame(itertools.product(*labels.values()), columns=list(labels))
    return frame.assign(value=np.ravel(values))


def wide(names):
    return pd.DataFrame(X.reshape(4, 6), pd.Index(YEARS, name="year"), names).reset_index()


def assert_is_the_panel(panel):
    assert_array_equal(panel, X)
    assert [panel[dim].values.tolist() for dim in panel.dims[1:]] == [PLACES, ITEMS]


MONTHS = pd.period_range("2015-01", periods=36, freq="M")
WRITTEN = {
    "as periods": (str, str),
    "Eurostat's": (lambda m: m.strftime("%YM%m"), lambda p: str(p).replace("Q", "-Q")),
    "beside dates": (lambda m: f"{m.start_time:%Y-%m-%d}", str),
    "first month": (str, lambda p: str(p.asfreq("M", "start"))),
    "last month": (str, lambda p: str(p.asfreq("M", "end"))),
    "first days": (lambda p: f"{p.start_time:%Y-%m-%d}",) * 2,
    "last days": (lambda p: f"{p.end_time:%Y-%m-%d}",) * 2,
    "first and last days": (lambda m: f"{m.start_time:%Y-%m-%d}", lambda p: f"{p.end_time:%Y-%m-%d}"),
}


def mixed_table(frequencies, written):
    """A series for each frequency, whose value is the position of its period's last month."""
    lines = [
        (written[k > 0](period), place, code, MONTHS.get_loc(period.asfreq("M", "end")) + 0.5)
        for k, code in enumerate(frequencies)
        for period in MONTHS.asfreq(code).unique()
        for place in PLACES
    ]
    return pd.DataFrame(lines, columns=["time", "country", "indicator", "value"])


@pytest.mark.parametrize("spelling", WRITTEN)
@pytest.mark.parametrize("frequencies", ["MQ", "MQY"])
def test_slower_series_stand_at_the_ends_of_their_periods(read, frequencies, spelling):
    panel = read(mixed_table(frequencies, WRITTEN[spelling]).sample(frac=1, random_state=0))
    for code, span in zip(frequencies, (1, 3, 12), strict=False):
        expected = np.where(np.arange(36) % span == span - 1, np.arange(36) + 0.5, np.nan)
        assert_array_equal(panel.sel(indicator=code, country="Orm"), expected)


@pytest.mark.parametrize("spelling", ["as periods", "first days", "last days", "first and last days"])
def test_years_among_quarters(read, spelling):
    panel = read(mixed_table("QY", WRITTEN[spelling]))
    assert_array_equal(panel.sel(indicator="Q", country="Orm"), np.arange(2.5, 36, 3))
    assert_array_equal(panel.sel(indicator="Y", country="Orm")[3::4], [11.5, 23.5, 35.5])


def test_mixed_frequencies_across_the_header_and_in_one_series(read):
    table = mixed_table("MQ", WRITTEN["as periods"])
    across = table.pivot_table("value", ["country", "indicator"], "time").reset_index()
    assert_array_equal(read(across), read(table))
    with pytest.raises(ValueError, match="frequency='M'"):
        read(table.assign(indicator="gdp"))
    dated = mixed_table("MQ", WRITTEN["first days"]).rename(columns={"indicator": "FREQ"})
    with pytest.raises(ValueError, match="frequency='M'"):
        read(pd.concat([dated.assign(indicator=name) for name in ITEMS]))


def test_a_few_scattered_values_are_not_moved(read):
    values = np.ones((36, 3, 2))
    values[1:, 0, 0], values[3, 0, 0] = np.nan, 1
    assert_array_equal(read(long(values, time=MONTHS, country=PLACES, item=ITEMS)), values)


@pytest.mark.parametrize("split", ["/", " : ", "~"])
def test_split_in_every_layout(read, split):
    names = [f"{place}{split}{item}" for place in PLACES for item in ITEMS]
    across = pd.DataFrame(X.reshape(4, 6).T, pd.Index(names, name="series"), YEARS).reset_index()
    across.insert(0, "id", [f"S{k}" for k in range(6)])
    headed = pd.concat([pd.DataFrame({"id": ["H"], "series": ["Keld"]}), across])
    tall = long(X, year=YEARS, unique_id=names).rename(columns={"value": "y"})
    for table in wide(names), across, headed, tall, tall.assign(unit="kg"):
        assert_is_the_panel(read(table, split=split))
    assert_is_the_panel(mf.as_panel(tall, split=split))
    assert_is_the_panel(mf.as_panel(xr.DataArray(wide(names).set_index("year")).T, split=split))


def test_split_by_letters_and_where_it_cannot_apply(read):
    glued = wide([state + item for state in ("CA", "NY", "TX") for item in ("UR", "POP")])
    with pytest.raises(ValueError, match="split=2"):
        read(glued)
    assert_array_equal(read(glued, split=2).sel(row="NY", column="POP"), X[:, 1, 1])
    for table, split, cause in [
        (glued, "/", "does not cut 'CAUR'"),
        (glued, 4, "does not cut 'CAUR'"),
        (glued, True, "split must be"),
        (long(X, year=YEARS, place=PLACES, item=ITEMS), 2, "two labels already"),
    ]:
        with pytest.raises(ValueError, match=cause):
            read(table, split=split)
    with pytest.raises(ValueError, match="does not apply"):
        mf.as_panel(X, split="/")


def test_further_axes(read, tmp_path):
    values, axes = np.arange(48.0).reshape(4, 3, 2, 2), ["place", "item", "age"]
    table = long(values, year=YEARS, place=PLACES, item=ITEMS, age=[10, 20])
    with pytest.raises(ValueError, match=r"column='item\+age'.*TensorPCA.*axes=\['place', 'item', 'age'\]"):
        read(table)
    cube = read(table, axes=axes)
    assert cube.dims == ("year", *axes) and cube.age.values.tolist() == [10, 20]
    assert_array_equal(cube, values)
    cube.to_netcdf(tmp_path / "cube.nc", engine="scipy")
    np.save(tmp_path / "cube.npy", values)
    np.savez(tmp_path / "cube.npz", X=values, age=[10, 20])
    series = table.set_index(["year", *axes]).value
    others = [mf.read_panel(tmp_path / f"cube.{kind}", axes=axes) for kind in ("nc", "npy", "npz")]
    others += [mf.as_panel(data, axes=axes) for data in (table, values, cube.T, series.unstack(axes))]
    others += [read(series.unstack("year").reset_index(), axes=axes)]
    for other in others:
        assert other.dims[1:] == tuple(axes)
        assert_array_equal(other.sel(item=ITEMS) if other["item"].dtype.kind != "i" else other, values)
    assert read(table, axes=axes[::-1], where={"place": "Orm"}).shape == (4, 2, 2, 1)
    with pytest.raises(ValueError, match="axes='sex' names no column"):
        read(table, axes=["place", "sex"])
    for data in cube, values:
        with pytest.raises(ValueError, match="TensorPCA"):
            mf.ProjectedPCA(1).fit(data)


def test_sdmx_lines_that_are_not_observations(read):
    table = long(X, TIME_PERIOD=[f"{y}-01: {y}-01" for y in YEARS], REF_AREA=PLACES, MEASURE=ITEMS)
    table = table.rename(columns={"value": "OBS_VALUE"}).assign(TITLE="")
    table.insert(0, "ACTION", "I")
    further = [
        ("I", "", "Keld", "fruit", "", "a series"),
        ("I", "2018-01: 2018-01", "Keld", "~", "", "a group"),
        ("I", "2018-01: 2018-01", "Keld", "fish", "", "an observation"),
        ("D", "2022-01: 2022-01", "Keld", "fish", 1, ""),
        ("D", "", "Gone", "", "", ""),
    ]
    panel = read(pd.concat([pd.DataFrame(further, columns=table.columns), table]))
    assert_is_the_panel(panel)
    assert "2 lines with the action D" in panel.notes and "3 lines of attributes" in panel.notes


def test_lines_around_the_data(read):
    names = [f"{place} - {item}" for place in PLACES for item in ITEMS]
    head, *lines = wide(names).to_csv(index=False).splitlines()
    metadata = ["id,001,002,003,004,005,006", "No. Obs,40,40,40,40,40,40", "Updated" + ",2024-01-05" * 6]
    assert_is_the_panel(read("\n".join([head, *metadata, *lines])))
    assert_is_the_panel(read("\n".join(['"Food, sold" 1 2', "", head, *lines, "", '1,"An early figure."'])))
    flagged = [line.replace(",", ",A,").replace(",A,", ",", 1) + ",A" for line in (head, *lines)]
    assert_is_the_panel(read("\n".join(flagged)))
    with pytest.raises(ValueError, match="is not a time"):
        read("\n".join([head, metadata[0], "unknown" + lines[0][4:], *lines[1:]]))
    across = wide(names).set_index("year").T.reset_index().to_csv(index=False).splitlines()
    assert_is_the_panel(read("\n".join([across[0], ",Tonnes,,,", *across[1:4], ",Kilos,,,", *across[4:]])))
    aligned = long(X, year=YEARS, place=PLACES, item=ITEMS).to_string(index=False)
    assert_is_the_panel(read(f"Food, by place, as revised in March of 2021\n\n{aligned}"))


@pytest.mark.parametrize("order", [1, -1])
def test_a_footer_that_a_spreadsheet_filled_or_moved(read, order):
    table = long(X, year=YEARS, place=PLACES, item=ITEMS).pivot_table("value", ["place", "item"], "year")
    footer = pd.DataFrame({"place": ["Footnotes:", "1", "An office"], "item": ["", "An early figure.", ""]})
    lines = pd.concat([table.reset_index(), footer]).iloc[:, ::order].assign(seen="yes")
    panel = read(lines, row="place", column="item")
    assert_is_the_panel(panel.sel(item=ITEMS))
    assert "footer from line 8" in panel.notes
    with pytest.raises(ValueError, match="line 8.*is missing"):
        read(pd.concat([lines, lines.head(1).assign(place="Ness")]))


def test_a_list_of_matrices_needs_three_names():
    with pytest.raises(ValueError, match="must name different axes"):
        mf.as_panel(dict(zip(YEARS, X, strict=True)), row="time")


def test_a_sheet_of_contents_gives_way(read):
    pytest.importorskip("openpyxl")
    names = [f"{place} ; {item} ;" for place in PLACES for item in ITEMS]
    contents = pd.DataFrame({"series": names, "type": "Original", "unit": "kg", "start": "Mar", "count": 4})
    with pd.ExcelWriter(stored := io.BytesIO()) as book:
        contents.to_excel(book, sheet_name="First", index=False)
        wide(names).to_excel(book, sheet_name="Second", index=False)
    assert_is_the_panel(read(stored.getvalue()))


def test_withheld_and_full_width_cells(read):
    panel = read("year,a_x,a_y\n2020,(D),－１２．５\n2021,[c],１，２３４．５\n2022,(NA),３\n")
    assert_array_equal(panel[:, 0].T, [[np.nan] * 3, [-12.5, 1234.5, 3]])
    assert "3 gaps" in panel.notes
    with pytest.raises(ValueError, match="not a number"):
        read("year,a_x,a_y\n2020,5²,1\n2021,1,2\n")


def test_a_network_is_noted_with_the_line_that_aligns_it(read):
    flows = long(np.arange(36.0), year=YEARS, exporter=PLACES, importer=PLACES).query("exporter != importer")
    panel = read(flows)
    assert "panel.sel({'importer': panel['exporter'].values})" in panel.notes
    assert np.isnan(np.diagonal(panel.sel({"importer": panel["exporter"].values}), 0, 1, 2)).all()


def test_matlab_and_r(read):
    savemat(
        stored := io.BytesIO(), {"Y": X, "time": YEARS, "rows": np.array(PLACES, object), "columns": ITEMS}
    )
    assert_is_the_panel(panel := read(stored.getvalue()))
    assert panel.time.values.tolist() == YEARS
    savemat(bomb := io.BytesIO(), {"Y": np.zeros((300, 100, 100))}, do_compression=True)
    for content, cause in [
        (bomb.getvalue(), "past the limit"),
        (stored.getvalue()[:300], "cut short"),
        (gzip.compress(b"X\n\0\0\0\3"), r"\.rds.*write\.csv\(readRDS"),
        (gzip.compress(b"RDX3\nX\n"), r"\.RData.*write\.csv"),
    ]:
        with pytest.raises(ValueError, match=cause):
            read(content)


def test_what_other_programs_need_of_written_files(tmp_path):
    panel = xr.DataArray(X, [("year", YEARS), ("place", ["Åland", "Côte", "1"]), ("item", ITEMS)])
    path = mf.write_panel(panel, tmp_path / "panel.csv")
    assert path.read_bytes().startswith(b"\xef\xbb\xbf") and mf.read_panel(path).equals(panel)
    path = mf.write_panel(panel.assign_attrs(units="kg"), tmp_path / "panel.nc")
    with xr.open_dataset(path) as stored:
        assert stored["value"].units == mf.read_panel(path).units == "kg"
    with pytest.raises(OSError, match="Cannot write .*below.csv"):
        write_whole({path / "below.csv": ""})


@pytest.mark.parametrize(
    ("name", "options", "shape", "place", "value"),
    [
        ("index_sheet.xlsx", {}, (24, 4, 3), (0, 1, 2), 100.8),
        ("displayed_table.csv", {}, (8, 4, 3), (0, 1, 2), 2007.4),
        ("id_lines.csv", {}, (12, 4, 3), (0, 1, 2), 101),
        ("bracket_gaps.csv", {}, (10, 4, 3), (0, 1, 2), 5018.1),
        ("aligned_title.txt", {}, (12, 4, 3), (0, 1, 1), 0.009866),
        ("joined_labels.csv", {"split": " : "}, (22, 4, 3), (0, 1, 2), 101.5),
        ("glued_names.csv", {"split": 2}, (24, 3, 3), (0, 1, 2), 100.8),
        ("year_week.csv", {"time": "Year+Week"}, (156, 2, 1), (0, 1, 0), 20.0),
        ("other_program.mat", {}, (24, 3, 4), (0, 1, 2), 100.0),
    ],
)
def test_further_layouts(shared, name, options, shape, place, value):
    if name.endswith("xlsx"):
        pytest.importorskip("openpyxl")
    panel = mf.read_panel(shared / "inputs" / name, **options)
    assert (panel.shape, panel.values[place]) == (shape, value)
