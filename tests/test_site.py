"""The site's API pages agree with the real signatures and fitted objects, and its chapters lose nothing."""

import ast
import builtins
import inspect
import json
import re
from functools import cache
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import matfactor_lit as mf

pytest.importorskip("pybtex")
pytest.importorskip("nbformat")

ROOT = Path(__file__).resolve().parents[1]
with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(ROOT / "docs/book")
    api, chapters, docstrings = map(import_module, ["api", "chapters", "docstrings"])
PUBLIC = docstrings.public()
CLASSES = [name for name, member in PUBLIC.items() if inspect.isclass(member)]


def listed(text, heading):
    """The names under the first such heading of a page, or of one method on it."""
    block = re.search(rf"entries {heading}\n(.*?)(?=\n *\.\. |\Z)", text, re.S)
    return re.findall(r"^   ``(\w+)``", block[1], re.M) if block else []


@cache
def example(name):
    """A fitted model or a result."""
    X = mf.simulate.matrix_panel((120, 12, 10), (2, 2), factor_persistence=0.6).panel
    results = {
        "Analysis": lambda: mf.analyze(X),
        "Structure": lambda: mf.check_structure(X),
        "RankSelection": lambda: mf.select_ranks(X, "er"),
        "AutoSelection": lambda: mf.select_ranks(X),
        "FactorCount": lambda: mf.count_factors(X[:, 0]),
        "Breaks": lambda: mf.find_breaks(X),
        "KroneckerCheck": lambda: mf.check_kronecker(X),
        "FactorModel": lambda: mf.AlphaPCA().fit(X),
        "TensorPCA": lambda: mf.TensorPCA(method="huber").fit(X),  # the method that has weights
        "simulate.Simulation": mf.simulate.matrix_panel,
        "simulate.VectorSimulation": mf.simulate.vector_panel,
        "simulate.ClusteredSimulation": mf.simulate.clustered_panel,
    }
    return results[name]() if name in results else PUBLIC[name]().fit(np.array(X))


def test_every_argument_and_attribute_has_an_entry_of_its_own():
    assert sorted(set(docstrings.faults())) == []


@pytest.mark.parametrize("name", PUBLIC)
def test_a_page_lists_the_real_arguments_and_links_to_a_chapter(name):
    member, (head, *methods) = PUBLIC[name], api.page(name).split(".. py:method:: ")
    if not docstrings.is_result(member):
        assert listed(head, "parameters") == list(inspect.signature(member).parameters)
    for text in methods:
        method = getattr(member, text.partition("(")[0].rpartition(".")[2])
        assert listed(text, "parameters") == list(inspect.signature(method).parameters)[1:]
    links = re.findall(r":doc:`/(\S+)`", head)
    assert links and all((ROOT / f"{link}.ipynb").exists() for link in links)
    assert api.job_of(name) in api.JOBS


@pytest.mark.parametrize("name", CLASSES)
def test_a_page_lists_the_real_attributes_and_methods(name):
    found, page = example(name), api.page(name)
    documented = listed(page, "attributes")
    assert [a for a in documented if not hasattr(found, a)] == []
    settings = found.get_params() if hasattr(found, "get_params") else ()
    real = {a for a in dir(found) if a[0] != "_" and a not in settings and hasattr(found, a)}
    calls = {a for a in real if inspect.ismethod(getattr(found, a))}
    assert real - calls <= set(documented)
    foreign = {a for a in calls if a.startswith(("set_", "get_params", "get_metadata", "fit_transform"))}
    assert calls - foreign <= set(re.findall(r"py:method:: \S+\.(\w+)\(", page))


def test_a_reference_to_another_docstring_is_replaced_by_its_entry():
    entries = docstrings.parameters(mf.HuberPCA)
    assert entries["ranks"] == docstrings.parameters(mf.FactorModel)["ranks"]
    assert len({entries[name].text for name in ("ranks", "center", "scale")}) == 3


def unbound(code):
    nodes = list(ast.walk(ast.parse(code)))
    used = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Load)}
    bound = {n.id for n in nodes if isinstance(n, ast.Name) and not isinstance(n.ctx, ast.Load)}
    bound |= {(n.asname or n.name).partition(".")[0] for n in nodes if isinstance(n, ast.alias)}
    bound |= {getattr(n, "arg", None) or getattr(n, "name", None) for n in nodes}
    return used - bound - {*dir(builtins), "display", "__file__", "__path__"}


def test_a_page_shows_all_that_its_code_uses_and_describes_its_figures(tmp_path):
    missing, page = {}, tmp_path / "page.ipynb"
    for path in ROOT.glob("nbs/**/[0-9i]*.ipynb"):
        chapters.copy_notebook(path, page)
        cells = [c for c in json.loads(page.read_text(encoding="utf-8"))["cells"] if c["cell_type"] == "code"]
        if names := unbound("\n".join("".join(cell["source"]) for cell in cells)):
            missing[path.name] = names
        for cell in cells:
            if any("image/png" in output.get("data", {}) for output in cell["outputs"]):
                assert len(cell["metadata"]["mystnb"]["image"]["alt"].split()) > 5, path.name
    assert missing == {}
