"""Reading a sheet of an Excel workbook, in the xlsx format or the older xls."""

import html
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from cens_sim.errors import InputError, suggest
from cens_sim.files import check_bytes
from cens_sim.messages import Message, Messages
from cens_sim.tables.layout import SNIFFED_ROWS, Row, has_header, table_from_rows
from cens_sim.tables.number_formats import UnclearFormatError, can_show_censoring, shown_censored
from cens_sim.tables.spelling import fold, is_number, spell, spell_date
from cens_sim.tables.table import END, Column, Table, TextColumn, reading
from cens_sim.wording import counted, listed

# The header and the data are found among cells of text. These pieces of text carry what the
# workbook knew of a cell through that step, and `_with_types` takes them off again.
UNSAVED = "=formula"  # a formula whose value was not saved
UNCLEAR = "=format"  # a cell whose format shows a sign of censoring in a way that is not understood
EXACT = "e0"  # follows a stored number, so that 1.234 cannot be read as 1234

_FAULTS = {
    UNSAVED: Message(
        "this formula has no saved value. Open the workbook in a spreadsheet program and save it, "
        "or leave the column out with {option.exclude}"
    ),
    UNCLEAR: Message(
        "this cell's number format has a sign of censoring, but it is not clear what limit it "
        "shows. Type the cell as it should be read, such as <0.5, or save the sheet as CSV"
    ),
}

# What openpyxl leaves out when it streams a sheet is found in the XML with these.
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_HIDDEN_ROW = re.compile(rb"<(?:\w+:)?row ([^>]*hidden=\"(?:1|true)\"[^>]*)>")
_FORMULA = re.compile(
    rb"<(?:\w+:)?c ([^>]*)>\s*<(?:\w+:)?f\b(?:[^>]*/>|[^<]*<[^>]*>)\s*(?:<(?:\w+:)?v>([^<]*))?"
)
_FORMAT = re.compile(rb'formatCode="([^"]*)"')
_RULE_STYLE = re.compile(rb"<(?:\w+:)?dxf\b(?:\s*/>|.*?dxf>)", re.DOTALL)
_RULES = re.compile(
    rb'<(?:\w+:)?conditionalFormatting [^>]*sqref="([^"]+)"(.*?)Formatting>', re.DOTALL
)
_PLACE = re.compile(rb'\br="(\w+)"')


@dataclass(frozen=True)
class _Details:
    """What a sheet records besides its cells' values. Rows and columns count from 1.

    Attributes:
        merged: The last row of each merged range, by the row and column of its first cell.
        unsaved: By row, the columns that hold a formula with no saved value.
        signed_by_rule: The ranges in which conditional formatting may show a sign of censoring.
    """

    last_row: int = 0
    merged: dict[tuple[int, int], int] = field(default_factory=dict)
    hidden_rows: list[int] = field(default_factory=list)
    unsaved: dict[int, list[int]] = field(default_factory=dict)
    signed_by_rule: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class _Sheet:
    """A sheet in either format. Its cells and its details are read only when they are asked for."""

    title: str
    is_visible: bool
    cells: Callable[[], Iterator[list[str]]]
    details: Callable[[], _Details]


def read_workbook(
    source: str, raw: bytes, suffix: str, known_column: str, title: str | None, messages: Messages
) -> Table:
    """Read the sheet with this title, or else the one that has `known_column`."""
    advice = "If it opens in a spreadsheet program, save it from there as CSV, with no password"
    # The libraries' warnings are about styles and extensions.
    with reading(source, f"an {suffix} workbook", advice), warnings.catch_warnings(action="ignore"):
        sheets = _xls_sheets(raw) if suffix == "xls" else _xlsx_sheets(source, raw)
        sheet = _choose_sheet(source, sheets, known_column, title)
        details = sheet.details()
        rows = _rows(sheet, details)
        table = table_from_rows(source, rows, details.last_row, known_column, messages)

    if len(hidden := np.intersect1d(details.hidden_rows, table.rows)):
        messages.warn(
            Message(
                "the sheet has {count} ({hidden}). Hidden or filtered rows are read like the rest; "
                "delete them if they should not be.",
                code="hidden-rows",
                rows=hidden,
                count=counted(len(hidden), "hidden row"),
                hidden=listed(hidden),
            )
        )
    if details.signed_by_rule:
        messages.warn(
            Message(
                "conditional formatting may show a sign of censoring in {cells}, but the cells are "
                "read without it. Type the signs into the cells, or save the sheet as CSV.",
                code="conditional-format",
                cells=listed(details.signed_by_rule),
            )
        )
    return replace(table, columns={c.name: c for c in map(_with_types, table.columns.values())})


