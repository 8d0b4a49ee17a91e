"""The site's menu: open on the course and the how-to pages, with the other parts folded."""

from pathlib import Path

TITLES = {
    "model": "1. The model",
    "projection": "2. Least squares and Huber loss",
    "randomised": "3. Randomised tests",
    "white_noise": "4. White-noise ratios",
    "biclustering": "5. Biclustering",
    "applications": "6. Applications",
    "how_to": "How to",
    "beyond": "Beyond the papers",
    "relatives": "Robust and constrained relatives",
    "breaks": "Breaks",
    "tensors": "Tensors",
    "ranks": "Choosing ranks",
    "gaps": "Gaps",
    "uncertainty": "Uncertainty",
    "preparing": "Preparing a panel",
    "dynamics": "Dynamics",
    "drivers": "Drivers and contributions",
    "totals": "Totals",
    "reference": "The machinery",
    "engine": "Base classes and engine",
    "readers": "Readers",
    "figures": "Figures",
    "studies": "Studies",
    "report": "The report",
    "package": "The package",
}


def title(folder: Path) -> str:
    return TITLES[folder.name.partition("_")[2]]


def write_menu(root: Path) -> str:
    """Write a page of contents for each folded part under `root`, and return the front page's lists."""

    def toctree(pages: list[Path], *options: str) -> str:
        names = [f"/{page.relative_to(root).with_suffix('').as_posix()}" for page in pages]
        return "\n".join(["", "```{toctree}", *options, "", *names, "```", ""])

    def folded(page: Path, heading: str, pages: list[Path]) -> Path:
        page.write_text(f"# {heading}\n{toctree(pages, ':titlesonly:')}", encoding="utf-8")
        return page

    def chapters(folder: Path) -> list[Path]:
        found = sorted(folder.glob("[0-9]*"))
        return [folded(p / "contents.md", title(p), chapters(p)) if p.is_dir() else p for p in found]

    sections, further = {"Start": [root / "nbs" / "index.ipynb"]}, []
    for part in sorted((root / "nbs").glob("[0-9]*")):
        if any(part.glob("*.ipynb")):
            sections[title(part)] = chapters(part)
        else:
            further.append(folded(part / "contents.md", title(part), chapters(part)))
    manual = [*sorted(root.glob("docs/*.md")), root / "README.md", *sorted(root.glob("*/**/README.md"))]
    sections["Further"] = [
        *further,
        folded(root / "manual.md", "Manual", manual),
        root / "api" / "index.rst",
        root / "bibliography.md",
    ]
    return "".join(toctree(pages, ":hidden:", f':caption: "{name}"') for name, pages in sections.items())
