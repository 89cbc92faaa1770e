"""Finding the columns of X in which a few huge cells, such as a code of 9999999999, hide the rest.

The mean and the standard deviation of such a column describe only those cells. Once it is centred
and scaled by them, its other cells are all but equal, and seem to have no effect.
"""

from collections.abc import Iterator

import numpy as np

from cens_sim.model.arrays import Flags, Floats, Ints

SAMPLED_ROWS, FEW_VALUES = 32, 8  # a sample with so few distinct values may have missed the rest
BLOCK = 2**18  # cells that are sorted at a time
HIDDEN = 1e-3  # cells are hidden if they span less than this share of the standard deviation


def hidden_cells(X: Floats, spread: Floats) -> Iterator[tuple[int, float, float]]:
    """Yield the index of each such column, with the centre and the size of its ordinary cells.

    `spread` is each column's standard deviation. Only distinct values count, so a code is one value
    however many rows have it.
    """
    count, is_crowded = _crowding(X[:: 1 + len(X) // SAMPLED_ROWS], spread)
    unsure = np.flatnonzero(count < FEW_VALUES)
    for columns in np.array_split(unsure, 1 + len(unsure) // (1 + BLOCK // len(X))):
        is_crowded[columns] = _crowding(X[:, columns], spread[columns])[1]
    for column in np.flatnonzero(is_crowded):
        values = np.unique(X[:, column])
        centre = values[np.argsort(np.abs(values))[(len(values) - 1) // 4]]
        size = np.quantile(np.abs(values[values != centre] - centre), 0.25, method="lower")
        if 1e-12 * abs(centre) < size < HIDDEN * spread[column]:  # and is more than rounding
            yield int(column), float(centre), float(size)


def _crowding(X: Floats, spread: Floats) -> tuple[Ints, Flags]:
    """Return how many gaps lie between each column's values, and whether a quarter are tiny."""
    gaps = np.diff(np.sort(X, axis=0), axis=0)
    count = (gaps > 0).sum(axis=0)
    tiny = ((gaps > 0) & (gaps * count < HIDDEN * spread)).sum(axis=0)
    return count, 4 * tiny > count
