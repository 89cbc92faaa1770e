"""`fit_data`, and the steps that it shares with the command `cens-sim fit`.

Both check the options, load the dataset, fit it, and then write the files that were asked for.
"""

import math
import os
import re
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from cens_sim.errors import InputError
from cens_sim.estimators.estimate import INTERCEPT, Data, Estimate
from cens_sim.estimators.fitting import estimate
from cens_sim.estimators.protocol import Estimator
from cens_sim.interrupts import heeded
from cens_sim.messages import Message, Messages, Option, message_in
from cens_sim.regression.data.dataset import Dataset, load_dataset
from cens_sim.regression.data.design import MatrixSpec
from cens_sim.regression.derived import scale_figures
from cens_sim.regression.effects import marginal_effects
from cens_sim.regression.method import (
    check_method,
    choose_estimator,
    interval_request,
    named_terms,
    penalty,
    report_unused,
    wants_intervals,
)
from cens_sim.regression.model import FittedModel, as_source, in_pythons_words, row_labels
from cens_sim.regression.options import FitOptions
from cens_sim.regression.outputs import (
    Fitted,
    check_outputs,
    curve_groups,
    no_curves,
    write_outputs,
)
from cens_sim.regression.result import DataSummary, FittedRows
from cens_sim.regression.voices import python_messages
from cens_sim.solvers.result import SolverError
from cens_sim.tables.read import Source

NAME_OF_A_LOG = re.compile(r"(?<![A-Za-z])([Ll]og|LOG|[Ll]n)(?![a-z])")  # Log_VL, logPb, ln(dose)

Names = str | Iterable[str] | None
FilePath = str | os.PathLike[str] | None


@FitOptions.documenting
def fit_data(
    data: Source,
    response: str | None = None,
    *,
    formula: str | None = None,
    between: Names = None,
    log: bool = False,
    limit: float | str | None = None,
    side: str | None = None,
    lower: float | str | None = None,
    upper: float | str | None = None,
    clip: bool = False,
    censored: str | None = None,
    event: str | None = None,
    below: str | None = None,
    above: str | None = None,
    predictors: Names = None,
    exclude: Names = None,
    categorical: Names = None,
    weights: str | None = None,
    sampling_weights: str | None = None,
    cluster: str | None = None,
    drop_incomplete: bool = False,
    decimal: str | None = None,
    sheet: str | None = None,
    method: Any = None,
    distribution: str | None = None,
    scale: Names = None,
    quantile: float | Iterable[float] | None = None,
    lam: float | str | None = None,
    unpenalised: Names = None,
    unpenalized: Names = None,
    budget: float | None = None,
    intervals: bool = False,
    level: float | None = None,
    robust: bool = False,
    targets: Names = None,
    seed: int | None = None,
    table: FilePath = None,
    plot: FilePath = None,
    diagnostics: FilePath = None,
    curves: FilePath = None,
    by: str | None = None,
    fitted: FilePath = None,
    save: FilePath = None,
    progress: bool = True,
) -> FittedModel | Any:
    """Fit a censored response in a DataFrame or a file, exactly as `cens-sim fit` does.

    With `formula`, `distribution`, `between`, `scale` or `robust`, the default is the unpenalised
    likelihood with intervals, or with `quantile` an unpenalised quantile regression. Otherwise it
    is the censored lasso. The intercept is never penalised, predictors are standardised for the
    penalty, and coefficients are in the data's own units. Several columns are given as a list, or
    in one string with commas. `method` may also be an `Estimator` object, a function like those of
    a study, or a scikit-learn linear model.

    Args:
        data: A DataFrame, whose rows messages number from 1, or the path of a data file.
        {options}
        progress: Whether a fit that takes over two seconds says what it is doing.

    Returns:
        A `FittedModel`, whose `notes` say what was assumed in reading the data. If `quantile` is a
        list, there is a list of them.

    Raises:
        InputError: The data or an option cannot be used. The message names the row and the column.
        SolverError: The method has no fit to these data.

    Warns:
        UserWarning: For each of the command's warnings.
    """
    given = dict(locals())
    with heeded(), python_messages("Fitting" if progress else None) as messages:
        source = as_source(data)
        options = checked_options(source, given)
        dataset = load_dataset(source, options, messages)
        estimator = choose_estimator(options, dataset, messages)
        fits = fit_dataset(source, dataset, estimator, options, messages)
        write_outputs(options, fits, dataset, messages)
    models = [in_pythons_words(fit.model) for fit in fits]
    is_list = isinstance(quantile, Iterable) and not isinstance(quantile, str)
    return models if is_list or models[1:] else models[0]


def checked_options(source: Source, given: dict[str, Any]) -> FitOptions:
    """Return the options of a fit, having refused all that can be refused without the data."""
    options = FitOptions.of(**given)
    check_method(options)
    check_outputs(options, {"the data": source})
    return options


