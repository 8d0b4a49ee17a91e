"""Build the HTML book in _book from the notebooks, the docs and the docstrings. A broken link fails it."""

import shutil
import sys
from pathlib import Path

from api import api_pages
from chapters import copy_notebook
from citations import bibliography_page, linked
from menu import write_menu
from sphinx.cmd.build import build_main

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
WORK, SITE = ROOT / "build" / "book", ROOT / "_book"
PAGES = WORK / "pages"


def copy_markdown(source: Path, target: Path) -> None:
    target.write_text(linked(source.read_text(encoding="utf-8")), encoding="utf-8")


def gather_pages() -> None:
    """Copy the pages under their own paths, so that relative links hold, and list them in reading order."""
    for pattern in (
        "README.md",
        "nbs/*.ipynb",
        "nbs/[0-9]*/**/[0-9]*.ipynb",
        "docs/*.md",
        "docs/*.png",
        "docs/*.bib",
        "data/**/*.md",
        "matfactor_lit/samples/*.md",
    ):
        for source in ROOT.glob(pattern):
            target = PAGES / source.relative_to(ROOT)
            target.parent.mkdir(parents=True, exist_ok=True)
            {".ipynb": copy_notebook, ".md": copy_markdown}.get(source.suffix, shutil.copyfile)(
                source, target
            )
    generated = api_pages() | {"bibliography.md": bibliography_page()}
    for name, text in generated.items():
        (PAGES / name).parent.mkdir(exist_ok=True)
        (PAGES / name).write_text(text, encoding="utf-8")
    contents = write_menu(PAGES)
    front = (
        (HERE / "front.md").read_text(encoding="utf-8").replace("](../../", "](").replace("](../", "](docs/")
    )
    (PAGES / "index.md").write_text(linked(front) + contents, encoding="utf-8")


if __name__ == "__main__":
    for folder in WORK, SITE:
        shutil.rmtree(folder, ignore_errors=True)
    gather_pages()
    # MyST-NB leaves its own files beside the output, so the site is built out of the way and then moved.
    options = ["--quiet", "--fail-on-warning", "--keep-going", "-c", HERE, "-d", WORK / "doctrees"]
    status = build_main([str(argument) for argument in (*options, PAGES, WORK / "site")])
    if status:
        sys.exit(status)
    shutil.move(WORK / "site", SITE)
