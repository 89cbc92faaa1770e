"""Data in a form that forgets how they were filed: the order of rows and columns, and the units."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cens_sim.estimators.estimate import Data, Estimate
from cens_sim.messages import Message
from cens_sim.model.arrays import Floats, Ints
from cens_sim.model.outliers import hidden_cells

BLOCK = 2**18  # cells that are standardised at a time, so that they stay in the processor's cache
MOST_ROUNDS = 6  # of telling tied rows apart; two are nearly always enough


def facing_left(data: Data) -> Data:
    """Return the data as left-censored: if they are right-censored, negate the response."""
    if data.response.faces_right:
        return replace(data, response=data.response.mirrored(), quantile=1 - data.quantile)
    return data


def distinct_rows(data: Data) -> Data:
    """Return the rows sorted by their content. If the weights are counts, equal rows are merged.

    Measured rows come first, in rising order. The order does not depend on that of the file's rows
    or columns, on the columns' units or signs, or on mirroring the response. Clusters are numbered
    from zero by their content, and rows of different clusters are never merged.
    """
    data = data.weighted(data.response.weights)
    response, rank = facing_left(data).response, np.zeros(len(data.X), np.int64)
    content = [v for name, v in response.arrays().items() if name not in ("weights", "clusters")]
    for key in (response.below + 2 * response.above, response.values, *content):
        rank = _split_ties(rank, key)
    X = data.X if data.scale_X is None else np.hstack([data.X, data.scale_X])
    rank = _split_by_predictors(rank, X, response.weights)
    merges = response.weights_are_counts
    if not merges:
        rank = _split_ties(rank, response.weights)
    if response.clusters is not None:
        clusters = _numbered_by_content(response.clusters, _dense(rank), response.weights)
        rank = _split_ties(rank, clusters)
        data = replace(data, response=replace(data.response, clusters=clusters))
    if not merges:
        return data.rows(rank.argsort())
    place = _dense(rank)
    one_of_each = np.empty(place.max() + 1, np.int64)
    one_of_each[place] = np.arange(len(place))
    return data.rows(one_of_each).weighted(np.bincount(place, response.weights).astype(float))


def _split_ties(rank: Ints, key: Floats | Ints, tolerance: float = 0.0) -> Ints:
    """Order the rows that share a rank by `key`. A rank is the number of rows strictly before."""
    tied = (np.bincount(rank)[rank] > 1).nonzero()[0]
    if not len(tied) or (key[tied] == key[tied[0]]).all():
        return rank
    tied = tied[key[tied].argsort()]
    tied = tied[rank[tied].argsort(kind="stable")]
    old, key, position = rank[tied], key[tied], np.arange(len(tied))
    starts_tie = np.append(True, old[1:] != old[:-1])
    starts_value = starts_tie | np.append(True, key[1:] > key[:-1] + tolerance)
    rank = rank.copy()
    rank[tied] += np.maximum.accumulate(position * starts_value)
    rank[tied] -= np.maximum.accumulate(position * starts_tie)
    return rank


def _split_by_predictors(rank: Ints, X: Floats, weights: Floats) -> Ints:
    """Break ties in the response's ranks by using the predictors, and return the new ranks.

    The tie-breaker does not depend on the columns' order or signs. It is the sum of the fitted
    values from regressing the ranks on each column alone, which orders the censored rows much as a
    fit would. If ties remain, the step is repeated with an arbitrary number in place of each rank.
    """
    if np.bincount(rank).max() == 1:
        return rank
    weights = weights / weights.sum()
    centred = X - X[rank.argmin()]  # so that a constant column is exactly zero
    means = weights @ centred
    variances = np.einsum("ij,ij,i->j", centred, centred, weights) - means**2
    for turn in range(MOST_ROUNDS):
        place = _dense(rank)
        marks = _arbitrary(place.max() + 1)[place] if turn else place / (place.max() + 1)
        covariances = (weights * (marks - weights @ marks)) @ centred
        score = centred @ (covariances / np.where(variances > 0, variances, np.inf))
        before, rank = rank, _split_ties(rank, score, tolerance=1e-11)
        if np.bincount(rank).max() == 1:
            return rank
        if turn and (rank == before).all():
            break
    # Rows that are still tied are equal, or mirror one another when columns are exchanged.
    one_of_each = np.empty(len(rank), np.int64)
    one_of_each[rank] = np.arange(len(rank))
    for column in (X[one_of_each[rank]] != X).any(axis=0).nonzero()[0]:
        rank = _split_ties(rank, X[:, column])
    return rank


def _numbered_by_content(labels: Ints, place: Ints, weights: Floats) -> Ints:
    """Return each row's cluster, renumbered from zero in a way that ignores the clusters' labels.

    Clusters are ordered by the mean of `place`, their rows' positions in the sorted data.
    """
    order = np.lexsort([weights, place])  # sums taken in this order round alike
    cluster, place = np.unique(labels, return_inverse=True)[1], place[order]
    size, total, mark = (
        np.bincount(cluster[order], weights[order] * values)
        for values in (1.0, place, _arbitrary(place[-1] + 1)[place])
    )
    return np.lexsort([mark, (total / size).round(6)]).argsort()[cluster]


def _dense(rank: Ints) -> Ints:
    """Return the ranks renumbered without gaps, as 0, 1, 2 and so on."""
    return (np.bincount(rank) > 0).cumsum()[rank] - 1


def _arbitrary(count: int) -> Floats:
    return np.random.default_rng(0).random(count)


def standard_columns(data: Data) -> tuple[Ints, Floats]:
    """Return an order and signs for the columns of X that depend only on their values.

    A solver that is given the columns in this form picks the same one of several equally good fits,
    however the user ordered or signed them.
    """
    marks = _arbitrary(len(data.X)) - 0.5
    score = np.einsum("i,ij", marks, data.X)
    order = np.abs(score).argsort(kind="stable")
    return order, np.where(score[order] < 0, -1.0, 1.0)


@dataclass(frozen=True, eq=False)
class Units:
    """The units of the columns that an estimator sees, which are (X − centre) / scale."""

    centre: Floats
    scale: Floats

    @classmethod
    def as_given(cls, data: Data) -> Self:
        return cls(np.zeros(data.X.shape[1]), np.ones(data.X.shape[1]))

    @classmethod
    def standard(cls, data: Data) -> Self:
        """Return units that centre the columns and give them a variance of 1.

        With no intercept they are not centred, and get a mean square of 1.
        """
        weights = data.response.weights / data.response.weights.sum()
        units, width = cls.as_given(data), 1 + BLOCK // len(weights)
        for start in range(0, data.X.shape[1], width):
            columns = slice(start, start + width)
            units.centre[columns], units.scale[columns] = _centres_and_scales(
                data.X[:, columns], weights, data.fit_intercept
            )
        return units

    def apply(self, data: Data) -> Data:
        X = np.subtract(data.X, self.centre, order="C")
        X /= self.scale
        return replace(data, X=X)

    def restore(self, fit: Estimate) -> Estimate:
        """Return a fit that was made in these units in those of the user's columns."""
        coef = fit.coef / self.scale + 0.0  # adding zero turns −0.0 into 0.0
        intercept = fit.intercept - float((self.centre * coef).sum()) + 0.0
        local = fit.local and self.restore(fit.local)
        return replace(fit, coef=coef, intercept=intercept, local=local)

    def contrasts(self, columns: Ints, fit_intercept: bool) -> Floats:
        """Return the matrix that converts standardised coefficients to the predictors' own units.

        Its rows and its columns are both in the order of `columns`, followed by any intercept.
        """
        scale, centre = self.scale[columns], self.centre[columns]
        if not fit_intercept:
            return np.diag(1 / scale)
        contrasts = np.diag(np.append(1 / scale, 1.0))
        contrasts[-1, :-1] = -centre / scale
        return contrasts


