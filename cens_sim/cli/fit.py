"""The command that fits a user's own data."""

import csv
import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cens_sim.cli.console import say, warn
from cens_sim.errors import InputError, suggest
from cens_sim.files import writing_csv

if TYPE_CHECKING:
    from cens_sim.datafile.dataset import Dataset
    from cens_sim.estimators.estimate import Estimate
    from cens_sim.estimators.method import Method
    from cens_sim.model.arrays import Floats

OUTPUT = click.Path(dir_okay=False, path_type=Path)
PLOT_KINDS = (".png", ".pdf", ".svg")


def _names(ctx: click.Context, parameter: click.Parameter, text: str | None) -> list[str] | None:
    if text is None:
        return None
    return [
        name.strip() for name in next(csv.reader([text], skipinitialspace=True)) if name.strip()
    ]


def _penalty(ctx: click.Context, parameter: click.Parameter, text: str) -> float | None:
    if text.strip().lower() == "cv":
        return None
    try:
        if 0 <= (lam := float(text)) < math.inf:
            return lam
    except ValueError:
        pass
    raise click.BadParameter(
        f"must be cv, or a number that is not negative such as 0.05, not {text!r}"
    )


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--response", required=True, metavar="COLUMN", help="The censored column.")
@click.option(
    "--limit", metavar="NUMBER_OR_COLUMN", help="Not needed if responses read like <0.05."
)
@click.option(
    "--side", type=click.Choice(["left", "right"], case_sensitive=False), help="[default: left]"
)
@click.option(
    "--predictors", metavar="A,B,...", callback=_names, help="[default: all other columns]"
)
@click.option(
    "--method",
    default="CL",
    metavar="NAME",
    help="CL (the default), CL-local, CL-cv, adaptive-CL, NL, RL, Tobit-lasso or Tobit-select.",
)
@click.option("--lam", default="cv", metavar="NUMBER|cv", callback=_penalty, help="[default: cv]")
@click.option(
    "--budget", type=click.FloatRange(0), metavar="WORK", help="For CL's search.  [default: 3e9]"
)
@click.option(
    "--categorical", metavar="A,B,...", callback=_names, help="Columns of codes, not amounts."
)
@click.option("--drop-incomplete", is_flag=True, help="Leave out rows with a missing value.")
@click.option("--decimal", type=click.Choice([".", ","]), help="Where the file leaves it open.")
@click.option("--sheet", metavar="NAME", help="Of a workbook with several.")
@click.option("--plot", type=OUTPUT, help="Draw the path and its cross-validation curve.")
@click.option("--fitted", type=OUTPUT, help="Write the latent and censored predictions as CSV.")
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
def fit(
    file: Path,
    method: str,
    lam: float | None,
    budget: float | None,
    plot: Path | None,
    fitted: Path | None,
    as_json: bool,
    **choices: Any,
) -> None:
    """Fit censored data from a CSV, TSV or xlsx file.

    The intercept is unpenalised, predictors are standardised for the penalty, and coefficients
    are in the data's own units.
    """
    from cens_sim.datafile.dataset import Choices, load_dataset
    from cens_sim.fitting.model import Model
    from cens_sim.solvers.compiled.warmup import compile_kernels
    from cens_sim.solvers.result import SolverError

    chosen = _find_method(method)
    _check_outputs(file, plot, fitted, chosen)
    options = {} if budget is None else {"budget": budget}
    if options and ("budget" not in chosen.options.model_fields or budget != budget):
        raise InputError("--budget must be a number, and applies only to CL and CL-cv")
    if lam is not None and chosen.family is None:
        warn(f"{chosen.name} tunes itself, so --lam is not used.")
    given = {name: value for name, value in choices.items() if value is not None}
    dataset = load_dataset(file, Choices(**given), say)

    compile_kernels(say)
    model = Model.prepare(
        chosen, dataset.X, dataset.y, dataset.limits, dataset.side, names=tuple(dataset.names)
    )
    try:
        estimate = model.fit(lam if chosen.family else None, **options)
    except SolverError as error:
        raise click.ClickException(f"the fit failed: {error}") from None
    result = _result(chosen, dataset, estimate)
    click.echo(json.dumps(result, indent=1) if as_json else _in_words(result, estimate))

    latent = estimate.latent(dataset.X)
    if weakness := model.weakness(estimate, latent):
        warn(weakness)
    for warning in estimate.warnings:
        warn(warning)
    if fitted:
        _write_fitted(fitted, dataset, latent)
    if plot:
        from cens_sim.report.figures import save
        from cens_sim.report.path import path_figure

        save(path_figure(*model.path(estimate), dataset.names, estimate.lam or 0.0), plot)


