"""Drawing one replicate's data: the latent response α + Xβ⁰ + ε, censored at the limits c.

A design may instead name a user's function, its `generator`, which returns the data whole. What
that returns is checked here.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.random import Generator

from cens_sim import returned
from cens_sim.errors import BrokenEnvironmentError, InputError
from cens_sim.estimators.adapters import NO_LIMIT
from cens_sim.estimators.estimate import INTERCEPT
from cens_sim.model.arrays import Floats, inner
from cens_sim.model.response import Response, clip
from cens_sim.returned import ReturnedError
from cens_sim.studies.plugins.plugin import digest
from cens_sim.studies.simulation.coefficients import Coefficients
from cens_sim.studies.simulation.design import Design, PenaltyRule
from cens_sim.studies.simulation.predictors import FromFile
from cens_sim.studies.simulation.row_functions import Columns, position_of

# A pilot sample sets the limits so as to censor a target share of the rows.
PILOT_ROWS = 400_000  # these put the expected censored share within about 0.001 of its target
PILOT_CELLS = 20_000_000  # the most numbers in the pilot's X
CHUNK_CELLS = 1_000_000  # the most of those that are drawn at once

SAME_DATA = 1e-9  # fingerprints that are this close differ by rounding alone
NO_SIGNAL = (
    "snr: is ‖max(Xβ⁰, 0)‖ / ‖ε‖, but here Xβ⁰ can be negative in every row, which leaves no "
    "noise; give noise a scale"
)
_NO_PENALTY = PenaltyRule(value=0)


@dataclass(frozen=True, eq=False)
class _Drawn:
    """Simulated data, and the truth behind them.

    Attributes:
        latent: The responses before censoring, or None if a generator does not return them.
        sigma: The scale of the noise, or None unless it is known and the same in every row.
    """

    X: Floats
    response: Response
    side: str
    beta: Floats
    intercept: float
    fit_intercept: bool
    latent: Floats | None
    sigma: float | None


@dataclass(frozen=True, eq=False)
class Sample(_Drawn):
    """The data of one replicate, the truth behind them, and where in the study they belong.

    Attributes:
        noise_scale: The factor of the noise that all rows share. With a generator it is unknown.
        centre_beta: The coefficients of the noise's `centre`, if it has one. The data are drawn
            with these, and `beta` and `intercept` are those of the design's quantile.
        limit_offset: What was added to every limit to censor the design's share of the rows.
    """

    design: Design
    seed: int
    replicate: int
    noise_scale: float = math.nan
    centre_beta: Floats | None = None
    limit_offset: float = 0.0
    _seeds: dict[str, int] = field(default_factory=dict, init=False, repr=False)
    _test_samples: dict[int, "Sample"] = field(default_factory=dict, init=False, repr=False)

    @property
    def y(self) -> Floats:
        return self.response.values

    @property
    def c(self) -> Floats:
        """The censoring limits as users' functions get them: ∓1e99 where absent or unknown."""
        limits = self.response.upper if self.side == "right" else self.response.lower
        return clip(limits, -NO_LIMIT, NO_LIMIT)

    @property
    def quantile(self) -> float:
        return self.design.tau

    @cached_property
    def censored_share(self) -> float:
        return float(np.count_nonzero(self.response.censored) / len(self.y))

    @cached_property
    def lam(self) -> float:
        """The design's λ, for a penalty that is added to the mean loss."""
        design, bound = self.design, 0.0
        if design.penalty.rule:
            bound = design.predictors.bound(self.X)
        return design.penalty.on_mean_loss(design.n, design.p, bound)

    @cached_property
    def fingerprint(self) -> float:
        """A number that changes with the data but, unlike a hash, hardly with rounding error."""
        rows = inner(self.X, _checksum_weights(len(self.beta)))
        truth = np.concatenate([self.beta, [self.intercept]])
        return sum(map(_checksum, (rows, self.y, self.c, truth)))

    def term(self, name: str) -> int | None:
        """Return the column of X for the coefficient with this name, or None if there is none.

        The intercept gives `INTERCEPT`, which is −1.
        """
        if name == "intercept":
            return INTERCEPT if self.fit_intercept else None
        return column_of(name, self.design)

    def truth(self, name: str) -> float | None:
        """Return the true value of a tracked term, or None if this replicate has no such term."""
        if (column := self.term(name)) is None:
            return self.sigma if name == "sigma" else None
        return self.intercept if column == INTERCEPT else self.beta.item(column)

    def stream(self, purpose: str) -> Generator:
        """Return a random generator for this replicate and purpose, independent of its data."""
        return _stream(self.seed, self.design, purpose, self.replicate)

    def seed_for(self, purpose: str) -> int:
        """Return a seed that belongs to this replicate and is independent of its data."""
        if purpose not in self._seeds:
            self._seeds[purpose] = int(self.stream(purpose).integers(2**32))
        return self._seeds[purpose]

    def test_sample(self, rows: int) -> "Sample":
        """Draw a test set of this many new rows from the replicate's model, with all limits known.

        The rows share the replicate's true coefficients, noise scale and distribution of censoring
        limits. Every estimator is tested on the same rows.
        """
        if rows not in self._test_samples:
            draw = _new_rows_from_generator if self.design.generator else _new_rows
            self._test_samples[rows] = draw(self, rows)
        return self._test_samples[rows]


