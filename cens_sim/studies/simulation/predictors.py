"""The predictors X: drawn from one distribution or in independent blocks, or read from a file."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field, PrivateAttr, field_validator, model_validator

from cens_sim.errors import InputError
from cens_sim.model.arrays import Floats, Shape
from cens_sim.settings import Setting
from cens_sim.studies.simulation.distributions import (
    RARE,
    Law,
    NormalLaw,
    RademacherLaw,
    UniformLaw,
)
from cens_sim.studies.simulation.groups import Group, describe_redrawing
from cens_sim.studies.simulation.notation import Sentences, numeral, predictor, verbatim
from cens_sim.studies.simulation.renamed import renamed_class
from cens_sim.studies.simulation.row_functions import (
    Columns,
    RowFunction,
    as_formula,
    columns_in,
    evaluate_expression,
    position_of,
    without_spacing,
)
from cens_sim.wording import in_a_sentence

CHUNK = 2_000_000  # the most numbers that are drawn at once
NEGLIGIBLE = 1e-8  # a loading this small, relative to the largest in its combination, is dropped
TRIAL_ROWS = 20_000  # on which an expression is tried, if they fit in a chunk
DRAW_COST = 20  # drawing a number takes about as long as this many multiplications
ROOT_3 = math.sqrt(3)
UNIT_UNIFORM = UniformLaw(low=-ROOT_3, high=ROOT_3)  # it has mean 0 and variance 1


class Correlation(Setting):
    """A correlation of ρ^|j − k| (`ar1`), or of ρ (`equal`), between columns j and k."""

    kind: Literal["ar1", "equal"] = "ar1"
    rho: float = Field(gt=-1, lt=1)

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.kind == "equal" and self.rho < 0:
            raise ValueError("rho must not be negative when kind is equal")
        return self

    def mix(self, sources: Floats) -> Floats:
        """Turn p + 1 independent variables, on the last axis, into p correlated predictors.

        They are equicorrelated or AR(1), with correlation `rho`.
        """
        if self.kind == "equal":
            return self.rho**0.5 * sources[..., :1] + (1 - self.rho) ** 0.5 * sources[..., 1:]
        mixed = (1 - self.rho**2) ** 0.5 * sources[..., 1:]
        previous = sources[..., 0]
        for j in range(mixed.shape[-1]):
            mixed[..., j] += self.rho * previous
            previous = mixed[..., j]
        return mixed

    def loadings(self, coefs: Floats) -> Floats:
        """Rewrite each row β of `coefs` as weights on the independent variables behind X.

        The p correlated predictors x are linear in p + 1 independent variables z. The weights w
        that are returned satisfy x·β = z·w.
        """
        if self.kind == "equal":
            shared = self.rho**0.5 * coefs.sum(axis=1, keepdims=True)
            return np.hstack([shared, (1 - self.rho) ** 0.5 * coefs])
        carried = np.hstack([np.zeros((len(coefs), 1)), coefs])
        for j in reversed(range(coefs.shape[1])):
            carried[:, j] += self.rho * carried[:, j + 1]
        carried[:, 1:] *= (1 - self.rho**2) ** 0.5
        return carried

    def describe(self) -> str:
        """Return the formula of the correlation between columns j and k."""
        rho = numeral(self.rho)
        return rho if self.kind == "equal" else f"{f'({rho})' if self.rho < 0 else rho}^{{|j − k|}}"

    def describe_mixing(self) -> str:
        """Return the formula by which `mix` makes the predictors from independent variables z."""
        if self.kind == "equal":
            return "$x_{j} = √{ρ}·z_{0} + √{1 − ρ}·z_{j}$"
        return "$x_{j} = ρ·x_{j−1} + √{1 − ρ^{2}}·z_{j}$ with $x_{0} = z_{0}$"


class _Linear(NamedTuple):
    """Predictors as centre + sd × a linear mixture of independent draws from `source`."""

    source: Law
    centre: float = 0.0
    sd: float = 1.0


class Predictors(Group):
    """Columns that are all drawn from one distribution, perhaps with a correlation.

    Correlated normal, uniform and Rademacher predictors are linear mixtures of independent ones,
    so they have exactly the correlation that is asked for. Any others are joined by a Gaussian
    copula, so they keep their distribution: a dummy stays a dummy.

    `transform` then replaces some columns by expressions, which all read the columns as drawn.
    The public methods give the new columns, and the private ones those that were drawn.
    """

    correlation: Correlation | None = None
    redraw_every: int | None = Field(default=None, ge=1, le=10**9)  # None is 1
    transform: tuple[tuple[str, RowFunction], ...] | None = None

    @field_validator("transform", mode="before")
    @classmethod
    def _read_transform(cls, transform: object) -> object:
        if not isinstance(transform, dict | None):
            raise ValueError('must give columns their expressions, as in {x1: "abs(x1)"}')
        pairs = (transform or {}).items()
        for name, _ in pairs:
            if ")" in name:  # YAML has cut an expression at a comma
                raise ValueError("an expression that has a comma needs quotes")
            if position_of(name) is None:
                raise ValueError(f"'{name}' is no predictor; write x1, x2, … up to p")
        return [(name, text if text is None else str(text)) for name, text in pairs] or None

    def as_dict(self, *, defaults: bool = True) -> dict[str, Any]:
        texts = {
            f"x{j + 1}": text if defaults else without_spacing(text)
            for j, text in self.replacements.items()
        }
        return super().as_dict(defaults=defaults) | ({"transform": texts} if texts else {})

    @property
    def replacements(self) -> dict[int, str]:
        """The expressions of `transform`, by the position of the column that each replaces."""
        return dict(sorted((int(name[1:]) - 1, text) for name, text in self.transform or ()))

    @field_validator("redraw_every")
    @classmethod
    def _one_is_the_default(cls, every: int | None) -> int | None:
        return None if every == 1 else every

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self._linear.sd == 0:
            raise ValueError(f"low ({self._linear.centre:g}) must be below high")
        return self

    @property
    def _linear(self) -> _Linear:
        """The predictors' distribution as a base distribution, a centre and a scale.

        A predictor is the centre plus the scale times a draw from the base.
        """
        match self.distribution:
            case UniformLaw(low=None, loc=None, scale=None):
                return _Linear(UNIT_UNIFORM)
            case UniformLaw(low=float(low), high=float(high), loc=None, scale=None):
                return _Linear(UNIT_UNIFORM, (low + high) / 2, (high - low) / (2 * ROOT_3))
        return _Linear(self.distribution)

    @property
    def _has_unit_source(self) -> bool:
        """Whether the predictors are made from independent draws of mean 0 and variance 1."""
        source = self._linear.source
        return source is UNIT_UNIFORM or (
            isinstance(source, NormalLaw | RademacherLaw) and source.is_standard
        )

    @property
    def implied_sizes(self) -> dict[str, int]:
        """The values of n and p that follow from these predictors, if any do."""
        return {}

    def numbered(self, name: str) -> str:
        """Return the name, of the form x1, x2 …, of the column that a user calls `name`."""
        return name

    @property
    def centred(self) -> bool:
        """Whether every column is known to have its median at 0."""
        if self.transform:
            return False
        if self._has_unit_source:
            return self._linear.centre == 0
        return math.isclose(self.distribution.quantile(0.5), 0, abs_tol=1e-9) and (
            self.distribution.quantile(0.4) < 0 < self.distribution.quantile(0.6)
        )

    @property
    def exchangeable(self) -> bool:
        """Whether any s columns have the same joint distribution as the first s."""
        return not self.transform and (self.correlation is None or self.correlation.kind == "equal")

    def untransformed(self) -> Self:
        return self.model_copy(update={"transform": None})

    def reach(self, width: int) -> int:
        """Return how many columns must be drawn in order to compute the first `width`."""
        read = self._inputs(j for j in self.replacements if j < width)
        return max([width, *(j + 1 for j in read)])

    def draw(self, rng: Generator, shape: Shape) -> Floats:
        """Draw rows of the first `shape[-1]` predictors."""
        *rows, width = shape
        return self._transformed(self._draw(rng, (*rows, self.reach(width))), width)

    def draw_new_rows(self, rng: Generator, count: int, p: int) -> Floats:
        """Draw any number of rows from the population that a replicate's rows come from."""
        return self.draw(rng, (count, p))

    def draw_combinations(self, rng: Generator, coefs: Floats, count: int) -> Floats:
        """Return x·β for each row β of `coefs`, at `count` new rows x.

        This costs far less than to draw the rows, because columns that no β uses are left out.
        """
        replaced = [j for j in self.replacements if coefs[:, j].any()]
        if not replaced:
            return self._combinations(rng, coefs, count)
        inputs, kept = self._inputs(replaced), coefs.copy()
        kept[:, replaced] = 0
        wanted = np.vstack([kept, unit_vectors(inputs, coefs.shape[1])])
        combinations, x = np.split(self._combinations(rng, wanted, count), [len(coefs)])
        for j, column in self._new_columns(replaced, dict(zip(inputs, x, strict=True))).items():
            combinations += coefs[:, [j]] * column
        return combinations

    def trial_rows(self, columns: Sequence[int]) -> Iterator[Columns]:
        """Yield typical and then extreme values of these columns, to try an expression on."""
        for x in self._trial_rows(self._inputs(columns) or [0]):
            shape = next(iter(x.values())).shape
            new = self._new_columns(self.replacements.keys() & columns, x)
            yield {j: np.broadcast_to(new[j], shape) if j in new else x[j] for j in columns}

    def _inputs(self, columns: Iterable[int]) -> list[int]:
        """List the columns that must be drawn in order to compute these."""
        texts = self.replacements
        return sorted({k for j in columns for k in (columns_in(texts[j]) if j in texts else [j])})

    def _new_columns(self, replaced: Iterable[int], drawn: Columns) -> Columns:
        texts = self.replacements
        return {j: evaluate_expression(texts[j], drawn).copy() for j in replaced}

    def _transformed(self, X: Floats, width: int) -> Floats:
        """Apply `transform` to rows that were drawn, in place, and return their first columns."""
        replaced = [j for j in self.replacements if j < width]
        drawn = {j: X[..., j] for j in self._inputs(replaced)}
        for j, column in self._new_columns(replaced, drawn).items():
            if not np.isfinite(column).all():
                cause = "came out infinite or undefined in a row that was drawn"
                raise InputError(f"predictors.transform.x{j + 1}: {cause}")
            X[..., j] = column
        return X if X.shape[-1] == width else X[..., :width]

    def _draw(self, rng: Generator, shape: Shape) -> Floats:
        source, centre, sd = self._linear
        one_more = (*shape[:-1], shape[-1] + 1)
        if self.correlation is None:
            X = source.draw(rng, shape)
        elif self._has_unit_source:
            X = self.correlation.mix(source.draw(rng, one_more))
        else:
            from scipy.special import ndtr

            normal = self.correlation.mix(rng.standard_normal(one_more))
            X = source.ppf(ndtr(normal.clip(-8, 8)))  # beyond 8, the probability rounds to 1
        return X if (centre, sd) == (0, 1) else X * sd + centre

    def _combinations(self, rng: Generator, coefs: Floats, count: int) -> Floats:
        source, centre, sd = self._linear
        if not coefs.any():
            return np.zeros((len(coefs), count))
        if self.correlation and not self._has_unit_source:
            width = int(coefs.nonzero()[1].max()) + 1
            rows = (self._draw(rng, (size, width)) for size in _chunks(count, width))
            return np.hstack([np.einsum("ij,kj", coefs[:, :width], X) for X in rows])
        loadings = coefs if self.correlation is None else self.correlation.loadings(coefs)
        if isinstance(source, NormalLaw) and source.is_standard:
            # A rotation leaves normal sources as they are, so k combinations need only k sources.
            loadings = np.linalg.qr(loadings.T).R.T
        else:
            sizes = np.abs(loadings)
            matter = sizes > NEGLIGIBLE * sizes.max(axis=1, keepdims=True)
            loadings = loadings[:, matter.any(axis=0)]
        width = loadings.shape[1]
        sources = (source.draw(rng, (width, size)) for size in _chunks(count, width))
        combinations = np.hstack([np.einsum("ij,jk", loadings, chunk) for chunk in sources])
        return centre * coefs.sum(axis=1, keepdims=True) + sd * combinations

    def _extremes(self, column: int) -> Floats:
        """Return a very low and a very high value of a column, which a long study could meet."""
        source, centre, sd = self._linear
        try:
            return centre + sd * source.ppf(np.array([RARE, 1 - RARE]))
        except (ValueError, RuntimeError):  # SciPy's search for a quantile can fail so far out
            return np.sort(self._draw(np.random.default_rng(0), (100_000, 1)), axis=None)[[0, -1]]

    def _trial_rows(self, columns: Sequence[int]) -> Iterator[Columns]:
        """Yield random rows, and then the same rows with one column at an extreme in each."""
        rng, k = np.random.default_rng(0), len(columns)
        rows, width = min(TRIAL_ROWS, CHUNK // k), max(columns) + 1
        if k > DRAW_COST and self.untransformed().exchangeable:
            values = self._draw(rng, (rows, k)).T
        elif DRAW_COST * width < k * k:  # to draw every column is quicker than to combine sources
            parts = (self._draw(rng, (size, width))[:, columns] for size in _chunks(rows, width))
            values = np.vstack(list(parts)).T
        else:
            values = self._combinations(rng, unit_vectors(columns, width), rows)
        yield dict(zip(columns, values, strict=True))
        values, row = values.copy(), np.arange(rows)
        which, end = row // 2 % k, row % 2
        values[which, row] = np.array([self._extremes(j) for j in columns])[which, end]
        yield dict(zip(columns, values, strict=True))

    def bound(self, X: Floats) -> float:
        """Return a bound on |x_ij|, the K_X of Müller and van de Geer's theorem.

        It is exact for independent uniform predictors. For others it is the largest |x_ij| in X.
        """
        match self.distribution, self.correlation or self.transform:
            case UniformLaw(low=None, loc=None, scale=None), None:
                return ROOT_3
            case UniformLaw(low=float(low), high=float(high), loc=None, scale=None), None:
                return max(abs(low), abs(high))
        return float(np.abs(X).max())

    def describe(self) -> Sentences:
        sentences = self._describe_columns()
        if self.transform:
            changes = (
                f"${predictor(j)}$ by ${as_formula(x)}$" for j, x in self.replacements.items()
            )
            sentences.append(
                f"After the draw we replace {in_a_sentence(changes)}, computed from the columns as "
                "they were drawn. All other formulas refer to the new columns."
            )
        return sentences + describe_redrawing("$X$", self.redraw_every)

    def _describe_columns(self) -> Sentences:
        source, centre, sd = self._linear
        law = UNIT_UNIFORM if (source, centre, sd) == (UNIT_UNIFORM, 0, 1) else self.distribution
        if self.correlation is None:
            return [f"The predictors are independent, each drawn from {law.describe()}."]
        correlation = f"${self.correlation.describe()}$"
        if isinstance(source, NormalLaw):
            return [
                f"The predictors are jointly normal, each from {law.describe()}.",
                f"The correlation of $x_{{j}}$ and $x_{{k}}$ is {correlation}.",
            ]
        if not self._has_unit_source:
            return [
                f"Each predictor follows {law.describe()}.",
                "They are joined by a Gaussian copula, in which the correlation of the $j$th and "
                f"$k$th normal variables is {correlation}.",
            ]
        centred = ", and each variable measured from its mean" if centre else ""
        return [
            f"Each row draws independent variables $z_{{0}}, z_{{1}}, …$ from {law.describe()}.",
            f"With $ρ = {numeral(self.correlation.rho)}${centred}, the predictors are "
            f"{self.correlation.describe_mixing()}, so that the "
            f"correlation of $x_{{j}}$ and $x_{{k}}$ is {correlation}.",
        ]


class ColumnBlock(Predictors):
    """Some adjacent columns, which are independent of those in other blocks."""

    columns: int = Field(ge=1, le=10**9)

    @model_validator(mode="after")
    def _is_drawn_with_the_others(self) -> Self:
        for key in "redraw_every", "transform":
            if getattr(self, key):
                raise ValueError(f"{key} holds for all the blocks; write it beside `blocks`")
        return self


class Blocks(Predictors):
    """Independent blocks of columns, side by side."""

    NAME = OWN_KEY = "blocks"

    blocks: tuple[ColumnBlock, ...] = Field(min_length=1)

    @field_validator("blocks", mode="before")
    @classmethod
    def _read_blocks(cls, blocks: Any) -> Any:
        return [
            ColumnBlock.from_dict(one) if isinstance(one, dict) else one for one in blocks or ()
        ]

    @model_validator(mode="after")
    def _are_independent(self) -> Self:
        if self.correlation:
            raise ValueError("blocks are independent of each other; write correlation inside one")
        return self

    def as_dict(self, *, defaults: bool = True) -> dict[str, Any]:
        blocks = tuple(block.as_dict(defaults=defaults) for block in self.blocks)
        return super().as_dict(defaults=defaults) | {"blocks": blocks}

    @property
    def implied_sizes(self) -> dict[str, int]:
        return {"p": sum(block.columns for block in self.blocks)}

    @property
    def centred(self) -> bool:
        return not self.transform and all(block.centred for block in self.blocks)

    @property
    def exchangeable(self) -> bool:
        return False

    def _spans(self, p: int) -> Iterator[tuple[ColumnBlock, slice]]:
        """Yield each block of simulated predictors, with the slice of X's columns that it fills."""
        start = 0
        for block in self.blocks:
            if start < p:
                yield block, slice(start, min(start + block.columns, p))
            start += block.columns

    def _draw(self, rng: Generator, shape: Shape) -> Floats:
        X = np.empty(shape)
        for block, span in self._spans(shape[-1]):
            X[..., span] = block.draw(rng, X[..., span].shape)
        return X

    def _combinations(self, rng: Generator, coefs: Floats, count: int) -> Floats:
        combinations = np.zeros((len(coefs), count))
        for block, span in self._spans(coefs.shape[1]):
            combinations += block.draw_combinations(rng, coefs[:, span], count)
        return combinations

    def _extremes(self, column: int) -> Floats:
        *_, (block, span) = self._spans(column + 1)
        return block._extremes(column - span.start)

    def _describe_columns(self) -> Sentences:
        sentences = ["The predictors come in blocks that are independent of each other."]
        for number, (block, span) in enumerate(self._spans(self.implied_sizes["p"]), 1):
            ends = " to ".join(f"${predictor(j)}$" for j in sorted({span.start, span.stop - 1}))
            sentences.append(f"In block {number} ({ends}): {' '.join(block.describe())}")
        return sentences


@dataclass(frozen=True)
class Matrix:
    """The numbers in a file of predictors. A study's manifest keeps only their hash."""

    sha256: str
    names: tuple[str, ...] = field(default=(), compare=False)
    values: Floats = field(default_factory=lambda: np.empty((0, 0)), compare=False, repr=False)
    path: Path = field(default=Path(), compare=False)


class FromFile(Predictors):
    """A file's X, whose rows are the whole population.

    Every replicate has them all, unless it draws its `rows` without or with replacement.
    """

    NAME = OWN_KEY = "file"
    KEEP_CASE = ("file",)

    file: str = Field(min_length=1)
    rows: Literal["all", "subsample", "resample"] | None = None  # None is all
    _matrix: Matrix = PrivateAttr(Matrix(""))

    @field_validator("rows")
    @classmethod
    def _all_is_the_default(cls, rows: str | None) -> str | None:
        return None if rows == "all" else rows

    @model_validator(mode="after")
    def _is_not_drawn(self) -> Self:
        if self.correlation:
            raise ValueError("correlation has no meaning for a file")
        if self.redraw_every and not self.rows:
            raise ValueError("redraw_every has no meaning for a file, unless its `rows` are drawn")
        return self

    def holding(self, matrix: Matrix) -> Self:
        """Return a copy of this setting that holds the numbers which were read from its file."""
        copy = self.model_copy()
        copy._matrix = matrix
        return copy

    @property
    def matrix(self) -> Matrix:
        return self._matrix

    @property
    def implied_sizes(self) -> dict[str, int]:
        n, p = self.matrix.values.shape
        return {"p": p} if self.rows else {"n": n, "p": p}

    def numbered(self, name: str) -> str:
        """Return x1, x2 … for a name in the file's header, in any case, or else the name itself."""
        matches = [j for j, own in enumerate(self.matrix.names) if own.strip().lower() == name]
        return f"x{matches[0] + 1}" if len(matches) == 1 else name

    @property
    def centred(self) -> bool:
        return False

    @property
    def exchangeable(self) -> bool:
        return False

    def draw_new_rows(self, rng: Generator, count: int, p: int) -> Floats:
        return self._transformed(self.matrix.values[self._rows_in_turn(rng, count)], p)

    def _draw(self, rng: Generator, shape: Shape) -> Floats:
        *stack, n, width = shape
        values = self.matrix.values[:, :width]
        if self.rows is None:
            return np.broadcast_to(values, shape).copy()
        repeats = self.rows == "resample"
        chosen = [rng.choice(len(values), n, repeats) for _ in range(math.prod(stack))]
        return values[np.reshape(chosen, shape[:-1])]

    def _combinations(self, rng: Generator, coefs: Floats, count: int) -> Floats:
        return np.einsum("ij,kj", coefs, self.matrix.values)[:, self._rows_in_turn(rng, count)]

    def _trial_rows(self, columns: Sequence[int]) -> Iterator[Columns]:
        yield {column: self.matrix.values[:, column] for column in columns}

    def _rows_in_turn(self, rng: Generator, count: int) -> Any:
        """Choose `count` rows, by cycling through all the file's rows in a random order."""
        return np.resize(rng.permutation(len(self.matrix.values)), count)

    def _describe_columns(self) -> Sentences:
        rows = {
            None: "Every replicate has all of the file’s rows.",
            "subsample": "The $n$ rows of $X$ are drawn from the file without replacement.",
            "resample": "The $n$ rows of $X$ are drawn from the file with replacement.",
        }
        name = PureWindowsPath(self.file).name  # which takes either kind of slash
        source = f"The predictors are the numeric columns of the file {verbatim(name)}"
        return [f"{source}, in their order and without any identifier.", rows[self.rows]]


def unit_vectors(columns: Sequence[int], p: int) -> Floats:
    """Return, as rows, the coefficients β for which x·β is each of these columns in turn."""
    return 1.0 * (np.arange(p) == np.array(columns)[:, None])


def _chunks(count: int, width: int) -> Iterator[int]:
    """Split a number of rows of this width into parts that are small enough to draw at once."""
    step = max(1, CHUNK // width)
    return (min(step, count - done) for done in range(0, count, step))


__getattr__ = renamed_class
