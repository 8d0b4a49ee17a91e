"""Borrowed BLAS threads, forking, and the progress line."""

import os
import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import matfactor_lit as mf
from matfactor_lit.foundations import threads
from matfactor_lit.foundations.blocks import sweep


class PerThread(threading.local):
    """A library that keeps its limit for each thread, as MKL does."""

    internal_api, num_threads = "mkl", 3

    def set_num_threads(self, count):
        self.num_threads = count


@pytest.mark.parametrize("lazy", [False, True])
def test_a_thread_local_limit_reaches_the_workers(monkeypatch, lazy):
    library, joined, caller = PerThread(), threading.Event(), threading.get_ident()
    monkeypatch.setattr(threads, "blas_libraries", lambda: [library])
    X = np.zeros((400, 50, 50))

    def kernel(block, periods):
        if threading.get_ident() != caller:
            joined.set()
        assert joined.wait(30)
        return ([library.num_threads],)

    (limits,) = sweep(pytest.importorskip("dask.array").from_array(X, (100, 50, 50)) if lazy else X, kernel)
    assert set(limits) == {1} and library.num_threads == 3


def test_the_limit_comes_back_after_an_error():
    with threadpool_limits(2):
        before = [library.num_threads for library in threads.blas_libraries()]
        with pytest.raises(ZeroDivisionError):
            sweep(np.zeros((400, 50, 50)), lambda block, periods: (1 / (periods.start < 200),))
        assert [library.num_threads for library in threads.blas_libraries()] == before


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_child_forked_during_a_fit_has_its_threads():
    holding, done = threading.Event(), threading.Event()

    def fit():
        with threads.borrowed_threads():
            holding.set()
            done.wait(30)

    with threadpool_limits(2):
        (other := threading.Thread(target=fit)).start()
        holding.wait(30)
        if (child := os.fork()) == 0:
            with threads.borrowed_threads() as count:
                os._exit(count)
        done.set()
        other.join()
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 2


@pytest.mark.parametrize(
    "call", [mf.HuberPCA().fit, mf.select_ranks, mf.analyze], ids=["fit", "ranks", "analyze"]
)
def test_long_work_shows_one_line_that_only_advances(monkeypatch, call):
    bars = []

    class Bar:
        disable, closed = True, False

        def __init__(self, **options):
            self.steps = []
            bars.append(self)

        def update(self, step):
            self.steps.append(step)

        def close(self):
            self.closed = True

    monkeypatch.setattr(threads, "PATIENCE", -1)
    monkeypatch.setattr(threads, "is_watched", lambda: True)
    monkeypatch.setattr("tqdm.tqdm", Bar)
    call(mf.simulate.matrix_panel((700, 28, 28), (2, 2)).panel)
    (bar,) = bars
    assert bar.closed and min(bar.steps) > 0 and sum(bar.steps) > 5
