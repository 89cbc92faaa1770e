"""The options of `cens-sim fit` and `fit_data`: checking them, and choosing the default method.

Messages throughout the package name an option by its flag, such as `--side right`. For a caller in
Python, `python_messages` rewrites those flags as keywords, such as `side='right'`.
"""

import math
import os
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Self

from pydantic import ValidationError

from cens_sim.errors import InputError, suggest
from cens_sim.estimators.estimate import Data
from cens_sim.estimators.identification import quantile_is_hidden
from cens_sim.estimators.protocol import Estimator, accepts
from cens_sim.estimators.registry import as_estimator
from cens_sim.messages import Messages
from cens_sim.progress import Ticker
from cens_sim.regression.data.dataset import Choices, Dataset
from cens_sim.regression.data.flags import split_names
from cens_sim.regression.result import LOG_FORMS
from cens_sim.solvers.result import SolverError
from cens_sim.tables.spelling import fold

SWITCHES = {"drop_incomplete", "intervals", "log", "robust"}  # flags that take no value

# The values that a message may put after a flag without quotes. Any other word is prose.
_BARE_VALUES = {
    "side": r"left|right",
    "lam": r"cv",
    "method": r"[\w-]*[A-Z][\w-]*|t-select|oracle",
    "distribution": r"(log)?(normal|logistic)|extreme|weibull|t(:[\d.]*\d)?",
}
_NUMBER = r"-?\d+(\.\d+)?(e[-+]?\d+)?"
_NAMES = r"[\w.]+([=,][\w.<>+-]*\w)+"  # like A,B or column=A,B
_QUOTED = r"(?<!\w)'.*?'(?!\w)|\".*?\""
_FLAG_OR_QUOTATION = re.compile(rf"(?<![^\s(])--(?P<flag>[a-z]+(-[a-z]+)*)|{_QUOTED}|`.*?`")


@dataclass(frozen=True)
class Request(Choices):
    """Every option of a fit, under its name in `fit_data`. None is an option that was not given.

    `Choices` has the options that say how to read the table. Those below say how to fit it, and
    which files to write.
    """

    method: Estimator | None = None
    distribution: str | None = None
    lam: float | str | None = None  # a number, or "cv"
    quantile: float | None = None
    budget: float | None = None
    intervals: bool = False
    level: float | None = None
    robust: bool = False
    targets: Sequence[str] | None = None
    seed: int | None = None
    save: Path | None = None
    fitted: Path | None = None
    table: Path | None = None
    plot: Path | None = None
    diagnostics: Path | None = None

    @classmethod
    def of(cls, **options: Any) -> Self:
        """Check and convert the options as a user gave them. No data are needed for this."""
        given = {name: value for name, value in options.items() if value is not None}
        for name in given.keys() & _CONVERTERS:
            given[name] = _CONVERTERS[name](f"--{name.replace('_', '-')}", given[name])
        given["log"] = bool(given.get("log")) or given.get("distribution") in LOG_FORMS
        request = cls(**given)
        if request.method:
            request.configure(request.method)
            if request.budget is not None and not accepts(request.method, "budget"):
                raise InputError("--budget applies only to CL and CL-cv")
        return request

    @property
    def states_a_model(self) -> bool:
        """Whether an option such as `formula` specifies the model, so that λ is 0 by default."""
        return bool(self.formula or self.distribution or self.between or self.scale or self.robust)

    def estimator(self, dataset: Dataset, messages: Messages) -> Estimator:
        """Return the estimator that was asked for, or else the default for these data."""
        if self.method is None:
            return self.configure(as_estimator(_default_method(self, dataset, messages)))
        return self.configure(self.method)

    def configure(self, estimator: Estimator) -> Estimator:
        """Return the estimator with the budget and the distribution that were asked for."""
        if self.budget is not None and accepts(estimator, "budget"):
            estimator = estimator.with_options(budget=self.budget)
        return with_distribution(estimator, self.distribution) if self.distribution else estimator


