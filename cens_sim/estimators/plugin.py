"""A user's own function, carried as source so that any worker can run it."""

import ast
import copy
import hashlib
import importlib
import random
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any, Self

import numpy as np

from cens_sim.estimators.method import Data, Estimate
from cens_sim.files import decode

LARGEST = 1e60  # a coefficient beyond this would overflow the summaries

_ONE_AT_A_TIME = threading.RLock()  # plug-ins share the process's modules, output and generators
_LOADED: dict[tuple[str, str], dict[str, ModuleType]] = {}


@dataclass(frozen=True)
class Source:
    """A Python file, with the files beside it that it imports. It is their importer too."""

    path: Path
    texts: dict[str, str]  # by module name

    @classmethod
    def read(cls, path: Path) -> Self:
        texts, waiting = {}, {cls._main_name(path): path}
        while waiting:
            name, file = waiting.popitem()
            texts[name] = decode(file.read_bytes(), file)
            for imported in _imports(ast.parse(texts[name], file.name)) - texts.keys():
                if (sibling := path.with_name(f"{imported}.py")).is_file() and sibling != path:
                    waiting[imported] = sibling
        return cls(path, texts)

    @staticmethod
    def _main_name(path: Path) -> str:
        return "_plugin_" + path.stem.replace(".", "_")  # so that `scipy.py` can import scipy

    @property
    def sha256(self) -> str:
        return hashlib.sha256(repr(sorted(self.texts.items())).encode()).hexdigest()

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        loader: Any = self
        return ModuleSpec(name, loader) if name in self.texts else None

    def create_module(self, spec: ModuleSpec) -> None:
        """Ask for an ordinary module."""

    def exec_module(self, module: ModuleType) -> None:
        is_main = module.__name__ == self._main_name(self.path)
        file = self.path if is_main else self.path.with_name(f"{module.__name__}.py")
        module.__file__ = str(file)
        exec(compile(self.texts[module.__name__], file, "exec"), vars(module))

    @contextmanager
    def imported(self) -> Iterator[ModuleType]:
        """The module. Its siblings are importable only meanwhile, so an edit is never missed."""
        with _ONE_AT_A_TIME, redirect_stdout(sys.stderr):
            ours = _LOADED.setdefault((str(self.path), self.sha256), {})
            theirs = {name: sys.modules.pop(name) for name in self.texts if name in sys.modules}
            sys.modules.update(ours)
            sys.meta_path.insert(0, self)
            try:
                yield importlib.import_module(self._main_name(self.path))
            finally:
                sys.meta_path.remove(self)
                ours |= {name: sys.modules.pop(name) for name in self.texts if name in sys.modules}
                sys.modules.update(theirs)


def _imports(tree: ast.AST) -> set[str]:
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.module:
            names.add(node.module)
    return names


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Seed the global generators, so that a function which uses them repeats its results."""
    legacy: Any = np.random
    states = random.getstate(), legacy.get_state()
    random.seed(seed)
    legacy.seed(seed)
    try:
        yield
    finally:
        random.setstate(states[0])
        legacy.set_state(states[1])


def call(
    source: Source, name: str, data: Data, lam: float, options: dict[str, Any], seed: int
) -> Estimate:
    """Call the function on copies of the data, and check what it returns."""
    with source.imported() as module, _seeded(seed):
        function: Callable[..., Any] = getattr(module, name)
        result = function(
            data.X.copy(), data.y.copy(), data.c.copy(), lam, **copy.deepcopy(options)
        )
    coef, p = np.array(result), data.X.shape[1]
    if coef.dtype.kind not in "biuf" or np.ma.is_masked(result):
        raise ValueError(f"{name} returned a {type(result).__name__}, not {p} real numbers")
    if coef.shape != (p,):
        raise ValueError(f"{name} returned shape {coef.shape}, not ({p},)")
    coef = coef.astype(np.float64)
    if not np.all(np.abs(coef) < LARGEST):
        kind = "NaN" if np.isnan(coef).any() else "an infinite or overflowing coefficient"
        raise ValueError(f"{name} returned {kind}")
    return Estimate(coef, "local", lam=lam)
