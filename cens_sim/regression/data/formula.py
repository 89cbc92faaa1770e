"""Reading a model formula such as `log(lead) ~ depth * site + bs(flow, df=4)`.

The operators expand into terms as they do in R. A term is a set of variables, so `a:b` is the union
of two terms, and `a + b` is a list of them. The variables are parsed by `cens_sim.expressions`.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain, pairwise
from typing import Any, Literal, Self

from cens_sim.errors import suggest
from cens_sim.expressions import (
    FUNCTIONS,
    R_PRECEDENCE,
    Expression,
    ExpressionError,
    Input,
    Operation,
    Parser,
    Token,
    tokenise,
)
from cens_sim.messages import Message, Option
from cens_sim.tables.table import MAX_COLUMNS

MAX_ORDER = 8  # of an interaction: the number of variables that it multiplies
FORMULA = Option(formula=None)

Kind = Literal["whole number", "numbers", "TRUE or FALSE", "level"]
Terms = list[frozenset[int]]  # each term is the set of its variables' numbers

# The functions that make a whole variable, with their options in the order that R has them.
ENCODINGS: dict[str, dict[str, Kind]] = {
    "C": {"ref": "level"},
    "bs": {"df": "whole number", "knots": "numbers", "degree": "whole number"},
    "poly": {"degree": "whole number", "raw": "TRUE or FALSE"},
    "scale": {},
    "center": {},
}
_SPELLINGS = dict.fromkeys(("factor", "as.factor", "relevel"), "C")
_TRUTHS = {"TRUE": 1.0, "True": 1.0, "T": 1.0, "FALSE": 0.0, "False": 0.0, "F": 0.0}
_ALTERNATIVES = {
    "Surv": Message(
        "write the time alone before ~, and name the status with {option.event}, or use "
        "{option.between}"
    ),
    "cluster": Message("name the column with {option.cluster}"),
    "strata": Message(
        "for a scale that differs between groups, name the column with {option.scale}"
    ),
    "ns": "for a spline, use bs(x, df=4)",
    "s": "for a spline, use bs(x, df=4)",
    "Q": "put backticks around a name, as in `flow rate`",
}


@dataclass(frozen=True)
class Factor:
    """One variable as a formula writes it: an expression, perhaps inside one of `ENCODINGS`.

    Attributes:
        references: The levels that are moved to the front in turn, by text or by position from 1.
    """

    label: str = field(compare=False)
    expression: Expression
    encoding: str = ""
    options: tuple[tuple[str, Any], ...] = ()
    references: tuple[str | float, ...] = ()
    place: int = field(default=0, compare=False)

    @classmethod
    def of_column(cls, name: str, place: int = 0) -> Self:
        return cls(name, Expression(name, (Input(name),)), place=place)

    @property
    def column(self) -> str | None:
        """The column's name, if the expression is nothing but a column."""
        steps = self.expression.steps
        return steps[0].name if len(steps) == 1 and isinstance(steps[0], Input) else None


def first_column(text: str) -> str:
    """Return the first name in a formula that is not a function's, to find a file's header by."""
    pairs = pairwise(tokenise(text))
    return next((one.text for one, after in pairs if one.kind == "name" and after.text != "("), "")


def check_formula(text: str, columns: Iterable[str]) -> None:
    """Check a formula's syntax without any data, and raise an error if it is wrong.

    Any name in it is taken to be a column, as are those in `columns`.
    """
    names = {token.text for token in tokenise(text) if token.kind == "name"}
    ParsedFormula(text, (names - {"pi", "np.pi"}).union(columns))


