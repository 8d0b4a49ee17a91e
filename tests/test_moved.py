"""An old module path leads to the names that it held, and to no namesake."""

import subprocess
import sys
from importlib import import_module

import pytest

from matfactor_lit.moved import MOVED


def test_every_successor_exists():
    for home in {home for homes in MOVED.values() for home in homes.split()}:
        assert import_module(f"matfactor_lit.{home}").__file__, home


@pytest.mark.parametrize(
    "former, name, home",
    [
        ("toolkit.options", "Options", "reading.options"),
        ("toolkit.tables", "Table", "reading.tables"),
        ("toolkit.grids", "Grid", "reading.grids"),
        ("toolkit.layouts", "Axis", "reading.axes"),
        ("toolkit.plots", "rank_table", "figures.plots"),
        ("foundations.completion", "Census", "gaps.model"),
        ("reporting.preparation", "as_choice", "preparation.choices"),
    ],
)
def test_a_name_with_a_namesake_leads_to_its_own_successor(former, name, home):
    assert getattr(import_module(f"matfactor_lit.{former}"), name).__module__ == f"matfactor_lit.{home}"


def test_a_name_that_a_module_never_held_is_not_found():
    assert not hasattr(import_module("matfactor_lit.toolkit.options"), "HuberPCA")


def test_an_old_path_imports_its_successor_alone():
    code = "import sys; from matfactor_lit.toolkit import options; options.Options; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "matfactor_lit.reading.options" in loaded and "matfactor_lit.estimation" not in loaded
