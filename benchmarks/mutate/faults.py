"""The small faults that can be made in the source, each of which replaces one expression."""

import ast
import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import CodeType

COMPILED = {"kernel", "outline", "step", "intrinsic"}  # the decorators of compiled functions
COMPILER = "cens_sim/solvers/compiled"  # a fault here would compile every kernel again
EXEMPT = "# pragma: no mutate"

_PAIRS = [
    *[(ast.Add, ast.Sub), (ast.Mult, ast.Div), (ast.BitAnd, ast.BitOr), (ast.And, ast.Or)],
    *[(ast.Lt, ast.LtE), (ast.Gt, ast.GtE), (ast.Eq, ast.NotEq)],
    *[(ast.In, ast.NotIn), (ast.Is, ast.IsNot)],
    *[("min", "max"), ("minimum", "maximum"), ("argmin", "argmax"), ("any", "all")],
]
OPPOSITES = dict(_PAIRS) | {second: first for first, second in _PAIRS}


@dataclass(frozen=True, eq=False)
class Site:
    """An expression in the source.

    Attributes:
        defines: If it runs on import and not in a function, the name that it helps to define.
    """

    path: Path
    node: ast.expr
    is_statement: bool
    defines: str | None


@dataclass(frozen=True, eq=False)
class Fault:
    site: Site
    replacement: ast.expr

    def __str__(self) -> str:
        node = self.site.node
        before, after = ast.unparse(node), ast.unparse(self.replacement)
        return f"{self.site.path.as_posix()}:{node.lineno}: {before:.150}  ->  {after:.150}"


class Source:
    """The package's modules, parsed. Their files are never changed."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.trees: dict[Path, ast.Module] = {}
        self.sites: list[Site] = []
        self.faults: list[Fault] = []
        for file in sorted(root.glob("cens_sim/**/*.py")):
            if not (path := file.relative_to(root)).is_relative_to(COMPILER):
                self._add(path, file.read_text(encoding="utf-8"))

    def _add(self, path: Path, text: str) -> None:
        self.trees[path] = tree = ast.parse(text)
        interpreted = _without_compiled_functions(tree)
        has_kernels, lines = len(interpreted.body) < len(tree.body), text.split("\n")
        for site in _sites(path, interpreted, defines=""):
            self.sites.append(site)
            # A kernel's constants are compiled into it.
            is_constant_of_kernel = has_kernels and site.defines is not None
            if not is_constant_of_kernel and EXEMPT not in lines[site.node.lineno - 1]:
                self.faults += [Fault(site, node) for node in _replacements(site)]

    def with_fault(self, fault: Fault) -> dict[str, CodeType]:
        """Return the code of the module that has this fault, by its file's name."""
        return self._compiled([fault.site], lambda *_: fault.replacement)

    def with_probes(self, faults: Sequence[Fault]) -> dict[str, CodeType]:
        """Return code that calls `__reached__` with a fault's index wherever it could matter.

        That is at the fault itself, or if that runs on import, where the name it defines is used.
        """
        uses: dict[str | None, list[Site]] = {}
        for site in self.sites:
            if site.defines is None and (name := _name_of(site.node)) not in ("", "super"):
                uses.setdefault(name, []).append(site)
        indices: dict[Site, list[int]] = {}
        for index, fault in enumerate(faults):
            site = fault.site
            for probed in [site] if site.defines is None else uses.get(site.defines, []):
                indices.setdefault(probed, []).append(index)

        def probe(site: Site, node: ast.expr) -> ast.expr:
            call = ast.parse(f"__reached__{(*indices[site],)}", mode="eval").body
            for part in ast.walk(call):
                ast.copy_location(part, node)
            return ast.BoolOp(ast.Or(), [call, node])

        return self._compiled(list(indices), probe)

    def _compiled(
        self, sites: Sequence[Site], change: Callable[[Site, ast.expr], ast.expr]
    ) -> dict[str, CodeType]:
        """Compile the modules of these sites, changed there. Every line keeps its number."""
        by_node = {site.node: site for site in sites}

        def rebuilt(old: object) -> object:
            if isinstance(old, list):
                return list(map(rebuilt, old))
            if not isinstance(old, ast.AST):
                return old
            new = copy.copy(old)
            for field, value in ast.iter_fields(old):
                setattr(new, field, rebuilt(value))
            return ast.copy_location(change(by_node[old], new), old) if old in by_node else new

        codes = {}
        for path in {site.path for site in sites}:
            tree, file = ast.fix_missing_locations(rebuilt(self.trees[path])), str(self.root / path)
            codes[file] = compile(tree, file, "exec")
        return codes


