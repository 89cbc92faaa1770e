"""The commands for simulation studies, and the one that copies the shipped examples.

`run` and `merge` do a study; `report`, `compare`, `archive` and `reproduce` present finished ones;
`replay` and `data` look into one replicate; and `init` and `example` write files to start from.
"""

import ast
import csv
import math
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from cens_sim.cli.paths import UserPath
from cens_sim.errors import InputError, suggest
from cens_sim.files import SHIPPED_CONFIGS, csv_cell, user_path, write_text, writing_csv
from cens_sim.progress import Progress, say, warn
from cens_sim.wording import counted

if TYPE_CHECKING:
    from cens_sim.studies.config.study import Study
    from cens_sim.studies.report.summary import Summary
    from cens_sim.studies.run.runner import Execution
    from cens_sim.studies.run.store import Record
    from cens_sim.studies.simulation.sample import Sample

STARTED = "cens_sim.started"  # the key, in click's `meta`, of the folder that a run has begun
FOLDER = UserPath(file_okay=False)
MOST_COEFFICIENTS = 20  # `replay` prints no more than this
EXAMPLES = SHIPPED_CONFIGS.with_name("examples")  # an example is the files that share a stem

# The description of each other file, and a command to try. A study describes itself in its file.
_OTHER_FILES = {
    "slurm.sh": (
        "A script that runs a study as a SLURM job array, and merges its shards.",
        "sh slurm.sh study.yaml 20",
    ),
    "wells.csv": (
        "Generated data on lead in 120 wells, with results below the detection limit.",
        "cens-sim fit wells.csv --response lead --log --intervals",
    ),
}


def _check_jobs(ctx: click.Context, parameter: click.Parameter, jobs: int | None) -> int | None:
    if jobs == 0:
        raise click.BadParameter("must be 1 or more, or -1 for all cores")
    return jobs


jobs_option = click.option(
    "--jobs",
    type=click.IntRange(-1, 1024),
    callback=_check_jobs,
    metavar="N",
    help="How many processes to use.  [default: all cores]",
)
seed_option = click.option("--seed", type=int, metavar="S", help="Use this seed, not the config's.")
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
study_folder = click.argument("folder", metavar="DIR", type=UserPath(exists=True, file_okay=False))


@click.command()
@click.argument("config", type=UserPath())
@click.option(
    "--out",
    type=FOLDER,
    metavar="DIR",
    help="The folder for the results.  [default: results/<config's name>]",
)
@jobs_option
@click.option("--replicates", type=int, metavar="R", help="Run this many, not the config's number.")
@seed_option
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@click.option("--retry-failed", is_flag=True, help="Run again the fits that are stored as failed.")
@click.option(
    "--refit", multiple=True, metavar="NAME", help="Discard and redo an estimator's fits."
)
@click.option("--shard", metavar="I/N", help="Run only part I of N, for `merge` to join later.")
@click.option("--dry-run", is_flag=True, help="List the designs and the fits still to do.")
@click.pass_context
def run(
    ctx: click.Context,
    config: Path,
    out: Path | None,
    jobs: int | None,
    replicates: int | None,
    seed: int | None,
    scheduler: str | None,
    retry_failed: bool,
    refit: tuple[str, ...],
    shard: str | None,
    dry_run: bool,
) -> None:
    """Run a study, or carry one on, and print its table.

    CONFIG is a YAML file, or the name of a built-in one such as table1. A config that names a
    function runs that code.
    """
    from cens_sim.studies.api import folder_for, run_in, run_shard
    from cens_sim.studies.config.load import load_study
    from cens_sim.studies.run.plan import Shard
    from cens_sim.studies.run.runner import Execution

    part = None if shard is None else Shard.parse(shard)
    study = load_study(config, replicates=replicates, seed=seed, warn=warn)
    folder, progress = folder_for(study, out, part), Progress()
    how = Execution(jobs, scheduler, retry_failed, refit, say, warn, progress, part)
    if dry_run:
        click.echo(_describe_work(study, folder, how))
        return
    ctx.meta[STARTED] = folder
    with progress:
        if part:
            if failed := run_shard(folder, study, how):
                warn(f"{counted(failed, 'fit')} failed. The merge will list each failure.")
            say(f"Shard {part} is in {folder}. Once all are done, join them with `cens-sim merge`.")
            ctx.exit(1 if failed else 0)
        summary, _ = run_in(folder, study, how)
    ctx.exit(_show_results(summary))


def _show_results(summary: "Summary") -> int:
    """Print a finished study's table and warnings, and return the exit status."""
    from cens_sim.render.table import terminal_width
    from cens_sim.studies.report.summary import printed_table
    from cens_sim.studies.run.store import FILE

    click.echo(printed_table(summary, terminal_width()))
    for warning in summary.warnings():
        warn(warning)
    folder = summary.folder
    report, store = folder / "report.html", folder / FILE
    if report.exists() and report.stat().st_mtime_ns < store.stat().st_mtime_ns:
        warn(f"{report} and its figures are out of date; run `cens-sim report {folder}` again.")
    say(f"Results are in {folder}.")
    return 1 if summary.total()["failed"] else 0


