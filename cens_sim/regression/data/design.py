"""How the columns of a table become the matrix X, in the data that are fitted and in new data.

A `MatrixSpec` holds all that was learned from the fitted data, such as levels and knots, as plain
values. It is saved with a model as JSON, so its fields are part of that file's format.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import product
from typing import Literal

import numpy as np

from cens_sim.errors import InputError
from cens_sim.expressions import Expression, Input, parse
from cens_sim.messages import Message
from cens_sim.model.arrays import Flags, Floats, Ints
from cens_sim.regression.data.formula import check_formula
from cens_sim.tables.dates import read_dates
from cens_sim.tables.spelling import canonical, fold, spell, tidy
from cens_sim.tables.table import LARGEST, Table, check_shape
from cens_sim.wording import counted, quoted

NEW_LEVEL = -1
MAX_DEGREE = 20  # of a polynomial or a spline


@dataclass(frozen=True)
class Predictor:
    """A column read as numbers, as dates in years since 1970, or as categories.

    Attributes:
        levels: The categories, beginning with the reference level.
        day_first: The order in a date such as 01/02/2024, if the fitted data showed it.
    """

    column: str
    kind: Literal["number", "date", "category"] = "number"
    levels: tuple[str, ...] = ()
    day_first: bool | None = None

    def read(self, table: Table, advice: str = "") -> Floats:
        """Return this predictor's value in each row: a number, or the index of its category.

        A missing value gives NaN, and a category that the model has not seen gives `NEW_LEVEL`, −1.
        """
        name = table.find(self.column, "a predictor of the model")
        if self.kind == "number":
            return table.numbers(name, advice)
        if self.kind == "date":
            return self._years(table, name)
        column = table.use(name)
        codes, texts = column.factorised
        indices = np.array([self.index(text) for text in texts], float)[codes]
        return np.where(column.missing & (indices == NEW_LEVEL), np.nan, indices)

    def names(self, with_reference: bool = False) -> list[str]:
        """Return the names of this predictor's columns in X: its own, or those of its dummies."""
        if self.kind != "category":
            return [self.column]
        return [f"{self.column}={level}" for level in self.levels[0 if with_reference else 1 :]]

    def encode(self, values: Floats, with_reference: bool = False) -> Floats:
        """Turn a predictor's values into columns of X: a category's dummies, or else one column.

        The reference level gets a dummy only if `with_reference` is true.
        """
        if self.kind != "category":
            return values[:, None]
        return values[:, None] == np.arange(0 if with_reference else 1, len(self.levels))

    def index(self, text: str) -> int:
        """Return the index of the category that a text names, or `NEW_LEVEL`, −1, if none."""
        for key, indices in self._indices.items():
            if (index := indices.get(key(text))) is not None:
                return index
        return NEW_LEVEL

    @cached_property
    def _indices(self) -> dict[Callable[[str], str], dict[str, int]]:
        """Tables that look up a category's index by its text, from the strictest to the loosest.

        Each is keyed by the function that normalises the text for it, as by ignoring case.
        """
        case_matters = len(set(map(fold, self.levels))) < len(self.levels)
        keys = [tidy] if case_matters else [tidy, fold, canonical]
        return {key: {key(text): index for index, text in enumerate(self.levels)} for key in keys}

    def _years(self, table: Table, name: str) -> Floats:
        column = table.use(name)
        dates = read_dates(column)
        day_first = self.day_first if dates.is_day_first is None else dates.is_day_first
        if day_first is None:
            cause = "may have its day or its month first; write dates like 2024-02-01"
            table.refuse(name, dates.in_doubt, cause)
        years = dates.day_first if day_first else dates.month_first
        table.refuse(name, np.isnan(years) & ~column.missing, "is not a date like 2024-02-01")
        return years


