"""Building a fit's model matrix: the terms that were asked for, with the data's levels and knots.

This takes two steps. The columns are read first, which shows the rows that are incomplete. Once the
rows to fit are known, `fit` returns the `MatrixSpec` and X.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from cens_sim.errors import InputError, suggest
from cens_sim.messages import Message
from cens_sim.model.arrays import Flags, Floats
from cens_sim.regression.data.coding import choose_dummies, find_combinations, redundant_columns
from cens_sim.regression.data.design import (
    MAX_DEGREE,
    NEW_LEVEL,
    Categories,
    Formula,
    MatrixSpec,
    Polynomial,
    Powers,
    Predictor,
    Spline,
    Term,
    Variable,
)
from cens_sim.regression.data.formula import Factor, ParsedFormula
from cens_sim.regression.data.notes import about
from cens_sim.regression.data.predictors import as_category, as_number, as_predictor, most_levels
from cens_sim.tables.spelling import spell
from cens_sim.tables.table import LARGEST, Table
from cens_sim.wording import counted, quoted

MAX_DF = 100  # columns of one spline


class ColumnTerms:
    """Columns that are each a term of their own, as the option `predictors` names them.

    Attributes:
        predictors: How each column is read.
        values: What each of them read, in all rows.
    """

    def __init__(self, table: Table, predictors: Sequence[Predictor]) -> None:
        advice = Message("; if the column holds categories, give {option.categorical}")
        self.table, self.predictors = table, list(predictors)
        self.values = [predictor.read(table, advice) for predictor in predictors]

    @property
    def missing(self) -> dict[str, Flags]:
        """For each predictor that has missing values, a mask of the rows in which it does."""
        gaps = zip(self.predictors, map(np.isnan, self.values), strict=True)
        return {predictor.column: rows for predictor, rows in gaps if np.count_nonzero(rows)}

    def fit(self, kept: Flags) -> tuple[MatrixSpec, Floats]:
        """Build the model matrix X of the `kept` rows, leaving out constant columns.

        Return the specification that builds the same columns from new data, and X. This can be
        done only once, since the `values` are given up as X is filled.
        """
        predictors, inputs, constant = [], [], []
        rows = slice(None) if kept.all() else kept
        for predictor, column in zip(self.predictors, self.values, strict=True):
            if _is_constant(column[rows]):
                constant.append(predictor.column)
                continue
            predictor, column = self._with_levels_in_use(predictor, column, kept)
            self._note_reference(predictor.column, predictor.levels)
            predictors.append(predictor)
            inputs.append(column)
        self._note_constant(constant)
        design = self._checked(MatrixSpec(tuple(predictors)), kept)
        self.values.clear()
        return design, design.build(inputs, kept)

    def _with_levels_in_use(
        self, predictor: Predictor, values: Floats, kept: Flags
    ) -> tuple[Predictor, Floats]:
        """Drop a categorical predictor's levels that no `kept` row has, and recode its values."""
        if predictor.kind != "category":
            return predictor, values
        counts = np.bincount(values[kept].astype(int), minlength=len(predictor.levels))
        levels = tuple(predictor.levels[index] for index in np.flatnonzero(counts))
        if lone := [predictor.levels[index] for index in np.flatnonzero(counts == 1)]:
            note = f"Only one row has {quoted(lone, 5)}; check for a typo."
            self.table.messages.note(about(predictor.column, "lone-level", note))
        renumbered = np.full(len(values), np.nan)
        renumbered[kept] = (np.cumsum(counts > 0) - 1)[values[kept].astype(int)]
        return replace(predictor, levels=levels), renumbered

    def _note_reference(self, name: str, levels: Sequence[str]) -> None:
        if len(levels) > 1:
            note = f"'{name}' has {len(levels)} categories; its dummies compare with '{levels[0]}'."
            self.table.messages.note(about(name, "reference-level", note))

    def _note_constant(self, names: Sequence[str]) -> None:
        if names:
            self.table.messages.note(f"Left out as constant: {quoted(names, 30)}.")

    def _checked(self, design: MatrixSpec, kept: Flags) -> MatrixSpec:
        """Return the specification, unless X would be too large or have two columns of one name."""
        design.check_size(self.table.source, int(kept.sum()))
        counts = Counter(["(intercept)", *design.names])
        if repeated := [name for name, count in counts.items() if count > 1]:
            raise self.table.error(
                f"two terms would both be named '{repeated[0]}'; rename a column, or drop one"
            )
        return design


