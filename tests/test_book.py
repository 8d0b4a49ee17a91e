"""The book keeps its own conventions: citations, exercises, numbering and size."""

import json
import re
import runpy
from pathlib import Path

import pytest

import matfactor_lit as mf

ROOT = Path(__file__).resolve().parents[1]
CHAPTERS = sorted(ROOT.glob("nbs/[0-9]*/**/[0-9]*.ipynb"))


@pytest.fixture(scope="module")
def cite():
    pytest.importorskip("pybtex")
    return runpy.run_path(str(ROOT / "docs/book/citations.py"))


def test_every_citation_has_an_entry_and_every_entry_is_cited(cite):
    cited = {found for path in cite["sources"](ROOT) for found in cite["citations_in"](cite["prose"](path))}
    assert [found for found in cited if cite["resolve"](*found) is None] == []
    assert {cite["resolve"](*found) for found in cited} == set(cite["entries"]())


def test_citations_become_links_outside_code_and_headings(cite):
    text = "# Xia (2024)\nLater, Xia (2024) and `Xia (2024)` follow Bai and Ng's (2002) rule (Kaiser, 1958)."
    assert cite["linked"](text) == (
        "# Xia (2024)\nLater, [Xia (2024)](#xia2024) and `Xia (2024)` follow "
        "[Bai and Ng's (2002)](#baing2002) rule ([Kaiser, 1958](#kaiser1958))."
    )


@pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_chapter_is_small_and_solves_its_exercises(path):
    text = path.read_text(encoding="utf-8")
    assert len(text.encode()) < 500_000 and not re.search(r'"name": "stderr"|"output_type": "error"', text)
    cells = json.loads(text)["cells"]
    sources = ["".join(cell["source"]) for cell in cells]
    for source, following in zip(sources, [*sources[1:], ""], strict=True):
        if "**Exercise " in source:
            assert re.match(r"\*\*Solution\.\*\*|(#\|.*\n)*# Solution\n", following), source[:80]
        if re.match(r"(#\|.*\n)*# Solution\n", source):
            assert "assert" in source, source[:80]


def test_chapters_are_numbered_plainly():
    for part in {path.parent for path in CHAPTERS}:
        numbers = [path.name.partition("_")[0] for path in CHAPTERS if path.parent == part]
        assert numbers == [f"{n:02}" for n in range(1, len(numbers) + 1)], part.name


def test_the_version_is_stated_alike():
    assert f"version: {mf.__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert f"version = {mf.__version__}\n" in (ROOT / "settings.ini").read_text()
