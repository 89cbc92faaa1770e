"""Compiling the solvers with Numba, as functions that never allocate and run without the GIL.

`kernel`, `outline` and `step` are the decorators. `by_reference` lets compiled code pass a named
tuple as one pointer. Numba would spell it out at every call, which for a simplex tableau is 150
arguments, and most of the time to compile would go into optimising those away again.
"""

import inspect
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cached_property, update_wrapper
from pathlib import Path
from typing import Any, ClassVar, Generic, ParamSpec, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.core import cgutils, event
from numba.core.cpu import CPUTargetOptions
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

from cens_sim.errors import InputError
from cens_sim.solvers.compiled.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

COMPILER_EVENT = "numba:compiler_lock"  # a study's timeout does not run meanwhile
_COMPILING = threading.RLock()


def _options(**wanted: object) -> dict[str, object]:
    """Return the options to pass to Numba's compiler, less any that this version does not know.

    They are those `wanted`, and some that only save time, such as turning off reference counting.
    """
    wanted |= {"_nrt": False, "no_cfunc_wrapper": True}
    known = {name: value for name, value in wanted.items() if hasattr(CPUTargetOptions, name)}
    return known | {"error_model": "numpy"}


@contextmanager
def _configured(**settings: object) -> Iterator[None]:
    """Change Numba's global settings within a `with` block, and then restore them."""
    before = {name: getattr(numba.config, name, None) for name in settings}
    vars(numba.config).update(settings)
    try:
        yield
    finally:
        vars(numba.config).update(before)


def check_environment() -> None:
    """Raise an InputError if the environment has turned Numba's compiler off."""
    if vars(numba.config).get("DISABLE_JIT"):
        raise InputError("NUMBA_DISABLE_JIT is set, but the solvers run only compiled; unset it")


def step(function: Function) -> Function:
    """Compile with Numba a function that only other compiled functions call, never Python."""
    options = _options(no_cpython_wrapper=True, forceinline=True)
    return cast(Function, numba.njit(**options)(function))


def outline(function: Function) -> Function:
    """Compile with Numba a function that is inlined into its caller before either is optimised.

    For a function that mostly calls others, this saves compiling time.
    """
    return cast(Function, numba.njit(inline="always", **_options())(function))


def keep_compact(builder: Any) -> None:
    """Keep LLVM from unrolling the loops of the function that is being compiled.

    Unrolling doubles the time to compile, and gains nothing on loops that are already vectorised.
    """
    builder.function.attributes.add("optsize")


class Kernel(Generic[Arguments, Result]):
    """A compiled function that Python calls. On first use it is loaded from disk, or compiled."""

    announce: ClassVar[Callable[[], None]] = staticmethod(lambda: None)  # before each compilation

    def __init__(self, function: Callable[Arguments, Result]) -> None:
        self._function = function
        self._compiled: Callable[..., Result] | None = None
        update_wrapper(self, function)

    def __call__(self, *args: Arguments.args, **_: Arguments.kwargs) -> Result:
        if self._compiled is not None:
            try:
                return self._compiled(*args)
            except TypeError:  # it was compiled for other types
                pass
        return self.prepare(*args)(*args)

    @property
    def is_cached(self) -> bool:
        return self._compiled is not None or bool(self._cache and self._cache.is_intact())

    def prepare(self, *args: object) -> Callable[..., Result]:
        """Load or compile the function for arguments of these types, without running it."""
        check_environment()
        cache, signature = self._cache, tuple(map(numba.typeof, args))
        # The loops that matter are written in lanes, and vectorising the rest takes long.
        with event.trigger_event(COMPILER_EVENT), _COMPILING, _configured(LOOP_VECTORIZE=0):
            self._dispatcher.disable_compile(False)
            with cache.filling() if cache else nullcontext(True) as empty:
                if empty:
                    Kernel.announce()
                self._dispatcher.compile(signature)
            self._dispatcher.disable_compile()
            self._compiled = self._dispatcher
        return self._dispatcher

    @cached_property
    def _cache(self) -> KernelCache | None:
        return KernelCache.find(self._function.__name__, Path(inspect.getfile(self._function)))

    @cached_property
    def _dispatcher(self) -> Any:
        with _configured(CACHE_DIR=str(self._cache.folder) if self._cache else ""):
            dispatcher = numba.njit(cache=bool(self._cache), nogil=True, **_options())(
                self._function
            )
        # Before it reads its cache, Numba imports all that it can compile, SciPy's linear algebra
        # too. That takes a third of a second, and kernels that never allocate need none of it.
        loader = getattr(dispatcher, "_cache", None)
        if loader is not None and hasattr(loader, "_load_overload") and "_nrt" in _options():
            loader.load_overload = loader._load_overload
        return dispatcher


kernel = Kernel


class _Record(np.void):  # type: ignore[misc]
    """A NumPy record whose fields are attributes, as in `np.record` but ten times as fast."""

    __getattr__ = np.void.__getitem__
    __setattr__ = np.void.__setitem__


def scalars(**fields: type) -> Callable[[], Any]:
    """Return a function that makes a NumPy record with these named fields, all zero.

    Compiled code keeps its counters and other changing numbers in such records.
    """
    dtype = np.dtype((_Record, list(fields.items())))
    return lambda: np.zeros(1, dtype)[0]


def read_only(array: Any) -> Any:
    """Return a read-only view, so that Numba compiles for only one kind of array."""
    view = array.view()
    view.setflags(write=False)
    return view


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(name=f"&{target}")

    @property
    def mangling_args(self) -> tuple[str, tuple[int]]:
        return self.target.instance_class.__name__, (hash(self.target.name),)


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: _Reference) -> None:
        pointer = manager.lookup(reference.target).get_value_type().as_pointer()
        super().__init__(manager, reference, pointer)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return dict(zip(reference.target.fields, reference.target, strict=True)).get(name)


@lower_getattr_generic(_Reference)
def _read_field(_: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    keep_compact(builder)
    field = reference.target.fields.index(name)
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, field))


@lower_setattr_generic(_Reference)
def _write_field(_: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    field = signature.args[0].target.fields.index(name)
    builder.store(args[1], cgutils.gep_inbounds(builder, args[0], 0, field))


@intrinsic
def by_reference(_: Any, arrays: Any) -> Any:
    """Return a pointer to a copy of a named tuple, so that compiled code can pass it cheaply.

    The pointer is valid until the calling function returns.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return cgutils.alloca_once_value(builder, args[0])

    return _Reference(arrays)(arrays), emit


@intrinsic
def with_width(_: Any, matrix: Any, width: Any) -> Any:
    """Return a view of the start of a contiguous matrix's memory, reshaped to `width` columns.

    It has as many rows as before. Numba's own `reshape` needs its memory manager, which is turned
    off in our compiled functions.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        view = context.make_array(matrix)(context, builder, args[0])
        view.shape = builder.insert_value(view.shape, args[1], 1)
        view.strides = builder.insert_value(view.strides, builder.mul(args[1], view.itemsize), 0)
        view.nitems = builder.mul(args[1], builder.extract_value(view.shape, 0))
        return view._getvalue()

    return matrix(matrix, types.intp), emit
