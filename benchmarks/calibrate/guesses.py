"""How often reading an ordinary file, with the right options, gives a warning or a refusal.

Every message is counted by its code, so a new rule is scored without a change here. To see each
kind of file and each rule, run

    python -m benchmarks.calibrate.guesses [SEED [EFFORT]]
"""

import math
import sys
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.calibrate.tally import Job, Tally
from cens_sim.errors import InputError
from cens_sim.messages import Message, Messages, message_in
from cens_sim.model.arrays import Floats
from cens_sim.regression.data.dataset import load_dataset
from cens_sim.regression.data.guesses.rules import ABOUT_THE_ROWS, ABOUT_THE_TABLE
from cens_sim.regression.options import FitOptions

FILES = 300  # of each kind, at an effort of 1
ROWS = [30, 30, 40, 60, 100, 100, 200, 500, 1000, 5000]
SHARES = [0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 0.95, 0.99]
ANY_RULE = "Reading an ordinary file gives a warning or a refusal"
ONE_RULE = "One guess about an ordinary file is a false alarm"

Columns = dict[str, Any]
Described = tuple[Columns, dict[str, Any]]  # the response's columns, and the options that read them


@dataclass(frozen=True)
class Sample:
    """The random parts of a file that do not depend on its kind.

    Attributes:
        signal: The predictors' effect on the latent response.
        share: The share of the rows to censor.
    """

    rng: np.random.Generator
    signal: Floats
    share: float

    def pick(self, *choices: Any) -> Any:
        return choices[self.rng.integers(len(choices))]

    def normal(self) -> Floats:
        return self.rng.standard_normal(len(self.signal))

    def uniform(self, low: float = 0, high: float = 1) -> Floats:
        return self.rng.uniform(low, high, len(self.signal))

    def one_of(self, values: Any) -> Floats:
        """Give each row one of the values, of which some are commoner than others."""
        chances = self.rng.dirichlet(np.full(len(values), 2))
        return np.asarray(self.rng.choice(values, len(self.signal), p=chances))

    def amounts(self) -> Floats:
        spread = self.pick(0.4, 0.7, 1, 1.5)
        return np.asarray(self.pick(0.1, 3, 150) * np.exp(spread * (self.signal + self.normal())))

    def lifetimes(self) -> Floats:
        weibull = self.rng.weibull(self.pick(0.5, 0.8, 1, 1.5, 3), len(self.signal))
        return np.asarray(self.pick(12, 60, 400) * np.exp(self.signal / 2) * weibull)

    def floors(self, latent: Floats, pattern: Floats) -> Floats:
        """Scale a pattern of limits so that the share of the latent values is below them."""
        return pattern * np.quantile(latent / pattern, self.share)

    def caps(self, latent: Floats, pattern: Floats) -> Floats:
        return pattern * np.quantile(latent / pattern, 1 - self.share)


def _digits(values: Floats, digits: int) -> Floats:
    unit = 10.0 ** (np.floor(np.log10(values)) + 1 - digits)
    return np.asarray(np.round(np.round(values / unit) * unit, 12))


def _laboratory(sample: Sample, pattern: Callable[[Sample], Floats]) -> Described:
    """Results below detection limits, written in one of the usual ways."""
    latent = sample.amounts()
    limits = _digits(sample.floors(latent, pattern(sample)), 2)
    below = latent < limits
    y = np.maximum(_digits(latent, sample.pick(2, 3, 6)), limits)
    name, flag = sample.pick("y", "conc", "lead"), sample.pick("cens", "y_cen", "flag", "nd", "c")
    signed = np.where(below, "<", "").astype(object) + y.astype(str)
    columns, options = sample.pick(
        *3 * [({name: y, flag: below}, {"censored": flag})],
        ({name: y, flag: 1 * below}, {"censored": flag, "side": "left"}),
        ({name: y, flag: below, "lod": limits}, {"censored": flag, "limit": "lod"}),
        ({name: y, "lod": limits}, {"limit": "lod"}),
        ({name: y, "remark": np.where(below, "<", "")}, {"censored": "remark"}),
        ({name: y, "detected": ~below}, {"event": "detected", "side": "left"}),
        ({name: signed}, {}),
    )
    return columns, {"response": name, **options}


def _bare_flag(sample: Sample) -> Described:
    """Values with limits of their own, perhaps as logs, and no name or option to show the side."""
    latent = sample.amounts()
    limits = sample.floors(latent, np.exp(sample.pick(0.2, 0.5) * sample.normal()))
    y = sample.pick(np.log, np.asarray)(np.maximum(latent, limits))
    return {"y": y, "f": latent < limits}, {"response": "y", "censored": "f"}


def _several_limits(sample: Sample, count: int) -> Floats:
    return sample.one_of(np.exp(sample.pick(0.3, 0.6, 1) * sample.rng.standard_normal(count)))


