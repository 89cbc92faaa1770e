"""The commands that look into one replicate of a study: `replay` and `data`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from cens_sim.cli.paths import FOLDER, UserPath
from cens_sim.cli.studies import seed_option
from cens_sim.errors import InputError
from cens_sim.files import writing_csv
from cens_sim.progress import say, warn

if TYPE_CHECKING:
    from cens_sim.studies.config.study import Study
    from cens_sim.studies.run.store import Record
    from cens_sim.studies.simulation.sample import Sample

MOST_COEFFICIENTS = 20  # `replay` prints no more than this

design_option = click.option(
    "--design",
    type=click.IntRange(1),
    required=True,
    metavar="D",
    help="The design's number in the tables, from 1.",
)
replicate_option = click.option(
    "--replicate",
    type=click.IntRange(1),
    required=True,
    metavar="R",
    help="The replicate's number, from 1.",
)


@click.command()
@click.argument("source", metavar="DIR_OR_CONFIG", type=UserPath())
@design_option
@replicate_option
@click.option("--estimator", required=True, metavar="NAME", help="Its name in the tables.")
@seed_option
@click.option("--debug", is_flag=True, help="Run with no time limit, and open pdb on an error.")
@click.pass_context
def replay(
    ctx: click.Context,
    source: Path,
    design: int,
    replicate: int,
    estimator: str,
    seed: int | None,
    debug: bool,
) -> None:
    """Do one fit of a study again, and show it or its traceback.

    Nothing is stored. If the study names functions of yours, it runs them as they are now.
    """
    from cens_sim.solvers.warmup import compile_kernels
    from cens_sim.studies.config.load import load_study
    from cens_sim.studies.run import replay as replaying
    from cens_sim.studies.simulation.sample import draw_sample

    if replaying.is_study_folder(source):
        if seed is not None:
            raise InputError(f"--seed: {source} is a study's folder, which has its own")
        study = replaying.single_from_folder(source, design, estimator, say)
    else:
        study = replaying.single(load_study(source, seed=seed, warn=warn), design, estimator)
    _warn_if_past_last_replicate(study, replicate)
    compile_kernels(say)
    sample = draw_sample(study.designs[0], study.seed, replicate)
    record = _fit_in_debugger(study, sample) if debug else replaying.replay(study, replicate)
    click.echo(f"{study.estimators[0].name} in design {design}, replicate {replicate}")
    click.echo("\n".join(_describe_fit(study, sample, record)))
    ctx.exit(int(record.status == "failed"))


def _fit_in_debugger(study: "Study", sample: "Sample") -> "Record":
    """Fit in this process with no time limit, and open the debugger on an error or Ctrl-C."""
    import faulthandler
    import pdb
    import traceback

    from cens_sim.returned import message_of
    from cens_sim.studies.run.batch import fit_sample
    from cens_sim.studies.run.store import Record

    faulthandler.enable(2)
    try:
        return Record.of(
            fit_sample(study.estimators[0], sample, study.intervals, study.track), sample
        )
    except (Exception, KeyboardInterrupt) as error:
        traceback.print_exc()
        pdb.post_mortem()
        return Record.failure(sample).failed(message_of(error, study.estimators[0].name))


def _describe_fit(study: "Study", sample: "Sample", record: "Record") -> Iterator[str]:
    """Yield the lines that show a fit: its data, its scores, and its coefficients and the truth."""
    import numpy as np
    from tabulate import tabulate

    yield f"Data: {_data_in_words(sample)}"
    yield f"Status: {record.status}"
    yield from (f"Warning: {message}" for message in record.details.get("warnings", ()))
    if record.status == "failed":
        yield record.details.get("traceback") or record.message
        return
    fit = record.estimate(len(sample.beta))
    numbers = {"lambda": fit.lam, "objective": fit.objective, "gap": fit.gap, "sigma": fit.sigma}
    numbers |= {name: record.scores.get(study.metric(name).key) for name in study.metrics}
    yield from (f"{name}: {value}" for name, value in numbers.items() if value is not None)
    yield from (f"extras.{name}: {value}" for name, value in (fit.extras or {}).items())
    yield f"seconds: {fit.seconds:.3g}"

    largest = np.argsort(-np.abs(fit.coef) - np.abs(sample.beta), kind="stable")[:MOST_COEFFICIENTS]
    columns = sorted(j for j in largest.tolist() if fit.coef[j] or sample.beta[j])
    rows = [[f"x{j + 1}", fit.coef[j], sample.beta[j]] for j in columns]
    if sample.fit_intercept or fit.intercept:
        rows.insert(0, ["intercept", fit.intercept, sample.intercept])
    yield "\n" + tabulate(rows, ["Term", "Estimate", "Truth"])
    if more := np.count_nonzero((fit.coef != 0) | (sample.beta != 0)) - len(columns):
        yield f"and {more} smaller ones"
    if intervals := fit.intervals:
        names = [f"x{term + 1}" if term >= 0 else "intercept" for term in intervals.terms]
        bounds = list(zip(names, intervals.low, intervals.high, strict=True))[:MOST_COEFFICIENTS]
        yield f"\nIntervals: {intervals.method}\n" + tabulate(bounds, ["Term", "Low", "High"])
        yield from intervals.notes


def _data_in_words(sample: "Sample") -> str:
    """Describe a replicate's data, as in "n = 70, p = 250, 48% left-censored"."""
    n, p = sample.X.shape
    words = f"n = {n:,}, p = {p:,}, {sample.censored_share:.0%} {sample.side}-censored"
    if sample.fit_intercept:
        words += f", intercept {sample.intercept!r}"
    if sample.quantile != 0.5:
        words += f", quantile {sample.quantile!r}"
    return words


def _warn_if_past_last_replicate(study: "Study", replicate: int) -> None:
    if replicate > study.replicates:
        warn(f"{study.name} has {study.replicates} replicates; this one belongs to a longer run")


@click.command()
@click.argument("config", type=UserPath())
@design_option
@replicate_option
@click.option(
    "--out", type=FOLDER, required=True, metavar="DIR", help="The folder for data.csv and beta.csv."
)
@seed_option
def data(config: Path, design: int, replicate: int, out: Path, seed: int | None) -> None:
    """Export the data of one replicate, at full precision."""
    from cens_sim.studies.config.load import load_study
    from cens_sim.studies.run.replay import design_numbered
    from cens_sim.studies.simulation.sample import draw_sample

    study = load_study(config, seed=seed, warn=warn)
    sample = draw_sample(design_numbered(study, design), study.seed, replicate)
    _warn_if_past_last_replicate(study, replicate)
    out.mkdir(parents=True, exist_ok=True)
    predictors = (f"x{j}" for j in range(1, len(sample.beta) + 1))
    with writing_csv(out / "data.csv", ["y", "c", *predictors]) as add_row:
        for y, c, x in zip(sample.y, sample.c, sample.X, strict=True):
            add_row([y, c, *x])
    with writing_csv(out / "beta.csv", ["beta"]) as add_row:
        for beta in sample.beta:
            add_row([beta])
    say(f"Wrote data.csv and beta.csv in {out}: {_data_in_words(sample)}.")
    say(f"On the mean loss, λ = {sample.lam!r}.")
