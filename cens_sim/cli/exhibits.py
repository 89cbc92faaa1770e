"""The commands that make a paper's tables and figures from a study: `table` and `plot`."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from cens_sim.cli.paths import FILE, study_folder
from cens_sim.progress import say, warn


def _names(ctx: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> list[str]:
    """Split lists of names at their commas, except those in brackets, as in "mine (a=1, b=2)"."""
    return [name.strip() for text in texts for name in re.split(r",(?![^()]*\))", text)]


def _conditions(
    ctx: click.Context, parameter: click.Parameter, texts: tuple[str, ...]
) -> dict[str, str]:
    """Read conditions such as "n=80,160" and "n=80,p=5". A setting named twice may have either."""
    conditions: dict[str, str] = {}
    for condition in (part for text in texts for part in re.split(r",(?=[^,=]+=)", text)):
        name, _, value = map(str.strip, condition.partition("="))
        if not (name and value):
            raise click.BadParameter(f"'{condition}' is not a setting and a value, as in n=80")
        conditions[name] = f"{conditions[name]},{value}" if name in conditions else value
    return conditions


def _inches(
    ctx: click.Context, parameter: click.Parameter, text: str | None
) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        width, height = map(float, re.split("[xX×]", text))
    except ValueError:
        raise click.BadParameter("give a width and a height in inches, as in 3.3x2.5") from None
    return width, height


def _list_option(flag: str, metavar: str, **keys: Any) -> Callable[[Any], Any]:
    return click.option(flag, multiple=True, callback=_names, metavar=metavar, **keys)


_term = _list_option("--term", "NAME", help="The tracked term, such as x1.  [default: all]")
_estimators = _list_option("--estimators", "A,B", help="These, in this order.  [default: all]")
_where = click.option(
    "--where",
    multiple=True,
    callback=_conditions,
    metavar="SETTING=VALUE",
    help="Only the designs with this value, as in n=80 or n=80,160; may be repeated.",
)


@click.command()
@study_folder
@_list_option(
    "--show", "A,B", required=True, help="Metrics, or measures such as bias and coverage."
)
@_term
@_estimators
@_where
@click.option("--caption", default="", metavar="TEXT", help="[default: the names of the results]")
@click.option("--label", default="", metavar="KEY", help="For LaTeX.  [default: tab:<file's stem>]")
@click.option("--out", type=FILE, metavar="FILE", help="Write it as .tex, .md, .html or .csv.")
def table(**options: Any) -> None:
    """Make a table of a study's results, for a paper."""
    from cens_sim.studies.report.exhibits import make_table

    printed = make_table(warn=warn, **options)
    if options["out"]:
        say(f"Wrote {options['out']}.")
    else:
        click.echo(printed)


@click.command()
@study_folder
@click.option(
    "--x",
    required=True,
    metavar="NAME",
    help="A setting, an option under `vary`, or truth, which is the term's true value.",
)
@_list_option("--y", "NAME", required=True, help="A metric, or a measure such as rejection_rate.")
@_term
@_estimators
@_where
@click.option("--size", callback=_inches, metavar="WxH", help="In inches, as in 3.3x2.5.")
@click.option(
    "--out",
    type=FILE,
    required=True,
    metavar="FILE",
    help="The figure as .pdf, .png, .svg or .eps, or its points as .csv.",
)
def plot(out: Path, **options: Any) -> None:
    """Draw a study's results against a setting, for a paper.

    Other settings that vary make panels.
    """
    from cens_sim.studies.report.exhibits import make_plot

    figure = make_plot(out=out, warn=warn, **options)
    say(f"Wrote {out}." if out.suffix.lower() == ".csv" else f"Wrote {out}. {figure.get_label()}")