def fit_dataset(
    source: Source, dataset: Dataset, estimator: Estimator, options: FitOptions, messages: Messages
) -> list[Fitted]:
    """Fit the dataset that was read from `source` at each quantile, and add to the `messages`."""
    data, lam = _as_data(dataset, options), penalty(estimator, options)
    intervals = None
    if wants_intervals(estimator, options):
        intervals = interval_request(options, dataset.design)
    _refuse_what_cannot_be_done(estimator, data, options, dataset)
    report_unused(estimator, options, data, messages)
    messages.on_progress("Reading", 1, 1)  # that step is over, whatever it last reported

    fits = []
    notes, warnings = messages.notes.copy(), messages.warnings.copy()  # which all the fits share
    for quantile in options.quantile or [estimator.natural_quantile]:
        data = replace(data, quantile=quantile)
        where = f"at quantile {quantile:g}: " if options.quantile[1:] else ""
        try:
            fit = estimate(
                estimator,
                data,
                lam,
                standardise=True,
                intervals=intervals,
                diagnose=True,
                progress=messages.on_progress,
            )
        except SolverError as error:
            error.args = (where + message_in(error),)
            raise
        own = Messages(notes=notes.copy(), warnings=warnings.copy())
        model = _as_model(source, dataset, estimator, data, fit, options, own)
        fits.append(Fitted(model, estimator, data, fit))
        for note in model.notes[len(notes) :]:
            messages.note(where + note)
        for warning in model.warnings[len(warnings) :]:
            messages.warn(where + warning)
    return fits


def _as_data(dataset: Dataset, options: FitOptions) -> Data:
    """Return the dataset's arrays and names, as estimators take them."""
    kept = named_terms("unpenalised", options.unpenalised or (), dataset.design)
    return Data(
        dataset.X,
        dataset.response,
        fit_intercept=dataset.design.intercept,
        names=tuple(dataset.names),
        scale_X=dataset.scale_X,
        scale_names=tuple(dataset.scale.names) if dataset.scale else (),
        is_log=dataset.censoring.log or bool(NAME_OF_A_LOG.search(dataset.censoring.response)),
        took_log=dataset.censoring.log,
        derived=_derived_names(dataset.design),
        unpenalised=frozenset(dataset.names[j] for j in kept if j != INTERCEPT),
    )


def _derived_names(design: MatrixSpec) -> frozenset[str]:
    """Return the names of the columns that are not simply a predictor or one of its dummies."""
    if design.formula is None:
        return frozenset()
    return frozenset(design.names) - frozenset(MatrixSpec(design.predictors).names)


def _refuse_what_cannot_be_done(
    estimator: Estimator, data: Data, options: FitOptions, dataset: Dataset
) -> None:
    """Raise an error, before any time is spent, if the estimator cannot do what the options ask."""
    needs_more = data.response.interval.any() or data.scale_X is not None or data.unpenalised
    if needs_more and (objection := estimator.objection(data)):
        raise InputError(objection)
    if estimator.prepare(data).scale_X is not data.scale_X:  # a model could not predict without it
        cause = "give the columns of the scale as {option.scale}, not as an estimator's option"
        raise InputError(Message(cause))
    has_path = estimator.takes_lam and dataset.names
    has_figure = has_path or options.quantile[1:] or wants_intervals(estimator, options)
    if options.plot and not has_figure:
        raise InputError(
            Message(
                "{option.plot}: this fit by {method} has no path of λ to draw; {option.intervals} "
                "draws its coefficients",
                method=estimator.name,
            )
        )
    if options.curves:
        if not estimator.traits.one_shape:
            raise no_curves(estimator.name)
        curve_groups(dataset, options.by)


def _as_model(
    source: Source,
    dataset: Dataset,
    estimator: Estimator,
    data: Data,
    fit: Estimate,
    options: FitOptions,
    messages: Messages,
) -> FittedModel:
    """Return the record of a fit, with what is derived from it, and with all its messages."""
    law = fit.law(data.X, data.quantile, data.scale_X)
    model = FittedModel.of(
        fit,
        DataSummary.of(dataset),
        method=estimator.name,
        quantile=data.quantile,
        distribution=options.distribution or (law.distribution.name if law and fit.sigma else None),
        meaning=estimator.description.meaning(estimator.name, data, fit),
        fitted_rows=FittedRows(row_labels(source, dataset.rows), data.response, law),
        **({} if estimator.traits.selects else _information_criteria(dataset, fit)),
    )
    as_usable = partial(_with_term_for_dummy, design=dataset.design)
    model = model.with_messages(lambda message: message.with_options(as_usable))
    for note in model.notes:
        messages.note(note)
    for warning in model.warnings:
        messages.warn(warning)
    derived = scale_figures(model) | marginal_effects(model, dataset, law, messages)
    return replace(model, notes=tuple(messages.notes), warnings=tuple(messages.warnings), **derived)


def _with_term_for_dummy(advised: Option, design: MatrixSpec) -> Option:
    """Where an estimator advises a dummy such as `site=west` for the scale, advise its term."""
    if (name := dict(advised.values).get("scale")) not in design.names:
        return advised
    column = design.names.index(name)
    label = next(label for label, columns in design.groups.items() if column in columns)
    return Option(**dict(advised.values) | {"scale": label})


def _information_criteria(dataset: Dataset, fit: Estimate) -> dict[str, float]:
    """Return AIC and BIC, which only an unpenalised likelihood without survey weights has.

    They are of the response before any log, so that models with and without one can be compared.
    """
    response = dataset.response
    if fit.loglik is None or not fit.parameters or fit.lam or response.sampling_weights:
        return {}
    deviance = -2 * fit.loglik
    if dataset.censoring.log:  # the density of y is that of log y, divided by y
        measured = response.measured
        deviance += 2 * float(response.weights[measured] @ response.values[measured])
    return {
        "aic": deviance + 2 * fit.parameters,
        "bic": deviance + math.log(response.weights.sum()) * fit.parameters,
    }
