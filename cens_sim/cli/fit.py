"""The commands that fit a user's own data, and predict from a saved fit."""

import csv
import json
import sys
from collections import Counter
from collections.abc import Callable
from itertools import groupby
from pathlib import Path
from typing import Any

import click

from cens_sim.progress import warn

INPUT = click.Path(exists=True, dir_okay=False, path_type=Path)
OUTPUT = click.Path(dir_okay=False, path_type=Path)
LIMIT, MARKS, NAMES = "NUMBER|COLUMN", "COLUMN[=A,B]", "A,B"

EXAMPLES = """\b
Examples, on the file that `cens-sim example wells` writes:
  A lognormal Tobit with a table for a paper, from results like <1.0:
    cens-sim fit wells.csv --formula "log(lead) ~ depth + ph + site" --table table.tex
  The upper quartile, with no assumption about the errors' distribution:
    cens-sim fit wells.csv --formula "log(lead) ~ depth + ph" --quantile 0.75
  The censored lasso on all the other columns, with a plot of its path:
    cens-sim fit wells.csv --response lead --log --plot path.png
"""


class _Option(click.Option):
    """An option that --help lists under a heading."""

    def __init__(self, *args: Any, section: str, **settings: Any) -> None:
        super().__init__(*args, **settings)
        self.section = section


