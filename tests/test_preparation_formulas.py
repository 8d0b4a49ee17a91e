"""The statistics behind the choice of a transform and of wild cells, each against its literal formula."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import matfactor_lit as mf
from matfactor_lit.preparation import choices, trends, wild

Y = np.exp(0.2 * np.random.default_rng(0).standard_normal((30, 3, 2)).cumsum(axis=0))


def test_the_slope_of_the_spread_is_a_regression_of_log_changes_on_log_levels():
    x, y = np.log((Y[1:] + Y[:-1]) / 2)[:, :, 1], np.log(np.abs(np.diff(Y, axis=0)))[:, :, 1]
    for within in False, True:
        line = stats.linregress(*((Z - within * Z.mean(axis=0)).ravel() for Z in (x, y)))
        assert_allclose(np.array(trends.spread_slope(Y, within))[:, 1], [line.slope, line.stderr])


def test_the_tests_for_a_trend_are_the_textbook_ones():
    y, n = Y[:, 1, 0], np.full((3, 2), 30)
    line, (persistence, t) = stats.linregress(y[:-1], y[1:]), trends.dickey_fuller(Y, n)
    assert_allclose(t[1, 0], (line.slope - 1) / line.stderr)
    assert_allclose(persistence[1, 0], min(line.slope + (1 + 3 * line.slope) / 30, 1))
    e = y - y.mean()
    bartlett = e @ np.clip(1 - np.abs(np.subtract.outer(range(30), range(30))) / 4, 0, None) @ e / 30
    assert_allclose(trends.kpss(Y, n, 4)[1, 0], np.sum(e.cumsum() ** 2) / 30**2 / bartlett)
    squared = [stats.pearsonr(range(30), Y[:, i, 0])[0] ** 2 for i in range(3)]
    assert_allclose(trends.trend_evidence(Y)["line"][0], np.median(squared))


@pytest.mark.parametrize("growth, logs", [(3.0, True), (1.5, False)])
def test_small_values_get_logs_if_they_grow_by_two_standard_deviations(growth, logs):
    steps = 0.05 * np.random.default_rng(0).standard_normal((400, 6, 1))  # whose sum has a deviation of 1
    X = 0.2 * np.exp(np.cumsum(steps - steps.mean(axis=0) + growth / 400, axis=0))
    assert ("log" in mf.Preparation().fit(X).choices_[0]) == logs


@pytest.mark.parametrize(
    "persistence, trending, expected",
    [
        ([1, 0.99, 0.9, 0.8, 0.7, 0.6], 3, 6),  # divided, and no gap parts them
        ([1, 0.99, 0.98, 0.8, 0.7, 0.6], 3, 3),
        ([1, 0.99, 0.99, 0.98, 0.87, 0.75], 5, 5),  # a clear majority leaves the odd one out
    ],
)
def test_columns_that_are_divided_about_a_trend_go_together(persistence, trending, expected):
    evidence = pd.DataFrame(
        {"persistence": persistence, "Dickey-Fuller": -2.0, "line": 0.5, "trends": np.arange(6) < trending}
    )
    assert choices.pooled_trends(evidence, np.ones(6, bool)).sum() == expected


def test_each_change_of_scale_is_its_formula_and_is_undone():
    X, scales = Y[:, :1].repeat(2, axis=2), np.arange(4)
    shift = choices.shifts(X.sum(axis=0), np.full((1, 4), 30))
    found, x = choices.rescaled(X, scales, shift), X[:, 0].T
    assert_allclose(found[:, 0].T, [x[0], np.log(x[1]), np.log(1 + 10 * x[2] / x[2].mean()), np.sqrt(x[3])])
    assert_allclose(choices.rescaled(found, scales, shift, forward=False), X)


def test_a_far_cell_is_measured_against_its_neighbours_and_its_company():
    X = np.arange(40.0)[:, None, None] % 2 * np.ones((4, 3))  # every change is 1
    X[20, 1, 2] = 50
    X[20, [0, 2], 2] = 4
    usual = wild.usual_change(X)
    assert_allclose(usual, usual[0, 0])
    cells, z, c = wild.far_cells(X)
    assert cells.tolist() == [[20, 1, 2]]
    assert_allclose([z[0], c[0]], [(50 - 1) / max(usual[0, 0], 1), (4 - 1) / usual[0, 0]])


def test_a_lazy_panel_gives_its_usual_change_from_a_bounded_sample(monkeypatch):
    class Store:
        shape, read = (5000, 3, 2), []

        def __getitem__(self, periods):
            self.read += periods.tolist()
            return (periods % 2 * np.ones((2, 3, 1))).T

    monkeypatch.setattr(wild, "SAMPLE_CELLS", 240)
    assert wild.usual_change(Store()).shape == (3, 2)
    assert len(Store.read) * 6 == 4 * 240 and (Store.read[0], Store.read[-1]) == (0, 4999)


def test_a_series_is_tested_over_its_range_unless_it_is_constant_or_short():
    X = Y - 5
    X[:, 0, 0], X[4:, 0, 1] = 3 + 1e-14 * X[:, 0, 0], np.nan
    found = trends._unit_free(X)
    assert np.isnan(found[:, 0]).all()
    assert_allclose(found[:, 1:], ((Y - Y.min(axis=0)) / np.ptp(Y, axis=0))[:, 1:], atol=1e-12)
