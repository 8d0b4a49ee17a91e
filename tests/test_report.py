"""The main job: `analyze`, its report, its files and the command."""

import base64
import codecs
import csv
import io
import json
import pickle
import re
import subprocess
import sys
from warnings import warn
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pinned import STORED

import matfactor_lit as mf
from matfactor_lit.reporting import pipeline
from matfactor_lit.reporting.command import main

HOSTILE = ["<script>alert(1)</script>", "$\\frac{$", "=1+1", "@SUM(A1)", "-2+3", "日本", "a\x1b[31m", "NA"]


def labelled(ranks=(2, 2), **options):
    X = mf.simulate.matrix_panel((80, 20, 8), ranks, factor_variance=4, **options).panel
    quarters = pd.period_range("2000Q1", periods=80, freq="Q")
    return xr.DataArray(X, {"quarter": quarters, "<b>firm": [f"f{i}" for i in range(20)], "=item": HOSTILE})


def pictures(page):
    return [ElementTree.fromstring(base64.b64decode(data)) for data in re.findall(r"base64,([^\"]+)", page)]


def test_hostile_labels_stay_text_everywhere(tmp_path):
    analysis = mf.analyze(labelled(errors="t3"), ranks=(2, 2))
    analysis.save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and "<b>" not in page and "\x1b" not in repr(analysis)
    drawn = {text.strip() for picture in pictures(page) for text in picture.itertext()}
    assert set(HOSTILE[:6]) <= drawn
    with open(tmp_path / "column_loadings.csv", encoding="utf-8-sig", newline="") as file:
        first = [line[0] for line in csv.reader(file)]
    assert first == ["'=item", *HOSTILE[:2], "'=1+1", "'@SUM(A1)", "'-2+3", *HOSTILE[5:]]


@pytest.mark.parametrize("ranks", [(2, 2), (2, 0), (0, 2), (0, 0)])
def test_every_structure_has_a_report_and_files(ranks, tmp_path):
    analysis = mf.analyze(labelled(ranks), ranks=ranks, clusters=False)
    analysis.save(tmp_path, forecast=0)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"ranks {ranks}" in page and page.count("Loadings of the") == 2 * np.count_nonzero(ranks)
    saved = pd.read_csv(tmp_path / "factors.csv", index_col=0)
    assert saved.index[0] == "2000Q1"
    assert_allclose(saved.to_numpy(dtype=float).ravel(), analysis.model.factors_.values.ravel())


def test_the_report_says_what_was_done():
    panel = labelled().cumsum("quarter").drop_isel(quarter=40)
    panel[:, 0, 0], panel[5, 1, 1] = 7, np.nan
    steps = " ".join(mf.analyze(panel[::-1], "diff", ranks=2).steps)
    for fact in "time order", "differenced", "322 missing values", "1 series is constant", "gaps: 2010Q1":
        assert fact in steps
    assert "very persistent" in " ".join(mf.analyze(labelled().cumsum("quarter").cumsum("quarter")).steps)


def test_clusters_reach_the_report(tmp_path):
    analysis = mf.analyze(mf.simulate.clustered_panel("I", (20, 20)).panel, scale=False)
    assert analysis.clusters.n_clusters_ == (3, 3)
    assert "row_clusters.csv" in [path.name for path in analysis.save(tmp_path, forecast=0)]
    page, labels = (tmp_path / "report.html").read_text(encoding="utf-8"), analysis.clusters.row_labels_
    for cluster in range(3):
        assert f"Row cluster {cluster}: {', '.join(map(str, labels.index[labels == cluster]))}<" in page


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("shape", [(3, 4, 4), (30, 1, 12), (30, 2, 2), (30, 1, 1), (6, 40, 30)])
def test_tiny_panels_get_a_report(shape):
    analysis = mf.analyze(np.random.default_rng(0).standard_normal(shape))
    assert "nan" not in repr(analysis) and pictures(analysis.to_html())


