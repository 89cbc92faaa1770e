"""Statistics of one value for each replicate, with their Monte Carlo standard errors.

A replicate that has no value holds NaN. Each `block` successive replicates may depend on one
another, through draws that they share; different blocks are independent.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cens_sim.model.arrays import Floats, Ints

LEVEL = 0.95
NORMAL_QUANTILE = 1.96  # for that level
NORMAL_QUARTILE = 0.6745  # the median of |z| for a standard normal z


@dataclass(frozen=True)
class Statistic:
    """A number with a Monte Carlo standard error, itself known to `df` degrees of freedom."""

    value: float
    error: float = math.nan
    df: float = math.nan

    def margin(self, level: float = LEVEL) -> float:
        """Return half the width of Student's t interval, or NaN if the error is unknown."""
        from scipy.special import stdtrit

        return float(stdtrit(self.df, (1 + level) / 2)) * self.error

    def interval(self, level: float = LEVEL) -> tuple[float, float]:
        margin = self.margin(level)
        return self.value - margin, self.value + margin

    def sign(self) -> int:
        """Return +1 or −1 if the whole 95% interval is on that side of zero, and otherwise 0."""
        low, high = self.interval()
        return (low > 0) - (high < 0)


UNKNOWN = Statistic(math.nan)


def present(values: Floats) -> Floats:
    """Return the values that are not NaN."""
    return values[~np.isnan(values)]


def count_blocks(values: Floats, block: int) -> int:
    """Count the groups of `block` successive replicates that have a value other than NaN."""
    return int(np.count_nonzero(np.bincount(_blocks_of(values, block))))


def _blocks_of(values: Floats, block: int) -> Ints:
    return np.flatnonzero(~np.isnan(values)) // block


