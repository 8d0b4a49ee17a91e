"""Preparation, wild cells and leaving out: what happens to a panel before any factor is estimated."""

import pickle
from pathlib import Path

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

import matfactor_lit as mf
from matfactor_lit.labels.calendar import Calendar
from matfactor_lit.preparation.seasons import cycles_of, season_test
from matfactor_lit.preparation.transforms import due, with_ranges
from matfactor_lit.preparation.wild import RULES, far_cells
from matfactor_lit.reporting.cleaning import clean

CHOICES = ["none", "log", "diff", "log-diff", "season", "log-season-diff", "diff-diff"]
CHOICES += ["shiftlog-season", "sqrt-diff"]
QUARTERS = pd.period_range("2000Q1", periods=60, freq="Q")


def panel_of(time=QUARTERS, **columns):
    values = np.stack(list(columns.values()), axis=2)
    return xr.DataArray(values, {"time": time, "firm": range(values.shape[1]), "item": list(columns)})


def mixed(seed=0):
    shocks = np.random.default_rng(seed).standard_normal((3, 60, 6))
    season = np.tile([0.3, 0, -0.1, -0.2], 15)[:, None]
    return panel_of(
        sales=500 * np.exp(season + np.cumsum(0.02 + 0.02 * shocks[0], axis=0)),
        rate=9 + np.cumsum(0.3 * shocks[1], axis=0),
        index=100 + shocks[2],
    )


def wild_cells(X):
    cells, z, c = far_cells(X)
    return cells[z > RULES.alone * c]


def checked(panel, transform="none"):
    """The prepared panel, the wild cells, and the messages by kind."""
    found = clean(panel, transform, "drop")
    messages = {r.kind: " ".join(s.message for s in found.remarks if s.kind == r.kind) for r in found.remarks}
    return found.prepared, found.wild, messages


def cautions_of(panel, transform="none"):
    table = mf.analyze(panel, transform, ranks=1, clusters=False).cautions
    return table.groupby("kind")["message"].agg(" ".join).to_dict()


@given(st.lists(st.sampled_from(CHOICES), min_size=3, max_size=3), st.integers(0, 99), st.floats(0, 0.3))
def test_any_preparation_is_undone_exactly(choices, seed, share):
    panel = mixed(seed).where(np.random.default_rng(seed).random((60, 6, 3)) >= share).clip(min=0.1)
    before = panel.copy()
    preparation = mf.Preparation(dict(zip(panel["item"].values, choices, strict=True))).fit(panel)
    Z = preparation.transform(panel)
    assert list(preparation.choices_.values()) == choices
    assert_allclose(preparation.inverse_transform(Z), panel[-len(Z) :], rtol=1e-9)
    part = Z[20:30, [4, 1]][:, :, ::-1]
    expected = panel.sel(part.coords)
    assert_allclose(preparation.inverse_transform(part).where(part.notnull()), expected.where(part.notnull()))
    assert panel.identical(before)


def test_the_steps_are_the_literal_ones_and_continue_into_the_future():
    panel = mixed()
    preparation = mf.Preparation({"sales": "log-diff", "rate": "diff-diff", "*": "none"}).fit(panel)
    Z, X = preparation.transform(panel).values, panel.values
    assert_allclose(Z[..., 0], np.diff(np.log(X[..., 0]), axis=0)[1:])
    assert_allclose(Z[..., 1], np.diff(X[..., 1], 2, axis=0))
    assert_array_equal(Z[..., 2], X[2:, :, 2])
    ahead = preparation.inverse_transform(np.full((3, 6, 3), 0.1))
    h = np.arange(1, 4)[:, None]
    assert ahead.time.values[0] == QUARTERS[-1] + 1
    assert_allclose(ahead[..., 0], X[-1, :, 0] * np.exp(0.1 * h))
    assert_allclose(ahead[..., 1], X[-1, :, 1] + h * (X[-1, :, 1] - X[-2, :, 1]) + 0.1 * h.cumsum(axis=0))
    with pytest.raises(ValueError, match="level before it is unknown"):
        preparation.inverse_transform(ahead[1:])


@pytest.mark.parametrize("seed", range(5))
def test_auto_chooses_by_column_whatever_the_gaps(seed):
    panel = mixed(seed).where(np.random.default_rng(seed).random((60, 6, 3)) > 0.1)
    assert mf.Preparation().fit(panel).choices_ == {
        "sales": "log-season-diff",
        "rate": "diff",
        "index": "none",
    }


