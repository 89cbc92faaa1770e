"""Rewriting the flags in a message as keywords, for a caller in Python."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from cens_sim.errors import InputError
from cens_sim.messages import Messages
from cens_sim.progress import Ticker
from cens_sim.solvers.result import SolverError

SWITCHES = {"clip", "drop_incomplete", "intervals", "log", "robust"}  # flags that take no value

# The values that a message may put after a flag without quotes. Any other word is prose.
_BARE_VALUES = {
    "side": r"left|right",
    "lam": r"cv",
    "method": r"[\w-]*[A-Z][\w-]*|t-select|oracle",
    "distribution": r"(log)?(normal|logistic)|extreme|weibull|t(:[\d.]*\d)?",
}
_NUMBER = r"-?\d+(\.\d+)?(e[-+]?\d+)?"
_NAMES = r"[\w.]+([=,][\w.<>+-]*\w)+"  # like A,B or column=A,B
_QUOTED = r"(?<!\w)'.*?'(?!\w)|\".*?\""
_FLAG_OR_QUOTATION = re.compile(rf"(?<![^\s(])--(?P<flag>[a-z]+(-[a-z]+)*)|{_QUOTED}|`.*?`")


@contextmanager
def python_messages(stage: str | None = None) -> Iterator[Messages]:
    """Collect a public function's warnings and errors, rewriting flags like --log as keywords.

    Warnings are issued as the `with` block ends, at the line of the user's call. If `stage` names
    the work, its progress is shown.
    """
    ticker = Ticker()
    messages = Messages(on_progress=ticker)
    try:
        with ticker.during(stage) if stage else nullcontext():
            yield messages
    except (InputError, SolverError) as error:
        error.args = (with_keywords(str(error)),)
        raise
    finally:
        for warning in messages.warnings:
            warnings.warn(with_keywords(warning), stacklevel=4)


def with_keywords(message: str) -> str:
    """Rewrite the flags in a message: --side right becomes side='right', and --log log=True.

    Text in quotes is the user's own, and is left as it is.
    """
    rewritten, position = "", 0
    while found := _FLAG_OR_QUOTATION.search(message, position):
        text, used = found[0], 0
        if found["flag"]:
            text, used = _as_keyword(found["flag"].replace("-", "_"), message[found.end() :])
            text += "," if message.startswith(" --", found.end() + used) else ""
        rewritten += message[position : found.start()] + text
        position = found.end() + used
    return rewritten + message[position:]


def _as_keyword(name: str, following: str) -> tuple[str, int]:
    """Rewrite one command-line flag as a Python keyword, with its value from the text after it.

    Return that, and how many of the `following` characters it has used.
    """
    if name in SWITCHES:
        return f"{name}=True", 0
    if value := re.match(rf" ({_QUOTED}|{_NUMBER}(?![\w-]|[.,]\d))", following):
        return f"{name}={value[1]}", value.end()
    if value := re.match(rf" ({_BARE_VALUES.get(name, _NAMES)})(?![\w-])", following):
        return f"{name}='{value[1]}'", value.end()
    return f"`{name}=`", 0
