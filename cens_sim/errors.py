"""Faults that a user can mend, reported as a message and not as a traceback."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A bad config, data file, option or folder. The message names the place and the cause."""


class BrokenEnvironmentError(InputError):
    """A fault of the machine or the installation. It stops a study, and not just one fit."""


class WorkersLostError(RuntimeError):
    """Workers kept dying, or the cluster went away. What had finished is stored."""


def suggest(word: object, choices: Iterable[str], listed: int = 15) -> str:
    """Return advice on a mistyped word: "did you mean …?", or else the first `listed` choices."""
    by_key = {choice.casefold(): choice for choice in choices}
    if near := difflib.get_close_matches(str(word).casefold()[:100], by_key, n=1, cutoff=0.7):
        return f"did you mean '{by_key[near[0]]}'?"
    names = list(by_key.values())
    more = f" and {len(names) - listed} more" if len(names) > listed else ""
    return f"choose from {', '.join(names[:listed])}{more}" if names else "it takes none"
