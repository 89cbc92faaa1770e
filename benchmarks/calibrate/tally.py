"""How often a claim was wrong, and whether that is more often than its rule allows.

Each part of the calibration is a module with a function `jobs(seed, effort)`, which yields
picklable functions that return tallies. An effort of 1 is the full run, and the tests use less.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from scipy.stats import binom


@dataclass(frozen=True)
class Tally:
    """The errors of one claim in one case.

    Attributes:
        claim: What was asserted, in the words of the docs' table. Tallies are pooled by it.
        case: Words enough to make the case again.
        errors: The number of trials in which the claim was wrong.
        trials: The number of independent data sets or studies in which it was made.
        allowed: The share of errors that the claim's rule allows.
    """

    claim: str
    case: str
    errors: float
    trials: int
    allowed: float

    def __str__(self) -> str:
        return f"{self.claim}, in {self.errors:g} of {self.trials}: {self.case}"

    @property
    def chance(self) -> float:
        """The probability of this many errors or more, if their rate is just what is allowed."""
        return float(binom.sf(round(self.errors) - 1, self.trials, self.allowed))


Job = Callable[[], Iterable[Tally]]
