"""What a report says agrees with what it draws and saves, whatever the labels are called."""

import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from report_panels import mixed_analysis, mixed_panel, picture, words

import matfactor_lit as mf
from matfactor_lit.figures import charts
from matfactor_lit.reporting.patterns import whole_percents
from matfactor_lit.reporting.trial import Trial


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    analysis, folder = mixed_analysis(), tmp_path_factory.mktemp("report")
    return analysis, analysis.save(folder, show=("Land 2", "GDP"))[0].read_text(encoding="utf-8"), folder


def test_the_filled_values_are_those_in_the_picture_and_no_absent_series_counts(saved):
    analysis, page, _ = saved
    drawn = [text.text for text in picture(page, "Missing periods").findall(".//{*}text")]
    assert sum(int(text) for text in drawn if text.isdigit()) == 8 + 2 and drawn.count("×") == 1
    assert "filled 10 missing values" in " ".join(analysis.steps)


def test_a_pattern_is_led_by_the_largest_loading_in_the_csv_file(saved):
    analysis, _, folder = saved
    leaders = pd.read_csv(folder / "column_loadings.csv", index_col=0).abs().idxmax()
    assert "GDP" in set(leaders)
    for k, leader in enumerate(leaders, 1):
        assert re.search(
            rf"pattern {k} \(\d+% of the variation\) is led by {leader}", " ".join(analysis.findings)
        )


def test_the_heading_names_the_file_and_counts_every_column(saved):
    analysis, page, _ = saved
    assert "<h1>Factor report on economy &lt;1&gt;.csv</h1>" in page and "/some/folder" not in page
    assert "8 countries × 11 items, 120 periods from 2015-04 to 2025-03" in page
    assert "economy &lt;1&gt;.csv" in pickle.loads(pickle.dumps(analysis)).to_html(forecast=0)


def test_shares_add_up_and_two_that_differ_are_explained(saved):
    text = " ".join(saved[0].findings)
    whole = int(re.search(r"explain (\d+)%", text)[1])
    assert sum(map(int, re.findall(r"\((\d+)% of the variation", text))) == whole
    sources = text.partition("The average series")[2]
    assert sum(map(int, re.findall(r"\((\d+)%\)", sources))) == 100
    wide = int(re.search(r"panel-wide patterns \((\d+)%", sources)[1])
    assert wide < whole and f"the {whole}% above is larger because" in sources


def test_whole_percents_add_up_and_move_by_less_than_a_point():
    rng = np.random.default_rng(0)
    for shares in rng.dirichlet(np.ones(5), 200) * rng.uniform(size=(200, 1)):
        percents = whole_percents(shares, shares.sum())
        assert sum(percents) == round(100 * shares.sum()) and np.abs(percents - 100 * shares).max() < 1


def test_the_unpublished_quarter_is_drawn_and_listed_with_the_interval_in_the_csv_file(saved):
    _, page, folder = saved
    chart = picture(page, "Forecasts with")
    texts = [text.text for text in chart.findall(".//{*}text")]
    assert {"Land 2, GDP", "to 2025Q2"} <= set(texts) and not any(
        re.search(r"\d{4}-\d\d", text) for text in texts
    )
    fan = np.array([point.split(",") for point in chart.find(".//{*}polygon").get("points").split()], float)
    widths = fan[:3, 1] - fan[:2:-1, 1]
    assert widths[0] == 0 < widths[1] < widths[2]
    line = pd.read_csv(folder / "nowcast.csv", index_col=[0, 1]).loc[("Land 2", "GDP")]
    cells = re.search(r">2025Q1</td><td[^>]*>([\d,.]+)</td><td[^>]*>([\d,.]+) to ([\d,.]+)<", page).groups()
    expected = line[["value", "value_lower", "value_upper"]].to_numpy(float)
    found = [float(cell.replace(",", "")) for cell in cells]
    np.testing.assert_allclose(found, expected, atol=0.03 * (expected[2] - expected[1]))


@pytest.mark.parametrize(
    "time, expected",
    [
        (pd.period_range("2000-02", "2025-03", freq="M"), ["2005", "2010", "2015", "2020", "2025"]),
        (pd.period_range("2019Q3", "2025Q2", freq="Q").astype(str), [*map(str, range(2020, 2026))]),
        (pd.date_range("2024-01-17", "2024-11-20"), ["2024-04-01", "2024-07-01", "2024-10-01"]),
        (pd.RangeIndex(1961, 2015), ["1970", "1980", "1990", "2000", "2010"]),
    ],
)
def test_ticks_fall_on_round_dates(time, expected):
    svg = charts.lines([charts.Plot("", time, [charts.Line(np.ones(len(time)))])], charts.PHONE)
    assert sorted(re.findall(r">(\d{4}[^<]*)<", svg)) == expected


@pytest.mark.parametrize(
    "no_change, ar, p, verdict",
    [
        (0.6, 0.98, 0.01, "no better than a simple rule."),
        (1.2, 0.70, 0.01, "no better than a simple rule."),
        (0.6, 0.80, 0.40, "better than simple rules, though that may be chance."),
        (0.6, 0.80, 0.01, "better than simple rules."),
    ],
)
def test_the_verdict_rests_on_the_best_rival(no_change, ar, p, verdict):
    index = pd.MultiIndex.from_product([["all", "all"], [0, 1, 2]]).delete(3)
    line = {"no change": no_change, "AR(1)": ar, "p AR(1)": p, "coverage": 0.9, "forecasts": 50}
    table = pd.DataFrame(line, index)
    table.attrs = {"periods": [1] * 12, "chosen_later": []}
    trial = Trial.of(table, 2, seasonal=False)
    assert next(trial.verdict(2)).endswith(f"were {verdict}")
    assert f"were {verdict}" in trial.nowcast_verdict("all", "GDP", 3)