def runs_of(values: Floats, size: int) -> list[Floats]:
    """Cut the values into successive runs of `size` replicates, leaving out any remainder."""
    return [values[run * size : (run + 1) * size] for run in range(len(values) // size)]


def mean_of(values: Floats, block: int = 1) -> Statistic:
    """Return the mean and its standard error, with each `block` successive values a cluster.

    If there is only one cluster, the error is conditional on the random draws that it shares.
    """
    known = present(values)
    if len(known) < 2:
        return Statistic(float(known[0])) if len(known) else UNKNOWN
    mean = float(known.mean())
    if block == 1 or (blocks := count_blocks(values, block)) == 1:
        return Statistic(mean, sample_sd(known) / math.sqrt(len(known)), len(known) - 1)
    # The cluster-robust error: with equal blocks, the standard error of the blocks' means.
    totals = np.bincount(_blocks_of(values, block), known - mean)
    spread = math.sqrt(np.square(totals).sum() * blocks / (blocks - 1))
    return Statistic(mean, spread / len(known), blocks - 1)


def sample_sd(values: Floats) -> float:
    known = present(values)
    if len(known) < 2:
        return math.nan
    return math.sqrt(np.square(known - known.mean()).sum() / (len(known) - 1))


def sample_median(values: Floats) -> float:
    known = present(values)
    return float(np.median(known)) if len(known) else math.nan


def robust_sd(values: Floats) -> float:
    """Return the median absolute deviation, scaled to equal the SD of a normal distribution."""
    return sample_median(np.abs(values - sample_median(values))) / NORMAL_QUARTILE


def rms_of(values: Floats, block: int = 1) -> Statistic:
    """Return the root mean square and its standard error, in clusters of `block` values."""
    return _root(mean_of(np.square(values), block))


def sd_of(values: Floats, block: int) -> Statistic:
    """Return the SD and its standard error, in clusters of `block` values, for any distribution."""
    known = present(values)
    if len(known) < 3:  # two values deviate equally, whatever the distribution
        return Statistic(sample_sd(known))
    unbiased = len(known) / (len(known) - 1)
    return _root(mean_of(unbiased * np.square(values - known.mean()), block))


def _root(square: Statistic) -> Statistic:
    """Return the square root of a statistic, with its error by the delta method."""
    root = math.sqrt(square.value)
    return Statistic(root, square.error / (2 * root) if root else square.error, square.df)


def median_of(values: Floats, block: int) -> Statistic:
    """Return the median, with its standard error by Woodruff's method.

    That is the error of the share of values above the median, divided by the density there. Each
    `block` successive values are a cluster.
    """
    median = sample_median(values)
    share = mean_of(np.sign(values - median) / 2, block)
    if not share.error > 0:
        return Statistic(median, share.error, share.df)
    reach = min(NORMAL_QUANTILE * share.error, 0.5)
    low, high = np.quantile(present(values), [0.5 - reach, 0.5 + reach])
    return Statistic(median, share.error * float(high - low) / (2 * reach), share.df)


def combine(terms: Sequence[Statistic], weights: Sequence[float] | None = None) -> Statistic:
    """Return a weighted sum of independent statistics, by default their mean, with Welch's df."""
    weights = weights or [1 / len(terms)] * len(terms)
    values, errors, df = np.array([(term.value, term.error, term.df) for term in terms]).T
    variances = np.square(weights * errors)
    variance, denominator = float(variances.sum()), float((variances**2 / df).sum())
    welch = variance**2 / denominator if denominator else math.inf
    return Statistic(float((weights * values).sum()), math.sqrt(variance), welch)


def difference(first: Statistic, second: Statistic) -> Statistic:
    """Return `first` − `second` for two independent statistics."""
    return combine([first, second], [1, -1])


def slope(x: Sequence[float], y: Sequence[Statistic]) -> Statistic:
    """Return the least-squares slope of independent statistics on x, and its Monte Carlo error."""
    centred = np.array(x) - np.mean(x)
    return combine(y, (centred / np.square(centred).sum()).tolist())


def log_of(statistic: Statistic) -> Statistic:
    """Return the logarithm of a statistic, with its error by the delta method."""
    if not statistic.value > 0:
        return UNKNOWN
    return Statistic(math.log(statistic.value), statistic.error / statistic.value, statistic.df)


def paired_log_ratio(above: Floats, below: Floats, block: int) -> Statistic:
    """Return log(mean of `above` / mean of `below`), over the replicates that have both."""
    both = ~np.isnan(above) & ~np.isnan(below)
    if not (above[both].sum() > 0 and below[both].sum() > 0):
        return UNKNOWN
    top, bottom = above[both].mean(), below[both].mean()
    influence = mean_of(above / top - below / bottom, block)
    return Statistic(math.log(top / bottom), influence.error, influence.df)


def p_values_of_gains(samples: Sequence[Floats]) -> Floats:
    """Test whether gains have a mean above zero, for each row of some independent samples.

    A sample has a column for each independent draw. The test is Student's, of the total gain, with
    Welch's df. If all a row's gains and losses have one size, it is the exact sign test. The
    p-values are two-sided, and 1 where the total is no gain.
    """
    from scipy.special import bdtrc, stdtr

    # A single draw has no spread of its own, so its variance is taken about zero.
    df = np.array([[max(sample.shape[1] - 1, 1)] for sample in samples])
    variances = np.array(
        [s.var(axis=1, ddof=1) * s.shape[1] if s.shape[1] > 1 else s[:, 0] ** 2 for s in samples]
    )
    gains = np.hstack(samples)
    total, variance = gains.sum(axis=1), variances.sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        welch = variance**2 / (variances**2 / df).sum(axis=0)
        student = stdtr(welch, -total / np.sqrt(variance))
    sizes, decided = np.abs(gains), np.count_nonzero(gains, axis=1)
    one_size = sizes.sum(axis=1) >= (1 - 1e-9) * decided * sizes.max(axis=1)
    signs = bdtrc(np.count_nonzero(gains > 0, axis=1) - 1, decided, 0.5)
    return np.where(total > 0, 2 * np.where(one_size | (variance == 0), signs, student), 1.0)


def geometric_mean(values: Sequence[float]) -> float:
    """Return the geometric mean, or NaN if there are no values or one is negative."""
    if not (values and all(value >= 0 for value in values)):
        return math.nan
    return math.prod(value ** (1 / len(values)) for value in values)
