"""Checking what a user's own function returns, and describing the errors and warnings it raises.

Such a function may be an estimator, a metric or a generator of data.
"""

import re
import traceback
import warnings
from collections.abc import Collection, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from cens_sim.errors import suggest
from cens_sim.messages import Voice, as_flags, message_in
from cens_sim.model.arrays import Floats

LARGEST = 1e60  # a number beyond this would overflow the summaries
MAX_WARNINGS = 20  # at most this many of one fit's warnings are kept
_PACKAGE = Path(__file__).parent


class ReturnedError(ValueError):
    """A user's function returned something unusable. The message completes "NAME returned …"."""


def numbers(value: Any, what: str) -> Floats:
    """Convert what a user's function returned to a new array of floats, or raise an error.

    `what` says, for the error's message, what the value should have been.
    """
    try:
        array = np.array(value)
    except ValueError:  # ragged
        array = np.array(None)
    if array.dtype == object and all(isinstance(x, Real | np.bool_) for x in array.flat):
        array = array.astype(np.float64)  # a data frame with a column of booleans
    if array.dtype.kind not in "biuf" or np.ma.is_masked(value):
        raise ReturnedError(f"a {type(value).__name__}, not {what}")
    return array.astype(np.float64, order="C")


def finite(array: Floats, what: str) -> Floats:
    """Return the array, or raise an error about `what` if it has NaN or a huge value."""
    if np.isnan(array).any():
        raise ReturnedError(f"NaN for {what}")
    if not np.all(np.abs(array) < LARGEST):
        raise ReturnedError(f"an infinite or overflowing value for {what}")
    return array


def one_number(value: Any, what: str) -> float:
    """Return the value as a finite float, or raise an error about `what` if it is not one."""
    array = numbers(value, f"a number for {what}")
    if array.size != 1:
        raise ReturnedError(f"shape {array.shape}, not one number for {what}")
    return finite(array, what).item()


def named_numbers(values: Any, what: str) -> dict[str, float]:
    """Return a mapping of names to single numbers, in which None or NaN is a missing one."""
    if values is None or (isinstance(values, list) and not values):  # as R's `list()` is
        return {}
    if not isinstance(values, Mapping):
        raise ReturnedError(f"a {type(values).__name__}, not named numbers for {what}")
    found = {}
    for name, value in values.items():
        if not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise ReturnedError(f"{name!r} as a name in {what}")
        array = numbers(np.nan if value is None else value, f"a number for {what}.{name}")
        if array.size != 1:
            raise ReturnedError(f"shape {array.shape}, not one number for {what}.{name}")
        found[name] = array.item()
    return found


def check_keys(result: Any, required: Collection[str], optional: Collection[str]) -> None:
    """Raise an error unless the result is a mapping with the required keys and no unknown one."""
    if not isinstance(result, Mapping):
        raise ReturnedError(f"a {type(result).__name__}, not a mapping with {', '.join(required)}")
    for key in result:
        if key not in (known := [*required, *optional]):
            raise ReturnedError(f"the unknown key '{key}'; {suggest(key, known)}")
    if missing := [key for key in required if key not in result]:
        raise ReturnedError(f"a mapping without {', '.join(missing)}")


def warning_texts(caught: list[warnings.WarningMessage]) -> tuple[str, ...]:
    """Return the distinct warnings that were caught, each as one line."""
    texts = (_in_one_line(f"{one.category.__name__}: {one.message}") for one in caught)
    return tuple(dict.fromkeys(texts))[:MAX_WARNINGS]


def text_of(error: BaseException, voice: Voice = as_flags) -> str:
    """Return an error's message, even if it is a user's whose `__str__` fails."""
    try:
        return message_in(error).worded(voice)
    except (Exception, SystemExit):
        return "(its message cannot be shown)"


def message_of(error: BaseException, function: str, voice: Voice = as_flags) -> str:
    """Describe in one line an error that the function of this name raised, or its bad result."""
    if isinstance(error, ReturnedError):
        return _in_one_line(f"ValueError: {function} returned {error}")
    return _in_one_line(f"{type(error).__name__}: {text_of(error, voice)}")


def traceback_of(error: BaseException) -> str:
    """Return the traceback from where the user's function was entered, without machine paths."""
    if isinstance(error, ReturnedError):
        return ""
    report = traceback.TracebackException.from_exception(error)
    while len(report.stack) > 1 and _is_our_call(report.stack[0]):
        del report.stack[0]
    text = re.sub(r'(?m)^( *File ").*[/\\](?=.*", line)', r"\1", "".join(report.format()))
    return _repeatable(text)[-10_000:].rstrip()


def where_raised(error: BaseException) -> str:
    """Return the last line of the user's own file that ran, as "mine.py, line 3", or else ""."""
    frames = [
        frame for frame in traceback.extract_tb(error.__traceback__) if _is_in_users_code(frame)
    ]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    if not own:
        return ""
    file = Path(own[-1].filename).name
    return f"{own[-1].name if file.startswith('<') else file}, line {own[-1].lineno}"


def _is_our_call(frame: traceback.FrameSummary) -> bool:
    """Say whether a traceback's frame is in the part of this package that calls users' code."""
    folders = "plugins", "run", "simulation", "config"
    ours = [_PACKAGE / "estimators", *(_PACKAGE / "studies" / folder for folder in folders)]
    return Path(frame.filename).parent in ours


def _is_in_users_code(frame: traceback.FrameSummary) -> bool:
    path = Path(frame.filename)
    loading = "importlib" in frame.filename or path.name in ("contextlib.py", "ast.py")
    return not (loading or path.is_relative_to(_PACKAGE))


def _in_one_line(text: str) -> str:
    return " ".join(_repeatable(text).split())[:500]


def _repeatable(text: str) -> str:
    """Hide memory addresses, which differ between runs, so that equal studies give equal bytes."""
    return re.sub(r"0x[0-9a-fA-F]{6,}", "0x…", text).encode(errors="replace").decode()
