"""How notes, warnings and errors reach a caller in Python: with keywords in place of flags."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from cens_sim.errors import InputError
from cens_sim.messages import Message, Messages, Voice, as_keywords, message_in
from cens_sim.progress import Ticker
from cens_sim.regression.options import FitOptions, PredictOptions
from cens_sim.solvers.result import SolverError

PYTHON = as_keywords(FitOptions.defaults() | PredictOptions.defaults())


@contextmanager
def python_messages(stage: str | None = None, voice: Voice = PYTHON) -> Iterator[Messages]:
    """Collect a public function's warnings, and put them and its errors into this voice.

    Warnings are issued as the `with` block ends, at the line of the user's call. If `stage` names
    the work, its progress is shown.
    """
    ticker = Ticker()
    messages = Messages(on_progress=ticker)
    try:
        with ticker.during(stage) if stage else nullcontext():
            yield messages
    except (InputError, SolverError) as error:
        error.args = (message_in(error).in_voice(voice),)
        raise
    finally:
        for warning in messages.warnings:
            warnings.warn(Message.of(warning).in_voice(voice), stacklevel=4)
