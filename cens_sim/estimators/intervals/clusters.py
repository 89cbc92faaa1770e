"""The independent parts of the data: what the bootstrap draws, and a sandwich sums over."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cens_sim.model.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Clusters:
    """Entry k says that `cluster[k]` holds `weight[k]` of the distinct row `row[k]`."""

    cluster: Ints
    row: Ints
    weight: Floats
    count: int

    @classmethod
    def of(cls, labels: Ints, places: Ints, weights: Floats) -> Self:
        """Numbered by their content, so that neither their labels nor the rows' order matter."""
        order = np.lexsort([weights, places])
        order = order[weights[order] > 0]
        cluster = np.unique(labels[order], return_inverse=True)[1]
        row, weight = places[order], weights[order]
        marks = np.random.default_rng(0).random(row[-1] + 1)
        rank = np.bincount(cluster, marks[row] * weight).argsort().argsort()
        order = np.lexsort([rank[cluster], row])
        return cls(rank[cluster][order], row[order], weight[order], len(rank))

    def resample(self, rng: np.random.Generator) -> Floats:
        """The rows' weights, after drawing as many clusters with replacement."""
        times = np.bincount(rng.integers(self.count, size=self.count), minlength=self.count)
        return np.bincount(self.row, times[self.cluster] * self.weight).astype(float)

    def totals(self, values: Floats) -> Floats:
        """Each cluster's weighted sum of the rows of `values`."""
        totals = np.zeros((self.count, values.shape[1]))
        np.add.at(totals, self.cluster, self.weight[:, None] * values[self.row])
        return totals
