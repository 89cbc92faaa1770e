"""Notes and warnings about single columns, of which a wide file could have thousands."""

from collections.abc import Iterable, Iterator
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
            for note in _shortened(list(alike)):
                messages.note(note)
        for alike in held.held_warnings.values():
            for warning in _shortened(list(alike)):
                messages.warn(warning)


def _shortened(alike: list[str]) -> list[str]:
    """Cut a long list of messages to its first few, the last of which names the other columns."""
    if len(alike) <= MOST_ALIKE:
        return alike
    *first, last = map(Message.of, alike[:EXAMPLES])
    names = list(
        dict.fromkeys(name for text in alike[EXAMPLES:] for name in Message.of(text).terms)
    )
    summary = Message(
        "{last} There are similar messages for {columns}: {names}.",
        terms=[*last.terms, *names],
        last=last,
        columns=counted(len(names), "more column"),
        names=quoted(names),
    )
    return [*first, summary]