def huge_cells(data: Data) -> Iterator[Message]:
    """Yield a warning if standardising has shrunk a penalised column's ordinary cells to nothing.

    The data are standardised. To fit those cells would take a coefficient that no penalty allows.
    """
    found = np.array([column for column, *_ in hidden_cells(data.X, np.ones(data.X.shape[1]))], int)
    if len(columns := found[data.penalised[found]]):
        yield Message(
            "a few huge cells set the standard deviation of {names}, so the penalty hides any "
            "effect of the other cells. Check whether they are codes for missing values.",
            code="huge-cells",
            terms=map(data.name, columns),
            names=data.list_names(columns),
        )


def _centres_and_scales(X: Floats, weights: Floats, is_centred: bool) -> tuple[Floats, Floats]:
    centre, centred = np.zeros(X.shape[1]), X
    if is_centred:
        centred = X - X[0]  # so that a constant column is exactly zero
        centred -= (shift := np.einsum("i,ij", weights, centred))
        centre = X[0] + shift
    scale = np.sqrt(np.einsum("ij,ij,i->j", centred, centred, weights))
    if is_centred:
        # A value that is the mean but for rounding becomes the centre. Otherwise the solvers would
        # take the middle level of a balanced design for a tiny cell among huge ones.
        cells = np.flatnonzero(np.abs(centred, out=centred) < 1e-8 * scale)
        rows, columns = np.divmod(cells, X.shape[1])
        centre[columns] = X[rows, columns]
        for column, middle, _ in hidden_cells(X, scale):  # the mean would cost them their digits
            centre[column] = middle
    return centre, np.where(scale > 0, scale, 1.0)
