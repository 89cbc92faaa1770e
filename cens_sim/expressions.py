"""Arithmetic on named columns, as it is written in a formula's terms and in a study's config.

An expression such as `1 + 0.5 * x1**2` may hold numbers, columns, the operators in `PRECEDENCE`
and the functions in `FUNCTIONS`. Both R's spellings and Python's are understood. The text is
parsed here into a list of NumPy operations and never reaches Python's `eval`, so it can run no
code. All arithmetic is in floating point, so that `9**9**9` costs no more than `2 + 2`.
"""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cens_sim.errors import InputError, suggest
from cens_sim.messages import Message
from cens_sim.model.arrays import Floats

MAX_LENGTH = 20_000  # characters
MAX_DEPTH = 40  # levels of parentheses, signs and powers inside one another


class _Function(NamedTuple):
    """A function that works row by row, with the fewest and the most arguments that it takes."""

    apply: Callable[..., Any]
    fewest: int = 1
    most: int = 1


def _logarithm(x: Floats, base: Floats | float = math.e) -> Floats:
    return np.log(x) / np.log(base)


def _if_else(condition: Floats, yes: Floats, no: Floats) -> Floats:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, yes, no))


def _true_or_false(test: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a comparison so that it returns 1 or 0, or NaN where an argument is NaN."""
    return lambda *values: np.where(
        reduce(np.logical_or, map(np.isnan, values)), np.nan, test(*values)
    )


FUNCTIONS = {
    "log": _Function(_logarithm, 1, 2),
    **{
        name: _Function(getattr(np, name))
        for name in ("log2", "log10", "log1p", "exp", "sqrt", "abs", "sign", "floor", "ceil")
    },
    **{name: _Function(getattr(np, name)) for name in ("round", "sin", "cos", "tanh", "asinh")},
    "min": _Function(lambda *values: reduce(np.minimum, values), 2, MAX_DEPTH),
    "max": _Function(lambda *values: reduce(np.maximum, values), 2, MAX_DEPTH),
    "ifelse": _Function(_if_else, 3, 3),
    "I": _Function(np.positive),
}
_TESTS = {
    "|": np.logical_or,
    "&": np.logical_and,
    "!": np.logical_not,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: _true_or_false(test) for name, test in _TESTS.items()},
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "%": np.mod,
    "%%": np.mod,
    "^": np.power,
    "negative": np.negative,
    **{name: function.apply for name, function in FUNCTIONS.items()},
}

_NOT, _COMPARISON, _SIGN = 3, 4, 8
PRECEDENCE = {  # an operator with a higher number is applied first
    "|": 1,
    "&": 2,
    **dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), _COMPARISON),
    **dict.fromkeys("+-", 5),
    **dict.fromkeys(("*", "/", "%", "%%"), 6),
    "^": 9,
}
# R takes a remainder before a product. Configs and saved models keep the order above.
R_PRECEDENCE = PRECEDENCE | {"%%": 7}
_SYMBOL_SPELLINGS = {"**": "^", "and": "&", "or": "|", "not": "!", "−": "-"}
_FUNCTION_SPELLINGS = {
    **dict.fromkeys(("pmin", "minimum"), "min"),
    **dict.fromkeys(("pmax", "maximum"), "max"),
    "ln": "log",
    "ceiling": "ceil",
    "arcsinh": "asinh",
    "where": "ifelse",
}
_CONSTANTS = {
    "pi": math.pi,
    "np.pi": math.pi,
    "TRUE": True,
    "True": True,
    "FALSE": False,
    "False": False,
}
_TOKEN = re.compile(
    r"""(?P<number>(?>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?)(?![\w.]))
      | (?P<symbol>\*\*|%%|%in%|[<>=!]=|(and|or|not)(?![\w.]))
      | (?P<name>\.?\w[\w.]*|`[^`]+`)
      | (?P<string>"[^"]*"|'[^']*')
      | \S""",
    re.VERBOSE,
)


class ExpressionError(InputError):
    """A fault in an expression. The message shows the text, with a caret under the place."""

    def __init__(self, cause: str, text: str = "", place: int = 0) -> None:
        start = max(place - 50, 0)
        excerpt = re.sub(r"\s", " ", text[start : place + 40])
        shown = f"\n  {excerpt}\n  {'^':>{place - start + 1}}" if text else ""
        super().__init__(Message.of(cause) + shown)
        self.cause = cause


class Token(NamedTuple):
    """A number, name, string or symbol, and the position in the text at which it starts."""

    kind: str
    text: str
    place: int


class Input(NamedTuple):
    """The values of a column. With a `level`, it is 1 where the column has that text and else 0."""

    name: str
    level: str | None = None


class Operation(NamedTuple):
    """An operator or a function, applied to the last `arity` values that were computed."""

    name: str
    arity: int


Step = float | Input | Operation


@dataclass(frozen=True)
class Expression:
    """A checked expression: its text, and the steps that compute it in postfix order."""

    text: str = field(compare=False)
    steps: tuple[Step, ...]

    @property
    def inputs(self) -> list[Input]:
        """The columns that the expression uses, each with any level that it is compared with."""
        return list(dict.fromkeys(step for step in self.steps if isinstance(step, Input)))

    @property
    def columns(self) -> list[str]:
        """The names of the columns that the expression uses."""
        return list(dict.fromkeys(column.name for column in self.inputs))

    @property
    def is_logical(self) -> bool:
        """Whether its values are TRUE and FALSE, which a formula takes as two categories."""
        stack: list[bool] = []
        for step in self.steps:
            if not isinstance(step, Operation):
                stack.append(isinstance(step, bool))
                continue
            passed_on = {"I": stack[-1:], "ifelse": stack[-2:]}.get(step.name, [False])
            stack[-step.arity :] = [step.name in _TESTS or all(passed_on)]
        return stack[0]

    def __call__(self, columns: Mapping[str, ArrayLike]) -> Floats:
        """Compute the expression from columns of numbers. With no column, it is one number."""
        return self.evaluate(lambda column: columns[column.name])

    def evaluate(self, read: Callable[[Input], ArrayLike]) -> Floats:
        """Compute the expression in each row, calling `read` to get each column's values.

        Where it is undefined, as is log(0), the result is NaN or infinite and there is no warning.
        """
        stack: list[Floats] = []
        with np.errstate(all="ignore"):
            for step in self.steps:
                if isinstance(step, Operation):
                    stack[-step.arity :] = [_OPERATIONS[step.name](*stack[-step.arity :])]
                else:
                    stack.append(np.asarray(read(step) if isinstance(step, Input) else step, float))
        return np.asarray(stack[0], float)


def parse(text: str, columns: Iterable[str], *, levels: bool = False) -> Expression:
    """Parse an arithmetic expression in these columns, or raise an error that shows its fault.

    With `levels`, a column may also be compared with text, as in `site == "north"`.
    """
    parser = Parser(text, columns, levels=levels)
    expression = parser.expression()
    parser.expect_end()
    return expression


class Parser:
    """Reads expressions from a text, one token at a time. A formula's parser builds on it."""

    ranks = PRECEDENCE

    def __init__(self, text: str, columns: Iterable[str], *, levels: bool = False) -> None:
        self.text = text
        self.columns = dict.fromkeys(columns)
        self.allows_levels = levels
        self.tokens = tokenise(text)
        self.position = 0
        self.depth = 0
        self._brackets: list[tuple[int, str]] = []  # to be put into an expression's text, by place

    def peek(self, ahead: int = 0) -> Token:
        return self.tokens[min(self.position + ahead, len(self.tokens) - 1)]

    def take(self) -> Token:
        token = self.peek()
        self.position += 1
        return token

    def sees(self, *symbols: str, ahead: int = 0) -> bool:
        """Say whether the next token, or one further ahead, is one of these symbols."""
        token = self.peek(ahead)
        return token.kind == "symbol" and token.text in symbols

    def accept(self, symbol: str) -> bool:
        """Pass over the next token if it is this symbol, and say whether it was."""
        found = self.sees(symbol)
        self.position += found
        return found

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            raise self.unexpected(f"'{symbol}'")

    def expect_end(self) -> None:
        if self.peek().kind != "end":
            raise self.unexpected("an operator such as +")

    def error(self, cause: str, token: Token) -> ExpressionError:
        return ExpressionError(cause, self.text, token.place)

    def unexpected(self, wanted: str) -> ExpressionError:
        """Return the error for a next token that is not what the grammar needs there."""
        token = self.peek()
        if token.kind == "end":
            return self.error(f"it ends where {wanted} is needed", token)
        if self.sees("`", "'", '"'):
            return self.error(f"this {token.text} is never closed", token)
        hint = "; to compare, write ==" if self.sees("=") else ""
        return self.error(f"{wanted} is needed here, not '{token.text:.40}'{hint}", token)

    def text_since(self, token: Token) -> str:
        """Return the text from this token up to the next one that has not been read."""
        return " ".join(self.text[token.place : self.peek().place].split())

    def expression(self, *, operand_only: bool = False) -> Expression:
        """Read a whole expression, or else only one column, number or call of a function.

        Its text gains brackets wherever `parse` needs them to read it as this parser did.
        """
        start, self._brackets = self.peek().place, []
        steps = tuple(self._operand(_SIGN) if operand_only else self._steps(0))
        text = self.text[: self.peek().place]
        for place, bracket in sorted(self._brackets, reverse=True):
            text = text[:place] + bracket + text[place:]
        return Expression(text[start:].strip(), steps)

    def descend(self) -> None:
        """Count one more level of nesting. The caller lowers `depth` again as it leaves it."""
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self.error(f"it is nested more than {MAX_DEPTH} deep", self.peek())

    def _steps(self, precedence: int) -> list[Step]:
        """Parse an expression for as long as its operators bind more tightly than `precedence`.

        Return its numbers, columns and operations in postfix (reverse Polish) order.
        """
        self.descend()
        first, steps, last = self.peek(), self._operand(precedence), 0
        while self.sees(*self.ranks) and (rank := self.ranks[self.peek().text]) > precedence:
            operator = self.take()
            if rank == last == _COMPARISON:
                raise self.error("join two comparisons with &, as in (1 < x) & (x < 2)", operator)
            groups_from_right = operator.text == "^"
            steps += self._steps(rank - groups_from_right)
            steps.append(Operation(operator.text, 2))
            if PRECEDENCE[operator.text] <= precedence:
                self._brackets += [(first.place, "("), (self.peek().place, ")")]
            last = rank
        self.depth -= 1
        return steps

    def _operand(self, precedence: int) -> list[Step]:
        if self.accept("("):
            steps = self._steps(0)
            self.expect(")")
            return steps
        if self.accept("+"):
            return self._steps(_SIGN)
        if self.accept("-"):
            return [*self._steps(_SIGN), Operation("negative", 1)]
        if self.accept("!"):
            return [*self._steps(_NOT), Operation("!", 1)]
        if self.peek().kind == "number":
            return [float(self.take().text)]
        if self.peek().kind != "name":
            raise self.unexpected("a number or a column")
        if self.sees("(", ahead=1):
            return self._call()
        if self.peek().text in _CONSTANTS and self.peek().text not in self.columns:
            return [_CONSTANTS[self.take().text]]
        name = self.column()
        compares_text = self.sees("==", "!=") and self.peek(1).kind == "string"
        if compares_text and self.allows_levels and precedence < _COMPARISON:
            operator, level = self.take(), self.take()
            return [Input(name, level.text), 1.0, Operation(operator.text, 2)]
        return [Input(name)]

    def _call(self) -> list[Step]:
        token = self.take()
        name = token.text.removeprefix("np.")
        name = _FUNCTION_SPELLINGS.get(name, name)
        if name not in FUNCTIONS:
            raise self._unknown(self.unknown_function(token.text), token)
        self.expect("(")
        arguments = [self._steps(0)]
        while self.accept(","):
            arguments.append(self._steps(0))
        self.expect(")")
        _, fewest, most = FUNCTIONS[name]
        if not fewest <= len(arguments) <= most:
            count = str(fewest) if fewest == most else f"{fewest} to {most}"
            noun = "argument" if most == 1 else "arguments"
            raise self.error(f"{token.text} takes {count} {noun}, not {len(arguments)}", token)
        return [*(step for steps in arguments for step in steps), Operation(name, len(arguments))]

    def unknown_function(self, name: str) -> str:
        """Return the message for a function that is not in the language."""
        return f"'{name:.40}' is not a function that can be used; {suggest(name, FUNCTIONS, 30)}"

    def column(self) -> str:
        """Read a column's name. Its case and spacing matter only if two columns differ by them."""
        token = self.take()
        if token.text in self.columns:
            return token.text
        if len(matches := self._columns_by_key.get(_name_key(token.text), [])) == 1:
            return matches[0]
        advice = suggest(token.text, self.columns) if self.columns else "only numbers can be used"
        raise self._unknown(f"there is no column '{token.text:.60}'; {advice}", token)

    def _unknown(self, cause: str, token: Token) -> ExpressionError:
        """Return the error for an unknown name in an expression.

        If it is the first word of a column's name, the error advises backticks around that name.
        """
        for name in self.columns:
            if len(name) > len(token.text) and self.text.startswith(name, token.place):
                cause = f"put backticks around this name, as in `{name}`"
        return self.error(cause, token)

    @cached_property
    def _columns_by_key(self) -> dict[str, list[str]]:
        names: dict[str, list[str]] = {}
        for name in self.columns:
            names.setdefault(_name_key(name), []).append(name)
        return names


def _name_key(name: str) -> str:
    """Return a key by which names are equal if they differ only in case or spacing."""
    return " ".join(name.casefold().split())


def tokenise(text: str) -> list[Token]:
    """Split a text into tokens, without their quotes. The last one is of the kind "end"."""
    if len(text) > MAX_LENGTH:
        raise ExpressionError(
            f"an expression or formula may have {MAX_LENGTH:,} characters at most"
        )
    tokens = []
    for match in _TOKEN.finditer(text):
        kind, word = match.lastgroup or "symbol", match[0]
        if kind == "symbol":
            word = _SYMBOL_SPELLINGS.get(word, word)
        elif word[0] in "`'\"":
            word = word[1:-1]
        tokens.append(Token(kind, word, match.start()))
    return [*tokens, Token("end", "", len(text))]
