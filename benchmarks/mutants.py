"""Small wrong changes to the numerical packages, and a sample of them that an edit elsewhere leaves alone."""

import ast
from collections import Counter
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from types import CodeType

SEED = 0
PACKAGES = "foundations", "gaps", "ranks", "estimation", "biclustering", "preparation", "prediction"
# Known to have slipped through once, and so tried beside the sample.
NAMED = {("thresholds", "2 * np.log(np.log(S))", "np.log(np.log(S))")}

OPERATORS = {ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult}
ORDERS = {ast.Lt: ast.GtE, ast.LtE: ast.Gt, ast.Gt: ast.LtE, ast.GtE: ast.Lt}
TWINS = {"max": "min", "maximum": "minimum", "argmax": "argmin", "sum": "mean", "nansum": "nanmean"}
TWINS |= {second: first for first, second in TWINS.items()} | {"median": "mean", "nanmedian": "nanmean"}
UNCHANGED = ast.Raise, ast.JoinedStr, ast.arguments  # messages, annotations and defaults


def variants(node: ast.AST) -> Iterator[ast.AST]:
    """The wrong forms of one expression: a sign, a lost factor or term, a root, a twin, an order."""
    match node:
        case ast.BinOp(left, ast.Pow(), _):
            yield left
        case ast.BinOp(left, op, right) if type(op) in OPERATORS:
            if not any(isinstance(side, ast.List | ast.Tuple | ast.JoinedStr) for side in (left, right)):
                yield ast.BinOp(left, OPERATORS[type(op)](), right)
                yield right if isinstance(left, ast.Constant) else left
        case ast.AugAssign(target, op, value) if type(op) in OPERATORS:
            yield ast.AugAssign(target, OPERATORS[type(op)](), value)
        case ast.UnaryOp(ast.USub(), operand) if not isinstance(operand, ast.Constant):
            yield operand
        case ast.Compare(left, [op], right) if type(op) in ORDERS:
            yield ast.Compare(left, [ORDERS[type(op)]()], right)
        case ast.Call(ast.Attribute(_, "sqrt" | "abs") | ast.Name("sqrt" | "abs"), [argument], []):
            yield argument
        case ast.Call(ast.Attribute(_, "kron" | "outer") as function, [first, second], []):
            yield ast.Call(function, [second, first], [])
        case ast.Call(ast.Attribute(owner, name), arguments, keywords) if name in TWINS:
            yield ast.Call(ast.Attribute(owner, TWINS[name], ast.Load()), arguments, keywords)
        case ast.Call(ast.Name("max" | "min" as name), arguments, keywords):
            yield ast.Call(ast.Name(TWINS[name], ast.Load()), arguments, keywords)


def place(node: ast.AST) -> tuple[object, ...]:
    return type(node), *(
        getattr(node, name, 0) for name in ("lineno", "col_offset", "end_lineno", "end_col_offset")
    )


@dataclass(frozen=True, eq=False)
class Mutant:
    file: Path
    function: str
    old: ast.AST
    new: ast.AST
    key: str  # a hash of the seed and the change, by which the sample is drawn

    def line(self) -> dict[str, str]:
        module, (old, new) = "/".join(self.file.parts[1:]), map(ast.unparse, (self.old, self.new))
        return {"key": self.key, "module": module, "function": self.function, "old": old, "new": new}


def functions(body: list[ast.stmt], prefix: str = "") -> Iterator[tuple[str, ast.FunctionDef]]:
    for node in body:
        if isinstance(node, ast.ClassDef):
            yield from functions(node.body, f"{prefix}{node.name}.")
        elif isinstance(node, ast.FunctionDef):
            yield prefix + node.name, node


def within(nodes: list) -> Iterator[ast.AST]:
    for node in nodes:
        if not isinstance(node, UNCHANGED):
            yield node
            yield from within(list(ast.iter_child_nodes(node)))


def mutants_of(file: Path) -> Iterator[Mutant]:
    seen = Counter[str]()
    for name, function in functions(ast.parse(file.read_text(encoding="utf-8")).body):
        for old in within(function.body):
            for new in variants(old):
                seen[change := f"{name} {ast.unparse(old)} {ast.unparse(new)}"] += 1
                key = sha256(f"{SEED} {change} {seen[change]}".encode()).hexdigest()[:8]
                yield Mutant(file, name, old, new, key)


def sampled(start: int, stop: int) -> list[Mutant]:
    """Of each package in the working directory, the mutants from `start` to `stop` in order of key."""
    found = []
    for package in PACKAGES:
        every = [m for file in sorted(Path("matfactor_lit", package).rglob("*.py")) for m in mutants_of(file)]
        found += sorted(every, key=lambda mutant: mutant.key)[start:stop]
        found += [m for m in every if not start and tuple(m.line().values())[2:] in NAMED]
    return found


def compiled(mutants: list[Mutant], probe: bool = False) -> CodeType:
    """The mutants' module with their changes; or, with `probe`, with a call that notes each visit."""

    class Rewrite(ast.NodeTransformer):
        def visit(self, node: ast.AST) -> ast.AST:
            here = [mutant for mutant in mutants if place(mutant.old) == place(node)]
            node = self.generic_visit(node)
            for mutant in here:
                if not probe:
                    return ast.copy_location(deepcopy(mutant.new), node)
                call = ast.parse(f"_mutant_reached({mutant.key!r})", mode="eval").body
                if isinstance(node, ast.AugAssign):
                    node.value = ast.BoolOp(ast.Or(), [call, node.value])
                else:
                    node = ast.BoolOp(ast.Or(), [call, node])
            return node

    file = mutants[0].file.resolve()
    tree = Rewrite().visit(ast.parse(file.read_text(encoding="utf-8")))
    return compile(ast.fix_missing_locations(tree), str(file), "exec")
