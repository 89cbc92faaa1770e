"""Reading a real X from the file that a config names under `predictors`."""

import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cens_sim.errors import InputError
from cens_sim.messages import Messages
from cens_sim.model.arrays import Floats
from cens_sim.studies.config.document import Place, Problems
from cens_sim.studies.simulation.predictors import Matrix

if TYPE_CHECKING:
    from cens_sim.tables.table import Column

LARGEST_PREDICTOR = 1e30
# The name of a column that labels the rows, in a file of predictors.
_IDENTIFIER = re.compile(
    r"(?i:(.*[ _.-])?(id|uuid|identifier)|row ?(names?)?|unnamed: \d+)|.*[a-z]I[Dd]"
)


def read_predictor_file(file: str, place: Place, problems: Problems) -> Matrix | None:
    """Read a file of predictors that is beside the config, or report why it cannot be read."""
    if not (path := place.folder / file).is_file():
        problems.add(place, f"predictors.file: there is no file {path}")
        return None
    try:
        names, values = _predictor_columns(
            path, lambda cause: problems.warn(place, f"predictors.file: {cause}")
        )
    except InputError as error:
        problems.add(place, f"predictors.file: {error}")
        return None
    content = repr(values.shape).encode() + values.astype("<f8").tobytes()
    return Matrix(hashlib.sha256(content).hexdigest(), tuple(names), values, path)


def _predictor_columns(path: Path, warn: Callable[[str], None]) -> tuple[list[str], Floats]:
    """Return the names and values of the columns that are predictors. No cell may be missing."""
    from cens_sim.tables.read import read_table

    table = read_table(path, messages=Messages(warn))
    headless = _header_is_data(table.names)
    columns = {}
    for name in table.names:
        reason = _reason_to_leave_out(table.use(name))
        if reason and len(table.names) > 1 and not headless:
            warn(f"'{name}' is left out: {reason}")
            continue
        columns[name] = numbers = table.numbers(name)
        table.refuse(name, np.isnan(numbers), "is missing; fill it in, or delete the row")
        table.refuse(name, np.abs(numbers) > LARGEST_PREDICTOR, "is too large")
    if not columns:
        raise table.error("no column holds a predictor")
    values = np.column_stack(list(columns.values())) + 0.0  # −0.0 is 0.0
    if headless:
        return [], np.vstack([[float(name.replace(",", ".")) for name in columns], values])
    if all(map(str.isdigit, columns)):
        warn("the first row is read as the columns' names; if it is data, put names above it")
    return list(columns), values


def _reason_to_leave_out(column: "Column") -> str | None:
    """Say why a column is no predictor. Any change to these rules changes stored studies' data."""
    if column.missing.all():
        return "it is empty"
    if _IDENTIFIER.fullmatch(column.name):
        return "its name suggests an identifier"
    if not column.is_numeric:
        return "it is text; write a category as columns of 0 and 1"
    return "it numbers the rows, like an identifier" if _numbers_the_rows(column) else None


def _numbers_the_rows(column: "Column") -> bool:
    """Say whether a column counts up from 0 or 1, or has no heading and distinct whole numbers."""
    numbers = column.parse(".")
    if len(numbers) < 5 or not (numbers == np.round(numbers)).all():
        return False
    if re.fullmatch(r"column \d+", column.name):
        is_index = len(np.unique(numbers)) == len(numbers)
    else:
        is_index = numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())
    return is_index and not any("." in cell for cell in column.cells())


def _header_is_data(header: list[str]) -> bool:
    """Say whether a file's first row is data and not a header.

    It is if all its cells are numbers, unless all are like 1, 2, 3, which may name the columns.
    """
    number = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
    return all(map(number.fullmatch, header)) and not all(map(str.isdigit, header))