def test_a_failed_save_leaves_the_old_files(tmp_path):
    (tmp_path / "report.html").write_text("old")
    (tmp_path / "factors.csv").mkdir()
    with pytest.raises(OSError, match="factors.csv"):
        mf.analyze(labelled((0, 0))).save(tmp_path, forecast=0)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["factors.csv", "report.html"]
    assert (tmp_path / "report.html").read_text() == "old"


def test_the_command_agrees_with_the_library(tmp_path, capsys):
    panel = labelled().assign_coords({"=item": list("abcdefgh")}).rename({"<b>firm": "firm", "=item": "item"})
    panel.to_dataframe("value").to_csv(tmp_path / "panel.csv")
    assert (
        main([str(tmp_path / "panel.csv"), "--json", "--forecast", "2", "--out", str(tmp_path / "out")]) == 0
    )
    result, analysis = json.loads(capsys.readouterr().out), mf.analyze(panel)
    ahead, saved = result.pop("forecast"), pd.read_csv(tmp_path / "out" / "forecast.csv")
    assert ahead["time"] == ["2020Q1", "2020Q2"]
    assert_allclose(ahead["forecast"], analysis.forecast(2), atol=1e-5)
    assert_allclose(saved["upper"], np.ravel(ahead["upper"]))
    assert "no change" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert result == {
        "cautions": [],
        "shape": [80, 20, 8],
        "rows": panel.firm.values.tolist(),
        "columns": list("abcdefgh"),
        "structure": analysis.structure.kind,
        "ranks": [2, 2],
        "explained": pytest.approx(analysis.model.explained_),
    }
    saved = pd.read_csv(tmp_path / "out" / "row_loadings.csv", index_col=0)
    assert_allclose(saved, analysis.model.row_loadings_, atol=1e-8)


@pytest.mark.parametrize(
    "content, flags, message",
    [
        (None, [], "panel.csv"),
        ("", [], "empty"),
        ("year,a,b,v\n2000,x,y,1\n2001,x,y,oops\n2002,x,y,2\n", ["--value", "v"], "line 3"),
        ("year,a,b,v\n2000,x,y,1\n2001,x,y,-1\n2002,x,y,2\n", ["--transform", "log-diff"], "year 2001"),
        ("year,a,b,v\n2000,x,y,1\n2001,x,y,-1\n2002,x,y,2\n", ["--ranks", "2,2"], "impossible"),
    ],
)
def test_the_command_reports_bad_input_in_one_line(tmp_path, capsys, content, flags, message):
    if content is not None:
        (tmp_path / "panel.csv").write_text(content)
    assert main([str(tmp_path / "panel.csv"), "--row", "a", "--column", "b", *flags]) == 1
    out, err = capsys.readouterr()
    assert out == "" and err.count("\n") == 1 and message.lower() in err.lower()


def test_random_walks_are_cautioned_first_and_then_have_no_factors():
    walks = 100 + np.random.default_rng(0).standard_normal((60, 6, 5)).cumsum(axis=0)
    levels, changes = mf.analyze(walks, clusters=False), mf.analyze(walks, "auto", clusters=False)
    assert repr(levels).startswith("Cautions\n- The series of all the columns trend")
    page = levels.to_html(forecast=0)
    assert page.index("--transform auto") < page.index("Findings")
    assert changes.ranks == (0, 0) and "trend" not in set(changes.cautions["kind"])


def test_three_periods_are_not_a_finding():
    analysis = mf.analyze(np.random.default_rng(0).standard_normal((3, 6, 5)))
    assert "short" in set(analysis.cautions["kind"]) and "too few periods" in analysis.findings[0]


def test_a_slipped_decimal_point_changes_nothing(shared):
    panel = mf.read_panel(shared / "data" / "gvar" / "gvar_1979Q2_2019Q4.csv").dropna("country")
    slipped = panel.copy()
    slipped.loc["2000Q1", "DE", "y"] *= 1000
    clean, found = (mf.analyze(X, "diff", clusters=False) for X in (panel, slipped))
    assert found.outliers.astype(str).values[:, :3].tolist() == [["2000Q1", "DE", "y"]]
    assert found.ranks == clean.ranks
    assert_allclose(found.model.row_loadings_, clean.model.row_loadings_, atol=0.005)
    assert_allclose(found.model.column_loadings_, clean.model.column_loadings_, atol=0.005)