class FormulaTerms(ColumnTerms):
    """The terms of a formula.

    Args:
        outcomes: The columns of the response and its flags, which no term may use.
        others: The columns that a `.` stands for.
        categorical: The columns that the user declared to be categorical.
    """

    def __init__(
        self,
        table: Table,
        formula: ParsedFormula,
        outcomes: Collection[str],
        others: Sequence[str],
        categorical: Collection[str],
    ) -> None:
        self.table, self.formula, self._categorical = table, formula, categorical
        terms = formula.terms(others)
        self.factors = list(dict.fromkeys(factor for term in terms for factor in term))
        for factor in self.factors:
            if clashes := [name for name in factor.expression.columns if name in outcomes]:
                raise self._error(f"'{clashes[0]}' is the response or its flag", factor)
        for name in filter(formula.calls, ("min", "max")):
            table.messages.note(f"{name}() is taken row by row, like R's p{name}().")
        indices = {factor: index for index, factor in enumerate(self.factors)}
        self._terms = [tuple(indices[factor] for factor in term) for term in terms]
        # A column may be read both as numbers and as categories, as in dose + C(dose):time.
        self._readers: dict[tuple[str, bool], Predictor] = {}
        keys = [self._add_readers(factor) for factor in self.factors]
        places = {key: index for index, key in enumerate(self._readers)}
        self._variables = [
            Variable(factor.label, factor.expression.text if key is None else places[key])
            for factor, key in zip(self.factors, keys, strict=True)
        ]
        self.predictors = list(self._readers.values())
        advice = "; use a column of categories as it is, or in C()"
        self.values = [predictor.read(table, advice) for predictor in self.predictors]

    def _add_readers(self, factor: Factor) -> tuple[str, bool] | None:
        """Record whether each column in a formula's variable is read as numbers or categories.

        If the variable is one plain column, return its name and whether it is categorical.
        """
        table, name = self.table, factor.column
        if name is None:
            for column in factor.expression.inputs:
                if column.level is None:
                    self._add(as_number(table, column.name))
                else:
                    predictor = as_category(table, column.name, column.name in self._categorical)
                    self._level(self._readers[self._add(predictor)], column.level, factor)
            return None
        if not factor.encoding:
            return self._add(as_predictor(table, name, name in self._categorical))
        if factor.encoding != "C":
            return self._add(as_number(table, name))
        key = self._add(predictor := as_category(table, name, name in self._categorical))
        if factor.references:
            self._readers[key] = self._relevelled(predictor, factor)
        return key

    def _add(self, predictor: Predictor) -> tuple[str, bool]:
        key = predictor.column, predictor.kind == "category"
        self._readers.setdefault(key, predictor)
        return key

    def _relevelled(self, predictor: Predictor, factor: Factor) -> Predictor:
        """Return a categorical predictor with the reference level that the formula gives it."""
        for reference in factor.references:
            levels = predictor.levels
            if isinstance(reference, str):
                first = levels[self._level(predictor, reference, factor)]
            elif reference in range(1, len(levels) + 1):
                first = levels[int(reference) - 1]
            else:
                cause = (
                    f"a number in relevel() is a level's position, and there are {len(levels)} "
                    f'levels; to name one, write ref="{spell(reference)}"'
                )
                raise self._error(cause, factor)
            predictor = replace(predictor, levels=tuple(dict.fromkeys((first, *levels))))
        return predictor

    def _level(self, predictor: Predictor, text: str, factor: Factor) -> int:
        """Return the index of a category that the formula names, or refuse an unknown one."""
        if (index := predictor.index(text)) == NEW_LEVEL:
            advice = suggest(text, predictor.levels)
            raise self._error(f"'{predictor.column}' is never '{text:.60}'; {advice}", factor)
        return index

    def _error(self, cause: str, factor: Factor) -> InputError:
        return self.formula.error_at(cause, factor.place)

    def fit(self, kept: Flags) -> tuple[MatrixSpec, Floats]:
        rows, predictors = slice(None) if kept.all() else kept, list(self.predictors)
        with_all_levels = MatrixSpec(tuple(self.predictors))
        variables, inputs = [], []
        categories: dict[int, tuple[str, Sequence[str]]] = {}  # each one's name and levels
        logicals: set[int] = set()
        for index, (factor, variable) in enumerate(zip(self.factors, self._variables, strict=True)):
            x, source = with_all_levels.evaluate(variable, self.values), variable.source
            if isinstance(source, str):
                self._refuse_undefined(factor.label, x[rows], kept)
            if isinstance(source, int) and predictors[source].kind == "category":
                predictors[source], x = self._with_levels_in_use(self.predictors[source], x, kept)
                categories[index] = predictors[source].column, predictors[source].levels
            elif factor.encoding:
                variable = replace(variable, encoding=self._encoding(factor, x, kept))
                if isinstance(variable.encoding, Categories):
                    categories[index] = factor.label, list(map(spell, variable.encoding.values))
            elif factor.expression.is_logical:
                logicals.add(index)
            variables.append(variable)
            inputs.append(x)

        intercept, terms = self.formula.intercept, []
        counts = {i: len(levels) for i, (_, levels) in categories.items()} | dict.fromkeys(
            logicals, 2
        )
        for term, part, with_reference in choose_dummies(self._terms, counts, intercept):
            label = ":".join(variables[index].label for index in term)
            terms.append(Term(label, part, with_reference))
            for index in part:
                if index in logicals and index in with_reference:  # else it is its own dummy
                    variables[index] = replace(variables[index], encoding=Categories((0.0, 1.0)))
                elif index in categories and index not in with_reference:
                    self._note_reference(*categories[index])
        formula = Formula(self.formula.text, tuple(variables), tuple(terms), intercept)
        design = self._checked(MatrixSpec(tuple(predictors), formula), kept)
        combinations = find_combinations(self._terms, counts, inputs, kept)
        formula = replace(formula, combinations=combinations)
        self.values.clear()
        return self._without_idle_columns(
            replace(design, formula=formula), design.build(inputs, kept), kept, counts
        )

    def _without_idle_columns(
        self, design: MatrixSpec, X: Floats, kept: Flags, categories: Collection[int]
    ) -> tuple[MatrixSpec, Floats]:
        """Drop the columns that are constant, or redundant for lack of some combination of levels.

        Return the specification and X without them.
        """
        formula = design.formula
        assert formula
        least, most, names = X.min(axis=0), X.max(axis=0), design.names
        for index in np.flatnonzero(~(np.maximum(-least, most) < LARGEST)):
            self._refuse_undefined(names[index], X[:, index], kept)
        is_constant = (least == most) & (formula.intercept | (most == 0))
        constant = list(compress(names, is_constant))
        empty = [term.label for term in formula.terms if term.label not in design.groups]
        self._note_constant([*empty, *constant])
        if not formula.intercept and is_constant.all():
            raise InputError(self.formula.refusal("it has no term, and no intercept"))
        redundant = redundant_columns(design, categories).difference(constant)
        if redundant:
            self.table.messages.note(
                "Left out as redundant, since some combination of levels has no row: "
                f"{quoted([name for name in names if name in redundant], 30)}."
            )
        is_idle = is_constant | np.array([name in redundant for name in names], bool)
        if not is_idle.any():
            return design, X
        formula = replace(formula, omitted=tuple(compress(names, is_idle)))
        return replace(design, formula=formula), X.compress(~is_idle, 1)

    def _refuse_undefined(self, label: str, x: Floats, kept: Flags) -> None:
        if (undefined := ~(np.abs(x) < LARGEST)).any():
            first, count = int(undefined.argmax()), int(undefined.sum())
            raise InputError(
                f"{self.table.source}, row {self.table.rows[kept][first]}: '{label}' comes to "
                f"{x[first]:g}, which cannot be fitted ({counted(count, 'such row')})"
            )

    def _encoding(
        self, factor: Factor, x: Floats, kept: Flags
    ) -> Spline | Polynomial | Powers | Categories:
        """Find from x the levels, knots or centring that a call like `bs(x)` or `C(x)` needs.

        As in R, knots and means also use the rows that are not `kept`.
        """
        options, known = dict(factor.options), x[np.abs(x) < LARGEST]
        if factor.encoding == "C":
            return self._categories(factor, known, x[kept])
        try:
            match factor.encoding:
                case "bs":
                    return _spline(known, **options)
                case "poly":
                    return _polynomial(known, **options)
        except InputError as error:
            raise self._error(f"{factor.label}: {error}", factor) from None
        is_scaled = factor.encoding == "scale" and not _is_constant(known)
        return Powers(1, float(known.mean()), float(known.std(ddof=1)) if is_scaled else 1.0)

    def _categories(self, factor: Factor, known: Floats, fitted: Floats) -> Categories:
        """Return an expression's `fitted` values as levels, whose positions are among `known`."""
        used = set(np.unique(fitted).tolist())
        if len(used) > (most := most_levels(len(fitted))):
            cause = f"{factor.label}: it has {len(used):,} categories, and the limit is {most:,}"
            raise self._error(cause, factor)
        levels = tuple(map(spell, np.unique(known).tolist()))
        ordered = self._relevelled(Predictor(factor.expression.text, "category", levels), factor)
        return Categories(tuple(value for value in map(float, ordered.levels) if value in used))


