"""Reading sources whose columns have types: DataFrames, and Parquet, Stata, SPSS and SAS files."""

import base64
import io
import subprocess
import sys
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from datetime import date, time, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from cens_sim.errors import InputError
from cens_sim.files import check_bytes
from cens_sim.messages import Messages
from cens_sim.tables.spelling import spell, spell_date, tidy
from cens_sim.tables.table import (
    END,
    CodedColumn,
    Column,
    DateColumn,
    NumberColumn,
    Table,
    TextColumn,
    check_shape,
    column_names,
    reading,
)
from cens_sim.wording import listed

EXACT_INTEGERS = 2**53  # from here on, a float cannot hold every integer
SECONDS_IN_A_DAY = 86_400
FEW_UNLABELLED = 0.05  # the share of rows that may lack a label in a column of categories


def read_frame(source: str, frame: pd.DataFrame, messages: Messages) -> Table:
    """Take a DataFrame's columns by their types. Rows are numbered from 1, whatever the index."""
    if not isinstance(frame, pd.DataFrame):
        kind = type(frame).__name__
        raise InputError(f"the data must be a pandas DataFrame or a file's path, not a {kind}")
    if frame.empty:
        raise InputError(f"{source}: there are no rows, or no columns")
    check_shape(source, *frame.shape)
    names = column_names(source, map(str, frame.columns))
    columns: dict[str, Column]
    if set(frame.dtypes) == {np.dtype(float)}:  # making a Series of each column is slow
        pairs = zip(names, frame.to_numpy().T, strict=True)
        columns = {name: NumberColumn(name, stored=numbers) for name, numbers in pairs}
    else:
        pairs = zip(names, frame.items(), strict=True)
        columns = {name: _typed_column(name, series) for name, (_, series) in pairs}
    return Table(source, columns, np.arange(1, len(frame) + 1), messages)


def _typed_column(name: str, series: pd.Series) -> Column:
    """Choose the kind of column that holds this Series without loss."""
    if isinstance(series.dtype, pd.ArrowDtype) and series.dtype.name.startswith("dictionary"):
        import pyarrow as pa

        series = pa.array(series).to_pandas()
    if isinstance(series.dtype, pd.CategoricalDtype):
        values = _typed_column(name, pd.Series(series.cat.categories))
        codes = series.cat.codes.to_numpy(np.int64)
        return CodedColumn(name, codes, values, levels=tuple(values.cells()))
    if series.dtype.kind == "M" and not isinstance(series.dtype, pd.ArrowDtype):
        return DateColumn(name, series)
    if series.dtype.kind == "m":  # a duration counts in days
        series = series / pd.Timedelta(days=1)
    if series.dtype.kind in "iuf":
        numbers = series.to_numpy(float, na_value=np.nan).view()
        if series.dtype.kind == "f" or not (np.abs(numbers) >= EXACT_INTEGERS).any():
            return NumberColumn(name, stored=numbers)
    if series.empty or series.isna().all():
        return NumberColumn(name, stored=np.full(len(series), np.nan))
    if pd.api.types.infer_dtype(series).startswith("mixed"):  # factorising would take True for 1
        return _object_column(name, series.where(series.notna(), "").tolist())
    codes, distinct = series.factorize()
    return CodedColumn(name, codes, _object_column(name, distinct.tolist()))


def _object_column(name: str, values: list[object]) -> Column:
    """Make a column of Python objects. All but numbers and durations become text."""
    values = [v / timedelta(days=1) if isinstance(v, timedelta) else v for v in values]
    stored = np.array([value if _is_number(value) else np.nan for value in values], float)
    return TextColumn.of(name, map(_cell_text, values), None if np.isnan(stored).all() else stored)


def _is_number(value: object) -> bool:
    return not isinstance(value, str | bool) and isinstance(value, Real | Decimal)


def _cell_text(value: Any) -> str:
    """Write a cell's value as text, keeping every digit of a long integer."""
    if isinstance(value, date):
        return spell_date(value)
    if not _is_number(value):
        return str(value).replace(END, "").strip()
    is_rounded = not isinstance(value, float) and abs(value) >= EXACT_INTEGERS
    return str(value) if is_rounded else spell(value)


def read_parquet(source: str, raw: bytes, messages: Messages) -> Table:
    """Read a Parquet file with the types of its columns."""
    import pyarrow as pa
    from pyarrow import parquet

    # These types keep a column of integers exact when some of its values are missing.
    integers = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
    with reading(source, "a Parquet file"):
        file = parquet.ParquetFile(pa.BufferReader(raw))
        about = file.metadata
        check_shape(source, about.num_rows, about.num_columns)
        groups = map(about.row_group, range(about.num_row_groups))
        check_bytes(source, sum(group.total_byte_size for group in groups))
        # pandas saves an index that has no name as a column of its own.
        names = [name for name in file.schema_arrow.names if not name.startswith("__index_level_")]
        frame = file.read(names).to_pandas(
            ignore_metadata=True, date_as_object=False, types_mapper=integers.get
        )
        for name in _declared_categorical(about.metadata or {}, file.schema_arrow) & set(names):
            frame[name] = frame[name].astype("category")
        return read_frame(source, frame, messages)