def _choose_sheet(
    source: str, sheets: list[_Sheet], known_column: str, title: str | None
) -> _Sheet:
    """Return the sheet with this title, or else with `known_column`, or else the longest."""
    titles = [sheet.title for sheet in sheets]
    if title is not None:
        if fold(title) not in map(fold, titles):
            raise InputError(f"{source}: there is no sheet '{title}'; {suggest(title, titles)}")
        return sheets[list(map(fold, titles)).index(fold(title))]
    first = {sheet: list(islice(_rows(sheet, _Details()), SNIFFED_ROWS)) for sheet in sheets}
    found = [sheet for sheet in sheets if has_header(first[sheet], known_column)]
    found = [sheet for sheet in found if sheet.is_visible] or found
    if len(found) > 1:
        titles = [sheet.title for sheet in found]
        cause = f"{source}: the sheets {titles} all have '{known_column}'"
        raise InputError(cause + Message("; give {option.sheet}"))
    return found[0] if found else max(sheets, key=lambda sheet: len(first[sheet]))


def _rows(sheet: _Sheet, details: _Details) -> Iterator[Row]:
    """Yield the rows that are not blank, with a merged cell repeated in each row that it spans."""
    spanning: dict[int, tuple[int, str]] = {}  # by column: a merged cell's last row, and its text
    for row, cells in enumerate(sheet.cells(), 1):
        for column in details.unsaved.get(row, ()):
            _set_cell(cells, column, UNSAVED)
        if not any(cells):
            continue
        for column, (last, text) in spanning.items():
            if row <= last:
                _set_cell(cells, column, text)
        for column, text in enumerate(cells if details.merged else (), 1):
            if (row, column) in details.merged:
                spanning[column] = details.merged[row, column], text
        yield row, cells


def _set_cell(cells: list[str], column: int, text: str) -> None:
    """Set the cell in a column, counted from 1, and lengthen the row if need be."""
    cells += [""] * (column - len(cells))
    cells[column - 1] = text


def _cell_text(value: object, number_format: str = "") -> str:
    """Write a cell's value as text, with any sign of censoring that its format shows."""
    if isinstance(value, timedelta):  # a duration counts in days, as it does in a DataFrame
        value = value / timedelta(days=1)
    if isinstance(value, date):
        return spell_date(value)
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        return "" if value is None else str(value)
    text = spell(value) if isinstance(value, float) else str(value).replace(END, "").strip()
    try:
        if text and number_format and (shown := shown_censored(value, text, number_format)):
            return shown
    except UnclearFormatError:
        return UNCLEAR
    return text + EXACT if isinstance(value, float) and "." in text and "e" not in text else text


def _with_types(column: Column) -> Column:
    """Restore the numbers that a workbook stored as such in a column that was read as text.

    A cell whose value is not known is recorded, to be an error if the column is used.
    """
    cells, name = column.cells(), column.name
    if is_number(name):
        name = name.removesuffix(EXACT)
    faults = [(cells.index(text), cause) for text, cause in _FAULTS.items() if text in cells]
    if (exact := ~column.words & [cell.endswith(EXACT) for cell in cells]).any():
        texts = ("" if is_exact else cell for cell, is_exact in zip(cells, exact, strict=True))
        column = TextColumn.of(name, texts, np.where(exact, column.parse("."), np.nan))
    return replace(column, name=name, fault=min(faults, default=None))