def test_results_come_back_in_the_units_and_shape_of_the_panel():
    whole = 1000 * np.exp((0.02 + 0.002 * labelled()).cumsum("quarter"))[:, :8, :4]
    panel = whole[:-2].copy()
    panel[-1, :3], panel[:, 5], panel[30, 0, 0] = np.nan, np.nan, 1e6
    analysis = mf.analyze(panel, "auto", ranks=1, clusters=False)
    assert np.isnan(analysis.explained_by_axis[0]["f5"]) and "f5" not in analysis.model.row_loadings_.index
    ahead, now = analysis.forecast(2, level=0.9), analysis.nowcast()
    assert_allclose(ahead["forecast"], whole.sel(ahead.coords), rtol=0.05)
    assert ((ahead["lower"] < ahead["forecast"]) & (ahead["forecast"] < ahead["upper"])).all()
    assert now.where(panel.notnull()).equals(panel) and now[:, 5].isnull().all()
    assert_allclose(now[-1, :3], whole[-3, :3], rtol=0.03)
    newer = analysis.update(whole[-4:, ::-1])
    assert (newer.ranks, newer.preparation.choices_) == (analysis.ranks, analysis.preparation.choices_)
    assert newer.preparation.table_.equals(analysis.preparation.table_)
    assert newer.panel.shape == (79, 7, 4) and str(newer.forecast().quarter.values[0]) == "2020Q1"
    kept = mf.analyze(panel, "auto", ranks=1, clusters=False, outliers="keep")
    assert len(analysis.outliers) == 1 and kept.outliers.empty and kept.panel[29, 0, 0] > 1


def test_an_overall_factor_is_not_rotated_away():
    rng = np.random.default_rng(0)
    R = np.column_stack([np.full(10, 3.0), np.linspace(-1, 1, 10)])
    X = R @ rng.standard_normal((100, 2, 2)) @ R.T + rng.standard_normal((100, 10, 10))
    analysis = mf.analyze(X, ranks=2, clusters=False)
    assert_allclose(analysis.model.row_loadings_[1], 1, atol=0.1)
    assert "is an overall one" in " ".join(analysis.findings)
    fewer = mf.analyze(X, ranks=(1, 2), clusters=False)
    promised = float(re.search(r"a further ([\d.]+)% across rows", fewer.findings[1])[1]) / 100
    assert promised == pytest.approx(analysis.model.explained_ - fewer.model.explained_, abs=0.002)


def test_a_change_of_loadings_is_cautioned():
    before, after = (labelled(random_state=seed).values for seed in (1, 2))
    cautions = mf.analyze(np.concatenate([before, after]), ranks=2, clusters=False).cautions
    assert re.search(r"around (7[6-9]|8[0-4])", cautions.set_index("kind")["message"]["break"])


def test_names_stand_for_codes():
    names = [f"Crop {letter}" for letter in "ABCDEFGH"]
    panel = (
        labelled().rename({"=item": "item"}).assign_coords(item=range(7001, 7009), item_name=("item", names))
    )
    analysis = mf.analyze(panel, {"Crop A": "diff", "7002": "diff", "*": "none"}, ranks=2, clusters=False)
    page = analysis.to_html(forecast=0)
    assert analysis.model.column_loadings_.index[0] == 7001 and "7001" not in repr(analysis)
    assert ">Crop H<" in page and "Crop H" in {t.strip() for p in pictures(page) for t in p.itertext()}
    assert mf.plot.loadings(analysis.model, "columns").get_yticklabels()[0].get_text() == "Crop A"


