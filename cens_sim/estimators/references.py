"""The distribution that an estimate over its standard error is referred to."""

import math
from statistics import NormalDist
from typing import NamedTuple

TOLERATED_SIZE = 0.065  # of a test at 5%, up to which the usual normal or χ² reference is kept


class Reference(NamedTuple):
    """Student's t for estimate / (stretch × SE), or for several terms F.

    The default is the normal distribution, or χ².
    """

    stretch: float = 1.0
    df: float = math.inf
    shift: float = 0.0  # standard errors that are first added to the estimate, for its bias

    def critical(self, level: float) -> float:
        """Return the number of standard errors on each side of an interval of this level."""
        if self.df == math.inf:
            return self.stretch * NormalDist().inv_cdf((1 + level) / 2)
        from scipy.special import stdtrit

        return self.stretch * float(stdtrit(self.df, (1 + level) / 2))

    def p(self, wald: float, terms: float = 1) -> float:
        """Return the p-value of Wald's statistic for this many terms. For one, that is z²."""
        from scipy.special import chdtrc, fdtrc

        wald = max(wald, 0.0) / self.stretch**2
        if self.df == math.inf:
            return float(chdtrc(terms, wald))
        return float(fdtrc(terms, self.df, wald / terms))

    def unless_negligible(self, terms: float = 1) -> "Reference":
        """Return the usual reference in place of this one, if that would all but hold its level."""
        from scipy.special import chdtri

        critical = math.sqrt(chdtri(terms, 0.05))
        size = sum(self.p((critical + by) ** 2, terms) for by in (self.shift, -self.shift)) / 2
        return Reference() if size <= TOLERATED_SIZE and abs(self.shift) < 1 else self
