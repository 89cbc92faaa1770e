"""New coordinates for β, in which every measured row's limit is a plane through the origin.

Whether a row is fitted above its limit then depends only on the direction of the new vector z.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cens_sim.model.arrays import Flags, Floats
from cens_sim.solvers.compiled.vectors import LANES, aligned_empty, column_blocks, pad, padded
from cens_sim.solvers.search.cones import ConeTerms
from cens_sim.solvers.search.descent import Descent

MOST_COLUMNS = 9
DEPENDENT = 2e-15  # of the largest singular value: a direction in which no term moves
ILL_CONDITIONED = 1e-4  # short of that, whitening would cost the proof its digits
MATCHED = 1e-14  # of the sizes summed in it: what is left of an offset that β can match


def _merged(table: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """Return the distinct rows of `table`, and for each the sum of its copies' `slopes`."""
    order = np.lexsort(table.T)
    table = table[order]
    firsts = np.flatnonzero(np.append(True, (table[1:] != table[:-1]).any(axis=1)))
    return table[firsts], np.add.reduceat(slopes[order], firsts)


def _terms(descent: Descent, useful: Flags) -> tuple[Floats, Floats]:
    """Return the data of Powell's objective as a table of distinct rows (x, y, censoring limit).

    Only the `useful` predictors are kept, and each one's ℓ1 penalty is written as one more row. The
    second result has the weights of each row's positive and negative residuals in the loss.
    """
    t, powell, n = descent.tableau, descent.powell, descent.scaled.count
    penalty = t.hi[len(t.kink) :][useful]
    limit, rows = np.full(n, -np.inf), powell.open
    affordable = powell.under[rows] * (powell.y - powell.limit)[rows] < powell.best.objective
    limit[rows[affordable]] = powell.limit[rows[affordable]]
    table = np.column_stack([t.columns[useful, :n].T, powell.y[:n], limit])
    slopes = np.column_stack([powell.under[:n], powell.over[:n]])
    # Of a row's length, so that it counts for little in the whitening.
    k, length = len(penalty), n**-0.5
    own = np.column_stack([length * np.eye(k), np.zeros(k), np.full(k, -np.inf)])[penalty > 0]
    own_slopes = np.repeat(penalty[penalty > 0, None] / length, 2, axis=1)
    return _merged(np.vstack([table, own]), np.vstack([slopes, own_slopes]))


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The map β = origin + axes·z on the useful columns, and the loss in terms of z.

    The other columns are zero at some optimum.
    """

    terms: ConeTerms
    useful: Flags
    origin: Floats
    axes: Floats

    @classmethod
    def of(cls, descent: Descent) -> Self | None:
        """Reparametrise β so that its direction alone decides which rows are fitted as censored.

        Return None if the columns are too many or too badly conditioned, or if the loss is convex.
        """
        t, powell = descent.tableau, descent.powell
        slopes, blocks = np.maximum(powell.under, powell.over), column_blocks(*t.columns.shape)
        steepest = [np.einsum("ji,i", np.abs(t.columns[block]), slopes) for block in blocks]
        useful = descent.penalty < np.concatenate(steepest)
        if not 0 < useful.sum() <= MOST_COLUMNS or descent.scaled.outlying:
            return None
        table, slopes = _terms(descent, useful)
        X, y, is_open = table[:, :-2], table[:, -2], table[:, -1] > -np.inf
        _, sizes, rotation = np.linalg.svd(np.linalg.qr(X).R, full_matrices=False)
        moving = sizes > DEPENDENT * sizes[0]
        if not is_open.any() or sizes[moving][-1] < ILL_CONDITIONED * sizes[0]:
            return None

        limit = table[is_open, -1]
        origin: Any = np.linalg.lstsq(X[is_open], limit)[0]
        origin += np.linalg.lstsq(X[is_open], limit - X[is_open] @ origin)[0]
        reference = np.where(is_open, table[:, -1], y)
        offset, kink = X @ origin - reference, y - reference
        rounding = MATCHED * (np.abs(X) @ np.abs(origin) + np.abs(reference))
        offset[np.abs(offset) <= np.maximum(rounding, MATCHED * np.abs(limit).min())] = 0.0

        axes = rotation[moving].T / sizes[moving] * len(X) ** 0.5
        axes = axes @ _turned_towards(np.linalg.pinv(axes) @ (powell.best_coef[useful] - origin))
        vectors, height = (X @ axes).T, 0.0
        if offset[is_open].any():
            height = float(np.sqrt(np.square(offset[is_open]).mean()))
            vectors = np.vstack([vectors, offset / height])
        else:
            kink -= offset
        floor = np.where(is_open, 0.0, -np.inf)
        return cls(_padded_terms(vectors, kink, floor, slopes, height), useful, origin, axes)

    def coefficients(self, z: Floats) -> Floats:
        coef = np.zeros(len(self.useful))
        coef[self.useful] = self.origin + self.axes @ z[: self.axes.shape[1]]
        return coef


def _turned_towards(z: Floats) -> Floats:
    """Return an orthogonal matrix whose first column is parallel to z."""
    return np.linalg.qr(z[:, None], mode="complete").Q


def _padded_terms(
    vectors: Floats, kink: Floats, floor: Floats, slopes: Floats, height: float
) -> ConeTerms:
    """Pack the data of Powell's loss for the compiled global search, padded with empty rows.

    `vectors` is Xᵀ in the search's coordinates, and `kink` and `floor` are each row's response and
    censoring limit there. `slopes` weigh its positive and negative residuals. `height` is the fixed
    coefficient of a last predictor that acts as an offset, or 0 if there is none.
    """
    m, n = len(vectors), padded(len(kink))
    stacked = aligned_empty(2 * m + 3, n)
    stacked[:m] = list(map(pad, vectors))
    length = np.sqrt(np.square(stacked[:m]).sum(axis=0))
    numbers = map(pad, (kink, floor, *slopes.T))
    workspace = stacked[m : 2 * m], stacked[2 * m :], aligned_empty(m + 1, LANES)
    return ConeTerms._make((stacked[:m], length, *numbers, height, *workspace))