def _survival(sample: Sample, observe: Callable[[Sample, Floats], Floats]) -> Described:
    """Lifetimes that are cut short where `observe` ends their follow-up."""
    life = sample.lifetimes()
    end = observe(sample, life)
    time, died = np.minimum(life, end), life <= end
    time = sample.pick(time, np.ceil(time), np.ceil(time), np.ceil(10 * time) / 10)
    name, event = sample.pick("time", "days", "y", "t"), sample.pick("event", "status", "died", "d")
    columns, options = sample.pick(
        *3 * [({event: 1 * died}, {"event": event})],
        ({"cens": ~died}, {"censored": "cens", "side": "right"}),
        ({event: died * sample.one_of([1, 2])}, {"censored": f"{event}=0", "side": "right"}),
    )
    return {name: time, **columns}, {"response": name, **options}


def _early_dropouts(sample: Sample, life: Floats) -> Floats:
    """Some leave early, perhaps all on one day, and the rest are followed for long."""
    early = np.quantile(life, sample.pick(0.01, 0.03, 0.1, 0.3))
    leaving = early * sample.pick(1, sample.uniform(), sample.one_of([1 / 3, 2 / 3, 1]))
    closing = sample.pick(np.inf, np.quantile(life, 0.9))
    return np.where(sample.uniform() < sample.share * sample.pick(0.2, 0.9), leaving, closing)


def _top_coded(sample: Sample) -> Described:
    """Incomes, which people round to a thousand or to five."""
    income = 1000 * np.exp(3.5 + 0.6 * (sample.signal + sample.normal()))
    unit = sample.pick(1, 1000, sample.one_of([100, 1000, 5000]))
    income = np.ceil(income / unit) * unit
    cap = float(np.quantile(income, 1 - sample.share, method="higher")) + sample.pick(0, 999)
    columns, options = sample.pick(
        ({}, {"upper": cap}),
        ({}, {"limit": cap, "side": "right"}),
        ({"top": income >= cap}, {"censored": "top", "side": "right"}),
    )
    return {"income": np.minimum(income, cap), **columns}, {"response": "income", **options}


def _corner(sample: Sample, is_capped: bool) -> Described:
    """Hours or spending that stop at 0, or a score that also stops at a maximum."""
    latent = sample.signal + sample.pick(
        sample.normal(), sample.rng.standard_t(3, len(sample.signal))
    )
    shares = (sample.share / 2, 1 - sample.share / 2) if is_capped else (sample.share, 1)
    floor, cap = np.quantile(latent, shares)
    y = np.ceil(sample.pick(2, 10, 1000) * (np.clip(latent, floor, cap) - floor))
    upper = {"upper": float(y.max()) + (y.max() < 2)} if is_capped else {}
    return {"y": y}, {"response": "y", "lower": 0.0, **upper}


def _intervals(sample: Sample) -> Described:
    """Dilutions, classes of income, or the visits between which something happened."""
    latent = sample.lifetimes()
    top = np.quantile(latent, 1 - sample.share / 2)
    steps = sample.pick(2.0 ** np.arange(-5, 1), 10.0 ** np.arange(-2, 1), np.arange(1, 9) / 8)
    edges = np.array([0, *steps, np.nan]) * _digits(top, 1)
    place = np.searchsorted(edges[:-1], latent)
    shift = sample.pick(1, sample.uniform(0.8, 1.2))
    low, high = edges[place - 1] * shift, edges[place] * shift
    if sample.pick(False, True):
        low, high = np.floor(low), np.ceil(high)
    return {"low": low, "high": high}, {"between": ["low", "high"], "log": sample.pick(False, True)}


def _current_status(sample: Sample) -> Described:
    life = sample.lifetimes()
    seen = np.ceil(100 * sample.caps(life, sample.uniform(0.1, 2))) / 100
    failed = life < seen
    return sample.pick(
        (
            {"low": np.where(failed, np.nan, seen), "high": np.where(failed, seen, np.nan)},
            {"between": ["low", "high"]},
        ),
        (
            {"age": seen, "side": np.where(failed, -1, 1)},
            {"response": "age", "below": "side=-1", "above": "side=1"},
        ),
    )


def _uncensored(sample: Sample) -> Described:
    normal = 20 + 3 * (sample.signal + sample.normal())
    counts = sample.rng.poisson(sample.pick(1, 5, 40) * np.exp(sample.signal / 3))
    name, y = sample.pick(
        ("y", normal),
        ("score", normal.round()),
        ("y", _digits(sample.amounts(), 2)),
        ("visits", counts),
        ("days", np.ceil(sample.lifetimes())),
    )
    limit = sample.pick({}, {}, {"lower": float(y.min()) - 1})
    return {name: y}, {"response": name, "distribution": "normal", **limit}


def _laboratory_with(pattern: Callable[[Sample], Floats]) -> Callable[[Sample], Described]:
    return partial(_laboratory, pattern=pattern)


