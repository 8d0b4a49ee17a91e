"""How many small wrong changes to the numerical code do the tests catch, without any snapshot?

`python benchmarks/mutation.py RUN [--revision COMMIT] [--fresh]` works on a scratch copy, and stores its
lines under the name RUN in data/benchmarks/mutation.csv. One pass notes which tests reach each sampled
expression. Each mutant then meets those tests, quickest first, in a fork of one warm process. Unix only.

A test finds a mutant by an assertion ("caught") or by an exception ("crashed"). All other outcomes count as
survivals: "survived", "capped", "unreached" and "unsure". The notebooks' own checks take no part.
"""

import argparse
import gc
import inspect
import os
import pickle
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from time import process_time
from types import CodeType, FunctionType
from typing import Any

import pandas as pd
import pytest
from _pytest.runner import runtestprotocol
from mutants import Mutant, compiled, sampled

ROOT = Path(__file__).resolve().parents[1]
RESULTS = ROOT / "data" / "benchmarks" / "mutation.csv"
SAMPLE, FRESH = 18, 8  # mutants of each package
CAP = 10  # CPU seconds for a mutant; one that lasts so long has survived
SLOWEST = 4  # a test that takes more CPU seconds is left out
MOST_BYTES = 6 * 2**30  # a wrong size must not take the machine's memory
SNAPSHOTS = "release storage readme book interface"
NOT_NUMERICAL = (
    "calendar checkpoints conventions datasets formats interrupted_writing layouts moved pieces plot_labels "
    "publishers readers report report_agreement round_trips runner site study_plots time_misread writing"
)
CLUSTERS = "lazy"  # whose workers would import the package unchanged


def in_fork(work: Callable[[], Any], seconds: float = 0) -> Any:
    """What `work` returns in a child process; None if that uses up `seconds` of CPU, or dies."""
    with tempfile.TemporaryFile() as file:
        if (child := os.fork()) == 0:
            try:
                resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
                signal.setitimer(signal.ITIMER_PROF, seconds)
                pickle.dump(work(), file)
                file.flush()
            finally:
                os._exit(0)
        os.waitpid(child, 0)
        file.seek(0)
        return pickle.loads(data) if (data := file.read()) else None


def identity(code: CodeType) -> tuple[Any, ...]:
    return code.co_filename, code.co_firstlineno, code.co_qualname, code.co_freevars