def draw_sample(design: Design, seed: int, replicate: int) -> Sample:
    """Draw the data of a replicate, which is counted from 1."""
    rng = _stream(seed, design, "data", replicate)
    if design.generator:
        global_seed = int(_stream(seed, design, "generator", replicate).integers(2**32))
        drawn = _call_generator(design, design.n, rng, global_seed, replicate)
        return Sample(**vars(drawn), design=design, seed=seed, replicate=replicate)

    def shared(purpose: str, block: int) -> Generator:
        return _stream(seed, design, purpose, (replicate - 1) // block)

    every, censoring = design.predictors.redraw_every, design.censoring
    X = design.predictors.draw(shared("predictors", every) if every else rng, (design.n, design.p))
    leading, latent, scale = _draw_latent(design, design.coefficients, rng, X)
    # With random signs or centred predictors, a small sample may lack a signal by mere chance.
    has_no_signal = design.snr and scale == 0
    if has_no_signal and not (design.coefficients.has_random_signs or design.predictors.centred):
        raise InputError(NO_SIGNAL)
    limits = _draw_limits(design, shared("levels", censoring.block), X)
    offset = _limit_offset(design, latent, limits)
    latent, response = _recorded(design, latent, limits + offset)
    sigma = design.noise.sigma
    sample = Sample(
        X=X,
        response=_hide_limits(response) if censoring.hidden else response,
        side=censoring.side or "left",
        beta=np.concatenate([leading, np.zeros(design.p - len(leading))]),
        intercept=design.intercept or 0.0,
        fit_intercept=design.intercept is not None,
        latent=latent,
        sigma=sigma and sigma * scale.item(),
        design=design,
        seed=seed,
        replicate=replicate,
        noise_scale=scale.item(),
        limit_offset=offset,
    )
    return _seen_at_quantile(sample) if design.noise.centre else sample


def _seen_at_quantile(sample: Sample) -> Sample:
    """Move the truth from the noise's centre to the quantile τ that is estimated.

    If ε = (a + x·γ)·e, and q is the τ quantile of e, the response's is α + q·a + x·(β + q·γ).
    """
    noise, beta = sample.design.noise, sample.beta.copy()
    q = sample.noise_scale * noise.quantile(sample.quantile)
    constant, slopes = noise.linear_scale()
    for column, slope in slopes.items():
        beta[column] += q * slope
    intercept = sample.intercept + q * constant
    return replace(sample, beta=beta, intercept=intercept, centre_beta=sample.beta)


def column_of(name: str, design: Design) -> int | None:
    """Return the position of the predictor x1, x2 …, or of one named in the predictors' file."""
    if isinstance(design.predictors, FromFile) and name in design.predictors.matrix.names:
        return design.predictors.matrix.names.index(name)
    position = position_of(name)
    return position if position is not None and position < design.p else None


def on_side(limits: Floats, side: str | None) -> dict[str, Any]:
    """Return {"upper": limits} for right-censoring, and otherwise {"lower": limits}."""
    return {"upper" if side == "right" else "lower": limits}


def _stream(seed: int, design: Design, purpose: str, number: int) -> Generator:
    """Return a random generator seeded by the study's seed, the design, a purpose and a number.

    The number is that of a replicate, or of a group of replicates that share a draw.
    """
    return np.random.default_rng(int(digest(seed, design.data_key, purpose, number)[:32], 16))


@np.errstate(over="ignore", invalid="ignore")
def _draw_latent(
    design: Design, coefficients: Coefficients, rng: Generator, X: Floats
) -> tuple[Floats, Floats, Floats]:
    """Draw the true coefficients and the uncensored response, and scale the noise.

    Return the coefficients without their trailing zeros, the response, and the noise scale that all
    rows share. X is one replicate's predictors, or a stack of several replicates'.
    """
    leading = coefficients.draw(rng, X.shape[:-2], design.s, design.p)
    signal, noise = inner(X[..., : leading.shape[-1]], leading), _draw_noise(design, rng, X)
    if design.snr is None:
        scale = np.array(design.noise.common_scale)
    else:  # the paper's SNR is ‖max(Xβ⁰, 0)‖ / ‖ε‖, and holds exactly in each replicate
        scale = _norm(np.maximum(signal, 0)) / _norm(noise) / design.snr
    return leading, _refuse_overflow(signal + scale * noise + (design.intercept or 0.0)), scale


def _draw_noise(design: Design, rng: Generator, X: Floats) -> Floats:
    """Draw each row's noise with any heteroscedasticity, but before the overall scaling."""
    noise = design.noise.draw(rng, X.shape[:-1], design.tau)
    scales = design.noise.row_scales(_columns_read(design, X))
    if isinstance(design.noise.scale, str) and not (scales >= 0).all():
        cause = f"'{design.noise.scale}' came out negative or undefined in a row that was drawn"
        raise InputError(f"noise.scale: {cause}")
    return noise * scales


def _draw_limits(design: Design, rng: Generator, X: Floats) -> Floats:
    """Draw each row's censoring limit, before all are moved to censor the target share."""
    shifts = design.censoring.row_shifts(_columns_read(design, X))
    if design.censoring.shift and not np.isfinite(shifts).all():
        cause = f"'{design.censoring.shift}' came out infinite or undefined in a row that was drawn"
        raise InputError(f"censoring.shift: {cause}")
    return design.censoring.draw(rng, X.shape[:-1]) + shifts


def _columns_read(design: Design, X: Floats) -> Columns:
    """Return the columns of X on which the noise's scale or the limits depend, by position."""
    return {j: X[..., j] for j in design.columns_read}


def _refuse_overflow(latent: Floats) -> Floats:
    if not np.isfinite(latent).all():
        raise InputError(
            "noise: the response overflows, or is undefined; put the predictors on a smaller "
            "scale, or choose distributions with lighter tails"
        )
    return latent


def _norm(vectors: Floats) -> Floats:
    return np.sqrt(np.square(vectors).sum(axis=-1, keepdims=True))


def _recorded(design: Design, latent: Floats, limits: Floats) -> tuple[Floats, Response]:
    """Return the latent values and the censored response, both rounded if the design says so."""
    if step := design.rounding:
        latent, limits = (step * np.round(values / step) + 0.0 for values in (latent, limits))
    return latent, Response.at_limits(latent, **on_side(limits, design.censoring.side))


def _hide_limits(response: Response) -> Response:
    """Forget the limits of the rows that are not censored, as with follow-up times."""
    lower = np.where(response.below, response.lower, -np.inf)
    upper = np.where(response.above, response.upper, np.inf)
    return replace(response, lower=lower, upper=upper, limits_known=False)


def _limit_offset(design: Design, latent: Floats, limits: Floats) -> float:
    """Return the constant to add to the limits so that the target share of rows is censored."""
    if design.censoring.share is None:
        return 0.0
    if design.censoring.is_calibrated:
        return calibrated_offset(design)
    return _allow_for_rounding(design, design.censoring.offset_to_share(latent - limits))


def calibrated_offset(design: Design) -> float:
    """Return the constant that is added to the limits in every replicate, to meet `share`."""
    quantile = None if design.noise.centre else design.quantile
    same_data = replace(design, penalty=_NO_PENALTY, quantile=quantile)  # these share one pilot
    return _allow_for_rounding(design, _pilot_offset(same_data))


def _allow_for_rounding(design: Design, offset: float) -> float:
    """Let the limits give way by half a step, since a value rounded to its limit is censored."""
    half_step = (design.rounding or 0.0) / 2
    return offset + half_step if design.censoring.side == "right" else offset - half_step


@lru_cache(maxsize=4096)
def _pilot_offset(design: Design) -> float:
    """Find by simulation the constant to add to the limits to censor the target share of rows.

    The share is met on average over replicates. The study's seed has no effect on the constant.
    """
    coefficients = design.coefficients
    if design.predictors.exchangeable and not design.columns_read:
        coefficients = coefficients.placed_first()  # then only s columns need be drawn
    rng, n = _stream(0, design, "pilot", 0), design.n
    columns = max(coefficients.reach(design.s, design.p), max(design.columns_read, default=0) + 1)
    columns = design.predictors.reach(columns)
    stack = max(1, min(PILOT_ROWS, CHUNK_CELLS // columns) // n)
    margins: list[Floats] = []
    while len(margins) * stack * n < min(PILOT_ROWS, PILOT_CELLS / columns):
        X = design.predictors.draw(rng, (stack, n, columns))
        latent = _draw_latent(design, coefficients, rng, X)[1]
        margins.append(latent - _draw_limits(design, rng, X))
    return design.censoring.offset_to_share(np.array(margins))


@np.errstate(over="ignore", invalid="ignore")
def _new_rows(sample: Sample, count: int) -> Sample:
    """Draw the predictors and the response of a replicate's test rows."""
    design, rng = sample.design, sample.stream("test")
    X = design.predictors.draw_new_rows(rng, count, design.p)
    noise = sample.noise_scale * _draw_noise(design, rng, X)
    beta = sample.beta if sample.centre_beta is None else sample.centre_beta
    latent = _refuse_overflow(inner(X, beta) + noise + (design.intercept or 0.0))
    latent, response = _recorded(design, latent, _draw_limits(design, rng, X) + sample.limit_offset)
    return replace(sample, X=X, response=response, latent=latent)


def _new_rows_from_generator(sample: Sample, count: int) -> Sample:
    """Draw a replicate's test rows by calling the user's function again."""
    design, rng, seed = sample.design, sample.stream("test"), sample.seed_for("test generator")
    new = _call_generator(design, count, rng, seed, sample.replicate)
    if new.intercept != sample.intercept or not np.array_equal(new.beta, sample.beta):
        assert design.generator is not None
        raise InputError(
            f"test_rows: {design.generator.function} returns other coefficients when it is called "
            "again, so it cannot draw new rows from a replicate's own model"
        )
    return replace(sample, X=new.X, response=new.response, latent=new.latent)


def _call_generator(design: Design, n: int, rng: Generator, seed: int, replicate: int) -> _Drawn:
    """Draw n rows by calling the user's data-generating function, and check the result.

    `seed` seeds Python's and NumPy's global random numbers during the call. Any fault stops the
    study, because to skip or redraw the replicate would bias it.
    """
    assert design.generator is not None
    keywords = {"quantile": design.tau} if design.passes_quantile else {}
    try:
        return _checked_data(design.generator.call(rng, n, seed=seed, **keywords), n, design.p)
    except BrokenEnvironmentError:
        raise
    except ReturnedError as error:
        cause = f"returned {error}"
    except (Exception, SystemExit) as error:
        cause = f"raised {returned.message_of(error, '')}"
        if where := returned.where_raised(error):
            cause += f" ({where})"
    arguments = {"n": n} | keywords | design.generator.json_options
    settings = ", ".join(f"{key} = {value!r:.40}" for key, value in arguments.items())
    place = f"at {settings}, in replicate {replicate}"
    raise InputError(f"generator: {design.generator.function}, {place}, {cause}")


def _checked_data(result: Any, n: int, p: int) -> _Drawn:
    """Validate the X, y, c and beta that a user's function returned. A p of 0 allows any p."""
    returned.check_keys(result, ["X", "y", "c", "beta"], ["intercept", "side", "latent", "sigma"])
    X, y, c, beta = (
        returned.numbers(result[key], f"numbers for {key}") for key in ("X", "y", "c", "beta")
    )
    X, beta = X[:, None] if X.ndim == 1 else X, np.atleast_1d(beta)
    if X.ndim != 2 or len(X) != n or X.size == 0 or p not in (0, X.shape[1]):
        raise ReturnedError(f"shape {X.shape} for X, not ({n}, {p or 'p'})")
    c = np.full(n, c) if c.ndim == 0 else c
    for key, array, length in ("y", y, n), ("c", c, n), ("beta", beta, X.shape[1]):
        if array.shape != (length,):
            raise ReturnedError(f"shape {array.shape} for {key}, not ({length},)")
    for key, array in ("X", X), ("y", y), ("beta", beta):
        returned.finite(array, key)
    if np.isnan(c).any():
        raise ReturnedError("NaN for c; a row with no limit has an infinite one")

    side = "left" if result.get("side") is None else str(result["side"]).strip().lower()
    if side not in ("left", "right"):
        raise ReturnedError(f"the side {result['side']!r}, not 'left' or 'right'")
    c = np.where(np.abs(c) < returned.LARGEST, c, np.copysign(np.inf, c))
    response = Response.at_limits(y, **on_side(c, side))
    if beyond := np.count_nonzero(response.values != y):
        where, rule = ("above", "min") if side == "right" else ("below", "max")
        raise ReturnedError(
            f"y {where} c in {beyond} rows. With the side '{side}', y must be {rule}(c, latent "
            "value): censor y, or return the other side"
        )
    intercept, sigma = (
        None if result.get(key) is None else returned.one_number(result[key], key)
        for key in ("intercept", "sigma")
    )
    if (latent := result.get("latent")) is not None:
        latent = returned.finite(returned.numbers(latent, "numbers for latent"), "latent")
        if latent.shape != (n,) or not np.array_equal(response.clip(latent), y):
            raise ReturnedError("a latent that does not give y when it is censored at c")
    return _Drawn(X, response, side, beta, intercept or 0.0, intercept is not None, latent, sigma)


def _checksum(values: Floats) -> float:
    """Reduce an array to a checksum of moderate size, which rounding error hardly changes."""
    size = float(np.abs(values).max()) or 1.0
    weighted = float(values @ _checksum_weights(len(values)))
    return weighted / size / math.sqrt(len(values)) + math.log(size)


@lru_cache(maxsize=4)
def _checksum_weights(count: int) -> Floats:
    """Return cos(1), …, cos(count): fixed, irregular weights for a checksum of the data."""
    return np.cos(np.arange(1.0, count + 1))