@pytest.mark.parametrize("name, logged", [("debt", True), ("debt, % of GDP", False), ("exchange rate", True)])
def test_a_label_can_say_that_a_column_is_a_rate(name, logged):
    panel = mixed()[:, :, :1].assign_coords(item=[name])
    assert ("log" in mf.Preparation().fit(panel).choices_[name]) == logged


@pytest.mark.parametrize(
    "time, length",
    [
        (pd.period_range("2000-01", periods=120, freq="M"), 12),
        (pd.date_range("2000-01-31", periods=120, freq="ME"), 12),
        (pd.period_range("2000-01", periods=120, freq="M").astype(str), 12),
        (pd.period_range("2000Q1", periods=120, freq="Q-MAR"), 4),
        (QUARTERS.astype(str), 4),
        (2000 + np.arange(120) / 12, 12),
        (pd.date_range("2000-01-01", periods=120, tz="Europe/Paris"), 7),
        (pd.bdate_range("2000-01-03", periods=120), 5),
        (pd.date_range("2000-01-01", periods=400, freq="h"), 24),
    ],
)
def test_the_length_of_the_season_comes_from_the_labels(time, length):
    rng = np.random.default_rng(0)
    noise, pattern = rng.standard_normal((len(time), 5)), 3 * rng.standard_normal((length, 5))
    pattern -= pattern.mean(axis=0)
    panel = panel_of(time, seasonal=noise + pattern[np.arange(len(time)) % length], plain=noise)
    preparation = mf.Preparation().fit(panel)
    assert preparation.choices_ == {"seasonal": "season", "plain": "none"}
    assert np.std(preparation.transform(panel).values[..., 0] - noise) < 0.45
    future = preparation.inverse_transform(np.zeros((length, 5, 2))).values[..., 0]
    assert np.std(future - np.roll(pattern, -len(time), axis=0)) < 0.45


def test_numbered_periods_need_the_length_of_the_season():
    X = mixed().values
    assert mf.Preparation(season=4).fit(X).choices_[0] == "log-season-diff"
    assert "season" in clean(mf.as_panel(X), mf.Preparation(season=4), "drop").preparation.choices_[0]
    with pytest.raises(ValueError, match="season=12"):
        mf.Preparation("season").fit(X)


def test_a_run_of_zeros_is_not_given_a_season():
    panel = mixed()
    panel[20:, 0, 0] = 0
    assert not mf.Preparation().fit_transform(panel)[21:, 0, 0].any()


@pytest.mark.parametrize(
    "method, message",
    [({"Sale": "diff"}, "nearest are 'sales'"), ({"rate": "logs"}, "'logs'"), (3, "transform must be")],
)
def test_a_bad_method_is_named(method, message):
    with pytest.raises(ValueError, match=message):
        mf.Preparation(method).fit(mixed())


def test_it_is_a_scikit_learn_transformer():
    panel = mixed()
    pipeline = clone(make_pipeline(mf.Preparation(), mf.AlphaPCA(1, scale=True))).fit(panel[:50])
    pipeline.set_output(transform="pandas")
    assert pickle.loads(pickle.dumps(pipeline)).transform(panel[50:]).shape == (10, 1)
    with pytest.raises(ValueError, match="no item 'other'"):
        pipeline.transform(panel.assign_coords(item=["sales", "rate", "other"]))


def test_a_pipeline_names_its_features():
    pipeline = make_pipeline(mf.Preparation("log"), mf.Preparation("diff"), mf.AlphaPCA((1, 2)))
    with pytest.raises(NotFittedError):
        pipeline[0].get_feature_names_out()
    pipeline.set_output(transform="pandas").fit(mixed())
    assert pipeline[:-1].get_feature_names_out().tolist() == ["sales", "rate", "index"]
    assert pipeline.get_feature_names_out().tolist() == pipeline.transform(mixed()).columns.tolist()
    with pytest.raises(ValueError, match="each of the 3 columns"):
        pipeline[0].get_feature_names_out(["sales"])


def test_changes_are_never_added_to_the_wrong_level():
    X = mixed().values
    preparation = mf.Preparation("log-diff").fit(X[:30])
    later = preparation.transform(X[30:])
    with pytest.raises(ValueError, match="level before it is unknown"):
        preparation.inverse_transform(later)
    assert_allclose(preparation.inverse_transform(later, panel=X[30:]), X[31:])
    forwards = mf.Preparation("diff").fit_transform(mixed())
    assert mf.Preparation("diff").fit_transform(mixed()[::-1]).equals(forwards)


