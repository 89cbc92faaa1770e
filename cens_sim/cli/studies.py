"""The commands that do a simulation study, and those that present a finished one.

`run` and `merge` are the first kind, and `report`, `compare`, `archive` and `reproduce` the second.
"""

import csv
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from cens_sim.cli.paths import FILE, FOLDER, UserPath, study_folder
from cens_sim.errors import InputError
from cens_sim.files import csv_cell, user_path
from cens_sim.progress import Progress, say, warn
from cens_sim.wording import counted

if TYPE_CHECKING:
    from cens_sim.studies.config.study import Study
    from cens_sim.studies.report.summary import Summary
    from cens_sim.studies.run.runner import Execution

STARTED = "cens_sim.started"  # the key, in click's `meta`, of the folder that a run has begun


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
    from cens_sim.studies.report.folder import REPORT, has_stale_report
    from cens_sim.studies.report.summary import printed_table

    click.echo(printed_table(summary, terminal_width()))
    for warning in summary.warnings():
        warn(warning)
    folder = summary.folder
    if has_stale_report(folder):
        report = folder / REPORT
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
@click.option("--out", type=FILE, required=True, metavar="FILE", help="The zip file.")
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