def _default_method(request: Request, dataset: Dataset, messages: Messages) -> str:
    """Choose the method when the user names none, and explain the choice if it may surprise.

    A model that the user has specified, as by a formula, is fitted by its likelihood unless a
    quantile is asked for. Otherwise the method is CL, the censored lasso, unless some rows' limits
    are unknown or the median is censored in most rows.
    """
    response, stated = dataset.response, request.states_a_model
    likelihood = "Tobit" if stated and not request.lam else "Tobit-lasso"
    if request.distribution or request.scale or response.interval.any():
        if request.quantile is not None:
            messages.note(
                f"{likelihood} is used, since a quantile regression takes no --distribution, no "
                "--scale and no rows that lie in an interval."
            )
        return likelihood
    if stated and request.quantile is None:
        return likelihood

    if not response.limits_known:
        cause = "The limits differ, and the measured rows' are not given, so CL is not defined."
        if (stated or request.quantile not in (None, 0.5)) and response.side != "both":
            messages.note(
                f"{cause} Peng-Huang is used, which needs only the censored rows' limits."
            )
            return "Peng-Huang"
        messages.note(
            f"{cause} {likelihood} is used, which assumes normal errors; --method Peng-Huang does "
            "not. For CL, give a column of limits with --limit."
        )
        return likelihood

    # A quantile, a value of λ or a budget can only have been meant for CL.
    may_switch = request.quantile is None and request.lam in (None, "cv") and request.budget is None
    if may_switch and quantile_is_hidden(Data(dataset.X, response, fit_intercept=True)):
        share = response.weights @ response.censored / response.weights.sum()
        messages.note(
            f"{share:.0%} of the rows are censored, and so is the median in "
            f"most rows, which leaves CL little to fit. {likelihood} is used, which assumes normal "
            "errors. For CL, give --method CL or a --quantile that is not censored."
        )
        return likelihood
    return "CL"


def with_distribution(estimator: Estimator, name: str) -> Estimator:
    """Return the estimator with errors of this distribution, or say why it cannot have them."""
    if not accepts(estimator, "distribution"):
        remedy = "Give --log in its place" if name in LOG_FORMS else "Leave it out"
        raise InputError(
            f"{estimator.name} does not take --distribution. {remedy}, or use --method Tobit"
        )
    try:
        return estimator.with_options(distribution=LOG_FORMS.get(name, name))
    except ValidationError as error:
        cause = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise InputError(f"--distribution: {cause}") from None


@contextmanager
def python_messages(stage: str | None = None) -> Iterator[Messages]:
    """Collect a public function's warnings and errors, rewriting flags like --log as keywords.

    Warnings are issued as the `with` block ends, at the line of the user's call. If `stage` names
    the work, its progress is shown.
    """
    ticker = Ticker()
    messages = Messages(on_progress=ticker)
    try:
        with ticker.during(stage) if stage else nullcontext():
            yield messages
    except (InputError, SolverError) as error:
        error.args = (with_keywords(str(error)),)
        raise
    finally:
        for warning in messages.warnings:
            warnings.warn(with_keywords(warning), stacklevel=4)


def with_keywords(message: str) -> str:
    """Rewrite the flags in a message: --side right becomes side='right', and --log log=True.

    Text in quotes is the user's own, and is left as it is.
    """
    rewritten, position = "", 0
    while found := _FLAG_OR_QUOTATION.search(message, position):
        text, used = found[0], 0
        if found["flag"]:
            text, used = _as_keyword(found["flag"].replace("-", "_"), message[found.end() :])
            text += "," if message.startswith(" --", found.end() + used) else ""
        rewritten += message[position : found.start()] + text
        position = found.end() + used
    return rewritten + message[position:]


def _as_keyword(name: str, following: str) -> tuple[str, int]:
    """Rewrite one command-line flag as a Python keyword, with its value from the text after it.

    Return that, and how many of the `following` characters it has used.
    """
    if name in SWITCHES:
        return f"{name}=True", 0
    if value := re.match(rf" ({_QUOTED}|{_NUMBER}(?![\w-]|[.,]\d))", following):
        return f"{name}={value[1]}", value.end()
    if value := re.match(rf" ({_BARE_VALUES.get(name, _NAMES)})(?![\w-])", following):
        return f"{name}='{value[1]}'", value.end()
    return f"`{name}=`", 0