def test_a_column_in_the_wrong_unit_for_one_period_is_kept_but_named():
    panel = mixed()
    panel[30, :, 1] *= 1000
    found = clean(panel, "auto", "drop")
    assert found.wild.empty and "diff" in found.preparation.choices_["rate"]
    assert found.suspects.tolist() == [[30, i, 1] for i in range(6)]


def test_a_lazy_panel_stays_lazy_and_gives_the_same():
    panel = mixed()
    panel[30, 2, 0] *= 10
    panel[:, 4] = np.nan
    with dask.config.set(scheduler="synchronous"):
        Z, wild, cautions = checked(panel.chunk(time=25, firm=4), "auto")
        eager = checked(panel, "auto")
        assert Z.chunks is not None and cautions == eager[2] and len(wild) == 1
        assert_allclose(Z, eager[0], atol=1e-12)


@given(st.integers(0, 59), st.integers(0, 5), st.integers(0, 2), st.sampled_from([0.1, 10, 1000, -99]))
def test_a_slip_anywhere_is_named_and_changes_no_choice(t, i, j, factor):
    panel = mixed()
    panel[t, i, j] *= factor
    found = clean(panel, "auto", "drop")
    assert found.wild.values.tolist() == [[QUARTERS[t], i, panel["item"].values[j], panel.values[t, i, j]]]
    assert list(found.preparation.choices_.values()) == ["log-season-diff", "diff", "none"]


@pytest.mark.parametrize("where", [np.s_[30], np.s_[30, 2], np.s_[30:32, :, 1], np.s_[30:, 2, 1], np.s_[-1]])
def test_crises_and_lasting_changes_stay_in(where):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60, 12, 6)).cumsum(axis=0)
    X[where] -= 40 * rng.uniform(0.5, 1, X[where].shape[-2:] if X[where].ndim > 1 else ())
    assert not len(wild_cells(X))


def test_two_slips_do_not_mask_each_other():
    X = np.random.default_rng(0).standard_normal((24, 8, 3))
    X[[5, 6, 15], [1, 1, 4], 0] += 100
    assert wild_cells(X).tolist() == [[5, 1, 0], [6, 1, 0], [15, 4, 0]]


def test_each_column_is_judged_by_itself():
    cautions = cautions_of(mixed())
    assert ": sales and rate." in cautions["trend"] and ": sales." in cautions["season"]
    assert {"trend", "season"} & set(cautions_of(mixed(), "diff")) == {"season"}
    assert not {"trend", "season"} & set(cautions_of(mixed(), "auto"))
    assert "diff-diff" in cautions_of(mixed().cumsum("time"), "diff")["trend"]


@pytest.mark.parametrize("axis", [1, 2])
@pytest.mark.parametrize(
    "kept, value, reason",
    [
        (np.s_[:0], None, "no data"),
        (np.s_[:], 3.0, "constant"),
        (np.s_[5:8], None, "fewer than"),
        (np.s_[::3], None, "emptied by differencing"),
    ],
)
def test_what_cannot_be_used_is_left_out_by_name(axis, kept, value, reason):
    panel = mixed().assign_coords(firm=list("ABCDEF"))
    line = np.moveaxis(panel.values, axis, 0)[1]
    values = line[kept].copy() if value is None else value
    line[:] = np.nan
    line[kept] = values
    Z, _, cautions = checked(panel, "diff")
    name = panel[panel.dims[axis]].values[1]
    assert name not in Z[panel.dims[axis]] and Z.shape[axis] == panel.shape[axis] - 1
    assert reason in cautions["left out"] and f", {name} was left out" in cautions["left out"]


@pytest.mark.parametrize(
    "name, choices",
    [
        ("gvar/gvar_1979Q2_2019Q4.csv", {"y": "diff", "Dp": "none", "lr": "diff"}),
        ("panels/retail.csv.gz", {"Department stores": "log-season-diff"}),
        ("panels/tourism.csv.gz", {"Holiday": "sqrt-season", "Other": "sqrt-season"}),
        ("panels/livestock.csv.gz", dict.fromkeys(["Sheep", "Pigs", "Calves"], "shiftlog-season-diff")),
        ("panels/trade.csv.gz", dict.fromkeys(["Germany", "France", "China"], "shiftlog-diff")),
        ("panels/euro_area.csv.gz", {"GDP": "log-diff", "UNETOT": "diff", "IPMN": "log-diff"}),
        ("panels/air.csv.gz", {"O3": "log-season"}),
        ("downloads/macrohistory_r4.dta", {"gdp": "log-diff", "ca": "diff", "eq_tr": "none"}),
    ],
)
def test_the_choices_on_real_panels(shared, name, choices):
    assert choices.items() <= mf.Preparation().fit(mf.read_panel(shared / "data" / name)).choices_.items()


