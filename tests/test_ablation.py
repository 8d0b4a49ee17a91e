"""Fresh draws on which `auto` succeeds, and on which it fails once an ingredient is switched off."""

from dataclasses import fields
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import matfactor_lit as mf
from matfactor_lit.ranks.auto.settings import AutoSettings
from matfactor_lit.replication.ablation import WITHOUT, answers, drifting, rare_events
from matfactor_lit.replication.studies import data_folder

SHAPE = (80, 15, 15)


def common(rng, ranks=(2, 2), shape=SHAPE):
    return mf.simulate.matrix_panel(shape, ranks, random_state=rng).common


def crashes(rng, size, count):
    X = common(rng) + rng.normal(size=SHAPE)
    X[rng.choice(80, count, replace=False)] += size * np.outer(*rng.normal(size=(2, 15)))
    return X, (2, 2)


def loud_series(rng):
    X = common(rng) + rng.normal(size=SHAPE)
    X[:, 4, 7] += 3.5 * rng.normal(size=80)
    return X, (2, 2)


def seasonal_memory(rng):
    return common(rng) + lfilter([1], [1, 0, 0, 0, -0.9], rng.normal(size=(140, 15, 15)), axis=0)[60:], (2, 2)


def fixed_season(rng):
    wave = np.cos(np.pi / 2 * (np.arange(80)[:, None, None] + rng.integers(4, size=(20, 12))))
    return rng.normal(size=wave.shape) + 0.5 * wave * rng.normal(size=(20, 12)), (0, 0)


def weak_in_correlated_noise(rng):
    options = {"persistence": 0.8, "noise_correlation": 0.2, "random_state": rng}
    return mf.simulate.weak_factor_panel((150, 20, 20), (2, 2), **options).panel, (2, 2)


def correlated_noise(rng):
    return mf.simulate.matrix_panel(SHAPE, (0, 0), cross_dependence=4, random_state=rng).panel, (0, 0)


def strong_one_way(rng):
    return 3 * common(rng, (3, 0), (80, 12, 20)) + rng.normal(size=(80, 12, 20)), (3, 0)


NEEDED_FOR = {
    "first weights": lambda rng: crashes(rng, 1000, 16),
    "distrusting crashes": lambda rng: crashes(rng, 2, 4),
    "shrinking loud cells": loud_series,
    "filter": seasonal_memory,
    "echo": fixed_season,
    "levelling": weak_in_correlated_noise,
    "bound on chance": lambda rng: (rng.normal(size=SHAPE), (0, 0)),
    "sharing": rare_events,
    "leak": drifting,
    "one-way test": correlated_noise,
    "one-way levelling": strong_one_way,
}
STEADYING = ["ramps", "growing margins", "widening"]


@pytest.mark.parametrize("ingredient", NEEDED_FOR)
def test_an_ingredient_is_needed(ingredient):
    rng = np.random.default_rng(0)
    draws = [NEEDED_FOR[ingredient](rng) for _ in range(20)]
    found = [(answers(X, ingredients=["nothing", ingredient]), truth) for X, truth in draws]
    whole, crippled = (
        sum(ranks[name] == truth for ranks, truth in found) for name in ("nothing", ingredient)
    )
    assert whole >= max(15, crippled + 4)


@pytest.mark.parametrize("ingredient", STEADYING)
def test_an_ingredient_steadies_the_answer(ingredient):
    growth = mf.standardize(np.log(mf.datasets.load_macro()).diff("year")).fillna(0).values
    found = [answers(growth[:T], ingredients=["nothing", ingredient]) for T in range(30, 70)]
    whole, crippled = (
        sum(a[name] != b[name] for a, b in pairwise(found)) for name in ("nothing", ingredient)
    )
    assert whole < crippled / 2


def test_every_setting_is_ablated():
    varied = {name for changes in WITHOUT.values() for name in changes}
    further = set(pd.read_csv(data_folder() / "replication" / "auto_settings.csv")["setting"]) - {"nothing"}
    assert varied | further == {field.name for field in fields(AutoSettings)}
