"""Notes, warnings and the causes of errors, as records that each caller puts into its own words.

The code that finds a fault does not know whether its reader typed a command, called a function or
wrote a config. So a `Message` holds the options that it mentions as values, and a `Voice` spells
them: as `--side right` for the command, and as `side='right'` for Python.
"""

import shlex
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from string import Formatter
from typing import Any, Self

CHOICES = {"distribution", "lam", "method", "side"}  # options whose values are words of ours


@dataclass(frozen=True, init=False)
class Option:
    """An option that a message mentions, or several that go together, by their Python keywords.

    `Option(side="right")` has a value, `Option(log=True)` is a switch, and `Option(side=None)` is
    only the name.
    """

    values: tuple[tuple[str, Any], ...]

    def __init__(self, **values: Any) -> None:
        object.__setattr__(self, "values", tuple(values.items()))

    @classmethod
    def named(cls, name: str, value: Any = None) -> Self:
        return cls(**{name: value})

    def __str__(self) -> str:
        return as_flags(self)


Voice = Callable[[Option], str | None]  # None if its reader has no such option


def as_flags(option: Option) -> str:
    """Spell options as the command line takes them. This is the voice of the command."""
    words = []
    for name, value in option.values:
        words.append(f"--{name.replace('_', '-')}")
        if isinstance(value, list | tuple):
            value = ",".join(map(str, value))
        if isinstance(value, str) and name not in CHOICES:
            words.append(shlex.quote(value) if "'" in value else f"'{value}'")
        elif value is not None and value is not True:
            words.append(f"{value:.15g}" if isinstance(value, float) else str(value))
    return " ".join(words)


def as_keywords(defaults: Mapping[str, Any]) -> Voice:
    """Return the voice of a Python function that has these keywords, with these default values."""

    def spell(name: str, value: Any) -> str:
        if value is None:
            return f"{name}=True" if defaults[name] is False else f"`{name}=`"
        return f"{name}={value:.15g}" if isinstance(value, float) else f"{name}={value!r}"

    def voice(option: Option) -> str | None:
        if all(name in defaults for name, _ in option.values):
            return ", ".join(spell(*item) for item in option.values)
        return None

    return voice


Part = str | Option


class Message(str):
    """A note, a warning or the cause of an error. As a string, it is in the command's words.

    The template is a literal in the syntax of `str.format`, and never an f-string, so that a user's
    text is never read as markup. A value may be an `Option` or another message, and
    `{option.side}` names an option with no value. `+` joins messages and keeps their records.

        Message(
            "the errors' spread varies with '{name}'.",
            code="varying-spread",
            terms=[name],
            remedy=Message("Model it with {scale}.", scale=Option(scale=name)),
            name=name,
        )

    Attributes:
        code: The kind of message, by which a program can know it.
        terms: The names of the terms or columns that it concerns. With none, it concerns them all.
        rows: The rows that it concerns, by the numbers that the user sees.
        remedies: Sentences that follow it. A reader who lacks one of their options is spared them.
    """

    parts: tuple[Part, ...]
    code: str
    terms: tuple[str, ...]
    rows: tuple[int, ...]
    remedies: tuple["Message", ...]

    def __new__(
        cls,
        template: str,
        /,
        *,
        code: str = "",
        terms: Iterable[str] = (),
        rows: Iterable[int] = (),
        remedy: str | Iterable[str] = (),
        **values: Any,
    ) -> "Message":
        parts: list[Part] = []
        terms, rows = tuple(terms), tuple(rows)
        remedies: list[str] = []
        formatter = Formatter()
        for text, name, spec, conversion in formatter.parse(template):
            parts.append(text)
            if name is None:
                continue
            if name.startswith("option."):
                value = Option.named(name.removeprefix("option."))
            else:
                value = formatter.convert_field(
                    formatter.get_field(name, (), values)[0], conversion
                )
            if isinstance(value, Message):
                parts += value.parts
                remedies += value.remedies
                code, terms, rows = code or value.code, terms or value.terms, rows or value.rows
            else:
                parts.append(value if isinstance(value, Option) else format(value, spec or ""))
        remedies += [remedy] if isinstance(remedy, str) else remedy
        return _assemble(parts, code, terms, rows, [cls.of(text) for text in remedies if text])

    @classmethod
    def of(cls, text: str) -> "Message":
        """Return a message as it is, or plain text as a message that mentions no option."""
        return text if isinstance(text, Message) else _assemble([text], "", (), (), ())

    @property
    def options(self) -> list[Option]:
        """The options that the message and its remedies mention."""
        own = [part for part in self.parts if isinstance(part, Option)]
        return own + [option for remedy in self.remedies for option in remedy.options]

    def worded(self, voice: Voice) -> str:
        """Return the text in this voice, with only the remedies that its reader can apply."""
        return _worded(self.parts, self.remedies, voice)

    def in_voice(self, voice: Voice) -> "Message":
        """Return the same record, as a string in this voice."""
        return _assemble(self.parts, *self._record, self.worded(voice))

    @property
    def _record(self) -> tuple[str, tuple[str, ...], tuple[int, ...], tuple["Message", ...]]:
        return self.code, self.terms, self.rows, self.remedies

    def with_options(self, change: Callable[[Option], Option]) -> "Message":
        """Return the message with `change` applied to each option that it mentions."""
        parts = [change(part) if isinstance(part, Option) else part for part in self.parts]
        remedies = [remedy.with_options(change) for remedy in self.remedies]
        return _assemble(parts, self.code, self.terms, self.rows, remedies)

    def __add__(self, other: str) -> "Message":
        return Message("{first}{second}", first=self, second=other)

    def __radd__(self, other: str) -> "Message":
        return Message("{first}{second}", first=other, second=self)

    def __reduce__(self) -> tuple[Any, ...]:
        return _assemble, (self.parts, *self._record, self[:])


def _assemble(
    parts: Iterable[Part],
    code: str,
    terms: Iterable[str],
    rows: Iterable[int],
    remedies: Iterable[Message],
    text: str | None = None,
) -> Message:
    parts, remedies = tuple(part for part in parts if part), tuple(remedies)
    message = str.__new__(Message, _worded(parts, remedies, as_flags) if text is None else text)
    message.parts, message.code, message.remedies = parts, code, remedies
    message.terms, message.rows = tuple(terms), tuple(map(int, rows))
    return message


def _worded(parts: Iterable[Part], remedies: Iterable[Message], voice: Voice) -> str:
    def spell(option: Option) -> str:
        return voice(option) or " and ".join(f"`{name}`" for name, _ in option.values)

    cause = "".join(spell(part) if isinstance(part, Option) else part for part in parts)
    usable = [remedy.worded(voice) for remedy in remedies if all(map(voice, remedy.options))]
    return " ".join([cause, *usable])


def message_in(error: BaseException) -> Message:
    """Return the message that an error was raised with, as a record if it was one."""
    cause = error.args[0] if error.args else None
    return cause if isinstance(cause, Message) else Message.of(str(error))


def _ignore(*_: object) -> None:
    pass


@dataclass(frozen=True)
class Messages:
    """The notes and warnings of one command, each kept once.

    A note says what was assumed. A warning says that the answer may be wrong.

    Attributes:
        on_note: Called with each new note, so that it can be shown at once.
        on_progress: Called during a long step with its name, the work done and the work in all.
    """

    on_note: Callable[[str], None] = _ignore
    on_progress: Callable[[str, int, int], None] = _ignore
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)
            self.on_note(message)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