def _declared_categorical(metadata: Mapping[bytes, bytes], schema: Any) -> set[str]:
    """Return the columns that were saved as categories. pyarrow restores only those of strings."""
    import pyarrow as pa

    described = (schema.pandas_metadata or {}).get("columns", [])
    names = {each.get("field_name") for each in described if each["pandas_type"] == "categorical"}
    if saved := metadata.get(b"ARROW:schema"):
        fields = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(saved)))
        names |= {field.name for field in fields if pa.types.is_dictionary(field.type)}
    return names


def read_statistics_file(source: str, raw: bytes, suffix: str, messages: Messages) -> Table:
    """Read a Stata, SPSS or SAS file, with its codes for missing values and any value labels.

    `suffix` is the format's name in pyreadstat: dta, sav, sas7bdat or xport. SAS keeps its value
    labels in another file, so those are not read.
    """
    import pyreadstat

    def read(**options: bool) -> Any:
        return getattr(pyreadstat, f"read_{suffix}")(io.BytesIO(raw), **options)

    package = {"dta": "Stata", "sav": "SPSS"}.get(suffix, "SAS")
    with reading(source, f"a file of {package}"):
        if suffix == "sav" and _crashes_pyreadstat(raw):
            raise ValueError("its description of the variables is invalid")
        _, about = read(metadataonly=True)
        check_shape(source, about.number_rows or 0, about.number_columns)
        with_codes, about = read() if suffix == "xport" else read(user_missing=True)
        coded_names = {*about.missing_ranges, *about.missing_user_values}
        frame = read()[0] if coded_names else with_codes
        clocks = [name for name, series in frame.items() if _holds_times(series)]
        if clocks and suffix != "dta":  # pyreadstat drops the whole days of a duration
            seconds = read(disable_datetime_conversion=True)[0]
            for name in clocks:
                days = seconds[name] / SECONDS_IN_A_DAY
                is_duration = about.original_variable_types[name].startswith("DTIME")
                if is_duration or not days.dropna().between(0, 1, inclusive="left").all():
                    frame[name] = days

    table = read_frame(source, frame, messages)
    for name, given_name in zip(table.names, frame.columns, strict=True):
        series, labels = frame[given_name], about.variable_value_labels.get(given_name, {})
        if labels:
            table.columns[name] = _with_labels(table.columns[name], labels, messages)
        if given_name in coded_names:
            codes = with_codes[given_name].where(series.isna())
            prefix = "" if suffix == "sav" else "."  # Stata and SAS write their codes as .a and .A
            table.columns[name] = _with_missing_codes(table.columns[name], codes, prefix, labels)
    return table


def _crashes_pyreadstat(raw: bytes) -> bool:
    """Try an SPSS file's header in another process, since a damaged one can crash Python."""
    code = (
        "import io, sys, pyreadstat; file = io.BytesIO(sys.stdin.buffer.read()); "
        "pyreadstat.read_sav(file, metadataonly=True, output_format='dict')"
    )
    trial = subprocess.run(
        [sys.executable, "-Pc", code], input=raw, capture_output=True, check=False
    )
    return trial.returncode not in (0, 1)  # 1 is an exception, which the real reading will report


def _holds_times(series: pd.Series) -> bool:
    return series.dtype == object and any(isinstance(v, time) for v in series.dropna().head(1))


def _with_labels(column: Column, labels: Mapping[Any, str], messages: Messages) -> Column:
    """Make a column of numbers categorical if nearly all have labels. The numbers are kept too."""
    if column.stored is None:
        return column
    codes, numbers = pd.factorize(column.stored, sort=True)
    given = [tidy(labels.get(number, "")) for number in numbers]
    is_labelled = np.array(given, bool)
    unlabelled_rows = np.isin(column.stored, numbers[~is_labelled]).sum()
    if is_labelled.sum() > (~is_labelled).sum() and (
        unlabelled_rows <= max(1, FEW_UNLABELLED * len(column))
    ):
        uses = Counter(given)  # two numbers that share a label are still two categories
        levels = tuple(
            f"{label} ({spell(number)})" if label and uses[label] > 1 else label or spell(number)
            for number, label in zip(numbers, given, strict=True)
        )
        values = TextColumn.of(column.name, levels, numbers)
        return CodedColumn(column.name, codes, values, levels=levels)
    if is_labelled.any():
        pairs = zip(numbers, given, strict=True)
        shown = listed(f"{spell(number)} ({label})" for number, label in pairs if label)
        messages.note(f"In '{column.name}', labelled values are read as numbers: {shown}.")
    return column


def _with_missing_codes(
    column: Column, codes: pd.Series, prefix: str, labels: Mapping[Any, str]
) -> Column:
    """Return the column with the Stata, SPSS or SAS code, such as .a, of each missing cell.

    `codes` is NaN in the rows that hold none, and `labels` says what each code means.
    """
    which, distinct = codes.factorize()
    if not len(distinct):
        return column
    if not isinstance(column, CodedColumn):
        column = CodedColumn(column.name, np.arange(len(column)), column)
    return replace(
        column,
        codes=np.where(which < 0, column.codes, -2 - which),
        missing_codes={prefix + _cell_text(code): tidy(labels.get(code, "")) for code in distinct},
    )