def _describe_work(study: "Study", folder: Path, how: "Execution") -> str:
    """Return what --dry-run prints: the designs, and how many fits each still needs."""
    from tabulate import tabulate

    from cens_sim.studies.report.settings import setting_rows
    from cens_sim.studies.run.runner import checked_plan
    from cens_sim.studies.run.store import Store

    with Store.open(folder) as store:
        plan = checked_plan(study, store, how)
        workloads, fits = plan.workloads(), plan.fits_at_most()
    headers, rows = setting_rows(study.designs)
    rows = [[*row, str(work.missing)] for row, work in zip(rows, workloads, strict=True)]
    missing, unscored = map(sum, zip(*workloads, strict=True))
    size = [
        counted(len(study.designs), "design"),
        ("up to " if study.precision else "") + counted(study.replicates, "replicate"),
        ", ".join(estimator.name for estimator in study.estimators),
    ]
    to_do = f"{missing} of {fits} fits still to do in {folder}"
    if study.precision and missing and not how.shard:
        to_do += ", unless designs reach their precision sooner"
    if unscored:
        to_do += f", and {unscored} stored fits to score on a new metric or term"
    table = tabulate(rows, [*headers, "Fits to do"], disable_numparse=True, stralign="right")
    return f"{table}\n\n{' × '.join(size)}\n{to_do}."


@click.command()
@click.argument(
    "folders",
    metavar="DIR...",
    nargs=-1,
    required=True,
    type=UserPath(exists=True, file_okay=False),
)
@click.option("--out", type=FOLDER, required=True, metavar="DIR", help="The folder for the whole.")
@click.pass_context
def merge(ctx: click.Context, folders: tuple[Path, ...], out: Path) -> None:
    """Join the shards of a study, and print its table.

    Each DIR is the folder of a `run --shard`. The outputs are those that one run would write.
    """
    from cens_sim.studies.api import merge_into

    ctx.exit(_show_results(merge_into(out, folders, warn)))


@click.command()
@study_folder
@click.option(
    "--out", type=UserPath(dir_okay=False), required=True, metavar="FILE", help="The zip file."
)
def archive(folder: Path, out: Path) -> None:
    """Pack a finished study into one file, to be run again elsewhere.

    It holds the config, the files that this needs, the outputs and the package versions. If the
    study names functions of yours, they are loaded to check that they have not changed.
    """
    from cens_sim.studies.archive import write_archive

    command = write_archive(folder, out, warn)
    say(f"Wrote {out}. Once it is unpacked, this runs the study again: {command}")


@click.command()
@study_folder
@click.option(
    "--by",
    "--axis",
    multiple=True,
    metavar="SETTING",
    help="Plot against this setting, such as n; may be repeated.  [default: those that suit]",
)
def report(folder: Path, by: tuple[str, ...]) -> None:
    """Write report.html and figures for a finished or partial study."""
    from cens_sim.studies.report.page import write_report

    say("Drawing the figures and writing the report.")
    click.echo(write_report(folder, [name for names in by for name in names.split(",")]))


def _check_tolerance(ctx: click.Context, parameter: click.Parameter, tolerance: float) -> float:
    if math.isnan(tolerance) or not 0 <= tolerance <= 1:
        raise click.BadParameter("must be from 0 to 1, as 0.1 is for 10%")
    return tolerance


@click.command()
@study_folder
@click.argument("published", metavar="PUBLISHED.csv", required=False)
@click.option(
    "--template",
    is_flag=True,
    help="Do not compare: write PUBLISHED.csv with a row for each result, for you to fill in. "
    "With no file named, print it.",
)
@click.option(
    "--replicates",
    type=click.IntRange(1, 10**12),
    metavar="R",
    help="The paper's number of replicates, if the file lacks it.",
)
@click.option(
    "--tolerance",
    default=0.1,
    callback=_check_tolerance,
    metavar="T",
    help="The relative difference at which a cell disagrees, if the paper's Monte Carlo error is "
    "unknown.  [default: 0.1]",
)
@click.option("--sheet", metavar="NAME", help="The sheet to read, if the file is a workbook.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The file's decimal mark.")
@click.option(
    "--out", type=FOLDER, metavar="DIR", help="Where to write the comparison.  [default: DIR]"
)
def compare(
    folder: Path,
    published: str | None,
    template: bool,
    replicates: int | None,
    tolerance: float,
    sheet: str | None,
    decimal: str | None,
    out: Path | None,
) -> None:
    """Set a study beside a published table.

    PUBLISHED.csv has a row for each number: some of the study's settings (or design), estimator,
    metric and value, and optionally term, sd and replicates. The names table1 and koenker stand for
    the tables that are built in.
    """
    from cens_sim.papers.published import find_published
    from cens_sim.render.table import terminal_width
    from cens_sim.studies.report.comparison import Comparison
    from cens_sim.studies.report.folder import read_folder
    from cens_sim.studies.report.published import read_published

    if template:
        _write_template(folder, published)
        return
    if published is None:
        raise click.UsageError(
            "Missing argument 'PUBLISHED.csv'. --template writes one to fill in."
        )
    table = read_published(find_published(published), sheet=sheet, decimal=decimal)
    comparison = Comparison.of(read_folder(folder)[1], table, replicates, tolerance)
    click.echo(comparison.as_text(terminal_width()))
    for warning in comparison.warnings:
        warn(warning)
    page = comparison.write(out or folder)
    say(f"The figure and every cell are in {page}, and the numbers in comparison.csv.")


