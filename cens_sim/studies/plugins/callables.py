"""A user's callable that has no file, such as a lambda or a notebook's function.

It is pickled, so that workers can call it, and hashed, so that an edit to it gives new fits. Its
name would not show an edit, and its pickle differs each time that Python starts. So the hash covers
its bytecode, and every value and function that this can reach. Installed packages count by name.
"""

import copyreg
import dis
import hashlib
import importlib.util
import io
import pickle
import random
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any, Self

import cloudpickle
import numpy as np

from cens_sim.estimators.protocol import Estimator

# What Python adds to a class or a module, which has no bearing on what it does.
_BOOKKEEPING = {
    *("__builtins__", "__cached__", "__dict__", "__doc__", "__file__", "__firstlineno__"),
    *("__loader__", "__path__", "__slotnames__", "__spec__", "__warningregistry__"),
    *("__weakref__", "__dataclass_fields__", "__dataclass_params__", "_abc_impl"),
}
_RECORDS = type(Estimator.traits), type(Estimator.description)
# The modules in which our public names were first released. A user's function that calls one has
# that module in its hash and its pickle, so it must stand for the name wherever that now lives.
FIRST_MODULES = {
    **dict.fromkeys(("censored_lasso", "censored_lasso_path"), "cens_sim.solvers.censored"),
    **dict.fromkeys(("lad_lasso", "lad_lasso_path"), "cens_sim.solvers.lad"),
    **dict.fromkeys(("Fit", "SolverError"), "cens_sim.solvers.result"),
    **dict.fromkeys(("run_study", "StudyResult"), "cens_sim.api"),
    "fit_data": "cens_sim.fitting.api",
    "load_model": "cens_sim.fitting.storage",
    "FittedModel": "cens_sim.fitting.model",
}


@dataclass(frozen=True)
class Pickled:
    """A callable's hash and its pickle, both taken when the config was read."""

    sha256: str
    payload: bytes

    @classmethod
    def of(cls, function: object) -> Self:
        hasher = _Hasher()
        sha256 = hasher.digest(function)
        # The user's modules are sent whole, since their files may be newer than what is in memory.
        by_value = hasher.own_modules - cloudpickle.list_registry_pickle_by_value() - {"__main__"}
        with ExitStack() as stack:
            for module in filter(None, map(sys.modules.get, by_value)):
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
            with suppress(TypeError, pickle.PicklingError):  # a module holds a lock or the like
                return cls(sha256, _Pickler.dumps(function))
        return cls(sha256, _Pickler.dumps(function))

    def load(self) -> Any:
        return _unpickle(self.payload)


@lru_cache(maxsize=64)
def _unpickle(payload: bytes) -> Any:
    return ReleaseUnpickler(io.BytesIO(payload)).load()


class ReleaseUnpickler(pickle.Unpickler):
    """An unpickler that also finds what an earlier release of cens-sim had in other modules."""

    def find_class(self, module: str, name: str) -> Any:
        if module in ("cens_sim.plugins.content", "cens_sim.plugins.live"):
            module = __name__
        elif FIRST_MODULES.get(name) == module:
            module = "cens_sim"
        return super().find_class(module, name)


class _Pickler(cloudpickle.Pickler):
    """Pickles a global random generator by reference, and a user's cached function by value.

    cloudpickle does the opposite with both.
    """

    @classmethod
    def dumps(cls, value: object) -> bytes:
        cls(file := io.BytesIO()).dump(value)
        return file.getvalue()

    def reducer_override(self, value: Any) -> Any:
        if name := _GLOBAL_GENERATORS.get(id(value)):
            return global_generator, (name,)
        if type(value) is type(_unpickle) and not is_installed(value.__module__):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    """Wrap an unpickled function in `lru_cache` again. Stored pickles name this function."""
    return lru_cache(**parameters)(function)


def global_generator(module: str) -> object:
    """Return the random generator behind the functions of `random` or of `numpy.random`.

    Stored pickles name this function.
    """
    return sys.modules[module].random.__self__


# The name of the module that each global random generator belongs to, by the generator's id.
_GLOBAL_GENERATORS = {id(global_generator(m.__name__)): m.__name__ for m in (random, np.random)}


def content_hash(value: object) -> str:
    """Return a hash of what an object is and does, which is the same each time Python starts."""
    return _Hasher().digest(value)


