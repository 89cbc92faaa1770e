"""A plug-in: a user's function or model, with its options and the files that it depends on.

Its code goes to the workers as the text of its file, or else as a pickle. Hashes of the code, the
options and the files tell a study when stored fits are out of date.
"""

import ast
import copy
import hashlib
import importlib.util
import inspect
import json
import linecache
import math
import random
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any, Self

import cloudpickle
import numpy as np

from cens_sim.errors import BrokenEnvironmentError
from cens_sim.estimators.protocol import Estimator
from cens_sim.estimators.r import RFunction
from cens_sim.files import decode
from cens_sim.returned import text_of
from cens_sim.studies.plugins.callables import Pickled, content_hash

_ONE_AT_A_TIME = threading.RLock()  # plug-ins share the process's modules
# The modules that have been imported from each file, by its path and the hash of its text.
_LOADED: dict[tuple[str, str], dict[str, ModuleType]] = {}
_to_json = json.JSONEncoder(sort_keys=True).encode
_restores_global_generators = True


@dataclass(frozen=True)
class Plugin:
    """A user's estimator, generator or metric, as a config names it.

    Attributes:
        function: `FILE:NAME` or `MODULE:NAME`, or the name of a callable that was given in Python.
        source_sha256: A hash of the code.
        depends: The hash of each other file that the code uses, by its name.
        code: What a worker needs to load the function. It is None in a study that was read from
            its manifest, since a report runs no code.
        folder: Where the files in `depends` are.
        is_model: Whether it is a class or an object with a `fit` method, and not a function.
        json_options: The options as JSON. They are converted once, because an object among them
            may have another hash in a worker.
        key: A hash of all that decides what the function returns.
    """

    function: str
    source_sha256: str
    options: dict[str, Any] = field(default_factory=dict, compare=False)
    depends: dict[str, str] = field(default_factory=dict, compare=False)
    code: "Source | Pickled | RFunction | None" = field(default=None, compare=False)
    folder: Path = field(default=Path(), compare=False)
    is_model: bool = field(default=False, compare=False)
    json_options: dict[str, Any] = field(init=False, compare=False)
    key: str = field(init=False)

    def __post_init__(self) -> None:
        options = as_json(self.options)
        object.__setattr__(self, "json_options", options)
        object.__setattr__(
            self, "key", digest(self.source_sha256, self.name, options, self.depends)
        )

    @property
    def name(self) -> str:
        return self.function.rpartition(":")[2].strip()

    def as_dict(self) -> dict[str, Any]:
        keys: dict[str, Any] = {"function": self.function, "options": self.json_options}
        keys |= {"source_sha256": self.source_sha256, "depends": self.depends}
        return {name: value for name, value in keys.items() if value}

    @classmethod
    def from_dict(cls, keys: dict[str, Any]) -> "Plugin":
        extras = keys.get("options", {}), keys.get("depends", {})
        return cls(keys["function"], keys["source_sha256"], *extras)

    def files(self) -> list[Path]:
        """Return the user's files that the function is in, or depends on."""
        paths = [self.folder / name for name in self.depends]
        if isinstance(self.code, Source):
            paths += self.code.files.values()
        elif isinstance(self.code, RFunction):
            paths.append(self.code.path)
        return [file for path in paths for file in _files_in(path)]

    def imports(self) -> set[str]:
        """Return the names of the top-level modules that the function's Python code needs."""
        if isinstance(self.code, Source):
            texts = self.code.texts
            return set().union(*(_imports(ast.parse(text)) for text in texts.values())) - {*texts}
        module = self.function.rpartition(":")[0].partition(".")[0]
        return {module} if module and isinstance(self.code, Pickled) else set()

    @contextmanager
    def loaded(self) -> Iterator[Callable[..., Any]]:
        """Yield the user's function, or None if its file lacks it, with prints sent to stderr."""
        assert self.code is not None
        with redirect_stdout(sys.stderr):
            if isinstance(self.code, Pickled):
                yield self.code.load()
            elif isinstance(self.code, RFunction):
                yield self.code
            else:
                with self.code.imported() as module:
                    yield getattr(module, self.name, None)  # type: ignore[misc]

    def prepare(self) -> None:
        """Load the user's function in a worker process, or raise an error that stops the study."""
        try:
            with self.loaded() as function:
                if isinstance(function, RFunction):
                    function.load()
        except (Exception, SystemExit) as error:
            cause = f"{type(error).__name__}: {text_of(error)}"
            raise BrokenEnvironmentError(f"a worker cannot load {self.function}: {cause}") from None

    def model(self) -> Any:
        """Return a new, unfitted model or `Estimator` that has the options as its parameters."""
        options = copy.deepcopy(self.options)
        with self.loaded() as template:
            is_class = inspect.isclass(template)
            kind: Any = template if is_class else type(template)
            declared = kind.Options.model_fields if issubclass(kind, Estimator) else ()
            own = {name: options.pop(name) for name in declared if name in options}
            model: Any = template(**options) if is_class else copy.deepcopy(template)
            if options and not is_class:
                model.set_params(**options)
            return model.with_options(**own) if own else model

    def call(self, *arguments: object, seed: int, **keywords: object) -> Any:
        """Call the user's function with these arguments and its options, and return its result.

        `seed` seeds Python's and NumPy's global random generators during the call.
        """
        with self.running(seed) as function:
            return function(*arguments, **keywords | copy.deepcopy(self.options))

    @contextmanager
    def running(self, seed: int) -> Iterator[Callable[..., Any]]:
        """Yield the function with Python's and NumPy's global random generators seeded.

        A function that uses those generators then repeats its results.
        """
        legacy: Any = np.random
        states = (random.getstate(), legacy.get_state()) if _restores_global_generators else None
        try:
            with self.loaded() as function:
                random.seed(seed)
                legacy.seed(seed)
                yield function
        finally:
            if states:
                random.setstate(states[0])
                legacy.set_state(states[1])
            self._check_depends()

    def _check_depends(self) -> None:
        """Stop the study if a file that the user's function `depends` on has gone or changed.

        Results from the new file would otherwise be stored as if they came from the old one.
        """
        for name, sha256 in self.depends.items():
            if not (path := self.folder / name).exists():
                cause = f"{self.function} depends on {path}, which a worker cannot find"
                raise BrokenEnvironmentError(cause)
            if file_hash(path) != sha256:
                raise BrokenEnvironmentError(f"{path} changed while the study ran; run it again")


