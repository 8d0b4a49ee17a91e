"""Counts of factors hold up in long panels with correlated noise, and say when they end at their limit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import matfactor_lit as mf
from matfactor_lit.ranks.randomised import thresholds
from matfactor_lit.ranks.selection import METHODS
from matfactor_lit.ranks.trapani import end_of_run, falls
from matfactor_lit.ranks.vector import COUNTERS


def counts(shape, k, scheme, draws):
    panels = (mf.simulate.vector_panel(shape, k, scheme=scheme, random_state=s).panel for s in range(draws))
    return np.array([mf.count_factors(Y).k for Y in panels])


@pytest.mark.parametrize("shape", [(60, 180), (200, 100), (1000, 100), (900, 80)])
def test_the_default_counts_the_papers_designs(shape):
    right = {(scheme, k): np.mean(counts(shape, k, scheme, 10) == k) for scheme in "abc" for k in (1, 2, 3)}
    assert np.mean(list(right.values())) >= 0.9 and right["c", 1] >= 0.9


def test_a_long_panel_of_correlated_noise_has_no_factors():
    assert np.mean(counts((1000, 100), 0, "c", 10) == 0) >= 0.9


def test_passes_that_are_not_counted_are_named():
    Y = mf.simulate.vector_panel((1000, 100), k=1, scheme="c").panel
    found, every = mf.count_factors(Y), mf.count_factors(Y, refine=False)
    assert (found.k, every.k) == (1, 8)
    assert "pass up to k = 8" in repr(found) and "limit" not in repr(found) and "limit of 8" in repr(every)
    with pytest.raises(ValueError, match="contradicts"):
        mf.count_factors(Y, refine=True, as_printed=True)


def test_a_dominant_factor_hides_no_others():
    rng = np.random.default_rng(0)
    Y = (rng.standard_normal((300, 3)) * [10, 1, 1]) @ rng.standard_normal((3, 60))
    Y += rng.standard_normal(Y.shape)
    assert (mf.count_factors(Y).k, mf.count_factors(Y, "er").k) == (3, 1)


@given(st.lists(st.floats(0.01, 100), min_size=6, max_size=12), st.integers(0, 4), st.integers(-20, 20))
def test_falls_follow_their_formula_in_any_units(values, run, power):
    values = np.sort(values)[::-1]
    s = [1, *(values[k] / values[k + 1 :].sum() for k in range(run + 1))]
    assert_allclose(falls(values, run), np.divide(s[:-1], s[1:]), rtol=1e-5)
    assert 0 <= end_of_run(values, run) == end_of_run(values * 2.0**power, run) <= run


def test_more_periods_add_no_row_factors_from_neighbours_noise():
    rng = np.random.default_rng(0)
    noise = [mf.simulate.vector_panel((400, 80), 0, scheme="c", random_state=rng).panel for _ in range(12)]
    X = mf.simulate.matrix_panel((400, 80, 12), (3, 2)).common + np.stack(noise, axis=2)
    assert mf.check_structure(X[:50]).ranks == mf.check_structure(X).ranks == (3, 2)
    assert mf.check_structure(X, refine=False).ranks[0] > 3
    assert "sets 3 apart" in repr(mf.select_ranks(X, "stp3"))


@pytest.mark.parametrize("method", METHODS)
def test_every_rank_method_says_when_it_ends_at_its_limit(method):
    X = mf.simulate.matrix_panel((200, 30, 30), (2, 2), factor_persistence=0.8, factor_variance=9).panel
    at, within = (mf.select_ranks(X, method, max_ranks=most) for most in ((2, 5), 5))
    assert at.ranks == within.ranks == (2, 2)
    assert [note for note in at.notes if "its limit" in note] == [
        "The count for the rows reached its limit of 2."
    ]
    assert "its limit" not in repr(within)


@pytest.mark.parametrize("method", COUNTERS)
def test_every_vector_method_says_when_it_ends_at_its_limit(method):
    Y = mf.simulate.vector_panel((200, 100), k=3).panel
    assert "limit of 3" in repr(mf.count_factors(Y, method, max_factors=3))
    assert "limit" not in repr(mf.count_factors(Y, method))


def test_the_default_with_more_factors_than_its_limit_answers_the_limit():
    found = mf.count_factors(mf.simulate.vector_panel((1000, 100), k=10).panel)
    assert found.k == 8 and "limit of 8" in repr(found)


def test_the_printed_table_runs_each_printed_method():
    X = np.log(mf.datasets.load_macro()).diff("year")
    table = mf.compare_ranks(X, scale=True, as_printed=True)
    for method in "stp2", "rit_er", "mr", "itop_ic":
        alone = mf.select_ranks(X, method, scale=True, as_printed=True)
        assert tuple(table.loc[method]) == (*alone.ranks, " ".join(alone.notes))
    assert "our version" not in " ".join(table["note"])


def test_the_first_threshold_is_the_law_of_the_iterated_logarithm():
    assert_allclose(thresholds(0.05, 300)["f1"], 0.95 - (2 * 1.741130 / 300) ** 0.5, atol=1e-6)