@dataclass(frozen=True)
class Spline:
    """A B-spline basis with no intercept, as R's `bs` gives. `knots` includes the two ends."""

    knots: tuple[float, ...]
    degree: int

    @property
    def width(self) -> int:
        return len(self.knots) + self.degree - 2

    @property
    def is_valid(self) -> bool:
        steps = np.diff(self.knots)
        ordered = len(steps) > 0 and (steps >= 0).all() and steps[0] > 0 and steps[-1] > 0
        return bool(ordered) and 1 <= self.degree <= MAX_DEGREE

    def __call__(self, x: Floats) -> Floats:
        from scipy.interpolate import BSpline

        knots = np.pad(self.knots, self.degree, mode="edge")
        return BSpline(knots, np.eye(self.width + 1)[:, 1:], self.degree)(x)


@dataclass(frozen=True)
class Polynomial:
    """Orthogonal polynomials, by the constants of their recurrence, as R's `poly` gives them."""

    centres: tuple[float, ...]
    norms: tuple[float, ...]  # squared, from degree 0

    @property
    def width(self) -> int:
        return len(self.centres)

    @property
    def is_valid(self) -> bool:
        complete = 1 <= self.width == len(self.norms) - 1 <= MAX_DEGREE
        return complete and all(0 < norm < math.inf for norm in self.norms)

    def __call__(self, x: Floats) -> Floats:
        return np.column_stack(self._monic(x)[1:]) / np.sqrt(self.norms[1:])

    @classmethod
    def orthogonal_at(cls, x: Floats, degree: int) -> "Polynomial":
        """Return the polynomials up to this degree that are orthogonal over the values x."""
        found = cls((), (float(len(x)),))
        for _ in range(degree):
            centre = float(x @ found._monic(x)[-1] ** 2 / found.norms[-1])
            found = replace(found, centres=(*found.centres, centre))
            found = replace(found, norms=(*found.norms, float(np.sum(found._monic(x)[-1] ** 2))))
        return found

    def _monic(self, x: Floats) -> list[Floats]:
        """Return the polynomials' values from degree 0, by the three-term recurrence."""
        values = [np.ones_like(x)]
        for k, centre in enumerate(self.centres):
            earlier = np.divide(self.norms[k], self.norms[k - 1]) * values[-2] if k else 0.0
            values.append((x - centre) * values[-1] - earlier)
        return values


@dataclass(frozen=True)
class Powers:
    """The first `width` powers of (x − centre) / unit."""

    width: int = 1
    centre: float = 0.0
    unit: float = 1.0

    @property
    def is_valid(self) -> bool:
        return 1 <= self.width <= MAX_DEGREE and self.unit > 0

    def __call__(self, x: Floats) -> Floats:
        return ((x - self.centre) / self.unit)[:, None] ** np.arange(1, self.width + 1)


@dataclass(frozen=True)
class Categories:
    """The values that an expression in `C()` takes, beginning with the reference level."""

    values: tuple[float, ...]

    @property
    def is_valid(self) -> bool:
        return 0 < len(self.values) == len(set(self.values))


@dataclass(frozen=True)
class Variable:
    """One of the things that a term multiplies, such as `site` or `bs(log(flow), df=4)`.

    Attributes:
        label: The variable as the formula writes it.
        source: The index of the predictor that gives its values, or else an expression.
        encoding: What turns those values into columns, unless they are used as they are.
    """

    label: str
    source: int | str
    encoding: Spline | Polynomial | Categories | Powers | None = None

    def names(self, with_reference: bool) -> list[str]:
        """Return the names of this variable's columns in X, such as its dummies or spline basis."""
        if isinstance(self.encoding, Categories):
            values = self.encoding.values[0 if with_reference else 1 :]
            return [f"{self.label}={spell(value)}" for value in values]
        if self.encoding and self.encoding.width > 1:
            return [f"{self.label}[{number + 1}]" for number in range(self.encoding.width)]
        return [self.label]

    def encode(self, values: Floats, with_reference: bool) -> Floats:
        """Turn the variable's values into its dummies, its basis, or else one column."""
        if isinstance(self.encoding, Categories):
            return values[:, None] == self.encoding.values[0 if with_reference else 1 :]
        return self.encoding(values) if self.encoding else values[:, None]


