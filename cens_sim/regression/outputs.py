"""The files that a fit or a prediction writes: checking their names, and writing them."""

import os
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cens_sim.errors import InputError
from cens_sim.estimators.estimate import Data, Estimate
from cens_sim.estimators.fitting import coefficient_path
from cens_sim.estimators.protocol import Estimator
from cens_sim.files import replacing, user_path, writing_csv
from cens_sim.messages import Message, Messages, Option
from cens_sim.regression.curves import GroupCurves, group_curves, is_one_sided
from cens_sim.regression.data.dataset import Dataset
from cens_sim.regression.model import FittedModel
from cens_sim.regression.options import FitOptions, PredictOptions
from cens_sim.regression.prediction import Columns, predictions
from cens_sim.regression.publication import coefficient_table, quantile_table
from cens_sim.regression.rows import EncodedRows, RowGroups
from cens_sim.render.document import TABLE_SUFFIXES, write_table
from cens_sim.tables.read import Source
from cens_sim.tables.spelling import spell

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURE_SUFFIXES = (".png", ".pdf", ".svg")
NOT_FOR_COLUMNS = (*FIGURE_SUFFIXES, ".xlsx", ".xls", ".dta", ".sav")
ROWS_AT_A_TIME = 10_000  # when predictions are written
MOST_GROUPS = 12  # in a figure of curves

# The endings that each output's name may have. One that is not listed here may have any.
SUFFIXES = {
    "table": TABLE_SUFFIXES,
    "plot": FIGURE_SUFFIXES,
    "diagnostics": FIGURE_SUFFIXES,
    "curves": (*FIGURE_SUFFIXES, ".csv"),
}


def check_outputs(options: FitOptions | PredictOptions, inputs: Mapping[str, Source]) -> None:
    """Refuse a file that cannot be written as asked, or that would overwrite another in use.

    `inputs` are the files that are read, by what a message calls them.
    """
    taken: dict[str | Option, Path] = {
        what: user_path(source)
        for what, source in inputs.items()
        if isinstance(source, str | os.PathLike)
    }
    for name, path in reversed(vars(options).items()):
        if not isinstance(path, Path):
            continue
        named = Message("{given}", given=Option.named(name, str(path)))
        for what, other in taken.items():
            if _is_same_file(path, other):
                raise InputError(named + Message(" would overwrite {what}", what=what))
        if not path.parent.is_dir():
            raise InputError(named + f": there is no folder '{path.parent}'")
        if path.is_dir():
            raise InputError(named + " is a directory")
        suffix, allowed = path.suffix.lower(), SUFFIXES.get(name)
        if allowed and suffix not in allowed:
            raise InputError(named + f": the name must end in one of {', '.join(allowed)}")
        if name in ("fitted", "out") and suffix in NOT_FOR_COLUMNS:
            raise InputError(named + ": this file is written as CSV or Parquet; name it so")
        taken[Option.named(name)] = path


def _is_same_file(path: Path, other: Path) -> bool:
    """Say whether two paths are one file. A device or a pipe, safe to write to, never is."""
    if path.exists():
        return path.is_file() and other.exists() and path.samefile(other)
    return os.path.normcase(os.path.realpath(path)) == os.path.normcase(os.path.realpath(other))


def write_columns(path: Path, columns: Columns, messages: Messages) -> None:
    """Write columns as Parquet, as a zipped CSV file or as a plain one, by the name's ending."""
    suffix = path.suffix.lower()
    if suffix == ".parquet" and find_spec("pyarrow"):
        import pyarrow as pa
        from pyarrow import parquet

        arrays = {name: pa.array(column, from_pandas=True) for name, column in columns.items()}
        with replacing(path) as draft, draft.open("wb") as file:
            parquet.write_table(pa.table(arrays), file)
    elif suffix == ".zip":
        with TemporaryDirectory() as folder, replacing(path) as draft:
            plain = Path(folder, path.stem.removesuffix(".csv") + ".csv")
            write_columns(plain, columns, messages)
            with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as archive:
                archive.write(plain, plain.name)
    else:
        if suffix == ".parquet":
            messages.note(f"'{path}' is written as CSV, since Parquet needs the parquet extra.")
        with writing_csv(path, columns) as add_row:
            for row in csv_rows(columns, messages):
                add_row(row)


