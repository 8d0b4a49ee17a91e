"""A notebook as a page of the site: what is hidden, folded, linked and described."""

import ast
import re
from pathlib import Path

import nbformat
from citations import linked
from docstrings import public, summary
from nbformat import NotebookNode as Cell

DIRECTIVE = re.compile(r"^#\s?\|.*\n?", re.MULTILINE)
PAPER_SOLUTION, CODE_SOLUTION = "**Solution.**", "# Solution\n"
LONGEST_DOCSTRING = 4  # lines
HIDDEN = re.compile(r"^#\s?\|\s*hide\s*$", re.MULTILINE)
HEADING, SENTENCE = re.compile(r"^#+ (.*)$", re.MULTILINE), re.compile(r"(?<=[.?])\s+(?=[A-Z])|\n\n")
LABELS = {"title": "Title", "xlabel": "Across", "ylabel": "Up"}


def only_imports(code: str) -> bool:
    statements = [node for node in ast.parse(code).body if "if TYPE_CHECKING" not in ast.unparse(node)]
    return all(isinstance(node, ast.Import | ast.ImportFrom) for node in statements)


def with_short_docstrings(cell: Cell) -> list[Cell]:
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


def details(title: str, text: str) -> str:
    return f'<details class="folded"><summary>{title}</summary>\n\n{text}\n\n</details>'


def fold(cell: Cell, tag: str, **prompts: str) -> None:
    cell.metadata["tags"] = [tag]
    cell.metadata.setdefault("mystnb", {}).update(prompts)


def defined(statement: ast.stmt) -> set[str]:
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return {statement.name}
    return {n.id for n in ast.walk(statement) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}


def visible(cells: list[Cell]) -> list[Cell]:
    """The cells without the hidden ones, but with what those import or define for the visible code."""
    code = [cell.source for cell in cells if cell.cell_type == "code" and not HIDDEN.search(cell.source)]
    names = [node for source in code for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Name)]
    wanted = {name.id for name in names} - {name.id for name in names if isinstance(name.ctx, ast.Store)}
    shown: list[Cell] = []
    for cell in cells:
        if not HIDDEN.search(cell.source):
            shown.append(cell)
        elif cell.cell_type == "code":
            statements = ast.parse(cell.source).body
            if wanted & {name for node in statements for name in defined(node)}:
                shown.append(nbformat.v4.new_code_cell(cell.source))
                fold(shown[-1], "hide-cell", code_prompt_show="Show the set-up")
                continue
            if shown[-1].cell_type != "code" or not only_imports(shown[-1].source):
                shown.append(nbformat.v4.new_code_cell())
            imports = [node for node in statements if isinstance(node, ast.Import | ast.ImportFrom)]
            shown[-1].source += "\n\n" + "\n".join(map(ast.unparse, imports))
    return shown


def spoken(markdown: str) -> str:
    """Markdown as plain words."""
    text = re.sub(r"\[([^\]]*)\]\([^)]*\)", r"\1", markdown)
    return " ".join(re.sub(r"\\(?:hat|bar|tilde|mathrm|,)|[$`*#{}\\]", "", text).split())


def drawn(code: str) -> list[str]:
    """What code draws: the first line of each `mf.plot` function, and the titles and axis labels it sets."""
    found = []
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Call):
            name = ast.unparse(node.func).removeprefix("mf.")
            if name.startswith("plot.") and name in public():
                found.append(summary(public()[name]))
            words = {k.arg: k.value.value for k in node.keywords if isinstance(k.value, ast.Constant)}
            found += [f"{said}: {words[key]}." for key, said in LABELS.items() if words.get(key)]
    return list(dict.fromkeys(found))


def describe_figures(cells: list[Cell]) -> None:
    """Give each figure alt text: its section, what its code draws, and the nearest sentence of prose."""
    section, before = "", ""
    for cell, following in zip(cells, [*cells[1:], None], strict=True):
        if cell.cell_type == "markdown":
            section = [section, *HEADING.findall(cell.source)][-1]
            before = SENTENCE.split(HEADING.sub("", cell.source).strip())[-1]
        elif any("image/png" in output.get("data", {}) for output in cell.get("outputs", [])):
            remark = following and following.cell_type == "markdown" and following.source[0] not in "#*"
            sentence = SENTENCE.split(following.source)[0] if remark else before
            alt = " ".join([f"A figure for “{section}”.", *drawn(cell.source), sentence])
            cell.metadata.setdefault("mystnb", {})["image"] = {"alt": spoken(alt)}


def copy_notebook(source: Path, target: Path) -> None:
    """Copy a notebook without its hidden cells and directives; fold imports, solutions and docstrings."""
    notebook = nbformat.read(source, as_version=4)
    notebook.cells = visible(notebook.cells)
    describe_figures(notebook.cells)
    course = source.parent.parent.name == "nbs" and source.parent.name < "07"
    study = any("default_exp replication." in cell.source for cell in notebook.cells)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            # In the course, what draws a picture or runs a paper's study would bury the mathematics.
            aside = course and ("plt.subplots(" in cell.source or study and "#| export" in cell.source)
            cell.source = DIRECTIVE.sub("", cell.source).strip()
            if only_imports(cell.source):
                fold(cell, "hide-cell", code_prompt_show="Show the imports")
            elif cell.source.startswith(CODE_SOLUTION):
                cell.source = cell.source.removeprefix(CODE_SOLUTION).strip()
                fold(cell, "hide-cell", code_prompt_show="Solution", code_prompt_hide="Solution")
            elif aside:
                fold(cell, "hide-input", code_prompt_show="Show the code")
        elif cell.source.startswith(PAPER_SOLUTION):
            text = linked(cell.source.removeprefix(PAPER_SOLUTION).strip())
            cell.source = details("Solution", text)
        else:
            cell.source = linked(cell.source)
    notebook.cells = [part for cell in notebook.cells for part in with_short_docstrings(cell) if part.source]
    notebook.metadata.setdefault("language_info", {})["pygments_lexer"] = "python"
    nbformat.write(notebook, target)