def _xlsx_sheets(source: str, raw: bytes) -> list[_Sheet]:
    from openpyxl.reader.excel import ExcelReader

    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        check_bytes(source, sum(member.file_size for member in archive.infolist()))
    reader = ExcelReader(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)
    reader.read()
    read = reader.archive.read
    parts = {entry.name: link.target for entry, link in reader.parser.find_sheets()}
    styles = b"".join(read(n) for n in reader.archive.namelist() if n.endswith("styles.xml"))
    has_signs = _has_signs(styles)
    signed_styles = [i for i, style in enumerate(_RULE_STYLE.findall(styles)) if _has_signs(style)]
    needs_calculating = b'fullCalcOnLoad="1"' in read(reader.parser.workbook_part_name)

    def cells(sheet: Any) -> Iterator[list[str]]:
        sheet.reset_dimensions()  # a sheet's stated size is often wrong
        if has_signs:  # reading the number formats too is slower
            return (
                [_cell_text(c.value, c.number_format) for c in row] for row in sheet.iter_rows()
            )
        return (list(map(_cell_text, row)) for row in sheet.iter_rows(values_only=True))

    def details(sheet: Any) -> _Details:
        return _xlsx_details(read(parts[sheet.title]), needs_calculating, signed_styles)

    return [
        _Sheet(s.title, s.sheet_state == "visible", partial(cells, s), partial(details, s))
        for s in reader.wb.worksheets
    ]


def _has_signs(styles: bytes) -> bool:
    """Whether some number format in this XML can show a sign of censoring."""
    return any(can_show_censoring(html.unescape(code.decode())) for code in _FORMAT.findall(styles))


def _xlsx_details(xml: bytes, needs_calculating: bool, signed_styles: list[int]) -> _Details:
    """Find a sheet's merged cells, hidden rows and formulas with no saved value in its XML.

    `needs_calculating` says that the workbook asks to be recalculated when it is opened.
    `signed_styles` are the numbers of those styles of conditional formatting that show censoring.
    """
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    ranges = (range_boundaries(reference.decode()) for reference in _MERGED.findall(xml))
    merged = {(top, left): bottom for left, top, _, bottom in ranges if bottom > top}
    hidden = [int(place[1]) for place in map(_PLACE.search, _HIDDEN_ROW.findall(xml)) if place]

    # Some programs save no value for a formula, and others save 0 for every one.
    formulas = _FORMULA.findall(xml) if re.search(rb"[<:]f[ >]", xml) else []
    all_zero = needs_calculating and all(value in (b"", b"0") for _, value in formulas)
    unsaved: dict[int, list[int]] = {}
    for attributes, value in formulas:
        is_unsaved = all_zero if value else b't="str"' not in attributes  # "" is a saved value
        if is_unsaved and (place := _PLACE.search(attributes)):
            row, column = coordinate_to_tuple(place[1].decode())
            unsaved.setdefault(row, []).append(column)
    signed = [
        cells.decode()
        for cells, rules in (_RULES.findall(xml) if signed_styles else [])
        if any(b'dxfId="%d"' % style in rules for style in signed_styles)
    ]
    return _Details(xml.count(b"row>"), merged, hidden, unsaved, signed)


def _xls_sheets(raw: bytes) -> list[_Sheet]:
    import xlrd
    from openpyxl.styles.numbers import is_timedelta_format

    book = xlrd.open_workbook(
        file_contents=raw, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )

    def text(cell: Any) -> str:
        number_format = book.format_map[book.xf_list[cell.xf_index].format_key].format_str or ""
        if cell.ctype == xlrd.XL_CELL_DATE and not is_timedelta_format(number_format):
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return _cell_text(moment.time() if 0 <= cell.value < 1 else moment)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return _cell_text(bool(cell.value))
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return _cell_text(xlrd.error_text_from_code[cell.value])
        return _cell_text(cell.value, number_format)

    def cells(sheet: Any) -> Iterator[list[str]]:
        return (list(map(text, row)) for row in sheet.get_rows())

    def details(sheet: Any) -> _Details:
        merged = {(top + 1, left + 1): bottom for top, bottom, left, _ in sheet.merged_cells}
        hidden = [row + 1 for row, about in sheet.rowinfo_map.items() if about.hidden]
        return _Details(sheet.nrows, merged, hidden)

    return [
        _Sheet(sheet.name, not sheet.visibility, partial(cells, sheet), partial(details, sheet))
        for sheet in book.sheets()
    ]