@dataclass(frozen=True)
class Term:
    """Columns of X that are the products of some variables' columns, given by their indices.

    A categorical variable has a dummy for each level but the first. Where it is in `with_reference`
    it has one for the first too, as in `depth:site` without `depth`.
    """

    label: str
    variables: tuple[int, ...]
    with_reference: tuple[int, ...] = ()


@dataclass(frozen=True)
class Combinations:
    """The levels of an interaction's categorical variables that occur together in the fitted rows.

    The data say nothing of any other combination, so it gets no prediction.
    """

    variables: tuple[int, ...]
    seen: tuple[tuple[float, ...], ...]

    def unseen(self, values: Sequence[Floats]) -> Flags:
        """Flag the rows that have another combination, given the values of all variables."""
        rows = np.column_stack([values[index] for index in self.variables])
        cells = number_cells(np.vstack([self.seen, rows]))
        return ~np.isin(cells[len(self.seen) :], cells[: len(self.seen)])


def number_cells(levels: Floats) -> Ints:
    """Give equal rows of a matrix the same number, counting from 0 in sorted order."""
    cells = np.zeros(len(levels), np.int64)
    for column in levels.T:  # this is many times quicker than sorting whole rows
        distinct, codes = np.unique(column, return_inverse=True)
        _, cells = np.unique(cells * len(distinct) + codes, return_inverse=True)
    return cells


@dataclass(frozen=True)
class Formula:
    """A formula, expanded into terms.

    Attributes:
        omitted: The columns of X that were constant, or that a lacking combination made redundant.
        combinations: One for each interaction in which some combination of levels has no row.
    """

    text: str
    variables: tuple[Variable, ...]
    terms: tuple[Term, ...]
    intercept: bool = True
    omitted: tuple[str, ...] = ()
    combinations: tuple[Combinations, ...] = ()


