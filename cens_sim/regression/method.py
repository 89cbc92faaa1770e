"""From the options of a fit to its estimator, its λ and its intervals."""

from collections.abc import Iterable

from pydantic import ValidationError

from cens_sim.errors import InputError, suggest
from cens_sim.estimators.adapters import Function
from cens_sim.estimators.estimate import INTERCEPT, Data, IntervalRequest
from cens_sim.estimators.identification import quantile_is_hidden
from cens_sim.estimators.protocol import Estimator, accepts
from cens_sim.estimators.registry import as_estimator
from cens_sim.messages import Message, Messages, Option
from cens_sim.regression.data.dataset import Dataset
from cens_sim.regression.data.design import MatrixSpec
from cens_sim.regression.options import LOG_FORMS, FitOptions
from cens_sim.tables.spelling import fold


def check_method(options: FitOptions) -> None:
    """Refuse the options that the method named cannot take, before any data are read."""
    if options.method:
        _configured(options.method, options)
        if options.budget is not None and not accepts(options.method, "budget"):
            raise InputError(Message("{option.budget} applies only to CL and CL-cv"))


def choose_estimator(options: FitOptions, dataset: Dataset, messages: Messages) -> Estimator:
    """Return the estimator that was asked for, or else the default for these data."""
    method = options.method or as_estimator(_default_method(options, dataset, messages))
    return _configured(method, options)


def _configured(estimator: Estimator, options: FitOptions) -> Estimator:
    """Return the estimator with those of the options that it takes as its own."""
    if isinstance(estimator, Function):
        estimator = estimator.given(level=options.level or 0.95, seed=options.seed or 0)
    if options.budget is not None and accepts(estimator, "budget"):
        estimator = estimator.with_options(budget=options.budget)
    return with_distribution(estimator, options.distribution) if options.distribution else estimator


def _default_method(options: FitOptions, dataset: Dataset, messages: Messages) -> str:
    """Choose the method when the user names none, and explain the choice if it may surprise.

    A model that the user has specified, as by a formula, is fitted by its likelihood unless a
    quantile is asked for. Otherwise the method is CL, the censored lasso, unless some rows' limits
    are unknown or the median is censored in most rows.
    """
    response, stated = dataset.response, options.states_a_model
    likelihood = "Tobit" if stated and not options.lam else "Tobit-lasso"
    if options.distribution or options.scale or response.interval.any():
        if options.quantile:
            reason = (
                "{method} is used, since a quantile regression takes no {option.distribution}, no "
                "{option.scale} and no rows that lie in an interval."
            )
            messages.note(Message(reason, method=likelihood))
        return likelihood
    if stated and not options.quantile:
        return likelihood
    if options.curves and not options.quantile:
        reason = "{method} is used, since CL has no distribution for {option.curves} to draw."
        messages.note(Message(reason, method=likelihood))
        return likelihood

    if not response.limits_known:
        cause = "The limits differ, and the measured rows' are not given, so CL is not defined."
        if (stated or set(options.quantile) - {0.5}) and response.side != "both":
            messages.note(
                f"{cause} Peng-Huang is used, which needs only the censored rows' limits."
            )
            return "Peng-Huang"
        messages.note(
            Message(
                "{cause} {method} is used, which assumes normal errors; {other} does not. For CL, "
                "give a column of limits with {option.limit}.",
                cause=cause,
                method=likelihood,
                other=Option(method="Peng-Huang"),
            )
        )
        return likelihood

    # A quantile, a value of λ or a budget can only have been meant for CL.
    may_switch = not options.quantile and options.lam in (None, "cv") and options.budget is None
    if may_switch and quantile_is_hidden(Data(dataset.X, response, fit_intercept=True)):
        messages.note(
            Message(
                "{share:.0%} of the rows are censored, and so is the median in most rows, which "
                "leaves CL little to fit. {method} is used, which assumes normal errors. For CL, "
                "give {other} or a {option.quantile} that is not censored.",
                share=response.weights @ response.censored / response.weights.sum(),
                method=likelihood,
                other=Option(method="CL"),
            )
        )
        return likelihood
    return "CL"


