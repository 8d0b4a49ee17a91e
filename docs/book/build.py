"""Build the HTML book in _book from the notebooks, the docs and the docstrings. A broken link fails it."""

import ast
import re
import shutil
import sys
from pathlib import Path

import nbformat
from api import api_pages
from citations import bibliography_page, linked
from menu import write_menu
from sphinx.cmd.build import build_main

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
WORK, SITE = ROOT / "build" / "book", ROOT / "_book"
PAGES = WORK / "pages"
DIRECTIVE = re.compile(r"^#\s?\|.*\n?", re.MULTILINE)
PAPER_SOLUTION, CODE_SOLUTION = "**Solution.**", "# Solution\n"
LONGEST_DOCSTRING = 4  # lines
HIDDEN = re.compile(r"^#\s?\|\s*hide\s*$", re.MULTILINE)


def only_imports(code: str) -> bool:
    statements = [node for node in ast.parse(code).body if "if TYPE_CHECKING" not in ast.unparse(node)]
    return all(isinstance(node, ast.Import | ast.ImportFrom) for node in statements)


def with_short_docstrings(cell: nbformat.NotebookNode) -> list[nbformat.NotebookNode]:
    """A cell of code with each long docstring cut to its first line, and then those docstrings, folded."""
    if cell.cell_type != "code":
        return [cell]
    lines, folded = cell.source.splitlines(), []
    defined = [n for n in ast.walk(ast.parse(cell.source)) if isinstance(n, ast.FunctionDef | ast.ClassDef)]
    for node in sorted(defined, key=lambda node: -node.lineno):
        if len(text := (ast.get_docstring(node) or "").splitlines()) > LONGEST_DOCSTRING:
            first = node.body[0]
            lines[first.lineno - 1 : first.end_lineno] = [f'{" " * first.col_offset}"""{text[0]}"""']
            body = "\n".join(["~~~text", *text, "~~~"])
            folded.insert(0, details(f"The whole docstring of <code>{node.name}</code>", body))
    cell.source = "\n".join(lines)
    return [cell, nbformat.v4.new_markdown_cell("\n\n".join(folded))]


def details(summary: str, text: str) -> str:
    return f'<details class="folded"><summary>{summary}</summary>\n\n{text}\n\n</details>'


def copy_notebook(source: Path, target: Path) -> None:
    """Copy a notebook without its hidden cells and directives; fold imports, solutions and docstrings."""
    notebook = nbformat.read(source, as_version=4)
    notebook.cells = [cell for cell in notebook.cells if not HIDDEN.search(cell.source)]
    course = source.parent.parent.name == "nbs" and source.parent.name < "07"
    study = any("default_exp replication." in cell.source for cell in notebook.cells)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            # In the course, what draws a picture or runs a paper's study would bury the mathematics.
            aside = course and ("plt.subplots(" in cell.source or study and "#| export" in cell.source)
            cell.source = DIRECTIVE.sub("", cell.source).strip()
            if only_imports(cell.source):
                cell.metadata |= {"tags": ["hide-cell"], "mystnb": {"code_prompt_show": "Show the imports"}}
            elif cell.source.startswith(CODE_SOLUTION):
                cell.source = cell.source.removeprefix(CODE_SOLUTION).strip()
                prompts = {"code_prompt_show": "Solution", "code_prompt_hide": "Solution"}
                cell.metadata |= {"tags": ["hide-cell"], "mystnb": prompts}
            elif aside:
                cell.metadata |= {"tags": ["hide-input"], "mystnb": {"code_prompt_show": "Show the code"}}
        elif cell.source.startswith(PAPER_SOLUTION):
            text = linked(cell.source.removeprefix(PAPER_SOLUTION).strip())
            cell.source = details("Solution", text)
        else:
            cell.source = linked(cell.source)
    notebook.cells = [part for cell in notebook.cells for part in with_short_docstrings(cell) if part.source]
    notebook.metadata.setdefault("language_info", {})["pygments_lexer"] = "python"
    nbformat.write(notebook, target)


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
        (PAGES / name).write_text(text, encoding="utf-8")
    contents = write_menu(PAGES, list(generated))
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