@dataclass(frozen=True)
class MatrixSpec:
    """How to build the model matrix X from a table. With no formula, each predictor is a term."""

    predictors: tuple[Predictor, ...]
    formula: Formula | None = None

    @property
    def intercept(self) -> bool:
        """Whether the model has an intercept. X never has a column for it."""
        return self.formula is None or self.formula.intercept

    @property
    def format_version(self) -> int:
        """The earliest version of a saved model whose readers build the same X from this."""
        return 1 if not self.formula else 3 if self.formula.combinations else 2

    @cached_property
    def names(self) -> list[str]:
        """The names of the columns of X."""
        return [name for _, names in self._named_terms() for name in names]

    @cached_property
    def groups(self) -> dict[str, list[int]]:
        """The indices of the columns of X that make up each term."""
        groups = defaultdict(list)
        labels = (label for label, names in self._named_terms() for _ in names)
        for index, label in enumerate(labels):
            groups[label].append(index)
        return dict(groups)

    @property
    def references(self) -> list[str]:
        """The levels that the dummies are compared with, named like `site=north`."""
        if not self.formula:
            return [p.names(with_reference=True)[0] for p in self.predictors if p.levels]
        references = (
            every[0]
            for term in self.formula.terms
            for used, every in zip(
                self._parts(term),
                self._parts(replace(term, with_reference=term.variables)),
                strict=True,
            )
            if len(used) < len(every)
        )
        return list(dict.fromkeys(references))

    @cached_property
    def by_column(self) -> dict[str, "MatrixSpec"]:
        """For each column of the table, the specification of only those terms that use it."""
        if not self.formula:
            return {predictor.column: MatrixSpec((predictor,)) for predictor in self.predictors}
        sources = [self._sources(variable) for variable in self.formula.variables]
        terms = defaultdict(list)
        for term in self.formula.terms:
            read = (self.predictors[j].column for index in term.variables for j in sources[index])
            for column in dict.fromkeys(read):
                terms[column].append(term)
        return {column: self._with_only(own, sources) for column, own in terms.items()}

    def _with_only(self, terms: list[Term], sources: list[list[int]]) -> "MatrixSpec":
        """Return the specification of these terms, with variables and predictors numbered anew."""
        assert self.formula
        used = sorted({index for term in terms for index in term.variables})
        read = sorted({j for index in used for j in sources[index]})
        new_index, new_source = ({old: new for new, old in enumerate(o)} for o in (used, read))

        def renumbered(indices: tuple[int, ...]) -> tuple[int, ...]:
            return tuple(new_index[index] for index in indices)

        formula = replace(
            self.formula,
            variables=tuple(
                v if isinstance(v.source, str) else replace(v, source=new_source[v.source])
                for v in (self.formula.variables[index] for index in used)
            ),
            terms=tuple(
                Term(t.label, renumbered(t.variables), renumbered(t.with_reference)) for t in terms
            ),
            combinations=tuple(
                replace(each, variables=renumbered(each.variables))
                for each in self.formula.combinations
                if all(index in new_index for index in each.variables)
            ),
        )
        return MatrixSpec(tuple(self.predictors[j] for j in read), formula)

    def _sources(self, variable: Variable) -> list[int]:
        """Return the indices of the predictors from which a variable is computed."""
        if isinstance(variable.source, int):
            return [variable.source]
        return list(map(self._predictor_for, self._expression(variable.source).inputs))

    def _named_terms(self) -> Iterator[tuple[str, list[str]]]:
        """Yield the label of each term, and the names of its columns."""
        if not self.formula:
            yield from ((predictor.column, predictor.names()) for predictor in self.predictors)
            return
        omitted = set(self.formula.omitted)
        for term in self.formula.terms:
            yield term.label, [name for name in self._all_names(term) if name not in omitted]

    def check(self) -> None:
        """Raise an `InputError` if the terms, as read from a saved model, are not valid."""
        if self.formula:
            check_formula(self.formula.text, (predictor.column for predictor in self.predictors))
            for variable in self.formula.variables:
                if not all(0 <= j < len(self.predictors) for j in self._sources(variable)):
                    raise InputError(f"'{variable.label}' has no column")
                if variable.encoding and not variable.encoding.is_valid:
                    raise InputError(f"'{variable.label}' has impossible knots, degree or levels")
            count = len(self.formula.variables)
            for term in self.formula.terms:
                if not term.variables or not all(0 <= index < count for index in term.variables):
                    raise InputError(f"the term '{term.label}' has no such variable")
            for each in self.formula.combinations:
                are_known = each.variables and all(0 <= index < count for index in each.variables)
                if not are_known or set(map(len, each.seen)) != {len(each.variables)}:
                    raise InputError("its combinations of levels are not those of its variables")
        self.check_size("the model", 1)

    def check_size(self, source: str, rows: int) -> None:
        """Refuse a model matrix of this many rows if it would be too large, without building it."""
        if self.formula:
            width = sum(math.prod(map(len, self._parts(term))) for term in self.formula.terms)
        else:
            width = len(self.names)
        check_shape(source, rows, width, "predictors and dummies")

    def matrix(self, table: Table) -> Floats:
        """Build the model matrix X for new data. A row that cannot be predicted is NaN."""
        self.check_size(table.source, len(table.rows))
        values = [predictor.read(table) for predictor in self.predictors]
        unusable = self._incomplete(table, values)
        for predictor, column in zip(self.predictors, values, strict=True):
            if predictor.kind == "category":
                cause = "is a category that the model has not seen; it knows "
                name, is_new = table.find(predictor.column, ""), (column == NEW_LEVEL) & ~unusable
                table.refuse(name, is_new, cause + quoted(predictor.levels))
        if self.formula:
            values = [self.evaluate(variable, values) for variable in self.formula.variables]
            for variable, x in zip(self.formula.variables, values, strict=True):
                unusable |= _check_new_values(table, variable, x, ~unusable)
            for each in self.formula.combinations:
                if (unseen := each.unseen(values) & ~unusable).any():
                    self._warn_of_combination(table, each, values, unseen)
                    unusable |= unseen
        return self._build_except(values, unusable)

    def encode(self, values: Sequence[Floats]) -> Floats:
        """Build X from the predictors' values. A row is NaN if its levels were never together."""
        unseen = np.zeros(len(values[0]), bool)
        if self.formula:
            values = [self.evaluate(variable, values) for variable in self.formula.variables]
            for each in self.formula.combinations:
                unseen |= each.unseen(values)
        return self._build_except(list(values), unseen)

    def _build_except(self, values: list[Floats], blank: Flags) -> Floats:
        X = self.build(values, np.ones(len(blank), bool))
        X[blank] = np.nan
        return X

    def _warn_of_combination(
        self, table: Table, combinations: Combinations, values: Sequence[Floats], rows: Flags
    ) -> None:
        assert self.formula
        cell = [values[index][rows.argmax()] for index in combinations.variables]
        label = ":".join(self.formula.variables[index].label for index in combinations.variables)
        text = (
            f"there is no prediction for {_where(table, rows)}, since no fitted row has "
            f"{self._name_cell(combinations.variables, cell)}."
        )
        _warn(table, text, "unseen-combination", label, rows)

    def _name_cell(self, variables: Sequence[int], cell: Sequence[float]) -> str:
        """Name a combination of categorical variables' values, as in `site=west with dose=2`."""
        return " with ".join(
            encoder.names(with_reference=True)[int(value)]
            if isinstance(encoder := self.encoder(index), Predictor)
            else f"{encoder.label}={spell(value)}"
            for index, value in zip(variables, cell, strict=True)
        )

    def evaluate(self, variable: Variable, values: Sequence[Floats]) -> Floats:
        """Return the values of a formula's variable, such as log(x), from the predictors' values.

        They are not yet expanded into dummies or a spline basis.
        """
        if isinstance(variable.source, int):
            return values[variable.source]

        def read(column: Input) -> Floats:
            index = self._predictor_for(column)
            if column.level is None:
                return values[index]
            level = self.predictors[index].index(column.level)
            return np.where(np.isnan(values[index]), np.nan, values[index] == level)

        return self._expression(variable.source).evaluate(read)

    def build(self, values: list[Floats], kept: Flags) -> Floats:
        """Return the model matrix X for the `kept` rows.

        `values` has an array for each of the formula's variables, or with no formula for each
        predictor. The list is emptied, and each array is let go once it has been used, so that a
        large table's numbers are not in memory twice.
        """
        unused = dict(enumerate(values))
        values.clear()
        X, start = np.empty((np.count_nonzero(kept), len(self.names)), order="F"), 0
        with np.errstate(all="ignore"):  # the callers look for values that are not finite
            for block in self._blocks(unused, slice(None) if kept.all() else kept):
                X[:, start : start + block.shape[1]] = block
                start += block.shape[1]
        return X

    def _blocks(self, values: dict[int, Floats], rows: Flags | slice) -> Iterator[Floats]:
        """Yield the columns of X in these rows, a term at a time, deleting the `values` used up."""
        if not self.formula:
            for index, predictor in enumerate(self.predictors):
                yield predictor.encode(values.pop(index)[rows])
            return
        omitted = set(self.formula.omitted)
        last_uses = {index: term for term in self.formula.terms for index in term.variables}
        for term in self.formula.terms:
            parts = (
                self.encoder(index).encode(values[index][rows], index in term.with_reference)
                for index in term.variables
            )
            block = reduce(_row_products, parts)
            if omitted:
                block = block[:, [name not in omitted for name in self._all_names(term)]]
            yield block
            for index in term.variables:
                if last_uses[index] is term:
                    values.pop(index, None)

    def _all_names(self, term: Term) -> Iterator[str]:
        return map(":".join, self.products(term))

    def products(self, term: Term) -> Iterator[tuple[str, ...]]:
        """Yield the names that each column of a term multiplies, in R's order of columns."""
        return (names[::-1] for names in product(*reversed(self._parts(term))))

    def _parts(self, term: Term) -> list[list[str]]:
        """Return the names of the columns that each variable brings to a term."""
        return [self.encoder(index).names(index in term.with_reference) for index in term.variables]

    def encoder(self, index: int) -> Predictor | Variable:
        """Return the object that turns a formula's variable into columns of X."""
        assert self.formula
        variable = self.formula.variables[index]
        if isinstance(variable.source, int) and not variable.encoding:
            return self.predictors[variable.source]
        return variable

    def _expression(self, text: str) -> Expression:
        return parse(text, (predictor.column for predictor in self.predictors), levels=True)

    def _predictor_for(self, column: Input) -> int:
        """Return the index of the predictor that supplies a column used in an expression.

        A column may be read twice: as categories to be compared with text, and as numbers.
        """
        for index, predictor in enumerate(self.predictors):
            is_category = predictor.kind == "category"
            if predictor.column == column.name and is_category == (column.level is not None):
                return index
        raise InputError(f"'{column.name}' is not read in the way that the formula uses it")

    def _incomplete(self, table: Table, values: Sequence[Floats]) -> Flags:
        """Return a mask of the rows in which some predictor is missing, and warn of them."""
        incomplete = reduce(np.logical_or, map(np.isnan, values), np.zeros(len(table.rows), bool))
        if incomplete.any():
            row = int(incomplete.argmax())
            lacking = self.predictors[int(np.isnan([column[row] for column in values]).argmax())]
            text = (
                f"there is no prediction for {counted(int(incomplete.sum()), 'row')} with a "
                f"missing value. Row {table.rows[row]} lacks '{lacking.column}'."
            )
            _warn(table, text, "missing-predictor", lacking.column, incomplete)
        return incomplete


