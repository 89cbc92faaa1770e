"""`fit_data`, and the steps that it shares with the command `cens-sim fit`.

Both check the names of the output files, load the dataset, fit it, and then write those files.
"""

import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cens_sim.errors import InputError
from cens_sim.estimators.estimate import INTERCEPT, Data, Estimate
from cens_sim.estimators.fitting import coefficient_path, estimate
from cens_sim.estimators.protocol import Estimator
from cens_sim.messages import Messages
from cens_sim.regression import method as methods
from cens_sim.regression.data.dataset import Dataset, load_dataset
from cens_sim.regression.data.design import MatrixSpec
from cens_sim.regression.model import FittedModel, as_source, row_labels
from cens_sim.regression.options import LOG_FORMS, FitOptions
from cens_sim.regression.prediction import Rows, predictions, write_predictions
from cens_sim.regression.request import python_messages
from cens_sim.regression.result import DataSummary, FittedRows
from cens_sim.regression.summary import coefficient_table
from cens_sim.render.document import TABLE_SUFFIXES, write_table
from cens_sim.tables.read import Source

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NAME_OF_A_LOG = re.compile(r"(?<![A-Za-z])([Ll]og|LOG|[Ll]n)(?![a-z])")  # Log_VL, logPb, ln(dose)
FIGURE_SUFFIXES = (".png", ".pdf", ".svg")
NOT_CSV = (*FIGURE_SUFFIXES, ".xlsx", ".xls", ".dta", ".sav", ".parquet", ".zip")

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
    quantile: float | None = None,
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
) -> FittedModel:
    """Fit a censored response in a DataFrame or a file, exactly as `cens-sim fit` does.

    With `formula`, `distribution`, `between`, `scale` or `robust`, the default is the unpenalised
    likelihood with intervals, or with `quantile` an unpenalised quantile regression. Otherwise it
    is the censored lasso. The intercept is never penalised, predictors are standardised for the
    penalty, and coefficients are in the data's own units. Several columns are given as a list, or
    in one string with commas.

    Args:
        data: A DataFrame, whose rows messages number from 1, or the path of a data file.
        {options}
        progress: Whether a fit that takes over two seconds says what it is doing.

    Returns:
        The model. Its `notes` say what was assumed in reading the data.

    Raises:
        InputError: The data or an option cannot be used. The message names the row and the column.
        SolverError: The method has no fit to these data.

    Warns:
        UserWarning: For each of the command's warnings.
    """
    options = {name: value for name, value in locals().items() if name not in ("data", "progress")}
    with python_messages("Fitting" if progress else None) as messages:
        source, request = as_source(data), FitOptions.of(**options)
        check_outputs(request, source)
        dataset = load_dataset(source, request, messages)
        estimator = methods.choose_estimator(request, dataset, messages)
        model = fit_dataset(source, dataset, estimator, request, messages)
        write_outputs(request, model, estimator, dataset, messages)
    return model


def fit_dataset(
    source: Source, dataset: Dataset, estimator: Estimator, request: FitOptions, messages: Messages
) -> FittedModel:
    """Fit the dataset that was read from `source`, and add the fit's warnings to `messages`."""
    data = _as_data(dataset, (*request.quantile, estimator.natural_quantile)[0])
    kept = methods.named_terms("unpenalised", request.unpenalised or (), dataset.design)
    data = replace(data, unpenalised=frozenset(data.name(j) for j in kept if j != INTERCEPT))
    needs_more = data.response.interval.any() or data.scale_X is not None
    if needs_more and (objection := estimator.objection(data)):
        raise InputError(objection)
    if estimator.prepare(data).scale_X is not data.scale_X:  # a model could not predict without it
        raise InputError("give the columns of the scale as --scale, not as an estimator's option")
    lam = methods.penalty(estimator, request)
    intervals = (
        methods.interval_request(request, dataset.design)
        if methods.wants_intervals(estimator, request)
        else None
    )
    if request.plot and not (intervals or (estimator.takes_lam and dataset.names)):
        raise InputError(
            f"--plot: this fit by {estimator.name} has no path of λ to draw; --intervals draws "
            "its coefficients"
        )
    methods.report_unused(estimator, request, data, messages)

    messages.on_progress("Reading", 1, 1)  # that step is over, whatever it last reported
    fit = estimate(
        estimator,
        data,
        lam,
        standardise=True,
        intervals=intervals,
        diagnose=True,
        progress=messages.on_progress,
    )
    for warning in fit.warnings:
        text = _with_terms_for_dummies(warning, dataset.design)
        messages.warn(_with_log_kept(text) if request.distribution in LOG_FORMS else text)
    law = fit.law(data.X, data.quantile, data.scale_X)
    rows = FittedRows(row_labels(source, dataset.rows), data.response, law)
    return FittedModel(
        DataSummary.of(dataset),
        estimator.name,
        data.quantile,
        fit,
        Messages(notes=messages.notes.copy(), warnings=messages.warnings.copy()),
        cross_validated=fit.curve is not None,
        distribution=request.distribution or (law.distribution.name if law and fit.sigma else None),
        meaning=estimator.description.meaning(estimator.name, data, fit),
        marginal_effects=_marginal_effects(dataset, fit, rows),
        fitted_rows=rows,
        **({} if estimator.traits.selects else _information_criteria(dataset, fit)),
    )


def _as_data(dataset: Dataset, quantile: float) -> Data:
    """Return the dataset's arrays and names, as estimators take them."""
    return Data(
        dataset.X,
        dataset.response,
        quantile,
        dataset.design.intercept,
        names=tuple(dataset.names),
        scale_X=dataset.scale_X,
        scale_names=tuple(dataset.scale.names) if dataset.scale else (),
        is_log=dataset.censoring.log or bool(NAME_OF_A_LOG.search(dataset.censoring.response)),
        derived=_derived_names(dataset.design),
    )


