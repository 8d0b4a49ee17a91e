"""Noise in the last digit of the data changes no result."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import matfactor_lit as mf
from matfactor_lit.foundations.robust import centre_and_scale

MONTHS = pd.period_range("2000-01", periods=72, freq="M")


def economy(constant):
    """Two columns of random walks, a policy rate that seldom moves, and a column that never does."""
    rng = np.random.default_rng(0)
    X = 100 + np.cumsum(rng.normal(size=(72, 6, 4)) + rng.normal(size=(72, 6, 1)), axis=0)
    X[..., 2] = 2.1 + 0.25 * np.cumsum(rng.choice([-1, 0, 1], (72, 6), p=[0.03, 0.92, 0.05]), axis=0)
    X[..., 3] = constant
    return xr.DataArray(X, {"month": MONTHS, "country": list("abcdef"), "kind": ["x", "y", "rate", "peg"]})


def noisy(X):
    return X * (1 + 1e-15 * np.random.default_rng(1).normal(size=X.shape))


def answers(model):
    scenario = model.forecast(2, level=0.9, given={("a", "rate"): [2.5]})
    return np.r_[model.forecast(3, level=0.9).to_dataarray().values.ravel(), scenario.distance]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(-8, 4), st.floats(1, 1000), st.sampled_from([0.5, 0.9]))
def test_the_scale_of_a_sticky_series_ignores_its_last_digit(power, level, q):
    rate = 10**power * (level + np.repeat([0, 0.25, 0.75, 0.5], 25))
    assert_allclose(centre_and_scale(np.diff(noisy(rate)), q=q)[1], centre_and_scale(np.diff(rate), q=q)[1])


@pytest.mark.parametrize("code", [1e12, 1e20, 1e300])
def test_a_huge_code_does_not_make_real_values_pass_for_rounding(code):
    assert_allclose(centre_and_scale(np.array([0, 1e-4, -1e-4, -1e-4, code])), [0, 1.483e-4])


def test_changes_that_a_user_took_from_a_noisy_rate():
    X = economy(1)[..., :3]
    clean, other = (mf.DynamicFactorModel((1, 1)).fit(Y.diff("month")) for Y in (X, noisy(X)))
    assert_allclose(answers(other), answers(clean), atol=1e-6)


@pytest.mark.parametrize(
    "transform, constant", [("auto", 3.3), ("diff", 3.3), ("log-diff", 1.0), ("none", 1.0)]
)
def test_an_analysis_is_that_of_the_clean_panel(transform, constant):
    clean, other = (mf.analyze(X, transform) for X in (economy(constant), noisy(economy(constant))))
    assert other.model.ranks_ == clean.model.ranks_ and str(other) == str(clean)
    assert_allclose(answers(other), answers(clean), atol=1e-6)