def _name_of(node: ast.AST) -> str:
    return getattr(node, "id", None) or getattr(node, "attr", "")


def _is_compiled(node: ast.AST) -> bool:
    return any(_name_of(decorator) in COMPILED for decorator in getattr(node, "decorator_list", ()))


def _without_compiled_functions(tree: ast.Module) -> ast.Module:
    """Leave out the functions that are compiled, by a decorator or by a call like `step(f)`."""
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    passed = {_name_of(f) for call in calls if _name_of(call.func) in COMPILED for f in call.args}
    kept = [
        node
        for node in tree.body
        if not (_is_compiled(node) or getattr(node, "name", None) in passed)
    ]
    return ast.Module(kept, [])


def _sites(path: Path, node: ast.AST, defines: str | None) -> Iterator[Site]:
    """Yield the expressions under a node whose values are used, outside compiled functions."""
    is_function = isinstance(node, ast.FunctionDef | ast.Lambda)
    if defines is not None:
        targets = getattr(node, "targets", None) or [getattr(node, "target", None)]
        if isinstance(node, ast.Assign | ast.AnnAssign):
            defines = _name_of(targets[0])
        elif isinstance(node, ast.FunctionDef | ast.ClassDef):
            defines = node.name
    for field, value in ast.iter_fields(node):
        if field in ("annotation", "returns", "pattern", "format_spec"):
            continue
        within = None if is_function and field == "body" else defines
        for child in value if isinstance(value, list) else [value]:
            if not isinstance(child, ast.AST) or _is_compiled(child):
                continue
            if isinstance(child, ast.expr) and isinstance(
                getattr(child, "ctx", ast.Load()), ast.Load
            ):
                yield Site(path, child, isinstance(node, ast.Expr), within)
            yield from _sites(path, child, within)


def _replacements(site: Site) -> Iterator[ast.expr]:
    """Yield each expression that is one slip away from this one."""
    match site.node:
        case ast.Call() if site.is_statement:
            yield ast.Constant(None)
        case ast.Constant(value=bool(truth)):
            yield ast.Constant(not truth)
        case ast.Constant(value=int(count)):
            yield ast.Constant(count + 1)
        case ast.Constant(value=float(number)):
            yield ast.Constant(10 * number or 1.0)
        case ast.UnaryOp(op=ast.Not() | ast.Invert() | ast.USub(), operand=operand):
            yield operand
        case ast.BinOp(left, operator, right) if type(operator) in OPPOSITES:
            yield ast.BinOp(left, OPPOSITES[type(operator)](), right)
        case ast.BoolOp(operator, values):
            yield ast.BoolOp(OPPOSITES[type(operator)](), values)
        case ast.Compare(left, operators, others):
            for index, operator in enumerate(operators):
                changed = [*operators[:index], OPPOSITES[type(operator)](), *operators[index + 1 :]]
                yield ast.Compare(left, changed, others)
        case ast.Call(ast.Name(name), arguments, keywords) if name in ("min", "max", "any", "all"):
            yield ast.Call(ast.Name(OPPOSITES[name], ast.Load()), arguments, keywords)
        case ast.Call(ast.Attribute(owner, name), arguments, keywords) if name in OPPOSITES:
            yield ast.Call(ast.Attribute(owner, OPPOSITES[name], ast.Load()), arguments, keywords)