MONTHS = pd.period_range("2010-01", periods=120, freq="M")


def growing(seed=0, columns=5, noise=0.1, T=60):
    rng = np.random.default_rng(seed)
    return 300 * np.exp(rng.normal(0, 1, (8, 1)) + rng.normal(0.03, noise, (T, 8, columns)).cumsum(axis=0))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("with_zeros", [1, 4])
def test_one_quantity_gets_one_transform_and_other_quantities_their_own(seed, with_zeros):
    flows = growing(seed)
    flows[:3, 0, :with_zeros] = 0
    rate = 8 + np.random.default_rng(seed).normal(0, 0.2, (60, 8)).cumsum(axis=0)
    columns = dict(zip("abcde", flows.transpose(2, 0, 1), strict=True))
    choices = mf.Preparation().fit(panel_of(**columns, gdp=growing(9, noise=0.01)[..., 0], r=rate)).choices_
    assert choices == dict.fromkeys("abcde", "shiftlog-diff") | {"gdp": "log-diff", "r": "diff"}


def test_a_small_column_of_the_same_quantity_is_no_rate():
    X = growing(noise=0.03) * np.exp(-0.03 * np.arange(60))[:, None, None] * [1, 1, 1, 1, 0.002]
    assert set(mf.Preparation().fit(X).choices_.values()) == {"log-diff"}


def test_a_trend_behind_a_strong_season_still_gets_logs():
    X = growing(columns=1, noise=0.02, T=20) * np.exp(np.tile([0.4, 0, -0.4, 0], 5))[:, None, None]
    assert mf.Preparation(season=4).fit(X).choices_ == {0: "log-season-diff"}


def test_spending_is_one_quantity_whose_adjustment_has_left_a_season(shared):
    panel = mf.read_panel(shared / "data/panels/spending.csv.gz")
    assert set(clean(panel, "auto", "drop").preparation.choices_.values()) == {"season-diff"}


def test_zeros_are_not_wild_where_they_are_common():
    X = growing()
    X[30, 3, 2] = 0
    assert len(clean(mf.as_panel(X), "auto", "drop").wild) == 1
    X[:20, 0] = 0
    assert clean(mf.as_panel(X), "auto", "drop").wild.empty


@pytest.mark.parametrize("time", [pd.bdate_range("2001-01-01", periods=900), MONTHS[:48], QUARTERS[:20]])
def test_the_season_test_keeps_its_size_when_rows_share_a_factor(time):
    rng, calendar = np.random.default_rng(0), Calendar(time)
    shocks = rng.standard_normal((200, len(time), 5))
    cycle = cycles_of(calendar)[-1]
    elapsed, walks = cycle.elapsed(calendar), np.cumsum(shocks[..., :1] + 0.3 * shocks[..., 1:], axis=1)
    p = np.array([season_test(Y, elapsed, cycle.knots)[0] for Y in walks])
    assert 0.03 < np.mean(p < 0.1) < 0.14 and np.sum(p < 0.001) <= 1


def test_the_drifting_season_agrees_with_stl():
    stl = pytest.importorskip("statsmodels.tsa.seasonal").STL
    rng, t = np.random.default_rng(0), np.arange(360)[:, None]
    true = np.sin(t * np.pi / 6 + t / 300) * (2 + t / 120)
    X = true + rng.normal(0, 0.3, (360, 6)).cumsum(axis=0) + rng.standard_normal((360, 6))
    panel = panel_of(pd.period_range("1990-01", periods=360, freq="M"), x=X)
    ours = X - mf.Preparation("season").fit_transform(panel).values[..., 0]
    theirs = np.column_stack([stl(x, 12, seasonal=13).fit().seasonal for x in X.T])
    assert np.std(ours - theirs) < 1.25 * np.std(theirs - true)  # we differ by little more than STL errs
    assert np.std(ours - true) < 0.8 * np.std(theirs - true)


