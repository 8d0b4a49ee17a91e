"""Chapters cite in plain text, as "Chen and Fan (2021)". This finds those citations in the bibliography."""

import json
import re
from functools import cache
from pathlib import Path

from pybtex.database import Entry, parse_file
from pybtex.richtext import Text

BIBLIOGRAPHY = Path(__file__).resolve().parents[1] / "references.bib"
NAME = r"[A-ZÅÖ][^\W\d_]*[a-zäöüéè](?:-[A-Z][^\W\d_]+)?"
# "Xia (2024)", "Xia's (2024)", "Xia (2024, section 3)", or "Xia, 2024" before a bracket or a comma.
CITATION = re.compile(
    rf"\b(?P<authors>(?:{NAME},\s)*(?:{NAME}\sand\s)?{NAME})(?:['’]s)?"
    r"(?:\s\(|,\s)(?P<year>(?:19|20)\d\d)(?:(?<=\(....)\)|(?=[),;]))"
)
# Headings, code, formulas and links take no link.
LITERAL = re.compile(r"(^#[^\n]*|```.*?```|`[^`]*`|\$\$.*?\$\$|\$[^$]*\$|\[[^\]]*\]\([^)]*\))", re.M | re.S)


def plain(latex: str) -> str:
    return Text.from_latex(latex).render_as("text")


def authors(entry: Entry) -> str:
    *others, last = (plain(" ".join(p.prelast_names + p.last_names)) for p in entry.persons["author"])
    return f"{', '.join(others)} and {last}" if others else last


@cache
def entries() -> dict[tuple[str, str], Entry]:
    """The bibliography, by authors and year."""
    return {(authors(e), e.fields["year"]): e for e in parse_file(BIBLIOGRAPHY).entries.values()}


def resolve(names: str, year: str) -> tuple[str, str] | None:
    """The entry that a citation names. A sentence's first word may have been taken for an author."""
    fits = [key for key in entries() if key[1] == year and f" {names}".endswith(f" {key[0]}")]
    return max(fits, key=lambda key: len(key[0]), default=None)


def sources(root: Path) -> list[Path]:
    return [
        root / "README.md",
        *root.glob("docs/*.md"),
        *root.glob("nbs/*.ipynb"),
        *root.glob("nbs/[0-9]*/**/[0-9]*.ipynb"),
    ]


def prose(path: Path) -> str:
    text = path.read_text(encoding="utf-8")
    if path.suffix != ".ipynb":
        return text
    return "\n\n".join(
        "".join(c["source"]) for c in json.loads(text)["cells"] if c["cell_type"] == "markdown"
    )


def citations_in(text: str) -> set[tuple[str, str]]:
    return {(" ".join(found["authors"].split()), found["year"]) for found in CITATION.finditer(text)}


def linked(markdown: str) -> str:
    """The text with each citation as a link to its entry."""

    def link(found: re.Match[str]) -> str:
        key = resolve(" ".join(found["authors"].split()), found["year"])
        if key is None:
            return found[0]
        start = len(found["authors"]) - len(key[0])
        return f"{found[0][:start]}[{found[0][start:]}](#{entries()[key].key})"

    parts = LITERAL.split(markdown)
    parts[::2] = (CITATION.sub(link, part) for part in parts[::2])
    return "".join(parts)


def bibliography_page() -> str:
    lines = ["# Bibliography", "", "The entries are in {download}`references.bib <docs/references.bib>`.", ""]
    for (_, year), entry in sorted(entries().items()):
        field = {name: plain(value.replace(r"\&", "&")) for name, value in entry.fields.items()}
        people = ", ".join(
            plain(
                " ".join(
                    [f"{n.lstrip('{')[0]}." for n in p.first_names + p.middle_names]
                    + p.prelast_names
                    + p.last_names
                )
            )
            for p in entry.persons["author"]
        )
        venue = next((f"*{field[k]}*" for k in ("journal", "booktitle", "publisher") if k in field), "")
        where = ", ".join(filter(None, [f"{venue} {field.get('volume', '')}".strip(), field.get("pages")]))
        sentences = [f"{people} ({year})", field["title"], where, field.get("note", "")]
        lines += [f"({entry.key})=", " ".join(s if s[-1] in ".?" else f"{s}." for s in sentences if s), ""]
    return "\n".join(lines)