class Trial:
    """A pytest plugin that runs the collected tests against mutants, in place of once."""

    def __init__(self, mutants: list[Mutant], known: dict[str, Any]) -> None:
        self.mutants, self.known, self.lines = mutants, known, list[dict[str, Any]]()
        self.error, self.functions = "", defaultdict[Any, list[FunctionType]](list)

    def install(self, mutants: list[Mutant], probe: bool = False) -> None:
        """Give the live functions the code of these mutants, or with `probe` code that reports a visit."""
        for file in {mutant.file for mutant in mutants}:
            own = [mutant for mutant in mutants if mutant.file == file]
            pending = [compiled(own, probe)]
            while pending:
                code = pending.pop()
                pending += [inner for inner in code.co_consts if isinstance(inner, CodeType)]
                if code.co_qualname.partition(".<locals>")[0] in {mutant.function for mutant in own}:
                    for function in self.functions[identity(code)]:  # a factory's products too
                        function.__code__ = code

    def outcome(self, item: pytest.Item, following: pytest.Item | None) -> str:
        reports = runtestprotocol(item, log=False, nextitem=following)
        return next((report.outcome for report in reports if not report.passed), "passed")

    def survey(self, items: list[pytest.Item]) -> dict[str, tuple[float, set[str]]]:
        """Each test's CPU time, and the mutants that it reaches; none if it fails or is too slow."""
        reached, found = set[str](), {}
        vars(sys.modules["builtins"])["_mutant_reached"] = reached.add
        self.install(self.mutants, probe=True)
        signal.signal(signal.SIGPROF, lambda *_: pytest.skip("too slow"))
        for item, following in zip(items, [*items[1:], None], strict=True):
            reached.clear()
            signal.setitimer(signal.ITIMER_PROF, SLOWEST)
            start, passed = process_time(), self.outcome(item, following) == "passed"
            signal.setitimer(signal.ITIMER_PROF, 0)
            found[item.nodeid] = process_time() - start, set(reached) if passed else set()
        return found

    def hunt(self, mutant: Mutant | None, items: list[pytest.Item]) -> tuple[str, str]:
        self.install([mutant] if mutant else [])
        for item, following in zip(items, [*items[1:], None], strict=True):
            if self.outcome(item, following) == "failed":
                return "caught" if self.error in ("AssertionError", "Failed") else "crashed", item.nodeid
        return "survived", ""

    def pytest_runtest_makereport(self, call: pytest.CallInfo) -> None:
        if call.excinfo:
            self.error = call.excinfo.typename

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        for file in sorted(Path("matfactor_lit").rglob("*.py")):
            import_module(".".join(file.with_suffix("").parts).removesuffix(".__init__"))
        for function in gc.get_objects():
            if type(function) is FunctionType and function.__name__ != "<lambda>":
                self.functions[identity(function.__code__)].append(function)
        gc.freeze()
        items = [item for item in session.items if not reads_stored_numbers(item)]
        if unknown := [item for item in items if item.nodeid not in self.known]:
            self.known |= in_fork(partial(self.survey, unknown))
        items.sort(key=lambda item: self.known[item.nodeid][0])
        for mutant in self.mutants:
            tests = [item for item in items if mutant.key in self.known[item.nodeid][1]]
            found = in_fork(partial(self.hunt, mutant, tests), CAP) if tests else ("unreached", "")
            outcome, test = found or ("capped", "")
            if test and in_fork(partial(self.hunt, None, [t for t in tests if t.nodeid == test]), CAP) != (
                "survived",
                "",
            ):
                outcome = "unsure"  # the test fails without the mutant too, when it runs alone
            self.lines.append(mutant.line() | {"outcome": outcome, "test": test.partition("[")[0]})
            print(*self.lines[-1].values(), sep=" | ", file=sys.__stderr__, flush=True)
        return True


def reads_stored_numbers(item: Any) -> bool:
    source = inspect.getsource(item.function)
    return any(sign in source for sign in ("STORED", "stored_", '"benchmarks"', '"replication"'))


def copy_checkout(revision: str | None, scratch: Path) -> None:
    parts = ["matfactor_lit", "tests", "data", "benchmarks", "nbs", "pyproject.toml"]
    if revision:
        archive = subprocess.run(
            ["git", "archive", revision, *parts], cwd=ROOT, capture_output=True, check=True
        )
        subprocess.run(["tar", "-x", "-C", scratch], input=archive.stdout, check=True)
        return
    for name in parts:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, scratch / name)


def tried(mutants: list[Mutant], known: dict[str, Any], files: list[str] | None = None) -> pd.DataFrame:
    """A line for each mutant of the package in the working directory. `known` gathers the survey."""
    sys.path.insert(0, os.getcwd())
    left_out = [
        f"--ignore=tests/test_{name}.py" for name in f"{SNAPSHOTS} {NOT_NUMERICAL} {CLUSTERS}".split()
    ]
    options = ["-q", "--tb=no", "--assert=plain", "--capture=sys", "-pno:cacheprovider", "-pno:xdist"]
    pytest.main(
        [*options, *(files or ["tests", "--ignore=tests/browser", *left_out])],
        [trial := Trial(mutants, known)],
    )
    return pd.DataFrame(trial.lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", help="the name to store the lines under")
    parser.add_argument(
        "--revision", help="a commit, for its code and its tests; by default the working tree"
    )
    parser.add_argument(
        "--fresh", action="store_true", help="the next mutants, for which no test was written"
    )
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        copy_checkout(options.revision, Path(scratch))
        os.chdir(scratch)
        table = tried(sampled(SAMPLE, SAMPLE + FRESH) if options.fresh else sampled(0, SAMPLE), {})
        os.chdir(ROOT)
    table.insert(0, "run", options.run)
    with suppress(FileNotFoundError):
        table = pd.concat([pd.read_csv(RESULTS).query("run != @options.run"), table])
    table.to_csv(RESULTS, index=False)
    print(pd.crosstab(table["run"], table["outcome"], margins=True))


if __name__ == "__main__":
    main()