def own_global_generators() -> None:
    """Stop saving and restoring the global random state around each call of a user's function.

    That takes longer than a small fit does. Call this only in a worker process, where nothing else
    uses Python's or NumPy's global random generator.
    """
    global _restores_global_generators
    _restores_global_generators = False


def is_model(thing: object) -> bool:
    """Say whether a thing is a class or an object with a `fit` method, as in scikit-learn."""
    return callable(getattr(thing, "fit", None)) and (inspect.isclass(thing) or not callable(thing))


@dataclass(frozen=True)
class Source:
    """The text of a Python file, and of the modules beside it that it imports.

    It is also the finder and the loader through which Python's import system gets those modules.
    """

    path: Path
    texts: dict[str, str]  # by module name
    files: dict[str, Path]

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read a file, and every module beside it that it imports, directly or through another."""
        texts: dict[str, str] = {}
        files = {cls._main_name(path): path}
        while unread := files.keys() - texts.keys():
            file = files[name := min(unread)]
            texts[name] = decode(file.read_bytes(), file) if file.exists() else ""
            for imported in _imports(ast.parse(texts[name], file.name)) - files.keys():
                files |= _modules_beside(path, imported)
        return cls(path, texts, files)

    @staticmethod
    def _main_name(path: Path) -> str:
        """Return the module name under which a user's Python file is imported."""
        return "_plugin_" + path.stem.replace(".", "_")  # so that `scipy.py` can import scipy

    @cached_property
    def sha256(self) -> str:
        return hashlib.sha256(repr(sorted(self.texts.items())).encode()).hexdigest()

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        loader: Any = self
        if name not in self.files:
            return None
        return ModuleSpec(name, loader, is_package=self.files[name].stem == "__init__")

    def create_module(self, spec: ModuleSpec) -> None:
        """Let Python create an ordinary module."""

    def exec_module(self, module: ModuleType) -> None:
        file, text = str(self.files[module.__name__]), self.texts[module.__name__]
        module.__file__ = file
        linecache.cache[file] = len(text), None, text.splitlines(True), file  # for tracebacks
        exec(compile(text, file, "exec"), vars(module))
        if module.__name__ == self._main_name(self.path):
            cloudpickle.register_pickle_by_value(module)  # its own workers cannot import it

    @contextmanager
    def imported(self) -> Iterator[ModuleType]:
        """Yield the file as a module.

        The modules beside it stay in `sys.modules` only meanwhile, so that a later study which has
        edited one of them does not get the old version.
        """
        with _ONE_AT_A_TIME:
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
    """Return the names of the top-level modules that a file imports."""
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names.add(node.module)
    return {name.partition(".")[0] for name in names} - {"cens_sim"}


def _modules_beside(path: Path, name: str) -> dict[str, Path]:
    """Find the module or package `name` beside a file, and return its files by module name."""
    if (file := path.with_name(f"{name}.py")).is_file():
        return {} if file == path else {name: file}
    folder, found = path.with_name(name), {}
    if not (folder / "__init__.py").is_file():  # then, as in Python, anything installed comes first
        installed = folder.is_dir() and importlib.util.find_spec(name)
        if installed and installed.origin:
            return {}
    for file in folder.rglob("*.py"):
        *packages, module = file.relative_to(path.parent).with_suffix("").parts
        for depth in range(1, len(packages) + 1):
            package = packages[:depth]
            found[".".join(package)] = path.parent.joinpath(*package, "__init__.py")
        if module != "__init__":
            found[".".join([*packages, module])] = file
    return found


def digest(*content: object) -> str:
    """Return a hash of values that JSON can hold. The order of a mapping's keys has no effect."""
    return hashlib.sha256(_to_json(content).encode()).hexdigest()


def as_json(value: Any) -> Any:
    """Return a value as JSON can hold it: keys and infinities become text, and objects a hash."""
    if isinstance(value, dict):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(as_json, value))
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if isinstance(value, str | int | float | None):
        return value
    return f"<{getattr(value, '__name__', type(value).__name__)} {content_hash(value)[:16]}>"


def file_hash(path: Path) -> str:
    """Return a hash of a file's contents, or of all the files in a folder."""
    if not path.is_dir():
        status = path.stat()
        return _hash_once(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return digest({file.relative_to(path).as_posix(): file_hash(file) for file in _files_in(path)})


def _files_in(path: Path) -> list[Path]:
    """Return a file, or all the files in a folder, but for Python's compiled ones."""
    return [file for file in (path, *path.rglob("*")) if file.is_file() and file.suffix != ".pyc"]


@lru_cache(maxsize=4096)
def _hash_once(path: Path, *version: int) -> str:
    """Return a file's SHA-256 hash, cached until `version`, its size and times, changes."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