def test_the_command_chooses_lines_and_prints_on_any_console(tmp_path, monkeypatch):
    panel = labelled()[:30, :4, :3].rename({"<b>firm": "firm", "=item": "item"})
    table = panel.assign_coords(item=["Gdp", "Café, bar", "日本"]).to_dataframe("value").reset_index()
    pd.concat([table.assign(basis="A"), table.assign(basis="B")]).to_csv(tmp_path / "p.csv", index=False)
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), encoding="cp1251"))
    flags = [
        "--where",
        "basis=A",
        "--frequency",
        "Q",
        "--transform",
        "Café, bar=diff,none",
        "--forecast",
        "1",
    ]
    assert main([str(tmp_path / "p.csv"), *flags]) == 0
    console.seek(0)
    text = console.read()
    assert "4 x 3 series" in text and "(diff): Cafe, bar." in text and "2007Q3" in text


def test_an_analysis_from_the_first_release_forecasts_and_updates():
    found, _ = pickle.loads(
        (STORED / f"0.1.0{'_pandas2' * (pd.__version__ < '3')}-results.pickle").read_bytes()
    )
    with pytest.warns(UserWarning, match="differences too"):
        assert np.isfinite(found["analysis"].forecast(2)).all()
    newer = found["analysis"].update(mf.datasets.load_macro())
    assert newer.ranks == found["analysis"].ranks and set(newer.preparation.choices_.values()) == {"log-diff"}


def test_help_imports_nothing_heavy():
    code = "from matfactor_lit.reporting.command import main; main(['--help'])"
    done = subprocess.run([sys.executable, "-X", "importtime", "-c", code], capture_output=True, text=True)
    assert "--forecast" in done.stdout and "numpy" not in done.stderr


def test_the_console_script_agrees_with_main_and_plants_no_false_module(capsys):
    code = "from matfactor_lit.reporting.command import run\ntry: run()\nfinally:\n"
    code += "    import sys; assert sys.modules.get('dask', True) and sys.modules['scipy.stats'].__spec__"
    done = subprocess.run([sys.executable, "-c", code, "--json"], capture_output=True, text=True, check=True)
    assert main(["--json"]) == 0 and json.loads(done.stdout) == json.loads(capsys.readouterr().out)


def test_scattered_errors_get_the_cell_wise_loss():
    panel = labelled() + np.random.default_rng(0).standard_t(2.5, (80, 20, 8))
    assert type(mf.analyze(panel, ranks=2, clusters=False).model) is mf.CellHuberPCA


@pytest.mark.filterwarnings("always")
def test_the_command_gives_each_warning_once(tmp_path, capsys, monkeypatch):
    path = tmp_path / "walks.csv"
    mf.write_panel(mf.datasets.load_macro()[:, :6, :4], path)
    monkeypatch.setattr(pipeline, "rank_table", lambda *_: [warn("Take care.", stacklevel=k) for k in (1, 2)])
    assert main([str(path), "--transform", "auto", "--json"]) == 0
    lines = capsys.readouterr().err.splitlines()
    assert "matfactor: warning: Take care." in lines
    assert len(lines) == len(set(lines))


def growing(periods=60):
    """Positive levels with plain labels, some of which hold a slash."""
    panel = 1000 * np.exp((0.01 + 0.004 * labelled()).cumsum("quarter"))[:periods, :5, :4]
    panel = panel.rename({"<b>firm": "firm", "=item": "item"})
    return panel.assign_coords(firm=["A/S", "Bö", "C", "D", "E"], item=["sales", "km/h", "jobs", "stock"])


@pytest.fixture(scope="module")
def firms():
    return mf.analyze(growing(), "log-diff", ranks=1, clusters=False)


def test_an_analysis_keeps_its_own_copy_of_the_panel():
    X = np.array(labelled()[:40, :5, :4])
    analysis, twin = mf.analyze(X, ranks=1), mf.analyze(X.copy(), ranks=1)
    X *= -3
    assert analysis.source.equals(twin.source) and analysis.model.residuals().equals(twin.model.residuals())
    assert_allclose(analysis.forecast(2), twin.forecast(2))