def find_method(option: str, method: Any) -> Estimator:
    """Return the estimator that a name, an object or a function stands for."""
    try:
        estimator = as_estimator(method)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None
    if estimator.traits.needs_truth:
        raise InputError(
            f"{option} {estimator.name} needs the true support, which only a study has"
        )
    return estimator


def as_probability(option: str, share: object) -> float:
    """Return an option's value as a float, or raise an error unless it is between 0 and 1."""
    if isinstance(share, Real) and 0 < float(share) < 1:
        return float(share)
    raise InputError(f"{option} must be between 0 and 1, like 0.9, not {share!r}")


def _as_distribution(option: str, name: object) -> str:
    from cens_sim.model.distributions import DISTRIBUTIONS, find_distribution

    spelling = fold(str(name)).replace("log-", "log")
    if spelling in LOG_FORMS:
        return spelling
    if spelling.partition(":")[0].strip() not in DISTRIBUTIONS:
        advice = suggest(name, [*DISTRIBUTIONS, *LOG_FORMS])
        raise InputError(f"{option}: unknown name '{name}'; {advice}")
    return find_distribution(spelling).name


def _as_penalty(option: str, lam: object) -> float | str:
    if fold(str(lam)) == "cv":
        return "cv"
    try:
        if 0 <= (number := float(str(lam))) < math.inf:
            return number
    except ValueError:
        pass
    raise InputError(
        f"{option} must be cv, or a number that is not negative such as 0.05, not {lam!r}"
    )


def _as_amount(option: str, amount: object) -> float:
    if isinstance(amount, Real) and float(amount) >= 0:
        return float(amount)
    raise InputError(f"{option} must be a number, 0 or more, not {amount!r}")


def _as_seed(option: str, seed: object) -> int:
    if isinstance(seed, Integral) and int(seed) >= 0:
        return int(seed)
    raise InputError(f"{option} must be a whole number, 0 or more, not {seed!r}")


def _as_column(option: str, name: object) -> str:
    if isinstance(name, str | Integral):
        return str(name)
    raise InputError(f"{option} must be the name of a column, not {type(name).__name__}")


def _as_limit(option: str, limit: object) -> float | str:
    if isinstance(limit, str | Real):
        return limit if isinstance(limit, str) else float(limit)
    raise InputError(f"{option} must be a number or a column's name, not {type(limit).__name__}")


def _as_names(option: str, names: object) -> list[str]:
    if isinstance(names, Iterable):
        return split_names(names) if isinstance(names, str) else list(map(str, names))
    raise InputError(f"{option} must be a list of names, not {type(names).__name__}")


def _as_text(option: str, text: object) -> str:
    if isinstance(text, str):
        return text
    raise InputError(f"{option} must be a string, not {type(text).__name__}")


def _as_path(option: str, path: object) -> Path:
    if isinstance(path, str | os.PathLike):
        return Path(path).expanduser()
    raise InputError(f"{option} must be the name of a file, not {type(path).__name__}")


# For each option, the function that checks and converts its value. It is also given the option's
# flag, to name in an error.
_CONVERTERS: dict[str, Any] = {
    **dict.fromkeys(["response", "censored", "event", "below", "above"], _as_column),
    **dict.fromkeys(["weights", "sampling_weights", "cluster"], _as_column),
    **dict.fromkeys(["limit", "lower", "upper"], _as_limit),
    **dict.fromkeys(["predictors", "exclude", "categorical"], _as_names),
    **dict.fromkeys(["between", "scale", "targets"], _as_names),
    **dict.fromkeys(["quantile", "level"], as_probability),
    **dict.fromkeys(["save", "fitted", "table", "plot", "diagnostics"], _as_path),
    "formula": _as_text,
    "side": lambda option, side: _as_text(option, side).lower(),
    "method": find_method,
    "distribution": _as_distribution,
    "lam": _as_penalty,
    "budget": _as_amount,
    "seed": _as_seed,
}
