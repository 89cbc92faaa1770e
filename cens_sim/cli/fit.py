"""The commands that fit a user's own data, and predict from a saved fit."""

import csv
import json
import sys
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import click

from cens_sim.cli.paths import UserPath
from cens_sim.messages import Option
from cens_sim.progress import warn
from cens_sim.regression.options import (
    COLUMNS,
    Declaration,
    DeclaredOptions,
    FitOptions,
    PredictOptions,
)

INPUT = UserPath(exists=True, dir_okay=False)

EXAMPLES = """\b
Examples, on the file that `cens-sim example wells` writes:
  A lognormal Tobit with a table for a paper, from results like <1.0:
    cens-sim fit wells.csv --formula "log(lead) ~ depth + ph + site" --table table.tex
  The upper quartile, with no assumption about the errors' distribution:
    cens-sim fit wells.csv --formula "log(lead) ~ depth + ph" --quantile 0.75
  The censored lasso on all the other columns, with a plot of its path:
    cens-sim fit wells.csv --response lead --log --plot path.png
"""


class _Flag(click.Option):
    """The flag for a declared option. Its text is left to the declaration's own check."""

    def __init__(self, name: str, declared: Declaration) -> None:
        spellings = [str(Option.named(word)) for word in (name, declared.alias) if word]
        placeholder = declared.kind.placeholder
        super().__init__(
            [*spellings, name], metavar=placeholder, is_flag=not placeholder, help=declared.help
        )
        self.section = declared.section


def _flags(options: type[DeclaredOptions]) -> list[click.Parameter]:
    return [_Flag(*item) for item in options.declarations().items()]


class _Command(click.Command):
    """A command whose help has sections, and which refuses an option that is given twice."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections = defaultdict(list)
        for option in self.get_params(ctx):
            if isinstance(option, click.Option) and (record := option.get_help_record(ctx)):
                sections[getattr(option, "section", "Output")].append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        # Click would keep the last of an option's values, and so lose a limit without a word.
        _, _, given = self.make_parser(ctx).parse_args(list(args))
        for option, count in Counter(given).items():
            if count > 1 and isinstance(option, click.Option) and not option.is_flag:
                advice = "give it once"
                if option.name in ("limit", "side"):
                    advice = "for two limits, give --lower and --upper"
                elif option.metavar == COLUMNS.placeholder:
                    advice = "list the names in one, like A,B"
                raise click.UsageError(f"{option.opts[0]} is repeated; {advice}.", ctx)
        return super().parse_args(ctx, args)


@click.command(cls=_Command, params=_flags(FitOptions), epilog=EXAMPLES)
@click.argument("file", type=INPUT)
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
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
    from cens_sim.regression.method import choose_estimator
    from cens_sim.regression.result import DataSummary
    from cens_sim.regression.summary import describe_data, describe_fit
    from cens_sim.solvers.result import SolverError
    from cens_sim.solvers.warmup import compile_kernels

    request = FitOptions.of(**options)
    check_outputs(request, file)
    ticker = Ticker()
    messages = Messages(ticker.say, ticker)
    try:
        with ticker.during(f"Reading {file.name}"):
            dataset = load_dataset(file, request, messages)
        click.echo(f"{describe_data(DataSummary.of(dataset))}\n", err=as_json)
        with ticker.during("Fitting"):
            estimator = choose_estimator(request, dataset, messages)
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


@click.command(cls=_Command, params=_flags(PredictOptions))
@click.argument("saved", metavar="MODEL", type=INPUT)
@click.argument("file", type=INPUT)
def predict(saved: Path, file: Path, **given: Any) -> None:
    """Predict the rows of FILE from a MODEL that `fit --save` wrote.

    The columns are those of `fit --fitted`. FILE needs the predictors, but not the response.
    """
    from cens_sim.files import csv_cell
    from cens_sim.messages import Messages
    from cens_sim.progress import Ticker
    from cens_sim.regression.fit import check_csv_name, check_output
    from cens_sim.regression.model import load_model
    from cens_sim.regression.prediction import Rows, csv_rows, predictions, write_predictions

    options = PredictOptions.of(**given)
    quantiles, out, decimal, sheet = options.quantiles, options.out, options.decimal, options.sheet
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