def csv_rows(columns: Columns, messages: Messages) -> Iterator[Iterable[object]]:
    """Yield the columns row by row as Python's numbers, which are much quicker to write."""
    rows = len(next(iter(columns.values())))
    for start in range(0, rows, ROWS_AT_A_TIME):
        stop = start + ROWS_AT_A_TIME
        yield from zip(*(column[start:stop].tolist() for column in columns.values()), strict=True)
        messages.on_progress("Writing the predictions", min(stop, rows), rows)


class Fitted(NamedTuple):
    """A model with all that it was made from, which its figures need."""

    model: FittedModel
    estimator: Estimator
    data: Data
    estimate: Estimate


def write_outputs(
    options: FitOptions, fits: Sequence[Fitted], dataset: Dataset, messages: Messages
) -> None:
    """Write each file that the options name, of one fit or of those at several quantiles."""
    models = [fit.model for fit in fits]
    model = models[0]
    if options.save:
        model.save(options.save)
    if options.fitted:
        columns = predictions(model, EncodedRows.of(dataset), PredictOptions(), messages)
        write_columns(options.fitted, columns, messages)
    if options.table:
        for_scripts = options.table.suffix.lower() == ".csv"
        table = (
            quantile_table(models, for_scripts)
            if models[1:]
            else coefficient_table(model, for_scripts)
        )
        write_table(table, options.table)
    curves = _curves(model, dataset, options.by) if options.curves else []
    if options.curves and options.curves.suffix.lower() == ".csv":
        write_columns(options.curves, _as_columns(curves, model.data.censoring.log), messages)
        curves = []
    if not (options.plot or options.diagnostics or curves):
        return
    from cens_sim.regression import figures
    from cens_sim.render.figures import save

    if options.plot:
        figure = figures.quantile_figure(models) if models[1:] else _coefficient_figure(fits[0])
        save(figure, options.plot)
    if options.diagnostics:
        save(figures.residual_figure(model, fits[0].data), options.diagnostics)
    if options.curves and curves:
        estimator = "Kaplan–Meier" if is_one_sided(dataset.response) else "Turnbull"
        save(figures.curve_figure(model, curves, estimator), options.curves)


def _coefficient_figure(fit: Fitted) -> "Figure":
    """Draw the intervals if there are any, and otherwise the path of λ."""
    from cens_sim.regression.figures import interval_figure, path_figure

    model, estimator, data, estimate = fit
    if estimate.intervals:
        shares = data.response.weights / data.response.weights.sum()
        variances = [shares @ (x - shares @ x) ** 2 for x in data.X.T]  # with no copy of X
        return interval_figure(estimate.intervals, model.data.terms, np.sqrt(variances))
    curve, coefs = coefficient_path(estimator, data, estimate)
    return path_figure(curve, coefs, model.data.terms, estimate.lam or 0.0)


def curve_groups(dataset: Dataset, by: str | None) -> RowGroups:
    """Return the groups that are each to have their curves, unless they are too many to draw."""
    groups = RowGroups.read(dataset.table, by, dataset.kept)
    if not 0 < len(groups.labels) <= MOST_GROUPS:
        cause = "{given} makes {count:,} groups, and a figure can show from 1 to {most}"
        given = Option(by=groups.column)
        raise InputError(Message(cause, given=given, count=len(groups.labels), most=MOST_GROUPS))
    return groups


def _curves(model: FittedModel, dataset: Dataset, by: str | None) -> list[GroupCurves]:
    if not (law := EncodedRows.of(dataset).law(model)):
        raise no_curves(model.method)
    groups, curves = curve_groups(dataset, by), []
    for code, label in enumerate(groups.labels.tolist()):
        text = label if isinstance(label, str) else spell(label)
        name = f"{groups.column}={text}" if groups.column else ""
        curves.append(
            group_curves(name, law, dataset.response, (groups.codes == code).nonzero()[0])
        )
    return curves


def no_curves(method: str) -> InputError:
    return InputError(
        Message(
            "{option.curves} draws a fitted distribution, and {method} assumes none; use {other}",
            method=method,
            other=Option(method="Tobit"),
        )
    )


def _as_columns(curves: list[GroupCurves], is_log: bool) -> Columns:
    """Return the points of all the curves as one long table, in the response's own units."""
    points = [
        (group.label, kind, value, chance)
        for group in curves
        for kind, values, chances in (
            ("nonparametric", group.values, group.nonparametric),
            ("fitted", group.grid, group.fitted),
        )
        for value, chance in zip(np.exp(values) if is_log else values, chances, strict=True)
    ]
    columns = map(np.array, zip(*points, strict=True))
    return dict(zip(("group", "curve", "value", "cumulative"), columns, strict=True))