def _survival_with(pattern: Callable[[Sample], Floats]) -> Callable[[Sample], Described]:
    return partial(_survival, observe=lambda sample, life: sample.caps(life, pattern(sample)))


KINDS: dict[str, Callable[[Sample], Described]] = {
    "one detection limit": _laboratory_with(partial(_several_limits, count=1)),
    "two detection limits": _laboratory_with(partial(_several_limits, count=2)),
    "six detection limits": _laboratory_with(partial(_several_limits, count=6)),
    "twenty detection limits": _laboratory_with(partial(_several_limits, count=20)),
    "diluted samples": _laboratory_with(lambda s: s.one_of([1, 1, 1, 2, 5, 10, 50])),
    "a limit for each sample": _laboratory_with(
        lambda s: np.exp(s.pick(0.1, 0.3, 0.5) * s.normal())
    ),
    "a bare flag": _bare_flag,
    "one end of follow-up": _survival_with(lambda s: s.uniform(1, 1)),
    "staggered entry": _survival_with(lambda s: s.uniform(s.pick(0.01, 0.5), 1)),
    "random drop-outs": _survival_with(lambda s: np.minimum(-np.log(s.uniform()), s.pick(1, 9))),
    "drop-outs at visits": _survival_with(lambda s: s.one_of([1, 2, 3, 6, 12])),
    "early drop-outs": partial(_survival, observe=_early_dropouts),
    "top-coded incomes": _top_coded,
    "a floor at zero": partial(_corner, is_capped=False),
    "a floor and a cap": partial(_corner, is_capped=True),
    "intervals": _intervals,
    "current status": _current_status,
    "no censoring": _uncensored,
}


def ordinary_file(kind: str, rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Draw a file of this kind, and return it with options that describe it rightly."""
    rows = rng.choice(ROWS)
    x, treated = rng.standard_normal(rows), rng.random(rows) < rng.choice([0.1, 0.5, 0.9])
    site = rng.integers(4, size=rows)
    strength = rng.choice([0, 0.5, 1, 2])
    sample = Sample(rng, strength * (x + treated + site / 2 - 1) / 1.5, rng.choice(SHARES))
    columns, options = KINDS[kind](sample)
    predictors: Columns = {
        "x": x.round(2),
        sample.pick("treated", "marital_status", "smoker"): 1 * treated,
        "region": np.array(["north", "south", "east", "west"])[site],
        "dose": np.ceil(np.exp(2 + sample.normal())),
    }
    frame = pd.DataFrame(columns | predictors)
    match sample.pick("none", "none", "counts", "survey", "tabulated"):
        case "counts":
            frame["n"], options["weights"] = 1 + rng.poisson(1, rows), "n"
        case "survey":
            frame["w"], options["sampling_weights"] = np.exp(sample.normal()), "w"
        case "tabulated":
            groups = frame.drop(columns=["x", "dose", "region"])
            frame, options["weights"] = groups.value_counts(dropna=False).reset_index(), "count"
    if sample.pick(False, True) or len(frame) < min(ROWS):  # a short table may have no predictor
        options["formula"] = f"{options.pop('response', '')} ~ {sample.pick('1', '.')}"
    return frame, options


def alarms(frame: pd.DataFrame, options: dict[str, Any]) -> list[Message]:
    """Return the warnings from reading a file, and the cause if it is refused."""
    messages = Messages()
    try:
        load_dataset(frame, FitOptions(**options), messages)
    except InputError as error:
        messages.warn(message_in(error))
    return list(map(Message.of, messages.warnings))


def _score(kind: str, seed: int, files: int) -> list[Tally]:
    counts = Counter({rule.code: 0 for rule in (*ABOUT_THE_TABLE, *ABOUT_THE_ROWS)})
    alarmed = tried = 0
    for number in range(files):
        rng = np.random.default_rng([seed, zlib.crc32(kind.encode()), number])
        codes = {alarm.code or "other" for alarm in alarms(*ordinary_file(kind, rng))}
        if "all-censored" not in codes:  # which is no guess
            counts.update(codes)
            alarmed, tried = alarmed + bool(codes), tried + 1
    each = [Tally(ONE_RULE, f"{code}, on {kind}", n, tried, 0.03) for code, n in counts.items()]
    return [Tally(ANY_RULE, kind, alarmed, tried, 0.05), *each]


def jobs(seed: int, effort: float) -> Iterator[Job]:
    for kind in KINDS:
        yield partial(_score, kind, seed, math.ceil(FILES * effort))


def main(seed: str = "0", effort: str = "1") -> None:
    for job in jobs(int(seed), float(effort)):
        total, *each = job()
        causes = ", ".join(f"{t.case.split(',')[0]} {t.errors}" for t in each if t.errors)
        print(f"{total.case:25} {total.errors:3} of {total.trials}  {causes}")


if __name__ == "__main__":
    main(*sys.argv[1:])
