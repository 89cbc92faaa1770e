"""The commands that read finished studies: report, compare and reproduce."""

import csv
import math
import sys
from pathlib import Path

import click

from cens_sim.cli.studies import FOLDER, STARTED, jobs_option
from cens_sim.errors import InputError
from cens_sim.files import csv_cell
from cens_sim.messages import counted
from cens_sim.progress import Progress, say, warn

study_folder = click.argument(
    "folder", metavar="DIR", type=click.Path(exists=True, file_okay=False, path_type=Path)
)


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


def _is_share(ctx: click.Context, parameter: click.Parameter, tolerance: float) -> float:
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
    callback=_is_share,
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
    path = Path(file).expanduser()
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