class _Command(click.Command):
    """A command whose help has sections, and which refuses an option that is given twice."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [option for option in self.get_params(ctx) if isinstance(option, click.Option)]
        for heading, group in groupby(
            options, lambda option: getattr(option, "section", "Options")
        ):
            with formatter.section(heading):
                formatter.write_dl(filter(None, (option.get_help_record(ctx) for option in group)))

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        # Click would keep the last of an option's values, and so lose a limit without a word.
        _, _, given = self.make_parser(ctx).parse_args(list(args))
        for option, count in Counter(given).items():
            if count > 1 and isinstance(option, click.Option) and not option.is_flag:
                advice = "give it once"
                if option.name in ("limit", "side"):
                    advice = "for two limits, give --lower and --upper"
                elif option.metavar == NAMES:
                    advice = "list the names in one, like A,B"
                raise click.UsageError(f"{option.opts[0]} is repeated; {advice}.", ctx)
        return super().parse_args(ctx, args)


def _section(heading: str) -> Callable[..., Any]:
    """Return a function that declares a command-line option, listed under this heading in --help.

    An option with no `value`, the placeholder such as FILE, is an on/off switch.
    """

    def option(flag: str, value: str | None, description: str, **settings: Any) -> Any:
        settings |= {"metavar": value} if value else {"is_flag": True}
        return click.option(
            *flag.split(), cls=_Option, section=heading, help=description, **settings
        )

    return option


terms = _section("The response and the predictors")
censoring = _section("Which rows are censored (results like <0.05 need none of these)")
rows = _section("The rows and the file")
model = _section("The model")
inference = _section("Standard errors")
output = _section("Output")

decimal_option = rows(
    "--decimal",
    "[.|,]",
    "The decimal mark, where the file leaves it open.",
    type=click.Choice([".", ","]),
)
sheet_option = rows("--sheet", "NAME", "The sheet, in a workbook with several.")


@click.command(cls=_Command, epilog=EXAMPLES)
@click.argument("file", type=INPUT)
@terms("--formula", "FORMULA", 'Both at once, like "log(y) ~ a * b + bs(c, df=4)".')
@terms("--response", "COLUMN", "The censored column.")
@terms("--between", "LOW,HIGH", "In place of --response: each value lies between two columns.")
@terms("--log", None, "Take natural logs of the response and its limits.")
@terms("--predictors", NAMES, "The columns to fit.  [default: all others]")
@terms("--exclude", NAMES, "Columns that are not predictors.")
@terms("--categorical", NAMES, "Columns of codes, not amounts.")
@censoring("--limit", LIMIT, "The limit. Unless rows are marked, those equal to it are censored.")
@censoring(
    "--side",
    "[left|right]",
    "The side that is censored.  [default: left]",
    type=click.Choice(["left", "right"], case_sensitive=False),
)
@censoring("--lower", LIMIT, "A floor, in place of --limit and --side.")
@censoring("--upper", LIMIT, "A cap, with or without --lower.")
@censoring("--censored", MARKS, "Marks the rows that are censored.")
@censoring("--event", MARKS, "Marks the rows that are not right-censored.")
@censoring("--below", MARKS, "Marks the left-censored rows, where both sides have some.")
@censoring("--above", MARKS, "Marks the right-censored rows, likewise.")
@rows("--weights", "COLUMN", "Counts: a row of weight 2 counts as two rows.")
@rows("--sampling-weights", "COLUMN", "Survey weights. Standard errors are then robust.")
@rows("--drop-incomplete", None, "Leave out the rows with a missing value.")
@decimal_option
@sheet_option
@model(
    "--method",
    "NAME",
    "Tobit, Tobit-lasso, Tobit-SCAD, Tobit-select, t-select, CL, CL-local, CL-cv, adaptive-CL, "
    "Peng-Huang, Three-step, NL or RL.",
)
@model(
    "--distribution",
    "NAME",
    "Of a Tobit's errors: normal, logistic, extreme, or t (4 degrees of freedom, or like t:2.5). "
    "lognormal, loglogistic and weibull are the first three with --log.",
)
@model("--scale", NAMES, "Let the log of the errors' scale be linear in these columns.")
@model("--quantile", "T", "The quantile to fit.  [default: 0.5]", type=float)
@model("--lam", "NUMBER|cv", "The penalty.  [default: cv, for a penalised method]")
@model("--budget", "WORK", "The work allowed for CL's search.  [default: 3e9]", type=float)
@inference("--intervals", None, "Add standard errors, p-values and confidence intervals.")
@inference("--level", "L", "The confidence level.  [default: 0.95]", type=float)
@inference("--robust", None, "Use sandwich standard errors for a Tobit.")
@inference("--cluster", "COLUMN", "Groups the rows that are not independent.")
@inference("--targets", NAMES, "Give intervals for these.  [default: all, or those selected]")
@inference("--seed", "S", "The seed of the bootstrap.  [default: 0]", type=int)
@output("--table", "FILE", "Write the coefficients as .tex, .md, .html or .csv.", type=OUTPUT)
@output("--plot", "FILE", "Draw the intervals, or else the path of λ.", type=OUTPUT)
@output("--diagnostics", "FILE", "Draw the residuals. Figures are PNG, PDF or SVG.", type=OUTPUT)
@output("--fitted", "FILE", "Write each row's predictions as CSV.", type=OUTPUT)
@output("--save", "FILE", "Write the model as JSON, for `cens-sim predict`.", type=OUTPUT)
@output("--json as_json", None, "Print the result as JSON.")
def fit(file: Path, as_json: bool, **options: Any) -> None:
    """Fit a censored regression to the data in a file.

    FILE may be text, a workbook, Parquet, or a Stata, SPSS or SAS file.

    With --formula, --distribution, --between, --scale or --robust, the default method is the
    unpenalised likelihood, Tobit, with intervals; or with --quantile, an unpenalised quantile
    regression. Otherwise it is the censored lasso, CL, or Tobit-lasso where CL cannot serve.
    """
    from cens_sim.messages import Messages
    from cens_sim.progress import Ticker
    from cens_sim.regression.data.dataset import load_dataset
    from cens_sim.regression.fit import check_outputs, fit_dataset, write_outputs
    from cens_sim.regression.request import Request
    from cens_sim.regression.result import DataSummary
    from cens_sim.regression.summary import describe_data, describe_fit
    from cens_sim.solvers.result import SolverError
    from cens_sim.solvers.warmup import compile_kernels

    request = Request.of(**options)
    check_outputs(request, file)
    ticker = Ticker()
    messages = Messages(ticker.say, ticker)
    try:
        with ticker.during(f"Reading {file.name}"):
            dataset = load_dataset(file, request, messages)
        click.echo(f"{describe_data(DataSummary.of(dataset))}\n", err=as_json)
        with ticker.during("Fitting"):
            estimator = request.estimator(dataset, messages)
            if (
                estimator.takes_lam or estimator.traits.selects
            ):  # the others seldom need compiled code
                compile_kernels(ticker.say)
            fitted = fit_dataset(file, dataset, estimator, request, messages)
        click.echo(json.dumps(fitted.to_dict(), indent=1) if as_json else describe_fit(fitted))
        with ticker.during("Writing"):
            write_outputs(request, fitted, estimator, dataset, messages)
    except SolverError as error:
        raise click.ClickException(f"the fit failed: {error}") from None
    finally:  # warnings come last, where they are seen
        for warning in messages.warnings:
            warn(warning)


def _parse_quantiles(
    ctx: click.Context, parameter: click.Parameter, text: str | None
) -> list[float]:
    try:
        return [] if text is None else [float(word) for word in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"give numbers, like 0.1,0.9, not '{text}'.") from None


@click.command(cls=_Command)
@click.argument("saved", metavar="MODEL", type=INPUT)
@click.argument("file", type=INPUT)
@output(
    "--quantiles",
    "P,Q",
    "Also predict these quantiles of the response before censoring, like 0.1,0.9.",
    callback=_parse_quantiles,
)
@output("--out", "FILE", "The CSV file to write.  [default: standard output]", type=OUTPUT)
@decimal_option
@sheet_option
def predict(
    saved: Path,
    file: Path,
    quantiles: list[float],
    out: Path | None,
    decimal: str | None,
    sheet: str | None,
) -> None:
    """Predict the rows of FILE from a MODEL that `fit --save` wrote.

    The columns are those of `fit --fitted`. FILE needs the predictors, but not the response.
    """
    from cens_sim.files import csv_cell
    from cens_sim.messages import Messages
    from cens_sim.progress import Ticker
    from cens_sim.regression.fit import check_csv_name, check_output
    from cens_sim.regression.model import load_model
    from cens_sim.regression.prediction import Rows, csv_rows, predictions, write_predictions
    from cens_sim.regression.request import as_probability

    quantiles = [as_probability("--quantiles", quantile) for quantile in quantiles]
    if out:
        check_output("--out", out, {"the data": file, "the model": saved})
        check_csv_name("--out", out)
    ticker = Ticker()
    messages = Messages(ticker.say, ticker)
    with ticker.during("Predicting"):
        fitted = load_model(saved)
        columns = predictions(fitted, Rows.read(fitted, file, messages, decimal, sheet), quantiles)
        if out:
            write_predictions(out, columns, messages)
    for warning in messages.warnings:
        warn(warning)
    if not out:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(map(csv_cell, row) for row in csv_rows(columns, messages))