class ParsedFormula(Parser):
    """A formula that has been checked against the names of a table's columns.

    Attributes:
        response: The column on the left side, or None if there is no left side.
        log: Whether the left side is the logarithm of that column.
        intercept: False after `- 1` or `+ 0`.
        has_dot: Whether it has a `.`, which stands for all the other columns.
    """

    ranks = R_PRECEDENCE

    def __init__(self, text: str, columns: Iterable[str], option: Option = FORMULA) -> None:
        self.option = option
        super().__init__(text, columns, levels=True)
        self.intercept, self.has_dot = True, False
        self._factors: dict[Factor, int] = {}  # numbered in order of appearance
        self._dot: Terms = [frozenset([-1])]  # until `terms` is told which columns it stands for
        # Only `terms` raises these, so that a saved model's formula of this kind still loads.
        self._unlike_r: list[ExpressionError] = []
        self.response, self.log = self._left_side()
        self._right_side = self.position
        self._sum()
        self.expect_end()

    def error(self, cause: str, token: Token) -> ExpressionError:
        return self.error_at(cause, token.place)

    def error_at(self, cause: str, place: int) -> ExpressionError:
        return ExpressionError(self.refusal(cause), self.text, place)

    def refusal(self, cause: str) -> Message:
        """Return a message that names the option in which the formula was given."""
        return Message("{where}: {cause}", where=self.option, cause=cause)

    def unknown_function(self, name: str) -> str:
        if _SPELLINGS.get(name, name) in ENCODINGS:
            return f"{name}() makes a whole variable, so it cannot be inside another function"
        advice = _ALTERNATIVES.get(name) or suggest(name, [*ENCODINGS, *FUNCTIONS], 30)
        return f"'{name:.40}' is not a function that can be used; " + advice

    def terms(self, others: Sequence[str] = ()) -> list[tuple[Factor, ...]]:
        """Return the terms in R's order, main effects first, with `.` standing for `others`."""
        self._dot = [self._term(Factor.of_column(name)) for name in others]
        self.position = self._right_side
        terms, factors = sorted(self._sum(), key=len), list(self._factors)
        if self._unlike_r:
            raise self._unlike_r[0]
        return [tuple(factors[number] for number in sorted(term)) for term in terms]

    def calls(self, function: str) -> bool:
        """Whether the formula calls a function by this very name."""
        pairs = pairwise(self.tokens)
        return any((one.text, after.text) == (function, "(") for one, after in pairs)

    def _left_side(self) -> tuple[str | None, bool]:
        first = self.peek()
        if not any(token[:2] == ("symbol", "~") for token in self.tokens):
            raise self.error("it needs a ~, as in 'lead ~ depth + site'", first)
        if self.accept("~"):
            return None, False
        steps = self.expression().steps
        self.expect("~")
        if isinstance(steps[0], Input) and steps[1:] in ((), (Operation("log", 1),)):
            return steps[0].name, len(steps) == 2
        raise self.error("the left side must be a column, or log(column)", first)

    # The next methods read the right side, from the loosest operators to the tightest.

    def _sum(self) -> Terms:
        terms: dict[frozenset[int], None] = {}
        sign = self.take().text if self.sees("+", "-") else "+"
        while True:
            first = self.peek()
            if self._sees_intercept():
                self.intercept = (self.take().text == "1") == (sign == "+")
            elif sign == "+":
                terms |= dict.fromkeys(self._product())
                self._check_count(len(terms), first)
            else:
                for term in self._product():
                    terms.pop(term, None)
            if not self.sees("+", "-"):
                return list(terms)
            sign = self.take().text
            if sign == "+" and self.accept("-"):
                sign = "-"
                if not self._sees_intercept():  # R would remove nothing
                    cause = "to remove a term, write - without +"
                    self._unlike_r.append(self.error(cause, self.peek()))

    def _sees_intercept(self) -> bool:
        return self.peek()[:2] in (("number", "0"), ("number", "1")) and not self.depth

    def _product(self) -> Terms:
        left = self._nesting()
        while self.sees("*", "/"):
            operator, right = self.take(), self._nesting()
            if not left:
                cause = f"there is no term left before its {operator.text}"
                self._unlike_r.append(self.error(cause, operator))
            if operator.text == "*":
                added = right + self._crossed(left, right, operator)
            else:
                added = self._crossed(_merged(left), right, operator)
            left = list(dict.fromkeys(left + added))
        return left

    def _nesting(self) -> Terms:
        terms = self._interaction()
        while self.sees("%in%"):
            operator = self.take()
            terms = self._crossed(terms, _merged(self._interaction()), operator)
        return terms

    def _interaction(self) -> Terms:
        terms = self._power()
        while self.sees(":"):
            operator = self.take()
            terms = self._crossed(terms, self._power(), operator)
        return terms

    def _power(self) -> Terms:
        first, is_variable = self.peek(), not self.sees("(", ".")
        terms = base = self._group()
        if not self.sees("^"):
            return terms
        operator, power = self.take(), self.take()
        if is_variable:  # R would read x^2 as x, in silence
            advice = f"for a power, write I({self.text_since(first)})"
            raise self.error(f"outside I(), ^ makes interactions; {advice}", operator)
        if power.text not in map(str, range(1, MAX_ORDER + 1)):
            raise self.error(f"a whole number from 1 to {MAX_ORDER} is needed here", power)
        for _ in range(int(power.text) - 1):
            terms = self._crossed(base, terms, operator)
        return terms

    def _group(self) -> Terms:
        if self.accept("."):
            self.has_dot = True
            return self._dot
        if not self.accept("("):
            return [self._term(self._factor())]
        self.descend()
        terms = self._sum()
        self.expect(")")
        self.depth -= 1
        return terms

    def _term(self, factor: Factor) -> frozenset[int]:
        return frozenset([self._factors.setdefault(factor, len(self._factors))])

    def _crossed(self, left: Terms, right: Terms, operator: Token) -> Terms:
        """Return the interactions of each term on the left with each on the right."""
        terms: dict[frozenset[int], None] = {}
        for term in left:
            products = [term | other for other in right]
            if max(map(len, products), default=0) > MAX_ORDER:
                raise self.error(f"a term may multiply at most {MAX_ORDER} variables", operator)
            terms |= dict.fromkeys(products)
            self._check_count(len(terms), operator)
        return list(terms)

    def _check_count(self, terms: int, token: Token) -> None:
        if terms > MAX_COLUMNS:
            raise self.error(f"it expands past the limit of {MAX_COLUMNS:,} terms", token)

    def _factor(self) -> Factor:
        first = self.peek()
        if self.sees("|", ahead=1):
            raise self.error(
                Message("random effects and | are not supported; see {option.cluster}"), first
            )
        if first.kind == "number":
            raise self.error("write arithmetic inside I(), as in I(x / 10)", first)
        if first.kind != "name":
            raise self.unexpected("a column or a function")
        if self._next_encoding():
            return self._encoded()
        factor = Factor("", self._in_columns(operand_only=True))
        return Factor(factor.column or self.text_since(first), factor.expression, place=first.place)

    def _in_columns(self, *, operand_only: bool = False) -> Expression:
        first, expression = self.peek(), self.expression(operand_only=operand_only)
        if not expression.inputs:
            raise self.error(f"'{expression.text:.40}' uses no column", first)
        return expression

    def _next_encoding(self) -> str | None:
        name = _SPELLINGS.get(self.peek().text, self.peek().text)
        return name if name in ENCODINGS and self.sees("(", ahead=1) else None

    def _encoded(self) -> Factor:
        """Parse a formula's call that expands into columns, like `bs(x, df=4)` or `C(site)`."""
        encoding, first = self._next_encoding() or "", self.take()
        self.descend()
        self.expect("(")
        is_relevel = encoding == self._next_encoding() == "C"  # as in relevel(factor(x), "b")
        inner = self._encoded() if is_relevel else Factor("", self._in_columns())
        kinds, options = ENCODINGS[encoding], {}
        while self.accept(","):
            token, unused = self.peek(), [name for name in kinds if name not in options]
            name = next(iter(unused), "")
            if self.sees("=", ahead=1):
                name, _ = self.take().text, self.take()
            if name not in unused:
                known = f"the options {', '.join(kinds)}, once each" if kinds else "no options"
                raise self.error(f"{first.text} takes {known}", token)
            is_position = first.text == "relevel" and self.peek().kind == "number"
            options[name] = self._number() if is_position else self._option(kinds[name])
        self.expect(")")
        self.depth -= 1
        references = (
            (*inner.references, options.pop("ref")) if "ref" in options else inner.references
        )
        label, others = self.text_since(first), tuple(sorted(options.items()))
        return Factor(label, inner.expression, encoding, others, references, first.place)

    def _option(self, kind: Kind) -> Any:
        first = self.peek()
        if kind == "level":
            if first.kind not in ("string", "number") or self.sees("(", ahead=1):
                raise self.unexpected('the reference level, as in ref="north",')
            return self.take().text
        if kind == "numbers":
            return self._numbers()
        number = self._number()
        if kind == "whole number" and not (number.is_integer() and number > 0):
            raise self.error("a positive whole number is needed here", first)
        return int(number)

    def _numbers(self) -> tuple[float, ...]:
        """Read one number, or several written as c(1, 2) or [1, 2]."""
        if self.peek().text == "c" and self.sees("(", ahead=1):
            self.take()
        if not self.sees("(", "["):
            return (self._number(),)
        closer = ")" if self.take().text == "(" else "]"
        numbers = [self._number()]
        while self.accept(","):
            numbers.append(self._number())
        self.expect(closer)
        return tuple(numbers)

    def _number(self) -> float:
        first = self.peek()
        if first.kind == "name" and first.text in _TRUTHS:
            return _TRUTHS[self.take().text]
        expression = self.expression()
        if expression.inputs or not math.isfinite(number := float(expression({}))):
            raise self.error("a number is needed here", first)
        return number


def _merged(terms: Terms) -> Terms:
    """Return the one term that multiplies every variable of these terms."""
    return [frozenset(chain(*terms))]
