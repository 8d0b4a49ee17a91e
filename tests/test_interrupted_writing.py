"""An interrupt leaves the earlier report or the new one, whole."""

import os
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count

import pandas as pd
import pytest

from matfactor_lit.reporting.files import write_folder


@pytest.fixture(autouse=True)
def ctrl_c_raises():
    """A process that a script starts in the background ignores Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def write(folder, value, names):
    def page(tables):
        return f'<meta name="tables" content="{tables}">{value}'

    write_folder(folder, page, dict.fromkeys(names, pd.DataFrame({"value": [value]})))


def held(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def interrupting(function, calls, at, repeatedly):
    def call(*arguments, **options):
        try:
            return function(*arguments, **options)
        finally:
            if (number := next(calls)) == at or (repeatedly and number > at):
                signal.raise_signal(signal.SIGINT)

    return call


@pytest.mark.parametrize("repeatedly", [False, True])
@pytest.mark.parametrize("at", range(9))
def test_ctrl_c_after_any_step_leaves_one_whole_report(tmp_path, monkeypatch, at, repeatedly):
    write(whole := tmp_path / "whole", 2, ["a", "b", "new"])
    write(folder := tmp_path / "folder", 1, ["a", "b", "old"])
    before, wrap = signal.getsignal(signal.SIGINT), partial(interrupting, calls=count(), at=at)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        for module, name in (os, "replace"), (os, "unlink"), (shutil, "copy2"):
            patch.setattr(module, name, wrap(getattr(module, name), repeatedly=repeatedly))
        write(folder, 2, ["a", "b", "new"])
    assert held(folder) == held(whole) and signal.getsignal(signal.SIGINT) is before


@pytest.mark.parametrize("at", range(3))
def test_an_exception_just_after_a_rename_brings_the_earlier_report_back(tmp_path, monkeypatch, at):
    write(tmp_path, 1, ["a", "b", "old"])
    earlier, calls, replace = held(tmp_path), count(), os.replace

    def failing(source, target):
        replace(source, target)
        if next(calls) == at:
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "replace", failing)
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, 2, ["a", "new", "b"])
    assert held(tmp_path) == earlier


def test_a_thread_can_write_a_report(tmp_path):
    with ThreadPoolExecutor(1) as pool:
        pool.submit(write, tmp_path, 1, ["a"]).result()
    assert set(held(tmp_path)) == {"report.html", "a.csv"}