def _derived_names(design: MatrixSpec) -> frozenset[str]:
    """Return the names of the columns that are not simply a predictor or one of its dummies."""
    if design.formula is None:
        return frozenset()
    return frozenset(design.names) - frozenset(MatrixSpec(design.predictors).names)


def _with_terms_for_dummies(warning: str, design: MatrixSpec) -> str:
    """Reword a warning that advises --scale, to name a term (`site`), not a dummy (`site=west`)."""
    if "--scale" in warning:
        for label, columns in design.groups.items():
            for name in (design.names[column] for column in columns):
                if f"'{name}'" in warning:
                    return warning.replace(f"'{name}'", f"'{label}'")
    return warning


def _with_log_kept(warning: str) -> str:
    """Add --log to a warning's advice to try another --distribution.

    It is for a user who asked for, say, `weibull`, and would lose its implied log by changing it.
    """
    return re.sub(r"--distribution (\w+)", r"--log with --distribution \1", warning)


def _marginal_effects(dataset: Dataset, fit: Estimate, rows: FittedRows) -> dict[str, float] | None:
    """Return each predictor's average effect on the mean of the response as recorded.

    There is none where a predictor acts through several terms or through the scale, since no one
    coefficient then gives its effect; nor where the recorded responses are intervals.
    """
    design = dataset.design
    acts_once = len(design.groups) == len(design.predictors) and (
        design.formula is None or len(design.names) == len(MatrixSpec(design.predictors).names)
    )
    interacts = design.formula and any(len(term.variables) > 1 for term in design.formula.terms)
    if not (rows.law and fit.sigma and acts_once) or interacts:
        return None
    if dataset.scale or dataset.response.interval.any():
        return None
    effects = rows.law.marginal_factor(dataset.response) * fit.coef
    return dict(zip(dataset.names, effects.tolist(), strict=True))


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


def check_outputs(request: FitOptions, source: Source) -> None:
    """Refuse a file that cannot be written as asked, or that would overwrite another in use."""
    methods.check_method(request)
    taken = {"the data": Path(source).expanduser()} if isinstance(source, str | os.PathLike) else {}
    for option, path, suffixes in (
        ("--save", request.save, ()),
        ("--fitted", request.fitted, ()),
        ("--table", request.table, TABLE_SUFFIXES),
        ("--plot", request.plot, FIGURE_SUFFIXES),
        ("--diagnostics", request.diagnostics, FIGURE_SUFFIXES),
    ):
        if path:
            check_output(option, path, taken, suffixes)
            taken[option] = path
    if request.fitted:
        check_csv_name("--fitted", request.fitted)


def check_output(
    option: str, path: Path, taken: Mapping[str, Path], suffixes: Sequence[str] = ()
) -> None:
    """Raise an error if an output file would overwrite one in `taken`, or has no folder.

    If `suffixes` are given, its name must also end in one of them.
    """
    for what, other in taken.items():
        if _is_same_file(path, other):
            raise InputError(f"{option} '{path}' would overwrite {what}")
    if not path.parent.is_dir():
        raise InputError(f"{option} '{path}': there is no folder '{path.parent}'")
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"{option} '{path}': the name must end in one of {', '.join(suffixes)}")


def check_csv_name(option: str, path: Path) -> None:
    """Refuse a name for a CSV file if its suffix promises another format."""
    if path.suffix.lower() in NOT_CSV:
        raise InputError(f"{option} '{path}': this file is written as CSV; name it so")


def _is_same_file(path: Path, other: Path) -> bool:
    """Say whether two paths are one file. A device or a pipe, safe to write to, never is."""
    if path.exists():
        return path.is_file() and other.exists() and path.samefile(other)
    return os.path.normcase(os.path.realpath(path)) == os.path.normcase(os.path.realpath(other))


def write_outputs(
    request: FitOptions,
    model: FittedModel,
    estimator: Estimator,
    dataset: Dataset,
    messages: Messages,
) -> None:
    """Write each file that the request names: the model, its predictions, tables and figures."""
    if request.save:
        model.save(request.save)
    if request.fitted:
        write_predictions(request.fitted, predictions(model, Rows.of(dataset)), messages)
    if request.table:
        for_scripts = request.table.suffix.lower() == ".csv"
        write_table(coefficient_table(model, for_scripts), request.table)
    if request.plot or request.diagnostics:
        from cens_sim.regression.figures import residual_figure
        from cens_sim.render.figures import save

        if request.plot:
            save(_coefficient_figure(model, estimator, dataset), request.plot)
        if request.diagnostics:
            save(residual_figure(model, _as_data(dataset, model.quantile)), request.diagnostics)


def _coefficient_figure(model: FittedModel, estimator: Estimator, dataset: Dataset) -> "Figure":
    """Draw the intervals if there are any, and otherwise the path of λ."""
    from cens_sim.regression.figures import interval_figure, path_figure

    fit, weights = model.estimate, dataset.response.weights
    if fit.intervals:
        shares = weights / weights.sum()
        variances = [shares @ (x - shares @ x) ** 2 for x in dataset.X.T]  # with no copy of X
        return interval_figure(fit.intervals, dataset.names, np.sqrt(variances))
    curve, coefs = coefficient_path(estimator, _as_data(dataset, model.quantile), fit)
    return path_figure(curve, coefs, dataset.names, fit.lam or 0.0)