@pytest.mark.parametrize("estimator", [mf.CellHuberPCA(), mf.KendallPCA(), mf.HuberPCA(), None])
def test_the_share_explained_is_that_of_the_standardised_series(estimator):
    X = np.array(labelled((1, 1)))
    X[:8, 0, :2] *= 500
    analysis = mf.analyze(X, ranks=1, estimator=estimator, clusters=False, outliers="keep")
    left = (analysis.model.residuals().values / X.std(axis=0)) ** 2
    assert analysis.explained == pytest.approx(1 - left.mean())
    assert_allclose(analysis.explained_by_axis[1], np.maximum(1 - left.mean(axis=(0, 1)), 0), atol=1e-9)
    assert f"{analysis.explained:.0%} of the variation" in analysis.findings[0]


def test_a_network_is_aligned_and_its_diagonal_is_left_alone(tmp_path):
    names = list("ABCDEF")
    X = labelled((1, 1)).values[:40, :6, :6]
    flows = xr.DataArray(X, {"year": range(1980, 2020), "exporter": names, "importer": names}).to_series()
    flows = flows[[a != b for _, a, b in flows.index]].drop((1990, "A", "B"))
    analysis = mf.analyze(flows.rename("value").reset_index(), ranks=1, clusters=False)
    assert analysis.source.importer.values.tolist() == names and analysis.missing.to_numpy().sum() == 1
    for result in analysis.nowcast(), analysis.forecast(2), analysis.simulate(1, 3)[0]:
        assert (np.isnan(result.values) == np.eye(6, dtype=bool)).all()
    assert "filled 1 missing value" in repr(analysis) and "absent" not in repr(analysis)
    analysis.save(tmp_path, forecast=1)
    assert len(pd.read_csv(tmp_path / "forecast.csv")) == 30


def test_a_rerun_removes_only_the_files_that_we_wrote(firms, tmp_path):
    (tmp_path / "row_clusters.csv").write_text("the user's own")
    firms.save(tmp_path, forecast=1)
    written = firms.save(tmp_path, forecast=0)
    assert set(tmp_path.iterdir()) == {*written, tmp_path / "row_clusters.csv"}
    firms.save(tmp_path, forecast=1)
    (tmp_path / "forecast.csv").write_text("edited")
    firms.save(tmp_path, forecast=0)
    assert (tmp_path / "forecast.csv").read_text() == "edited"
    assert (tmp_path / "row_loadings.csv").read_bytes().startswith(codecs.BOM_UTF8)


@pytest.mark.parametrize("refit", [True, False])
def test_an_update_refuses_positions_and_counts_what_it_loses(firms, refit):
    X = growing(64).values
    bare = mf.analyze(X[:60], "log-diff", ranks=1, clusters=False)
    for piece in X[60:], mf.as_panel(X[60:]), xr.DataArray(X[60:], dims=bare.source.dims):
        with pytest.raises(ValueError, match="whole panel"):
            bare.update(piece, refit=refit)
    assert_allclose(bare.update(X, refit=refit).source, X)
    newer = growing(61)[-3:].copy()
    newer[0, :2], newer[-1, 0] = np.nan, np.nan
    with pytest.warns(UserWarning, match="8 known values"):
        assert "8 known values" in " ".join(firms.update(newer, refit=refit).steps)


def test_an_update_keeps_the_doubt_about_the_ranks():
    macro = mf.datasets.load_macro()
    earlier = mf.analyze(macro[:-1], "log-diff", clusters=False)
    (doubt,) = earlier.cautions.query("kind == 'unsure ranks'")["message"]
    later = pickle.loads(pickle.dumps(earlier.update(macro[-1:]).update(macro[-1:], refit=False)))
    assert later.cautions["message"].tolist().count(doubt) == 1 and "as given" not in later.findings[0]
    assert any("false factor" in text for text in later.cautions["message"])
    assert not any("false factor" in text for text in later.steps)