def _write_template(folder: Path, file: str | None) -> None:
    from cens_sim.studies.report.folder import read_folder, write_rows
    from cens_sim.studies.report.published import template_rows

    rows = template_rows(read_folder(folder)[1][0].study)
    if file is None:
        lines = [list(rows[0]), *(row.values() for row in rows)]
        csv.writer(sys.stdout, lineterminator="\n").writerows(map(csv_cell, row) for row in lines)
        return
    path = user_path(file)
    if path.exists():
        raise InputError(f"{path} exists already; name another file for the template")
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path}: the template is a CSV file, so its name must end in .csv")
    path.parent.mkdir(parents=True, exist_ok=True)
    write_rows(path, rows)
    say(
        f"Wrote {counted(len(rows), 'row')} to {path}. Fill in `value` where the paper has one, "
        "and `sd` and `replicates` if it gives them. Then run this command without --template."
    )


@click.command()
@click.option("--out", type=FOLDER, metavar="DIR", help="[default: results, or results/quick]")
@jobs_option
@click.option("--quick", is_flag=True, help="Small runs, which may leave claims inconclusive.")
@click.pass_context
def reproduce(ctx: click.Context, out: Path | None, jobs: int | None, quick: bool) -> None:
    """Test each claim of Müller and van de Geer's paper.

    It takes minutes, and carries on where it stopped if it is run again.
    """
    from tabulate import tabulate

    from cens_sim.papers.reproduction import run_studies, write_findings
    from cens_sim.render.table import terminal_width
    from cens_sim.studies.run.runner import Execution

    out = out or Path("results/quick" if quick else "results")
    ctx.meta[STARTED] = out
    with Progress() as progress:
        studies = run_studies(out, Execution(jobs, say=say, progress=progress), quick)
    rows = [(f.id, f.claim, f.verdict) for f in write_findings(studies, out, quick)]
    width = terminal_width()
    widest = [None, max(width - 20, 20), None] if width else None
    click.echo(tabulate(rows, ["", "Claim", "Verdict"], maxcolwidths=widest))
    say(f"The evidence is in {out / 'REPRODUCTION.md'} and {out / 'report.html'}.")
    ctx.exit(int(any(one.failures for results in studies.values() for one in results)))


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


@click.command()
@click.argument("file", type=UserPath(dir_okay=False), default="study.yaml")
def init(file: Path) -> None:
    """Write a commented config to start from, by default study.yaml."""
    if file.exists():
        raise InputError(f"{file} exists already; name another file")
    file.parent.mkdir(parents=True, exist_ok=True)
    write_text(file, (SHIPPED_CONFIGS / "starter.yaml").read_text(encoding="utf-8"))
    say(f"Wrote {file}. Edit it, then: cens-sim run {file}")


@click.command()
@click.argument("name", required=False)
def example(name: str | None) -> None:
    """List the examples, or copy one into the working folder."""
    examples = _find_examples()
    if name is None:
        listing = click.HelpFormatter()
        listing.write_dl([(stem, _describe_example(files)[0]) for stem, files in examples.items()])
        click.echo(f"{listing.getvalue()}\nCopy one here with: cens-sim example NAME")
        return
    if not (files := examples.get(Path(name).stem.casefold())):
        raise InputError(f"there is no example '{name}'; {suggest(name, examples)}")
    for file in files:
        if (copy := Path(file.name)).exists() and copy.read_bytes() != file.read_bytes():
            raise InputError(f"{copy} exists already; move it away, or work in another folder")
    for file in files:
        if not Path(file.name).exists():
            shutil.copyfile(file, file.name)
    say(f"Wrote {', '.join(file.name for file in files)}. Try: {_describe_example(files)[1]}")


def _find_examples() -> dict[str, list[Path]]:
    """Return the files of each example, by its name."""
    examples: dict[str, list[Path]] = {}
    for file in sorted(EXAMPLES.iterdir()):
        if file.suffix in (".csv", ".py", ".R", ".sh", ".yaml") and not file.name.startswith("."):
            examples.setdefault(file.stem, []).append(file)
    return examples


def _describe_example(files: list[Path]) -> tuple[str, str]:
    """Return a line that says what an example is, and the command that runs it."""
    by_suffix = {file.suffix: file for file in files}
    if config := by_suffix.get(".yaml"):
        comment = config.read_text(encoding="utf-8").partition("\n")[0]
        return comment.removeprefix("# "), f"cens-sim run {config.name}"
    if script := by_suffix.get(".py"):
        docstring = ast.get_docstring(ast.parse(script.read_bytes())) or ""
        return docstring.partition("\n")[0], f"python {script.name}"
    return _OTHER_FILES[files[0].name]
