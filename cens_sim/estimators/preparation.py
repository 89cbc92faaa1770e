"""Data in a form that forgets how they were filed: the order of the rows, and the units."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cens_sim.estimators.estimate import Data, Estimate
from cens_sim.model.arrays import Floats, Ints
from cens_sim.model.response import Response, clip

MOST_COPIES = 1e12  # past this, rounding can make any ratio look whole


def distinct_rows(data: Data) -> tuple[Data, Ints]:
    """The rows sorted by their content, with equal ones merged into one of their summed weight.

    The order is the same in any units, and for the mirrored response. Measured rows come first.
    Also returns where each row went, which is −1 if it has no weight.
    """
    response = facing_left(data).response
    keys = [response.above, response.below, response.values, *data.X.T]
    keys += [response.lower, response.upper]
    order = np.lexsort([response.weights, *reversed(keys)])
    order = order[response.weights[order] > 0]
    is_new = np.zeros(len(order), bool)
    is_new[0] = True
    for key in keys:
        is_new[1:] |= key[order[1:]] != key[order[:-1]]
        if is_new.all():
            break
    place = np.full(len(response), -1)
    place[order] = is_new.cumsum() - 1
    weights = np.add.reduceat(response.weights[order], is_new.nonzero()[0])
    return data.rows(order[is_new]).weighted(weights), place


def facing_left(data: Data) -> Data:
    """The data themselves, or their mirror image: the same of the two, whichever is given."""
    if faces_right(data.response):
        return replace(data, response=data.response.mirrored(), quantile=1 - data.quantile)
    return data


def faces_right(response: Response) -> bool:
    """Tells a response from its mirror image: by its side or, failing that, by its skewness."""
    has_lower, has_upper = np.isfinite(response.lower).any(), np.isfinite(response.upper).any()
    if has_lower != has_upper:
        return bool(has_upper)
    values, weights = response.values, response.weights
    deviation = values - np.average(values, weights=weights)
    return bool(np.average(deviation**3, weights=weights) < -1e-9 * np.abs(deviation).max() ** 3)


def copies(weights: Floats) -> Floats:
    """How many rows each stands for in cross-validation. Weights that are not counts stay whole."""
    for unit in (weights.min(), 1.0):
        counts = (weights / unit).round()
        is_whole = not (weights / unit - counts).round(6).any()
        if is_whole and counts.all() and counts.max() < MOST_COPIES:
            return counts
    return np.ones(len(weights))


@dataclass(frozen=True, eq=False)
class Units:
    """The fit sees (X − centre) / scale."""

    centre: Floats
    scale: Floats

    @classmethod
    def standard(cls, data: Data) -> Self:
        """Weighted means, if an intercept can absorb them, and root mean squares about those."""
        X, weights = data.X, data.response.weights / data.response.weights.sum()
        centre = np.zeros(X.shape[1])
        if data.fit_intercept:
            # A value that is the mean but for rounding becomes exactly zero. Otherwise the solvers
            # would take the middle level of a balanced design for a tiny cell among huge ones.
            mean = clip(np.einsum("i,ij", weights, X), X.min(axis=0), X.max(axis=0))
            nearest = X[np.abs(X - mean).argmin(axis=0), np.arange(X.shape[1])]
            centre = np.where(np.isclose(nearest, mean, 0, 1e-8 * np.ptp(X, axis=0)), nearest, mean)
        scale = np.sqrt(np.einsum("i,ij", weights, np.square(X - centre)))
        return cls(centre, np.where(scale > 0, scale, 1.0))

    def apply(self, data: Data) -> Data:
        return replace(data, X=np.ascontiguousarray((data.X - self.centre) / self.scale))

    def restore(self, fit: Estimate) -> Estimate:
        coef = fit.coef / self.scale + 0.0  # adding zero turns −0.0 into 0.0
        intercept = fit.intercept - float((self.centre * coef).sum()) + 0.0
        return replace(fit, coef=coef, intercept=intercept)