@given(st.sampled_from(CHOICES), st.sampled_from([1, 100, np.inf]))
def test_the_way_back_keeps_order_and_the_range(choice, highest):
    share = 1 / (1 + np.exp(-np.linspace(-3, 6, 60)[:, None] - np.random.default_rng(0).normal(0, 1, 6)))
    panel = panel_of(x=share * min(highest, 700))
    preparation = mf.Preparation(choice).fit(panel)
    assert preparation.table_.loc["x", ["lowest", "highest"]].tolist() == [0, highest]
    back = preparation.from_levels(panel.copy(data=np.tile([-900, -3, 0, 0.5, 3, 200], (60, 1))[..., None]))
    assert (back >= 0).all() and (back <= highest).all() and (np.diff(back, axis=1) >= 0).all()


def test_a_range_can_be_overruled_and_newer_data_outside_it_come_back_whole():
    panel = mixed()
    falling, free = np.full((40, 6, 3), -1.0), {"rate": (None, 12), "*": (5, None)}
    assert mf.Preparation("diff").fit(panel).inverse_transform(falling)[-1, :, 1].max() == 0
    asked = mf.Preparation("diff", ranges=free).fit(panel)
    assert asked.inverse_transform(falling)[-1, :, 1].max() < 0
    assert asked.inverse_transform(-falling)[-1, :, 1].min() == 12 and asked.table_["lowest"]["index"] == 5
    early = mf.Preparation("diff").fit(panel[:40])
    panel[50:, :, 1] -= 20
    assert_allclose(early.inverse_transform(early.transform(panel[40:])), panel[40:])
    assert with_ranges(early, panel).table_["lowest"].tolist() == [0, -np.inf, 0]
    assert early.table_["lowest"].tolist() == [0, 0, 0]


