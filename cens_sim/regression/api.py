"""`cens-sim fit` as a Python function."""

import os
from collections.abc import Iterable
from typing import Any

from cens_sim.regression.data.dataset import load_dataset
from cens_sim.regression.fit import check_outputs, fit_dataset, write_outputs
from cens_sim.regression.model import FittedModel, as_source
from cens_sim.regression.request import Request, python_messages
from cens_sim.tables.read import Source

Names = str | Iterable[str] | None
FilePath = str | os.PathLike[str] | None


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
    budget: float | None = None,
    intervals: bool = False,
    level: float | None = None,
    robust: bool = False,
    targets: Names = None,
    seed: int | None = None,
    table: FilePath = None,
    plot: FilePath = None,
    diagnostics: FilePath = None,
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
        response: The censored column. Its cells may read like <0.05 or ND.
        formula: The response and the terms, like "log(lead) ~ depth * site", in place of
            `response` and `predictors`.
        between: Two columns between which each value lies, in place of `response`.
        log: Take natural logs of the response and its limits.
        limit: A number or a column. Unless rows are marked, those equal to it are censored.
        side: "left" or "right". By default the marks decide; `event` implies right, and else left.
        lower: A lower limit, a number or a column, in place of `limit` and `side`.
        upper: An upper limit, likewise.
        censored: The column that marks the censored rows, or "column=A,B" to name its marks.
        event: The column that marks the rows that are not censored, likewise.
        below: The column that marks the left-censored rows, likewise, where both sides have some.
        above: The column that marks the right-censored rows, likewise.
        predictors: The columns to fit. By default, every other column but identifiers.
        exclude: Columns that are not predictors.
        categorical: Columns of codes, not amounts. Text and pandas categoricals need no mention.
        weights: A column of counts. A row of weight 2 counts as two rows.
        sampling_weights: A column of survey weights. Standard errors are then robust.
        cluster: A column whose values group the rows that are not independent.
        drop_incomplete: Leave out the rows with a missing value.
        decimal: "." or ",", where a file leaves its decimal mark open.
        sheet: The sheet, in a workbook with several.
        method: The name of a built-in estimator, an `Estimator` object, a function like those of
            a study, or a scikit-learn linear model.
        distribution: The errors of a likelihood: "normal", "logistic", "extreme", "t" or one like
            "t:2.5". "lognormal", "loglogistic" and "weibull" are the first three with `log`.
        scale: Columns in which the log of the errors' scale is linear.
        quantile: The quantile of the latent response to fit. By default it is the median, or for a
            likelihood the quantile at which its errors are zero.
        lam: The penalty added to the mean loss, or "cv" to choose it by cross-validation, as a
            penalised method does by default.
        budget: The work allowed for CL's search, as in `censored_lasso`.
        intervals: Add standard errors, p-values and confidence intervals. `level`, `robust`,
            `targets`, `cluster` and `table` imply it.
        level: The intervals' confidence level; 0.95 by default.
        robust: Give a likelihood sandwich standard errors, with no small-sample factor.
        targets: The terms to give intervals for. By default all, or those that were selected.
        seed: The seed of the bootstrap; 0 by default.
        table: A .tex, .md, .html or .csv file for the table of coefficients.
        plot: A PNG, PDF or SVG file for the intervals, or without them for the path of λ.
        diagnostics: A PNG, PDF or SVG file for plots of the residuals.
        fitted: A CSV file for the predictions in the fitted rows.
        save: A file for the model, as `FittedModel.save` writes it.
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
        source, request = as_source(data), Request.of(**options)
        check_outputs(request, source)
        dataset = load_dataset(source, request, messages)
        estimator = request.estimator(dataset, messages)
        model = fit_dataset(source, dataset, estimator, request, messages)
        write_outputs(request, model, estimator, dataset)
    return model