class _Hasher:
    """Hashes a value, and notes which of the user's modules it reaches."""

    def __init__(self) -> None:
        self.own_modules: set[str] = set()
        self._open: list[int] = []  # the objects being hashed, outermost first
        self._known: dict[int, tuple[object, str]] = {}  # held, so that no id is used again

    def digest(self, value: Any) -> str:
        if type(value) in (type(None), type(...), bool, int, float, complex, str):
            return ascii(value)
        if isinstance(value, bytes | bytearray):
            return hashlib.sha256(value).hexdigest()
        if name := _GLOBAL_GENERATORS.get(id(value)):
            return f"the generator of {name}"
        if id(value) in self._open:
            return f"cycle {self._open[::-1].index(id(value))}"
        if id(value) not in self._known:
            self._open.append(id(value))
            parts = [type(value).__name__, *map(self.digest, self._parts(value))]
            self._open.pop()
            self._known[id(value)] = value, hashlib.sha256(repr(parts).encode()).hexdigest()
        return self._known[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        """Return the components of an object that its hash must cover, such as code and data."""
        if type(value) in (list, tuple):
            return list(value)
        if type(value) in (set, frozenset):
            return sorted(map(self.digest, value))
        if type(value) in (dict, MappingProxyType):
            return list(value.items())
        if isinstance(value, CodeType):
            arguments = value.co_argcount, value.co_kwonlyargcount, value.co_varnames
            flow = value.co_code, value.co_exceptiontable, value.co_flags
            return [*flow, *arguments, value.co_consts, value.co_names]
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, ModuleType):
            return [value.__name__, self._members(value, value.__name__)]
        if isinstance(value, type):
            return [value.__qualname__, _bases(value), self._members(value, value.__module__)]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, cached_property):
            return [value.func]
        if type(value).__module__.startswith(("functools", "numba.")) and hasattr(
            value, "__wrapped__"
        ):
            return [value.__wrapped__]  # lru_cache or njit
        if isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        return _reduced(value)

    def _function(self, function: FunctionType) -> list[Any]:
        """Return what to hash for a function: its code and the variables that it reads.

        A function of an installed package is hashed by its name instead.
        """
        cells = [_contents(cell) for cell in function.__closure__ or ()]
        if not self._is_own(function.__globals__.get("__name__", "__main__")):
            # What an installed decorator wraps, or a factory was given, is in its closure.
            made = "<locals>" in function.__code__.co_qualname and not self._is_library(function)
            module = _first_module(function, function.__module__)
            return [module, function.__qualname__, cells if made else None]
        steps = list(_instructions(function.__code__))
        read = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        imported = {step.argval for step in steps if step.opname == "IMPORT_NAME"}
        own = {name: _own_files(name.partition(".")[0]) for name in sorted(imported) if name}
        return [
            *(function.__code__, function.__defaults__, function.__kwdefaults__, vars(function)),
            cells,
            {name: function.__globals__.get(name) for name in sorted(read)},
            # A copy of this process would use the module in memory, and a new one its files.
            [(sys.modules.get(name), files) for name, files in own.items() if files],
        ]

    @staticmethod
    def _is_library(function: FunctionType) -> bool:
        """Say whether this very function can be imported from an installed module."""
        module = function.__module__
        found = getattr(sys.modules.get(module), function.__qualname__, None)
        return found is function and is_installed(module)

    def _members(self, holder: object, module: str) -> object:
        """Return what to hash for a class or module, in order to detect changes to a user's code.

        That is its attributes if the user wrote it, and only its module's name if it is a
        library's.
        """
        if not self._is_own(module):
            return _first_module(holder, module)
        # `Estimator` gathers a subclass's attributes into records, which a release may extend.
        is_estimator = isinstance(holder, type) and issubclass(holder, Estimator)
        return {
            name: member
            for name, member in vars(holder).items()
            if name not in _BOOKKEEPING and not (is_estimator and type(member) in _RECORDS)
        }

    def _is_own(self, module: str) -> bool:
        """Say whether a module is the user's own, not an installed one, and if so record it."""
        if is_installed(module):
            return False
        self.own_modules.add(module)
        return True


def _first_module(thing: object, module: str) -> str:
    """Return the module name to hash for a function or class.

    For one of cens-sim's that has moved, it is the original module, so that old hashes still match.
    """
    name = getattr(thing, "__qualname__", "")
    return FIRST_MODULES.get(name, module) if _is_ours(thing) else module


def _bases(kind: type) -> tuple[type, ...]:
    """Return a class's bases, to be hashed.

    A class of cens-sim's gives only those from outside cens-sim, since a release may rearrange the
    others.
    """
    if not _is_ours(kind):
        return kind.__bases__
    inherited = (_bases(base) if _is_ours(base) else (base,) for base in kind.__bases__)
    return tuple(dict.fromkeys(base for bases in inherited for base in bases))


def _is_ours(thing: object) -> bool:
    return str(getattr(thing, "__module__", "")).startswith("cens_sim.")


def _reduced(value: Any) -> list[Any]:
    """Take an object apart as pickle would."""
    reducer = copyreg.dispatch_table.get(type(value))
    try:
        parts = reducer(value) if reducer else value.__reduce_ex__(4)
    except TypeError:
        return [cloudpickle.dumps(value)]
    if isinstance(parts, str):
        return [getattr(value, "__module__", None), parts]
    return [list(part) if isinstance(part, Iterator) else part for part in parts]


def _contents(cell: Any) -> object:
    """Return the value of a variable that a function has from the function around it."""
    try:
        return cell.cell_contents
    except ValueError:  # not yet assigned
        return None


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Yield the bytecode of a function, and of the functions that are defined within it."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _own_files(package: str) -> list[bytes]:
    """Return the contents of a user's module or package, or nothing if it is an installed one."""
    spec = None if package == "__main__" else importlib.util.find_spec(package)
    if spec is None or (not spec.has_location and not spec.submodule_search_locations):
        return []
    folders = map(Path, spec.submodule_search_locations or ())
    files = [file for folder in folders if not _in_library(folder) for file in folder.rglob("*.py")]
    if spec.origin and not _in_library(Path(spec.origin)):
        files.append(Path(spec.origin))
    return [file.read_bytes() for file in sorted(files)]


def is_installed(name: str) -> bool:
    """Say whether an imported module belongs to Python, an installed package or cens-sim."""
    module = sys.modules.get(name)
    if name == "__main__" or module is None:
        return False
    places = [getattr(module, "__file__", None), *getattr(module, "__path__", ())]
    if any(places):
        return all(_in_library(Path(place)) for place in places if place)
    return name in sys.stdlib_module_names or is_installed(name.rpartition(".")[0])


@cache
def _in_library(path: Path) -> bool:
    """Say whether a path is in Python's own library, an installed package or cens-sim."""
    roots = [
        sysconfig.get_path("stdlib"),
        sysconfig.get_path("platstdlib"),
        str(Path(__file__).parents[2]),
    ]
    roots += site.getsitepackages()
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    return bool(installed) or any(path.is_relative_to(root) for root in roots)
