"""The predictors X: drawn from one distribution or in independent blocks, or read from a file."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field, PrivateAttr, field_validator, model_validator

from cens_sim.model.arrays import Floats, Shape
from cens_sim.settings import Setting
from cens_sim.studies.simulation.distributions import Law, NormalLaw, RademacherLaw, UniformLaw
from cens_sim.studies.simulation.groups import Group
from cens_sim.studies.simulation.renamed import renamed_class
from cens_sim.studies.simulation.row_functions import Columns

CHUNK = 2_000_000  # the most numbers that are drawn at once
NEGLIGIBLE = 1e-8  # a loading this small, relative to the largest in its combination, is dropped
RARE = 1e-9  # the chance of a value beyond what counts as a predictor's extreme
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
    """

    correlation: Correlation | None = None
    redraw_every: int | None = Field(default=None, ge=1, le=10**9)  # None is 1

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

    @property
    def centred(self) -> bool:
        """Whether every column is known to have its median at 0."""
        if self._has_unit_source:
            return self._linear.centre == 0
        return math.isclose(self.distribution.quantile(0.5), 0, abs_tol=1e-9) and (
            self.distribution.quantile(0.4) < 0 < self.distribution.quantile(0.6)
        )

    @property
    def exchangeable(self) -> bool:
        """Whether any s columns have the same joint distribution as the first s."""
        return self.correlation is None or self.correlation.kind == "equal"

    def draw(self, rng: Generator, shape: Shape) -> Floats:
        """Draw rows of the first `shape[-1]` predictors."""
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

    def draw_new_rows(self, rng: Generator, count: int, p: int) -> Floats:
        """Draw any number of rows from the population that a replicate's rows come from."""
        return self.draw(rng, (count, p))

    def draw_combinations(self, rng: Generator, coefs: Floats, count: int) -> Floats:
        """Return x·β for each row β of `coefs`, at `count` new rows x.

        This costs far less than to draw the rows, because columns that no β uses are left out.
        """
        source, centre, sd = self._linear
        if not coefs.any():
            return np.zeros((len(coefs), count))
        if self.correlation and not self._has_unit_source:
            width = int(coefs.nonzero()[1].max()) + 1
            rows = (self.draw(rng, (size, width)) for size in _chunks(count, width))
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

    def extremes(self, column: int) -> Floats:
        """Return a very low and a very high value of a column, which a long study could meet."""
        source, centre, sd = self._linear
        try:
            return centre + sd * source.ppf(np.array([RARE, 1 - RARE]))
        except (ValueError, RuntimeError):  # SciPy's search for a quantile can fail so far out
            return np.sort(self.draw(np.random.default_rng(0), (100_000, 1)), axis=None)[[0, -1]]

    def trial_rows(self, columns: Sequence[int]) -> Iterator[Columns]:
        """Yield values of these columns on which to try an expression.

        Random rows come first, and then the same rows with each column in turn at its extremes.
        """
        rng, rows = np.random.default_rng(0), 20_000
        values = self.draw_combinations(rng, unit_vectors(columns, max(columns) + 1), rows)
        yield (typical := dict(zip(columns, values, strict=True)))
        for column in columns:
            yield typical | {column: np.resize(self.extremes(column), rows)}

    def bound(self, X: Floats) -> float:
        """Return a bound on |x_ij|, the K_X of Müller and van de Geer's theorem.

        It is exact for independent uniform predictors. For others it is the largest |x_ij| in X.
        """
        match self.distribution, self.correlation:
            case UniformLaw(low=None, loc=None, scale=None), None:
                return ROOT_3
            case UniformLaw(low=float(low), high=float(high), loc=None, scale=None), None:
                return max(abs(low), abs(high))
        return float(np.abs(X).max())


class ColumnBlock(Predictors):
    """Some adjacent columns, which are independent of those in other blocks."""

    columns: int = Field(ge=1, le=10**9)

    @model_validator(mode="after")
    def _is_drawn_with_the_others(self) -> Self:
        if self.redraw_every:
            raise ValueError("redraw_every holds for all the blocks; write it beside `blocks`")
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
        return all(block.centred for block in self.blocks)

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

    def draw(self, rng: Generator, shape: Shape) -> Floats:
        X = np.empty(shape)
        for block, span in self._spans(shape[-1]):
            X[..., span] = block.draw(rng, X[..., span].shape)
        return X

    def draw_combinations(self, rng: Generator, coefs: Floats, count: int) -> Floats:
        combinations = np.zeros((len(coefs), count))
        for block, span in self._spans(coefs.shape[1]):
            combinations += block.draw_combinations(rng, coefs[:, span], count)
        return combinations

    def extremes(self, column: int) -> Floats:
        *_, (block, span) = self._spans(column + 1)
        return block.extremes(column - span.start)


@dataclass(frozen=True)
class Matrix:
    """The numbers in a file of predictors. A study's manifest keeps only their hash."""

    sha256: str
    names: tuple[str, ...] = field(default=(), compare=False)
    values: Floats = field(default_factory=lambda: np.empty((0, 0)), compare=False, repr=False)
    path: Path = field(default=Path(), compare=False)


class FromFile(Predictors):
    """A file's X, which is the same in every replicate. Its rows are the whole population."""

    NAME = OWN_KEY = "file"
    KEEP_CASE = ("file",)

    file: str = Field(min_length=1)
    _matrix: Matrix = PrivateAttr(Matrix(""))

    @model_validator(mode="after")
    def _is_not_drawn(self) -> Self:
        if self.correlation or self.redraw_every:
            raise ValueError(
                "correlation and redraw_every have no meaning for a file, "
                "whose X is the same in every replicate"
            )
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
        return dict(zip("np", self.matrix.values.shape, strict=True))

    @property
    def centred(self) -> bool:
        return False

    @property
    def exchangeable(self) -> bool:
        return False

    def draw(self, rng: Generator, shape: Shape) -> Floats:
        return np.broadcast_to(self.matrix.values[:, : shape[-1]], shape).copy()

    def draw_new_rows(self, rng: Generator, count: int, p: int) -> Floats:
        return self.matrix.values[self._rows_in_turn(rng, count)]

    def draw_combinations(self, rng: Generator, coefs: Floats, count: int) -> Floats:
        return np.einsum("ij,kj", coefs, self.matrix.values)[:, self._rows_in_turn(rng, count)]

    def trial_rows(self, columns: Sequence[int]) -> Iterator[Columns]:
        yield {column: self.matrix.values[:, column] for column in columns}

    def _rows_in_turn(self, rng: Generator, count: int) -> Any:
        """Choose `count` rows, by cycling through all the file's rows in a random order."""
        return np.resize(rng.permutation(len(self.matrix.values)), count)


def unit_vectors(columns: Sequence[int], p: int) -> Floats:
    """Return, as rows, the coefficients β for which x·β is each of these columns in turn."""
    return 1.0 * (np.arange(p) == np.array(columns)[:, None])


def _chunks(count: int, width: int) -> Iterator[int]:
    """Split a number of rows of this width into parts that are small enough to draw at once."""
    step = max(1, CHUNK // width)
    return (min(step, count - done) for done in range(0, count, step))


__getattr__ = renamed_class
