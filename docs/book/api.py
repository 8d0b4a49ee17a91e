"""The API reference: a page for each public class and function, and a page of contents for each job."""

import inspect
import re
from collections import defaultdict
from textwrap import indent
from typing import Any

from docstrings import Entry, attributes, is_result, methods, parameters, public, sections, signature, summary

# A name goes under the first job that lists it, its public module, or the package that defines it.
JOBS = {
    "Analyse a panel": ["reporting"],
    "Read and write": ["reading", "as_panel"],
    "Prepare and fill": ["preparation", "standardize", "impute"],
    "Count the factors": ["ranks"],
    "Fit a model": ["estimation", "biclustering"],
    "Forecast": ["DynamicFactorModel", "MatrixAR"],
    "Check a model": [
        *("prediction", "subspace_distance", "check_kronecker", "KroneckerCheck"),
        *("find_breaks", "Breaks", "BreakMonitor"),
    ],
    "Plot": ["plot"],
    "Load data": ["datasets"],
    "Simulate": ["simulate"],
}

# The chapter that derives a name, where that is not the notebook that exports it.
DERIVED_IN = {
    "01_model/01_model": ["FactorModel"],
    "01_model/03_alpha_pca": ["AlphaPCA"],
    "02_projection/02_least_squares": ["ProjectedPCA"],
    "02_projection/03_huber": ["HuberPCA"],
    "03_randomised/03_vector": ["count_factors", "FactorCount"],
    "03_randomised/04_structure": ["check_structure", "Structure"],
    "04_white_noise/03_lagged_pca": ["LaggedPCA"],
    "04_white_noise/05_white_noise": ["cross_validated_residuals"],
    "05_biclustering/02_two_tiers": ["Biclustering"],
    "07_beyond/03_tensors/01_tensors": ["TensorPCA"],
    "07_beyond/08_dynamics/02_matrix_autoregression": ["MatrixAR"],
}


def job_of(path: str) -> str:
    keys = path, path.partition(".")[0], public()[path].__module__.split(".")[1]
    return next(job for key in keys for job, listed in JOBS.items() if key in listed)


def source_of(member: Any) -> str:
    """The notebook that exports a function or class, which its module's header names."""
    return re.findall(r"File to edit: [./]*nbs/(\S+)\.ipynb", inspect.getsource(inspect.getmodule(member)))[0]


def linked(text: str, owner: str = "") -> str:
    """The text with each quoted public name, or method of `owner`, as a link."""
    own = methods(public()[owner]) if inspect.isclass(public().get(owner)) else {}

    def link(found: re.Match[str]) -> str:
        name = found[1].removeprefix("mf.").removesuffix("()")
        target = f"{owner}.{name}" if name in own else name
        if name in own or name in public() or name.rpartition(".")[0] in public():
            return f":py:obj:`{found[1]} <mf.{target}>`"
        return found[0]

    return re.sub(r"(?<![`:])`([\w.]+(?:\(\))?)`(?!`)", link, text)


def listing(heading: str, entries: dict[str, Entry], defaults: dict[str, Any], owner: str) -> list[str]:
    lines = [f".. rubric:: {heading}", "", f".. rst-class:: entries {heading.lower()}", ""] if entries else []
    for name, (kind, text, _) in entries.items():
        default = "" if defaults.get(name) is None else f"default `{defaults[name]!r}`"
        about = ", ".join(filter(None, [kind, default]))
        lines += [
            f"``{name}``" + f" : {about}" * bool(about),
            indent(linked(text, owner) or "\\ ", "   "),
            "",
        ]
    return lines


def body(member: Any, owner: str) -> str:
    """A docstring as reStructuredText."""
    parts = sections(member)
    defaults = {p.name: p.default for p in signature(member).parameters.values() if p.default is not p.empty}
    lines = [linked(parts.pop(""), owner), "", *listing("Parameters", parameters(member), defaults, owner)]
    if inspect.isclass(member):
        lines += listing("Attributes", attributes(member), {}, owner)
    for heading, text in parts.items():
        if heading == "See Also":
            text = re.sub(r"^([\w.]+) : ", r"`\1`: ", text, flags=re.M).replace("\n    ", "\n")
        if heading not in ("Parameters", "Attributes"):
            lines += [
                f".. rubric:: {heading}",
                "",
                text if heading == "Examples" else linked(text, owner),
                "",
            ]
    return "\n".join(lines)


def described(kind: str, name: str, member: Any, owner: str) -> str:
    call = "" if is_result(member) else signature(member)
    return f".. py:{kind}:: {name}{call}\n\n{indent(body(member, owner), '   ')}\n"


def table(lines: dict[str, str]) -> str:
    """Names and what they do."""
    rows = "".join(f"   * - {name}\n     - {text}\n" for name, text in lines.items())
    return f".. list-table::\n   :class: summary\n\n{rows}"


def heading(text: str, rule: str) -> str:
    return f"{text}\n{rule * len(text)}\n"


def page(path: str) -> str:
    member, source = public()[path], source_of(public()[path])
    derived = [chapter for chapter, names in DERIVED_IN.items() if path in names]
    links = [f"**Derived in** :doc:`/nbs/{chapter}`." for chapter in derived]
    links.append(f"**{'Source' if derived else 'Chapter'}:** :doc:`/nbs/{source}`.")
    kind = "class" if inspect.isclass(member) else "function"
    parts = [heading(path, "="), " ".join(links), "", described(kind, f"mf.{path}", member, path)]
    if inspect.isclass(member) and (own := methods(member)):
        parts.append(heading("Methods", "-"))
        parts.append(table({f":py:obj:`~mf.{path}.{n}`": linked(summary(m), path) for n, m in own.items()}))
        if hasattr(member, "get_params"):
            parts.append("It also has scikit-learn's `get_params` and `set_params`.\n")
        parts += [described("method", f"mf.{path}.{name}", method, path) for name, method in own.items()]
    return "\n".join(parts)


def api_pages() -> dict[str, str]:
    """The pages in reStructuredText, by path. `api/index.rst` leads to the others."""
    jobs, pages = defaultdict(list), {}
    for path in public():
        jobs[job_of(path)].append(path)
        pages[f"api/mf.{path}.rst"] = page(path)
    index = [heading("API", "="), "Every name is under `mf`, after `import matfactor_lit as mf`.\n"]
    menu = ".. toctree::\n   :hidden:\n   :titlesonly:\n\n"
    slugs = {job: job.lower().replace(" ", "-") for job in JOBS}
    for job, slug in slugs.items():
        names = table({f":doc:`mf.{path}`": linked(summary(public()[path])) for path in jobs[job]})
        entries = "".join(f"   mf.{path}\n" for path in jobs[job])
        pages[f"api/{slug}.rst"] = "\n".join([heading(job, "="), names, menu + entries])
        index += [heading(job, "-"), names]
    return pages | {"api/index.rst": "\n".join([*index, menu + "".join(f"   {s}\n" for s in slugs.values())])}