def _is_constant(x: Floats) -> bool:
    return bool(x[0] == x[-1] and not np.count_nonzero(x != x[0]))


def _spline(x: Floats, df: int = 0, knots: Sequence[float] = (), degree: int = 3) -> Spline:
    """Return a B-spline basis with these inner knots, or `df` − `degree` at quantiles of x."""
    if df and knots:
        raise InputError("give df or knots, not both")
    width = df or degree + len(knots)
    if degree > MAX_DEGREE or not degree <= width <= MAX_DF:
        raise InputError(
            f"df must be from {degree} (the degree) to {MAX_DF}, and degree at most {MAX_DEGREE}"
        )
    _require_distinct(x, width)
    low, high = float(x.min()), float(x.max())
    inner = sorted(knots) or np.quantile(x, np.linspace(0, 1, width - degree + 2)[1:-1]).tolist()
    spline = Spline((low, *inner, high), degree)
    if not spline.is_valid or max(Counter(inner).values(), default=0) > degree:
        cause = "" if knots else "so many values are tied that knots at their quantiles coincide; "
        raise InputError(f"{cause}give knots that differ, and lie between {low:g} and {high:g}")
    return spline


def _polynomial(x: Floats, degree: int = 1, raw: bool = False) -> Polynomial | Powers:
    if degree > MAX_DEGREE:
        raise InputError(f"the degree may be at most {MAX_DEGREE}")
    _require_distinct(x, degree)
    if raw:
        return Powers(degree)
    with np.errstate(all="ignore"):
        polynomial = Polynomial.orthogonal_at(x, degree)
    if not polynomial.is_valid:
        raise InputError("its powers are too large or too small to compute; change the units")
    return polynomial


def _require_distinct(x: Floats, width: int) -> None:
    if (distinct := len(np.unique(x))) <= width:
        raise InputError(f"it needs {width + 1} different values, but there are only {distinct}")
