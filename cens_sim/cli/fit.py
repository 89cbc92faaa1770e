"""The commands that fit a user's own data, and predict from a saved fit."""

import csv
import json
import sys
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import click

from cens_sim.cli.paths import UserPath
from cens_sim.files import csv_cell
from cens_sim.messages import Messages, Option
from cens_sim.progress import Ticker, warn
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
  Two quantiles, with no assumption about the errors' distribution:
    cens-sim fit wells.csv --formula "log(lead) ~ depth + ph" --quantile 0.5,0.75
  The censored lasso on all the other columns, with a plot of its path:
    cens-sim fit wells.csv --response lead --log --plot path.png
"""


class _Flag(click.Option):
    """The flag for a declared option. Its text is left to the declaration's own check."""

    def __init__(self, name: str, declared: Declaration) -> None:
        spellings = [str(Option.named(word)) for word in (name, declared.alias) if word]
        takes: dict[str, Any] = {"metavar": declared.kind.placeholder}
        takes = takes if declared.kind.placeholder else {"is_flag": True}
        super().__init__([*spellings, name], help=declared.help, **takes)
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
def fit(file: Path, as_json: bool, **given: Any) -> None:
    """Fit a censored regression to the data in a file.

    FILE may be text, a workbook, Parquet, or a Stata, SPSS or SAS file.

    With --formula, --distribution, --between, --scale or --robust, the default method is the
    unpenalised likelihood, Tobit, with intervals; or with --quantile, an unpenalised quantile
    regression. Otherwise it is the censored lasso, CL, or Tobit-lasso where CL cannot serve.
    """
    from cens_sim.regression.data.dataset import load_dataset
    from cens_sim.regression.fit import checked_options, fit_dataset
    from cens_sim.regression.method import choose_estimator
    from cens_sim.regression.outputs import write_outputs
    from cens_sim.regression.publication import quantile_table
    from cens_sim.regression.result import DataSummary
    from cens_sim.regression.summary import describe_data, describe_fit
    from cens_sim.render.table import as_text
    from cens_sim.solvers.result import SolverError
    from cens_sim.solvers.warmup import compile_kernels

    options = checked_options(file, given)
    ticker = Ticker()
    messages = Messages(ticker.say, ticker)
    try:
        with ticker.during(f"Reading {file.name}"):
            dataset = load_dataset(file, options, messages)
        click.echo(f"{describe_data(DataSummary.of(dataset))}\n", err=as_json)
        with ticker.during("Fitting"):
            estimator = choose_estimator(options, dataset, messages)
            if estimator.takes_lam or estimator.traits.selects:  # the others seldom need kernels
                compile_kernels(ticker.say)
            fits = fit_dataset(file, dataset, estimator, options, messages)
        models = [fit.model for fit in fits]
        if as_json:
            results = [model.to_dict() for model in models]
            click.echo(json.dumps(results if results[1:] else results[0], indent=1))
        else:
            click.echo("\n\n".join(map(describe_fit, models)))
            if models[1:]:
                click.echo(f"\n{as_text(quantile_table(models))}")
        with ticker.during("Writing"):
            write_outputs(options, fits, dataset, messages)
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
    from cens_sim.regression import storage
    from cens_sim.regression.outputs import check_outputs, csv_rows, write_columns
    from cens_sim.regression.prediction import predictions
    from cens_sim.regression.rows import EncodedRows

    options = PredictOptions.of(**given)
    check_outputs(options, {"the data": file, "the model": saved})
    ticker = Ticker()
    messages = Messages(ticker.say, ticker)
    with ticker.during("Predicting"):
        model = storage.load(saved)
        rows = EncodedRows.read(model, file, options, messages)
        columns = predictions(model, rows, options, messages)
        if options.out:
            write_columns(options.out, columns, messages)
    for warning in messages.warnings:
        warn(warning)
    if not options.out:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(map(csv_cell, columns))
        writer.writerows(map(csv_cell, row) for row in csv_rows(columns, messages))
