"""Which dummies the terms of a formula get.

X spans what R's `model.matrix` spans. It lacks the columns that R builds only to find them aliased,
whether the terms overlap or some combination of levels has no row.

Variables are given by their positions in the formula's list, and `categories` are the positions of
the categorical ones.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np

from cens_sim.model.arrays import Flags, Floats
from cens_sim.regression.data.design import Combinations, MatrixSpec, number_cells

ROUNDING = 1e-7  # a column of 0s and 1s that is this close to others' span lies in it

Indices = tuple[int, ...]


def choose_dummies(
    terms: Sequence[Indices], categories: Collection[int], intercept: bool
) -> Iterator[tuple[Indices, Indices, Indices]]:
    """Split the terms into blocks of columns, of which none is spanned by the others.

    With a dummy for every level of `f`, the term `f:x` holds two effects: that of `x`, and that of
    `f:x` without the reference level. Only the effects that no earlier term holds are kept.

    Yields:
        For each block: its term, the variables that are multiplied to make it, and those of them
        that keep the dummy of their reference level.
    """
    spanned: set[frozenset[int]] = {frozenset()} if intercept else set()
    for term, in_full in zip(terms, _coded_in_full(terms, categories, intercept), strict=True):
        for left_out in _subsets(in_full):
            part = tuple(index for index in term if index not in left_out)
            effects = {frozenset(part)}
            if not effects.isdisjoint(spanned):
                continue
            with_reference = []
            for index in in_full:
                lower = {effect - {index} for effect in effects}
                if index in part and lower.isdisjoint(spanned):
                    effects |= lower
                    with_reference.append(index)
            spanned |= effects
            yield term, part, tuple(with_reference)


def _coded_in_full(
    terms: Sequence[Indices], categories: Collection[int], intercept: bool
) -> Iterator[Indices]:
    """Yield for each term the variables to which R gives a dummy for every level.

    A variable gets them unless the rest of its term is part of an earlier term. In a model with no
    intercept, so does the first categorical variable. The terms come shortest first.
    """
    margins: set[frozenset[int]] = {frozenset()}
    first = None if intercept else next((i for t in terms for i in t if i in categories), None)
    for term in terms:
        rests = {index: frozenset(term) - {index} for index in term}
        yield tuple(i for i in term if i in categories and (i == first or rests[i] not in margins))
        margins.update([frozenset(term), *rests.values()])
        if first in term:
            first = None


def find_combinations(
    terms: Sequence[Indices], level_counts: Mapping[int, int], values: Sequence[Floats], kept: Flags
) -> tuple[Combinations, ...]:
    """Return the combinations of levels in the `kept` rows, for each term that lacks some."""
    found = []
    for own in dict.fromkeys(tuple(i for i in term if i in level_counts) for term in terms):
        if len(own) > 1:
            levels = np.column_stack([values[index][kept] for index in own])
            _, first_rows = np.unique(number_cells(levels), return_index=True)
            if len(first_rows) < math.prod(level_counts[index] for index in own):
                found.append(Combinations(own, tuple(map(tuple, levels[first_rows].tolist()))))
    return tuple(found)


def redundant_columns(design: MatrixSpec, categories: Collection[int]) -> set[str]:
    """Return the columns of X that earlier ones span, for lack of some combination of levels.

    Only the combinations that occur are looked at, and not the rows. So columns that are collinear
    for another reason, such as there being more of them than rows, all stay.
    """
    formula, redundant = design.formula, set()
    assert formula
    places = defaultdict(list)  # of the terms, by their categorical variables
    for place, term in enumerate(formula.terms):
        places[tuple(index for index in term.variables if index in categories)].append(place)
    for each in formula.combinations:
        dummies: dict[str, Floats] = {}
        ones = np.ones(len(each.seen))
        for index, levels in zip(each.variables, np.transpose(each.seen), strict=True):
            encoder = design.encoder(index)
            dummies |= dict(zip(encoder.names(True), encoder.encode(levels, True).T, strict=True))
        # Columns can span each other here only if their dummies multiply the same numbers.
        spans: dict[tuple[str, ...], _Span] = defaultdict(_Span)
        if formula.intercept:
            spans[()].add(ones)
        for place in sorted(place for own in _subsets(each.variables) for place in places[own]):
            for names in design.products(formula.terms[place]):
                numbers = tuple(name for name in names if name not in dummies)
                column = math.prod((dummies[name] for name in names if name in dummies), start=ones)
                if not spans[numbers].add(column):
                    redundant.add(":".join(names))
    return redundant


class _Span:
    """The space that some columns span, as an orthonormal basis (Gram–Schmidt)."""

    def __init__(self) -> None:
        self.basis, self.rank = np.empty((0, 0)), 0

    def add(self, column: Floats) -> bool:
        """Add a column, and say whether it enlarged the space."""
        if not column.any():
            return False
        if self.rank == len(self.basis):
            self.basis = np.resize(self.basis, (2 * self.rank + 1, len(column)))
        basis = self.basis[: self.rank]
        for _ in range(2):  # the second pass removes the rounding of the first
            column = column - (basis @ column) @ basis
        if (length := np.linalg.norm(column)) < ROUNDING:
            return False
        self.basis[self.rank] = column / length
        self.rank += 1
        return True


def _subsets(items: Sequence[int]) -> Iterator[Indices]:
    return (subset for size in range(len(items) + 1) for subset in combinations(items, size))