def test_news_adds_up_to_the_update_without_refitting():
    panel, series = growing(61), ("C", "jobs")
    panel[:, 4], panel[30, 0, 0], panel[-1, 2:] = np.nan, 1e7, np.nan
    earlier = mf.analyze(panel[:-1], "log-diff", ranks=1, clusters=False)
    panel[-2, 1, 1] *= 1.01
    later, news = earlier.update(panel, refit=False), earlier.news(panel, series=series)
    assert len(earlier.outliers) == len(later.outliers) == 1 and len(news) == 8 + 1
    before = earlier.forecast(2).loc[:, *series]
    after = [later.nowcast()[-1].loc[series], later.forecast()[0].loc[series]]
    assert_allclose(news.sum(), after - before.values, rtol=1e-3)
    assert later.model.row_loadings_.equals(earlier.model.row_loadings_)
    assert "2015Q2" in later.to_html(forecast=1)


def test_the_command_shows_each_step_of_the_chosen_series(firms, tmp_path, capsys):
    mf.write_panel(growing(), file := tmp_path / "firms.csv")
    flags = [str(file), "--transform", "log-diff", "--ranks", "1", "--out", str(tmp_path)]
    assert main([*flags, "--forecast", "9", "--show", "A/S/km/h"]) == 0
    lines = re.findall(
        r"(20\d\dQ\d) +([\d,.]+) +([\d,.]+) to ([\d,.]+) +(\S+)% +(\S+)%", capsys.readouterr().out
    )
    figures = np.array([[float(word.replace(",", "")) for word in line[1:]] for line in lines])
    ahead = firms.forecast(9, 0.9).sel(firm="A/S", item="km/h").to_dataarray().values
    path = np.r_[growing().values[-4:, 0, 1], ahead[0]]
    assert_allclose(figures[:, :3], ahead.T, rtol=0.005)
    assert_allclose(figures[:, 3:].T, 100 * (path[4:] / [path[3:-1], path[:-4]] - 1), atol=0.051)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "A/S, km/h" in {text for picture in pictures(page) for text in picture.itertext()}
    assert main([*flags, "--show", "C/job"]) == 1 and "'jobs'" in capsys.readouterr().err
    assert main([*flags, "--forecast", "5000"]) == 1 and "at most 300" in capsys.readouterr().err
    with pytest.raises(SystemExit):
        main([*flags, "--forecast", "1000000000"])


def test_the_command_sets_a_scenario_beside_the_baseline(firms, tmp_path, capsys):
    mf.write_panel(growing(), file := tmp_path / "firms.csv")
    value = round(1.1 * float(growing()[-1, 2, 0]))
    flags = [str(file), "--transform", "log-diff", "--ranks", "1", "--given", f"C/sales=,{value}"]
    assert main([*flags, "--json", "--out", str(tmp_path)]) == 0
    result = json.loads(capsys.readouterr().out)["forecast"]
    assert result["forecast"][1][2][0] == value
    assert_allclose(result["forecast"], firms.forecast(4, given={("C", "sales"): [np.nan, value]}), rtol=1e-5)
    assert_allclose(pd.read_csv(tmp_path / "forecast.csv")["baseline"], firms.forecast(4).values.ravel())
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert {"baseline", "scenario"} <= set(pictures(page)[0].itertext()) and "standard deviations" in page
    assert main([*flags, "--forecast", "1"]) == 1