def with_distribution(estimator: Estimator, name: str) -> Estimator:
    """Return the estimator with errors of this distribution, or say why it cannot have them."""
    if not accepts(estimator, "distribution"):
        raise InputError(
            Message(
                "{method} does not take {option.distribution}. {instead}, or use {other}",
                method=estimator.name,
                instead=Message(
                    "Give {option.log} in its place" if name in LOG_FORMS else "Leave it out"
                ),
                other=Option(method="Tobit"),
            )
        )
    try:
        return estimator.with_options(distribution=LOG_FORMS.get(name, name))
    except ValidationError as error:
        cause = error.errors()[0]["ctx"]["error"]
        raise InputError(Message("{option.distribution}: {cause}", cause=cause)) from None


def penalty(estimator: Estimator, options: FitOptions) -> float | None:
    """Return the λ to fit at, or None to have cross-validation choose it."""
    is_stated = options.lam is None and options.method is None and options.states_a_model
    if is_stated or not estimator.takes_lam:
        return 0.0
    return options.lam if isinstance(options.lam, float) else None


def wants_intervals(estimator: Estimator, options: FitOptions) -> bool:
    """Return whether the options call for confidence intervals.

    A model that the user has specified, as by a formula, gets them unasked if it is fitted with no
    penalty by the default method or by a likelihood.
    """
    implying = options.level, options.targets, options.cluster, options.robust, options.table
    is_usual = options.method is None or accepts(estimator, "distribution")
    is_unasked = options.states_a_model and is_usual and not selects(estimator, options)
    return options.intervals or any(implying) or is_unasked


def interval_request(options: FitOptions, design: MatrixSpec) -> IntervalRequest:
    return IntervalRequest(
        options.level or 0.95,
        named_terms("targets", options.targets or (), design) or None,
        options.seed or 0,
        jobs=-1,
        robust=options.robust,
        even_if_few=options.states_a_model,
        groups={label: columns for label, columns in design.groups.items() if columns[1:]},
    )


def selects(estimator: Estimator, options: FitOptions) -> bool:
    """Return whether a penalty or a selection is at work in this fit."""
    return estimator.traits.selects or penalty(estimator, options) != 0


def named_terms(option: str, names: Iterable[str], design: MatrixSpec) -> tuple[int, ...]:
    """Return the columns of X that an option names. A name is of one column, or of a whole term."""
    return tuple(dict.fromkeys(j for name in names for j in _columns_named(option, name, design)))


def _columns_named(option: str, target: str, design: MatrixSpec) -> list[int]:
    names, key = design.names, _term_key(target)
    if target in names:
        return [names.index(target)]
    groups = (group for label, group in design.groups.items() if _term_key(label) == key)
    of_term = [column for group in groups for column in group]
    named = [column for column, name in enumerate(names) if _term_key(name) == key]
    dummies = [column for column, name in enumerate(names) if _term_key(name).startswith(f"{key}=")]
    if columns := of_term or named or dummies:
        return columns
    if key in ("(intercept)", "intercept"):
        return [INTERCEPT]
    cause = f"'{target}' is not a predictor; {suggest(target, names)}"
    raise InputError(Message("{named}: {cause}", named=Option.named(option), cause=cause))


def _term_key(name: str) -> str:
    return fold(name).replace(" ", "")


def report_unused(
    estimator: Estimator, options: FitOptions, data: Data, messages: Messages
) -> None:
    """Say which options were given, but change nothing in this fit."""

    def unused(name: str, reason: str) -> Message:
        return Message(
            "{method} {reason}, so {named} is not used.",
            code="unused-option",
            method=estimator.name,
            reason=reason,
            named=Option.named(name),
        )

    tunes_itself = estimator.traits.selects
    if not estimator.takes_lam and (options.lam or (options.lam == 0 and tunes_itself)):
        messages.warn(unused("lam", "tunes itself" if tunes_itself else "has no penalty"))
    if options.budget is not None and not accepts(estimator, "budget"):
        messages.warn(unused("budget", "has no search"))
    if options.unpenalised and not selects(estimator, options):
        messages.note(unused("unpenalised", "penalises no term here"))
    resamples = type(estimator.refit(data)).covariance is Estimator.covariance
    if options.robust and resamples:
        messages.note(unused("robust", "has bootstrap errors, which are robust already"))
    draws = (resamples and wants_intervals(estimator, options)) or isinstance(estimator, Function)
    if options.seed is not None and not draws:
        messages.note(unused("seed", "draws no bootstrap here"))
