"""Notes and warnings about single columns, of which a wide file could have thousands."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from cens_sim.messages import Message, Messages
from cens_sim.wording import counted, quoted

MOST_ALIKE = 20  # more messages of one kind than this are folded
EXAMPLES = 3  # and then this many of them are still given in full


def about(column: str, code: str, text: str, rows: Iterable[int] = ()) -> Message:
    """Return a text as the record of a message about one column."""
    return Message("{text}", code=code, terms=[column], rows=list(rows), text=text)


@dataclass(frozen=True)
class _HeldMessages(Messages):
    """Messages that are held back, by their code, until it is known how many of each there are."""

    held_notes: dict[str, dict[str, None]] = field(default_factory=dict)
    held_warnings: dict[str, dict[str, None]] = field(default_factory=dict)

    def note(self, message: str) -> None:
        self.held_notes.setdefault(_kind(message), {})[message] = None

    def warn(self, message: str) -> None:
        self.held_warnings.setdefault(_kind(message), {})[message] = None


def _kind(text: str) -> str:
    message = Message.of(text)
    return message.code if message.code and message.terms else text


@contextmanager
def folded(messages: Messages) -> Iterator[Messages]:
    """Collect messages, and pass them on with a long run of one kind folded into a few lines."""
    held = _HeldMessages(on_progress=messages.on_progress)
    try:
        yield held
    finally:
        for alike in held.held_notes.values():
            _pass_on(
                list(alike), messages.note, "There are notes like those on {columns}: {names}."
            )
        for alike in held.held_warnings.values():
            _pass_on(list(alike), messages.warn, "the like holds for {columns}: {names}.")


def _pass_on(alike: list[str], say: Callable[[str], None], summary: str) -> None:
    shown = len(alike) if len(alike) <= MOST_ALIKE else EXAMPLES
    for message in alike[:shown]:
        say(message)
    if rest := list(map(Message.of, alike[shown:])):
        names = list(dict.fromkeys(name for message in rest for name in message.terms))
        columns = counted(len(names), "more column")
        say(Message(summary, code=rest[0].code, terms=names, columns=columns, names=quoted(names)))
