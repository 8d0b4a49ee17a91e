"""Different experiments never share a checkpoint, and a grid's lone values are whole."""

from dataclasses import dataclass
from functools import partial
from threading import Lock

import numpy as np
import pytest

import matfactor_lit as mf

SHIFT = 0


def shifted(rng, T, by=0):
    return {"x": rng.random() + np.sum(by)}


def made(by):
    return lambda rng, T: shifted(rng, T, by)


@dataclass
class Shifted:
    by: int

    def __call__(self, rng, T):
        return shifted(rng, T, self.by)

    def method(self, rng, T):
        return self(rng, T)


def by_global(by):
    global SHIFT
    SHIFT = by
    return lambda rng, T: shifted(rng, T, SHIFT)


KINDS = {
    "partial": lambda by: partial(shifted, by=by),
    "partial of a long array": lambda by: partial(shifted, by=by * (np.arange(5000) == 2500)),
    "partial of a function": lambda by: partial(lambda f, rng, T: f(rng, T), made(by)),
    "closure": made,
    "closure of a list": lambda by: made([by]),
    "lambda with a default": lambda by: lambda rng, T, by=by: shifted(rng, T, by),
    "lambda with a global": by_global,
    "lambda's code": lambda by: [lambda rng, T: shifted(rng, T, 0), lambda rng, T: shifted(rng, T, 1)][by],
    "object": Shifted,
    "method": lambda by: Shifted(by).method,
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_experiment_resumes_its_own_checkpoint(kind, tmp_path):
    for by in 0, 1, 0:
        draws = mf.simulate.monte_carlo(KINDS[kind](by), {"T": [5]}, 3, checkpoints=tmp_path)
        assert (draws["x"] // 1 == by).all()
    assert len(list(tmp_path.iterdir())) == 2


def test_a_counter_does_not_stop_an_experiment_from_resuming(tmp_path):
    calls = 0

    def counted(rng, T):
        nonlocal calls
        calls += 1
        return shifted(rng, T)

    for count in 3, 5:
        mf.simulate.monte_carlo(counted, {"T": [5]}, count, checkpoints=tmp_path)
    assert calls == 5


def test_an_experiment_that_cannot_be_told_apart_runs_only_without_checkpoints(tmp_path):
    experiment = partial(lambda lock, rng, T: shifted(rng, T), Lock())
    assert len(mf.simulate.monte_carlo(experiment, {"T": [5]}, 2)) == 2
    with pytest.raises(ValueError, match="cannot be pickled"):
        mf.simulate.monte_carlo(experiment, {"T": [5]}, 2, checkpoints=tmp_path)


def test_a_lone_word_or_number_is_one_value_of_the_grid():
    draws = mf.simulate.monte_carlo(lambda rng, errors, T: {"n": len(errors)}, {"errors": "t3", "T": 50}, 1)
    assert draws.index.tolist() == [("t3", 50, 0)] and draws["n"].item() == 2


@pytest.mark.parametrize("replications", [10**12, np.int64(10**18), lambda cell: 10**12])
def test_more_replications_than_memory_holds_are_refused(replications):
    with pytest.raises(ValueError, match="replications would need.*Ask for fewer"):
        mf.simulate.monte_carlo(shifted, {"T": [5]}, replications)