def _row_products(first: Floats, second: Floats) -> Floats:
    """Multiply each column of `first` by each of `second`, with `first` changing fastest."""
    return (first[:, None, :] * second[:, :, None]).reshape(len(first), -1)


def _check_new_values(table: Table, variable: Variable, x: Floats, rows: Flags) -> Flags:
    """Check a variable's values x in new data, and return the rows where it is undefined.

    A category that was not fitted is an error, and a value outside a spline's range gets a warning.
    """
    label, encoding = variable.label, variable.encoding
    if (undefined := rows & ~(np.abs(x) < LARGEST)).any():
        text = (
            f"there is no prediction for {_where(table, undefined)}, where '{label}' is undefined."
        )
        _warn(table, text, "undefined-term", label, undefined)
    rows = rows & ~undefined
    if isinstance(encoding, Categories) and (new := rows & ~np.isin(x, encoding.values)).any():
        cause = f"'{label}' has a value that the model has not seen in {_where(table, new)}"
        raise table.error(cause)
    if isinstance(encoding, Spline):
        low, high = encoding.knots[0], encoding.knots[-1]
        if (outside := rows & ((x < low) | (x > high))).any():
            text = (
                f"in {_where(table, outside)}, '{label}' is outside the range that was fitted, "
                f"{low:g} to {high:g}. The spline is extended there, and may be far off."
            )
            _warn(table, text, "spline-extended", label, outside)
    return undefined


def _where(table: Table, rows: Flags) -> str:
    return f"{counted(int(rows.sum()), 'row')}, from row {table.rows[rows.argmax()]}"


def _warn(table: Table, text: str, code: str, term: str, rows: Flags) -> None:
    numbers = table.rows[rows].tolist()
    table.messages.warn(Message("{text}", code=code, terms=[term], rows=numbers, text=text))