def _find_method(name: str) -> "Method":
    from cens_sim.estimators.method import METHODS

    usable = {key: method for key, method in METHODS.items() if not method.needs_truth}
    for key, method in METHODS.items():
        if key.lower() == name.strip().lower():
            if method.needs_truth:
                raise InputError(f"--method {key} needs the true support; {suggest('', usable)}")
            return method
    raise InputError(f"--method: unknown name '{name}'; {suggest(name, usable)}")


def _check_outputs(file: Path, plot: Path | None, fitted: Path | None, method: "Method") -> None:
    for option, path in (("--plot", plot), ("--fitted", fitted)):
        if path and path.exists() and path.samefile(file):
            raise InputError(f"{option} {path} would overwrite the data")
        if path and not path.parent.is_dir():
            raise InputError(f"{option} {path}: there is no folder {path.parent}")
    if fitted and fitted.suffix.lower() in (*PLOT_KINDS, ".xlsx", ".xls"):
        raise InputError(f"--fitted {fitted}: this file is written as CSV; name it so")
    if plot and plot.suffix.lower() not in PLOT_KINDS:
        raise InputError(f"--plot {plot}: the name must end in one of {', '.join(PLOT_KINDS)}")
    if plot and method.family is None:
        raise InputError(f"--plot: {method.name} has no path of λ to draw")


def _result(method: "Method", dataset: "Dataset", estimate: "Estimate") -> dict[str, Any]:
    return {
        "method": method.name,
        "side": dataset.side,
        "rows": len(dataset.y),
        "censored": int((dataset.y == dataset.limits).sum()),
        "lambda": estimate.lam,
        "objective": estimate.objective,
        "status": estimate.status,
        "gap": estimate.gap,
        **({"sigma": estimate.sigma, "loglik": estimate.loglik} if estimate.sigma else {}),
        "intercept": estimate.intercept,
        "coefficients": dict(zip(dataset.names, estimate.coef.tolist(), strict=True)),
    }


def _in_words(result: dict[str, Any], estimate: "Estimate") -> str:
    from tabulate import tabulate

    meaning = {
        "optimal": "proved",
        "local": "not proved",
        "budget": "the best point found before the search was cut short",
    }
    gap = "" if result["gap"] is None else f"; gap {result['gap']:.2%}"
    rows, censored = result["rows"], result["censored"]
    facts = [
        ("Method", result["method"]),
        ("Rows", f"{rows:,}, of which {censored:,} are {result['side']}-censored"),
        ("λ", f"{result['lambda']:.6g}" + ", by cross-validation" * bool(estimate.curve)),
        ("Objective", f"{result['objective']:.8g}"),
        ("Status", f"{result['status']} ({meaning[result['status']]}){gap}"),
    ]
    if estimate.sigma:
        facts += [("σ", f"{result['sigma']:.6g}"), ("Log-likelihood", f"{result['loglik']:.4f}")]
    nonzero = [(name, value) for name, value in result["coefficients"].items() if value]
    terms = [("(intercept)", result["intercept"]), *nonzero]
    return "\n\n".join(
        [
            tabulate(facts, tablefmt="plain", disable_numparse=True),
            tabulate(terms, ["Predictor", "Coefficient"], floatfmt=".6g", disable_numparse=[0]),
            f"{len(nonzero)} of {len(result['coefficients'])} coefficients are not zero.",
        ]
    )


def _write_fitted(path: Path, dataset: "Dataset", latent: "Floats") -> None:
    clip = max if dataset.side == "left" else min
    header = ["row", "response", "limit", "censored", "latent_prediction", "censored_prediction"]
    with writing_csv(path, header) as add_row:
        for row, y, limit, value in zip(
            dataset.rows, dataset.y, dataset.limits, latent, strict=True
        ):
            add_row([row, y, limit, int(y == limit), value, clip(value, limit)])