def test_the_command_splits_names_and_spells_its_hints_as_flags(tmp_path, capsys):
    table = growing()[:, 2:, 2:].to_series().unstack(["firm", "item"])
    table.set_axis([a + b for a, b in table.columns], axis=1).to_csv(file := tmp_path / "glued.csv")
    assert main([str(file), "--split", "1", "--transform", "diff", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["rows"], result["columns"]) == (list("CDE"), ["jobs", "stock"])
    file.write_text("date,a,b,v\n" + "".join(f"0{k}/0{k + 1}/2020,x,y,{k}\n" for k in (1, 3, 4, 8)))
    assert main([str(file)]) == 1 and "--no-dayfirst" in capsys.readouterr().err
    with pytest.raises(ValueError, match="dayfirst=False"):
        mf.read_panel(file)


def test_a_day_that_does_not_begin_at_midnight_is_shown_as_a_date():
    days = pd.date_range(end="2024-04-24", periods=40, tz="Africa/Cairo")
    panel = growing(40).assign_coords(quarter=days)
    assert ">2024-04-26<" in mf.analyze(panel, "log-diff", ranks=1, clusters=False).to_html()


def test_the_report_quotes_the_backtest_at_the_horizon_that_it_shows(firms):
    ratio = firms.backtest(steps=6).loc[("all", 6), "no change"]
    assert f"Six periods ahead, the errors were {1 - ratio:.0%} smaller" in firms.to_html(forecast=6)


def test_a_folded_vector_model_is_cautioned_and_not_narrated():
    folded = np.reshape(mf.simulate.vector_panel((100, 120), k=1).panel, (100, 12, 10))
    analysis = mf.analyze(folded, clusters=False)
    assert "structure" in set(analysis.cautions["kind"]) and "led by" not in " ".join(analysis.findings)


def test_stopped_series_and_crises_are_cautioned():
    panel = labelled((1, 1))[:, :8, :6].copy()
    assert mf.analyze(panel, ranks=1, clusters=False).cautions.empty
    panel[40:, 3, 2], panel[-2:, 0] = np.nan, np.nan
    panel[-1] = 8 * panel.std("quarter") * np.random.default_rng(0).standard_normal((8, 6))
    panel[-1, 3, 2] = np.nan
    said = mf.analyze(panel, ranks=1, clusters=False).cautions.set_index("kind")["message"]
    assert "f3/=1+1" in said["stale"] and "2009Q4" in said["stale"] and "f0" not in said["stale"]
    assert "ends in" in said["crisis"] and "2019Q4" in said["crisis"]


def test_the_report_names_the_largest_source_of_variance():
    rng = np.random.default_rng(0)
    X = (
        rng.standard_normal((100, 12, 10))
        + 2 * rng.standard_normal((100, 12, 1))
        + rng.normal(size=(100, 1, 1))
    )
    findings = mf.analyze(mf.as_panel(X, row="firm"), ranks=1, clusters=False).findings
    assert "most of all to what it shares within its firm" in " ".join(findings)


def test_quarterly_columns_lead_the_report_and_do_not_decide_the_ranks(tmp_path):
    monthly = mf.simulate.matrix_panel((120, 6, 6), (1, 1), factor_variance=4).panel
    X = 100 * np.exp(0.003 * np.cumsum(np.asarray(monthly), axis=0))
    time = pd.period_range("2010-01", periods=120, freq="M")
    panel = xr.DataArray(X, {"month": time, "country": list("ABCDEF"), "item": [*"pqrst", "GDP"]})
    panel[:, :, 5] = panel[:, :, 5].rolling(month=3).mean()
    panel[time.month % 3 > 0, :, 5] = np.nan
    truth = 100 * (panel[-1, :, 5] / panel[-4, :, 5] - 1)
    panel[-1] = np.nan
    analysis, alone = (mf.analyze(X, "log-diff", clusters=False) for X in (panel, panel[:, :, :5]))
    assert analysis.ranks == alone.ranks and analysis.explained == pytest.approx(alone.explained)
    assert 0 <= analysis.explained_by_axis[1]["GDP"] <= 1 and "left out" not in set(analysis.cautions["kind"])
    text = repr(analysis)
    assert text.startswith("Nowcast") and "GDP, 2019Q4" in text
    growth, lower, upper = np.array(re.findall(r"\n[A-F] +(\S+) \((\S+) to (\S+)\)", text), float).T
    assert_allclose(growth, 100 * (analysis.nowcast()[-1, :, 5] / panel[-4, :, 5] - 1), atol=0.051)
    assert np.sum((lower <= truth) & (truth <= upper)) >= 4
    analysis.save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.split("<h2>")[1].startswith("Nowcast") and len(pd.read_csv(tmp_path / "nowcast.csv")) == 6
    assert pd.read_csv(tmp_path / "column_loadings.csv", index_col=0).loc["GDP"].notna().all()