def test_doubt_about_the_ranks_is_a_finding_and_the_evidence_is_explained():
    narrow, wide = (mf.simulate.matrix_panel((100, 20, p), (1, 1), factor_variance=4).panel for p in (4, 12))
    assert "four columns are too few" in mf.analyze(narrow, clusters=False).findings[1]
    clear = mf.analyze(wide, clusters=False)
    assert clear.findings[1].startswith("Both counts are firm")
    table = clear.selection.evidence
    raised = table.assign(threshold=table["threshold"].mask(table["axis"] == "rows", 1e3))
    faint = replace(clear, selection=replace(clear.selection, evidence=raised))
    assert faint.findings[1].startswith("These ranks are doubtful: across rows there is no clear line")
    assert "For the rows the ring lies under its threshold" in words(faint.to_html(forecast=0))


@pytest.mark.parametrize("shape", [(8, 1), (1, 8)])
def test_an_axis_of_one_label_has_no_pattern_and_the_rest_is_the_series_own(shape):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60, 1, 1)) + rng.standard_normal((60, *shape))
    analysis, lone = mf.analyze(X, ranks=1), ("rows", "columns")[shape.index(1)]
    text = " ".join(analysis.findings)
    assert lone not in text and "(0%)" not in text and f"Across {lone}" not in analysis.to_html(forecast=0)
    assert f"The other {1 - analysis.explained:.0%} is the series' own" in text


OUR_WORDS = ["all", "forecast", "lower", "step", "period", "series", "explained", "value", "name", "*", "row"]


@pytest.mark.parametrize("steps", [1, 3])
@pytest.mark.parametrize("order", [1, -1])
def test_labels_may_be_words_of_ours(order, steps, tmp_path):
    panel = mixed_panel(4)[-60:].assign_coords(item=OUR_WORDS[::order], country=OUR_WORDS[:4])
    analysis = mf.analyze(panel, "log-diff", ranks=1, clusters=False)
    page = analysis.save(tmp_path, forecast=steps, show=("all", "all"))[0].read_text(encoding="utf-8")
    by_column = page.partition("The test for each column")[2].partition("</table>")[0]
    assert re.findall(r"<tr><th>([^<]*)</th><td", by_column) == OUR_WORDS[::order]


def test_an_axis_may_be_named_like_a_part_of_a_forecast():
    analysis = mf.analyze(sales().rename(store="lower"), "diff", ranks=1, clusters=False)
    assert "What comes next" not in analysis.to_html()
    with pytest.raises(ValueError, match="'lower'.*Rename"):
        analysis.to_html(forecast=2)


def sales():
    X = 100 + mf.simulate.matrix_panel((60, 6, 4), (1, 1)).panel.cumsum(axis=0) / 3
    months = pd.period_range("2020-01", periods=60, freq="M")
    return xr.DataArray(np.array(X), {"month": months, "store": [*"ABCDEF"], "line": [*"wxyz"]})


@pytest.mark.parametrize("periods", [1, 4])
def test_closing_zeros_are_taken_as_unpublished(periods):
    zeros, blank = sales(), sales()
    zeros[-periods:], blank[-periods:] = 0, np.nan
    analysis, twin = (mf.analyze(X, "auto", ranks=1, clusters=False) for X in (zeros, blank))
    kind, message = analysis.cautions.iloc[0]
    assert kind == "zeros" and "unpublished" in message and "2024-12" in message
    assert (
        not {"crisis", "wild cell"} & set(analysis.cautions["kind"])
        and len(analysis.outliers) == 24 * periods
    )
    xr.testing.assert_allclose(analysis.forecast(3, 0.9), twin.forecast(3, 0.9))
    assert np.abs(analysis.simulate(3, 200) - 100).max() < 100


@pytest.mark.parametrize("refit", [True, False])
def test_an_update_doubts_closing_zeros_until_they_are_published(refit):
    earlier, zeros = mf.analyze(sales()[:-1], "diff", ranks=1, clusters=False), 0 * sales()[-1:]
    doubting = earlier.update(zeros, refit=refit)
    assert doubting.cautions["kind"].tolist() == ["zeros"] and doubting.forecast().min() > 50
    published = doubting.update(sales()[-1:], refit=refit)
    assert published.cautions.empty and published.outliers.empty


@pytest.mark.parametrize(
    "where, outliers", [(np.s_[-1], "keep"), (np.s_[-1, 2], "drop"), (np.s_[-2:, :, 1], "drop")]
)
def test_zeros_that_are_kept_get_a_caution_and_are_no_crisis(where, outliers):
    (panel := sales())[where] = 0
    analysis = mf.analyze(panel, "diff", ranks=1, clusters=False, outliers=outliers)
    assert analysis.cautions["kind"][0] == "zeros" and "were kept" in analysis.cautions["message"][0]
    assert "crisis" not in set(analysis.cautions["kind"]) and (analysis.levels[where] == 0).all()


def test_zeros_that_are_usual_get_no_caution():
    sparse, weekly = sales().copy(data=np.random.default_rng(0).poisson(0.1, (60, 6, 4)) * 1.0), sales()
    sparse[-1], weekly[::-7] = 0, 0
    for panel in sparse, weekly:
        assert "zeros" not in set(mf.analyze(panel, ranks=1, clusters=False).cautions["kind"])