@pytest.mark.parametrize(
    "options, message",
    [
        ({"ranges": {"rate": (1, 0)}}, "range of 'rate'"),
        ({"ranges": {"rate": 1}}, "range of 'rate'"),
        ({"ranges": {"rat": (0, 1)}}, "nearest is 'rate'"),
        ({"stocks": ["sale"]}, "stocks names 'sale'"),
        ({"method": "log-sqrt"}, "transform must be"),
        ({"method": "sqrt"}, "sqrt of the negative value at time 2000Q1"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        mf.Preparation(**options).fit(mixed() - 50)


def test_a_preparation_stored_without_ranges_gets_them(stored_preparation):
    table = stored_preparation.table_
    assert (
        (table["lowest"] == 0).all() and table["highest"]["Labour share"] == 1 and (table["span"] == 1).all()
    )
    assert clone(stored_preparation).get_params()["ranges"] is None


@pytest.fixture
def stored_preparation():
    name = f"stored/0.2.0{'_pandas2' * (pd.__version__ < '3')}-models.pickle"
    return pickle.loads((Path(__file__).parent / name).read_bytes())["preparation"][0]


def monthly_and_slower():
    X = growing(columns=5, noise=0.01, T=120)
    X[..., 2] *= np.exp(0.2 * (MONTHS.quarter == 4))[:, None]
    X[MONTHS.month % 3 != 0, :, 2] = X[MONTHS.month != 12, :, 3] = np.nan
    X[np.random.default_rng(0).random(120) > 0.6, :, 4] = np.nan
    return panel_of(MONTHS, **dict(zip(["a", "b", "gdp", "debt", "odd"], X.transpose(2, 0, 1), strict=True)))


def test_slower_columns_are_prepared_at_their_own_frequency():
    panel = monthly_and_slower()
    preparation = mf.Preparation(stocks=["debt"]).fit(panel)
    table, Z = preparation.table_, preparation.transform(panel)
    assert table["frequency"].tolist() == ["monthly", "monthly", "quarterly", "annual", "monthly"]
    assert table["span"].tolist() == [1, 1, 3, 12, 1] and table.index[table["stock"]].tolist() == ["debt"]
    quarterly = panel[2::3, :, 2:3].assign_coords(time=MONTHS[2::3].asfreq("Q"))
    alone = mf.Preparation().fit(quarterly)
    assert preparation.choices_["gdp"] == alone.choices_["gdp"] == "log-season-diff"
    assert_allclose(Z[..., 2].dropna("time"), alone.transform(quarterly)[..., 0], atol=1e-9)
    assert_allclose(Z[..., 3].dropna("time"), np.diff(np.log(panel[11::12, :, 3]), axis=0))
    assert_allclose(preparation.inverse_transform(Z), panel[1:])
    ahead = preparation.inverse_transform(np.full((12, 8, 5), 0.1))
    assert_array_equal(ahead.notnull().all("firm"), due(preparation, ahead.indexes["time"]))
    assert_allclose(ahead[-1, :, 2:4], panel[-1, :, 2:4] * np.exp([0.4, 0.1]))
    early = mf.Preparation("log-diff").fit(panel[:100])
    assert_allclose(early.transform(panel[100:]), early.transform(panel)[99:])


def test_a_crisis_in_a_quarterly_column_stays_in_and_a_slip_does_not():
    panel = monthly_and_slower()
    panel[62, :, 2] *= 0.4
    panel[92, 1, 2] *= 10
    found = clean(panel, "auto", "drop")
    assert found.wild[["row", "column"]].values.tolist() == [[1, "gdp"]]
    assert list(found.prepared["item"]) == ["a", "b", "odd"] and found.levels.shape == panel.shape


def test_the_cures_for_what_is_left_out_work():
    whole = monthly_and_slower()
    whole[np.cumsum(np.random.default_rng(0).integers(2, 4, 80))[:45].clip(max=119), :, 1] *= -1
    whole[..., 1] = -whole[..., 1].where(whole[..., 1] < 0)
    panel = whole.copy()
    panel[:60, :, 3] = np.nan
    told = {r.labels: r for r in clean(panel, "log-diff", "drop").remarks if r.kind == "left out"}
    assert set(told) == {("b",), ("debt",)}
    kept = np.s_[120 - 12 * told["debt",].figures["needed"] :, :, 3]
    panel[kept] = whole[kept]
    assert clean(panel, told["b",].cure["transform"], "drop").levels.shape == panel.shape


def test_nothing_is_differenced_across_an_absent_period():
    panel = mixed()
    holed = panel.drop_isel(time=[20, 21, 40])
    preparation = mf.Preparation().fit(holed)
    Z, expected = preparation.transform(holed), mf.Preparation().fit_transform(holed.reindex_like(panel))
    assert len(Z) == len(holed) - 1 and Z[19, :, :2].isnull().all()
    assert_allclose(Z, expected.sel(time=Z.time))
    assert_allclose(preparation.inverse_transform(Z), holed[1:])
    assert [remark.kind for remark in clean(holed, "auto", "drop").remarks].count("absent") == 1


def test_fiscal_quarters_and_working_weeks_have_their_seasons():
    fiscal = pd.date_range(
        "2005-01-01", periods=60, freq=pd.offsets.FY5253Quarter(weekday=5, variation="nearest")
    )
    week = pd.bdate_range("2020-01-05", periods=60, freq="C", weekmask="Sun Mon Tue Wed Thu")
    for time, length in (fiscal, 4), (week, 5):
        pattern = np.resize(np.arange(length) - (length - 1) / 2, 60 + length)[:, None]
        noise = np.random.default_rng(0).normal(0, 0.05, (60, 5))
        preparation = mf.Preparation().fit(panel := panel_of(time, x=pattern[:60] + noise))
        assert np.std(preparation.transform(panel).values[..., 0] - noise) < 0.03
        ahead = preparation.inverse_transform(np.zeros((length, 5, 1))).values[..., 0]
        assert np.abs(ahead - pattern[60:]).max() < 0.06


@pytest.mark.parametrize("labelled", [True, False])
@pytest.mark.parametrize("method", ["log-season", "log-season-diff"])
@pytest.mark.parametrize("start", [0, 7, 39, 40, 41, 46])
def test_a_bare_array_is_placed_rightly_or_refused(labelled, method, start):
    panel = mixed() if labelled else mf.as_panel(mixed().values)
    preparation, part = mf.Preparation(method, season=4).fit(panel[:40]), panel[start:]
    if start > 40:
        with pytest.raises(ValueError, match="where in the season"):
            preparation.transform(part.values)
        return
    Z = preparation.transform(part.values)
    assert Z.equals(preparation.transform(panel)[-len(Z) :])
    if start < 39:
        assert_allclose(preparation.inverse_transform(Z.values[:20]), part[-len(Z) :][:20])
        assert_allclose(preparation.from_levels(preparation.to_levels(part).values[:20]), part[:20])
