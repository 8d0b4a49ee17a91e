"""What the docstrings say of each public name: an entry for every argument, attribute and method."""

import inspect
import re
from collections.abc import Iterator
from functools import cache, reduce
from typing import Any, NamedTuple

import matfactor_lit as mf

SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
REFERENCE = re.compile(r"As in `([\w.]+)`[^.]*\.\s*")


class Entry(NamedTuple):
    kind: str
    text: str
    shared: bool = False  # with other names, on one line of the docstring


# Arguments that mean the same wherever a docstring says no more about them.
CONVENTIONS = {
    "X": Entry("panel of shape (T, p1, p2)", "An array, or a panel with labels. NaN marks a missing value."),
    "y": Entry("None", "Ignored. It is there for scikit-learn's pipelines."),
    "input_features": Entry("None", "Ignored. It is there for scikit-learn's pipelines."),
    "center": Entry("bool", "Subtract each series' mean."),
    "scale": Entry("bool", "Divide each series by its standard deviation."),
    "random_state": Entry("int", "The seed. The same seed gives the same answer."),
    "level": Entry("float", "The probability, such as 0.95, that an interval holds the true value."),
    "steps": Entry("int", "How many periods ahead."),
    "ax": Entry("Axes, optional", "Where to draw; by default on a new figure."),
}


@cache
def public() -> dict[str, Any]:
    """Every public class and function, by its name under `mf`."""
    found = {}
    for name in mf.__all__:
        if inspect.ismodule(member := getattr(mf, name)):
            found |= {f"{name}.{inner}": getattr(member, inner) for inner in member.__all__}
        else:
            found[name] = member
    return found


def ours(member: Any) -> bool:
    return (getattr(member, "__module__", None) or "").startswith(mf.__name__)


def sections(member: Any) -> dict[str, str]:
    """A docstring by heading. The text before the first one is under ""."""
    first, *rest = SECTION.split((inspect.getdoc(member) or "") + "\n")
    return {name: text.strip("\n") for name, text in zip(["", *rest[::2]], [first, *rest[1::2]], strict=True)}


def summary(member: Any) -> str:
    return " ".join(sections(member)[""].partition("\n\n")[0].split())


def written(member: Any, section: str) -> dict[str, Entry]:
    """The entries of one section. "As in `other`." stands for the entry of the same name there."""
    found = {}
    for head, body in re.findall(
        r"^(\S.*)\n((?:(?:[ ]+.*)?\n)*)", sections(member).get(section, "") + "\n", re.M
    ):
        names, _, kind = head.partition(" : ")
        text = inspect.cleandoc("\n" + body)
        for name in (name.lstrip("*") for name in names.split(", ")):
            entry = Entry(kind, text, shared=", " in names)
            if reference := REFERENCE.match(text):
                entry = _referred(member, reference[1], section, name)
                entry = entry._replace(text=f"{entry.text} {text[reference.end() :]}".strip())
            found[name] = entry
    return found


def _referred(member: Any, path: str, section: str, name: str) -> Entry:
    """The entry for `name` under a public name, a method of one, or a neighbour of `member`."""
    first, *rest = path.split(".")
    home = vars(inspect.getmodule(member))
    owner = home.get(member.__qualname__.partition(".")[0])
    other = reduce(getattr, rest, getattr(mf, first, None) or home.get(first) or getattr(owner, first))
    return (parameters if section == "Parameters" else attributes)(other).get(name, Entry("", ""))


def _lineage(member: Any) -> list[Any]:
    """A class and those of our classes that it inherits from, the furthest first."""
    return [base for base in member.__mro__[::-1] if ours(base)] if inspect.isclass(member) else [member]


def is_result(member: Any) -> bool:
    """A class that the library returns, and that users do not call."""
    return inspect.isclass(member) and not hasattr(member, "fit")


def signature(member: Any) -> inspect.Signature:
    given = [] if is_result(member) else inspect.signature(member).parameters.values()
    return inspect.Signature([p.replace(annotation=p.empty) for p in given if p.name != "self"])


def parameters(member: Any) -> dict[str, Entry]:
    """An entry for each argument, in the order of the signature."""
    known = CONVENTIONS.copy()
    for source in _lineage(member):
        for name, entry in written(source, "Parameters").items():
            usual = name in CONVENTIONS and (entry.shared or not entry.text)
            known[name] = Entry(entry.kind, CONVENTIONS[name].text) if usual else entry
    return {name: known.get(name, Entry("", "")) for name in signature(member).parameters}


def _members(cls: type) -> Iterator[tuple[str, Any]]:
    for name in dir(cls):
        if not name.startswith("_") and ours(next(base for base in cls.__mro__ if name in vars(base))):
            yield name, inspect.getattr_static(cls, name)


def attributes(cls: type) -> dict[str, Entry]:
    """An entry for each attribute: those that the docstrings list, and then the other properties."""
    found: dict[str, Entry] = {}
    for source in _lineage(cls):
        found |= written(source, "Attributes")
    for name, member in _members(cls):
        if name not in found and hasattr(member, "__get__") and not callable(member):
            found[name] = Entry("", summary(member))
    return found


def methods(cls: type) -> dict[str, Any]:
    """A class's methods, the inherited ones too, apart from scikit-learn's."""
    found = {name: getattr(cls, name) for name, member in _members(cls) if inspect.isfunction(member)}
    return {name: method for name, method in found.items() if ours(method) and name != "set_output"}


def faults() -> Iterator[str]:
    """Each name that has no description of its own, and each entry for an argument that does not exist."""
    for path, member in public().items():
        inner = methods(member) if inspect.isclass(member) else {}
        for name, call in {path: member, **{m.__qualname__: m for m in inner.values()}}.items():
            entries = parameters(call) | (attributes(call) if inspect.isclass(call) else {})
            if bare := [key for key, entry in entries.items() if not entry.text or entry.shared]:
                yield f"{name} has no entry of its own for {', '.join(bare)}"
            if extra := set(written(call, "Parameters")) - set(entries):
                yield f"{name} has no argument {', '.join(sorted(extra))}"
            if not summary(call):
                yield f"{name} has no docstring"
