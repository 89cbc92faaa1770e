"""The notation in which settings describe themselves, for a study's written methods.

A description is a list of sentences, each of which can be read without the others. Formulas stand
between dollar signs, in Unicode with TeX's scripts, as in "$ρ^{|j − k|}$" and "$√{x_{1}}$".
"""

import re
from typing import NamedTuple

from cens_sim.expressions import PRECEDENCE, Expression, Input, Operation

Sentences = list[str]

DOLLAR = "\ue000"  # stands for a dollar sign in a user's text, so that it opens no formula

_SYMBOLS = {"*": "·", "-": "−", "%": "mod", "%%": "mod", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}
_SYMBOLS |= {"&": "and", "|": "or"}
_BRACKETS = {"abs": "|{}|", "sqrt": "√{{{}}}", "floor": "⌊{}⌋", "ceil": "⌈{}⌉", "!": "1({} = 0)"}
_ROOTS = {3**0.5: "√{3}", 12**0.5: "2√{3}"}  # the ends of the default uniform distributions
_SUM, _POWER = PRECEDENCE["+"], PRECEDENCE["^"]
_WHOLE = _POWER + 1


def verbatim(text: object) -> str:
    """Return a user's text in the form in which it can stand in a description."""
    return str(text).replace("$", DOLLAR)


def numeral(value: float, digits: int = 12) -> str:
    """Write a number for a formula, by default with all the digits that a user may have given."""
    if abs(value) in _ROOTS:
        return f"{'−' * (value < 0)}{_ROOTS[abs(value)]}"
    text = re.sub(r"e\+?(-?)0*(\d+)", r"×10^{\1\2}", f"{value:.{digits}g}")
    return text.replace("-", "−").replace("inf", "∞")


def predictor(position: int) -> str:
    return f"x_{{{position + 1}}}"


class _Formula(NamedTuple):
    """Part of a formula, and the precedence of its outermost operator."""

    text: str
    rank: int = _WHOLE

    def within(self, rank: int) -> str:
        return self.text if self.rank >= rank else f"({self.text})"


def formula(expression: Expression, as_factor: bool = False) -> str:
    """Write an expression in x1, x2 … as a formula. A condition becomes an indicator, 1(x > 0).

    With `as_factor`, a sum is put in brackets.
    """
    stack: list[_Formula] = []
    for step in expression.steps:
        if isinstance(step, Operation):
            stack[-step.arity :] = [_applied(step.name, *stack[-step.arity :])]
        elif isinstance(step, Input):
            stack.append(_Formula(predictor(int(step.name[1:]) - 1)))
        else:
            text = numeral(step)
            stack.append(_Formula(text, _SUM if "×" in text else _WHOLE))
    return stack[0].within(_SUM + as_factor)


def _applied(name: str, first: _Formula, *others: _Formula) -> _Formula:
    if name == "I":
        return first
    if name == "negative":
        return _Formula(f"−{first.within(_SUM + 1)}", _SUM)
    if name == "^":
        return _Formula(f"{first.within(_WHOLE)}^{{{others[0].text}}}", _POWER)
    if name in _BRACKETS:
        return _Formula(_BRACKETS[name].format(first.text))
    if name not in PRECEDENCE:
        return _Formula(f"{name}({', '.join(part.text for part in (first, *others))})")
    rank, symbol = PRECEDENCE[name], _SYMBOLS.get(name, name)
    text = f"{first.within(rank)} {symbol} {others[0].within(rank + 1)}"
    if symbol == "mod":  # which has no precedence that readers agree on
        return _Formula(f"({first.within(_WHOLE)} mod {others[0].within(_WHOLE)})")
    return _Formula(f"1({text})") if rank < _SUM else _Formula(text, rank)
