"""Finding a study's own code again from its folder, even once the project has been copied.

A store has the config's URL, whose fragment is the way to the config from the folder. For a study
that was given in Python it has a pickle, which is followed by the version of that Python.
"""

import os
import platform
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urlparse

import cloudpickle

from cens_sim.errors import InputError
from cens_sim.messages import Message
from cens_sim.returned import text_of
from cens_sim.studies.config.study import Study, environments_in, unpickle_study
from cens_sim.studies.run.store import Origin

MAX_PICKLE = 50_000_000  # bytes of a study given in Python that are kept for `replay`
_MADE_BY = b"\nPickled by Python "


def origin_of(study: Study, folder: Path) -> Origin:
    """Return what a store in this folder must keep, for the study's functions to be found."""
    if study.file is None:
        pickled = cloudpickle.dumps(study) + _MADE_BY + platform.python_version().encode()
        return Origin(pickle=pickled if len(pickled) <= MAX_PICKLE else None)
    return _locating(study.file, folder)


def moved_origin(origin: Origin, source: Path, target: Path) -> Origin:
    """Return the origin for a store in `target` that takes over the study in `source`."""
    try:
        return _locating(config_of(origin, source, lambda _: None, ""), target)
    except InputError:  # it is a pickle, or the config is on another machine
        return origin


def _locating(config: Path, folder: Path) -> Origin:
    try:
        way = Path(os.path.relpath(config.parent.resolve() / config.name, folder.resolve()))
    except ValueError:  # they are on different drives
        return Origin(config.as_uri())
    return Origin(f"{config.as_uri()}#{quote(os.fsencode(way.as_posix()))}")


def config_of(origin: Origin, folder: Path, say: Callable[[str], None], advice: str) -> Path:
    """Return a folder's config: the one that has moved with it, or else the one it was run from.

    If there is none, the error ends with `advice`.
    """
    from urllib.request import url2pathname  # slow to import

    if not origin.file:
        cause = "{folder} does not say where its functions and files are."
        raise InputError(Message(cause, folder=folder, remedy=advice))
    address, here = urlparse(origin.file), folder.resolve()
    original = Path(url2pathname(address.path))
    if address.fragment:
        way = unquote(address.fragment, errors="surrogateescape")
        if (beside := Path(os.path.normpath(here / way))).is_file():
            return beside
    # Earlier releases kept no fragment. A folder that has left its project may be in a copy of it.
    has_left = not address.fragment and not here.is_relative_to(original.parent.resolve())
    copies = [parent / original.name for parent in (here, *here.parents) if has_left]
    for path in (*copies, original):
        if path.is_file():
            say(f"Using the config {path}, and the code that it names.")
            return path
    cause = "{folder} was run from {original}, which is gone."
    raise InputError(Message(cause, folder=folder, original=original, remedy=advice))


def unpickled_study(pickled: bytes, folder: Path, manifest: dict[str, Any]) -> Study:
    """Load a study that was run from Python, unless its functions are another Python's bytecode."""
    newest = environments_in(manifest)[-1]["versions"]["python"]
    _, is_marked, mark = pickled[-64:].rpartition(_MADE_BY)
    then = _minor(mark.decode(errors="replace") if is_marked else newest)
    if b"cloudpickle" in pickled and then != (now := _minor(platform.python_version())):
        raise InputError(
            f"{folder} holds its functions as the bytecode of Python {then}, which this Python "
            f"{now} cannot run. Use Python {then}, or run the study again from its script."
        )
    try:
        return unpickle_study(pickled, manifest)
    except Exception as error:
        cause = f"{folder} was run from Python, and cannot be loaded: {text_of(error)}"
        raise InputError(cause) from None


def _minor(version: str) -> str:
    """Shorten "3.11.2" to "3.11", since bytecode changes only with those two numbers."""
    return ".".join(version.split(".")[:2])
