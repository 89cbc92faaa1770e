"""Finding the data among a sheet's rows, apart from its titles, units, footnotes and totals.

Text files and workbooks both come here as rows of text.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice, pairwise

import numpy as np

from cens_sim.errors import InputError
from cens_sim.messages import Message, Messages
from cens_sim.model.arrays import Floats
from cens_sim.tables.spelling import Kind, classify, fold, is_number, narrow
from cens_sim.tables.table import END, LARGEST, Column, Table, TextColumn, check_shape, column_names
from cens_sim.wording import listed

SNIFFED_ROWS = 100  # the header must be among this many rows
FOOTER_ROWS = 8  # a row of means is looked for among this many at the end
CHECKED_COLUMNS = 10  # at most this many are added up to recognise a row of totals
SUMMARY_TOLERANCE = 0.05  # a rounded total or mean is off by at most this many standard deviations
CELLS_AT_A_TIME = 50_000

# A cell in a row of formats, such as 10n in an RDB file, or in a rule under the header.
_FORMAT = re.compile(r"\d+[sdn]|:?[-–=]+:?|", re.IGNORECASE)
_TOTAL = r"(?:grand |sub-?)?totals?[^\w\0]*(?:\([^\0]*\))?"
_TOTAL_CELL = re.compile(rf"\0({_TOTAL})(?=\0)", re.IGNORECASE)
_STATISTICS: dict[str, Callable[[Floats], float]] = {
    r"(grand |sub-?)?totals?\b.*|sum|summe|gesamt": np.sum,
    r"mean|average": np.mean,
    r"median": np.median,
    r"sd|std\.? ?dev": lambda numbers: float(np.std(numbers, ddof=1)),
}
_SUMMARY_LABEL = re.compile(rf"({'|'.join(_STATISTICS)})\W*(\(.*\))?", re.IGNORECASE)

Row = tuple[int, list[str]]  # a row's number in the source, and its cells, which are not all empty


def header_index(rows: Sequence[Row], known_column: str) -> int:
    """Find the header among the first rows.

    It is a row that is about as full as the data and holds `known_column`. If there is no such
    row, it is the first one that is nearly as full as the data.
    """
    filled = [sum(map(bool, cells)) for _, cells in rows[:SNIFFED_ROWS]]
    usual = Counter(reversed(filled)).most_common(1)[0][0]
    for index, (row, below) in enumerate(pairwise(rows[:SNIFFED_ROWS])):
        if (count := filled[index] + _unheaded_labels(row[1], below[1])) <= usual:
            filled[index] = count
    full = [index for index, count in enumerate(filled) if count >= min(usual, max(2, usual / 2))]
    candidates: list[int] = []
    for index in full:
        is_named = _holds_name(rows[index], known_column)
        if is_named and not any(_is_data_under(rows[above], rows[index]) for above in candidates):
            candidates.append(index)
    if candidates:
        return min(candidates, key=lambda index: abs(filled[index] - usual))
    return next(index for index in full if filled[index] >= usual - 1)


def _unheaded_labels(cells: list[str], below: list[str]) -> int:
    """Count the first columns that a header leaves empty, as pandas does over a frame's index.

    It must head all the other columns. The row `below` must look like data and not like a header
    under a title: it has a number, or lacks a value.
    """
    start = next((place for place, cell in enumerate(cells) if cell), 0)
    if not start or not all(cells[start : len(below)]) or any(below[len(cells) :]):
        return 0
    is_data = any(map(is_number, below[:start])) or any(map(classify, below[start:]))
    return sum(map(bool, below[:start])) if is_data else 0


def has_header(rows: Sequence[Row], known_column: str) -> bool:
    """Whether the first rows include a header that holds `known_column`."""
    return bool(rows) and _holds_name(rows[header_index(rows, known_column)], known_column)


def _holds_name(row: Row, column: str) -> bool:
    """Whether a row has a cell with this name, ignoring case and spacing."""
    name, cells = fold(column), row[1]
    return bool(name) and name in fold(END.join(cells)) and name in map(fold, cells)


def _is_data_under(header: Row, row: Row) -> bool:
    """Whether a row looks like data for this header: no wider, with a number under a word."""
    pairs = zip(header[1], row[1], strict=False)
    above_numbers = [heading for heading, cell in pairs if is_number(cell)]
    headings = sum(map(bool, header[1]))
    is_wide_enough = headings >= sum(map(bool, row[1])) - 1
    return is_wide_enough and any(heading and not is_number(heading) for heading in above_numbers)


def split_header(
    source: str, rows: Iterator[Row], known_column: str, messages: Messages
) -> tuple[Row, Iterator[Row]]:
    """Return the header and the rows of data, skipping titles above it and units below it."""
    first = list(islice(rows, SNIFFED_ROWS))
    if not first:
        raise InputError(f"{source}: the file is empty")
    start = header_index(first, known_column)
    header, body = first[start], first[start + 1 :] + list(islice(rows, SNIFFED_ROWS))
    for _ in range(2):
        if _starts_with_units(body):
            row, cells = body.pop(0)
            messages.note(
                f"Row {row} is skipped as units or formats: {listed(filter(None, cells))}."
            )
    if not body:
        raise InputError(f"{source}: there are no rows below the header in row {header[0]}")
    return header, chain(body, rows)


def _starts_with_units(body: list[Row]) -> bool:
    """Whether the first row has no number, and words such as mg/L over the columns of numbers."""
    if len(body) < 3:
        return False
    cells = body[0][1]
    if all(map(_FORMAT.fullmatch, cells)) and sum(map(bool, cells)) > 1:
        return True
    if any(map(is_number, cells)):
        return False
    below = [row for _, row in body[1:20]]
    labels = [(place, cell) for place, cell in enumerate(cells) if not classify(cell)]
    if any(row[place : place + 1] == [cell] for place, cell in labels for row in below):
        return False
    numeric = Counter(place for row in below for place, cell in enumerate(row) if is_number(cell))
    over = [classify(cell) for place, cell in enumerate(cells) if 2 * numeric[place] > len(below)]
    return Kind(0) in over and not any(kind & Kind.MARKED for kind in over)


def table_from_rows(
    source: str, rows: Iterator[Row], last_row: int, known_column: str, messages: Messages
) -> Table:
    """Make a table of text columns from a sheet's rows. `last_row` is only to show progress."""
    header, body = split_header(source, rows, known_column, messages)
    names = column_names(f"{source}, row {header[0]}", header[1])
    numbers: list[int] = []
    parts: list[list[str]] = [[] for _ in names]
    body = _without_footnotes(body, messages)
    # A cell as a Python string takes far more memory than its text, so few exist at any time.
    while chunk := list(islice(body, max(CELLS_AT_A_TIME // len(names), 20))):
        numbers += [number for number, _ in chunk]
        cells = [_as_wide_as_header(source, row, header) for row in chunk]
        check_shape(source, len(numbers), len(names))
        for part, column in zip(parts, zip(*cells, strict=True), strict=True):
            part.append(END.join(column))
        messages.on_progress("Reading", numbers[-1], max(last_row, numbers[-1]) + 1)

    columns: dict[str, Column] = {}
    for name, heading, part in zip(names, header[1], parts, strict=True):
        if (text := END.join(part)).strip(END) or heading:
            columns[name] = TextColumn(name, narrow(text))
        part.clear()
    return Table(source, columns, np.array(numbers), messages)


def _as_wide_as_header(source: str, row: Row, header: Row) -> list[str]:
    """Return a row's cells, padded or cut to the header's width. Only empty cells may be cut."""
    (number, cells), width = row, len(header[1])
    if len(cells) == width:
        return cells
    if any(cells[width:]):
        raise InputError(
            f"{source}, row {number}: {len(cells)} cells, but the header in row {header[0]} has "
            f"{width}. Look for a decimal comma, a missing quote or a missing column name"
        )
    return cells[:width] + [""] * (width - len(cells))


def _without_footnotes(rows: Iterator[Row], messages: Messages) -> Iterator[Row]:
    """Leave out the last rows if each is one phrase, such as `Source: the laboratory`."""
    held: list[Row] = []
    started = False
    for row in rows:
        cells = row[1]
        if started and not any(cells[1:]) and _is_phrase(cells[0]):
            held.append(row)
            continue
        if held:
            yield from held
            held.clear()
        started = started or any(cells[1:])
        yield row
    if held:
        messages.note(f"Skipped as a footnote: row {listed(number for number, _ in held)}.")


def _is_phrase(cell: str) -> bool:
    """Whether a cell reads like a footnote or a rule, and not like a label or a number."""
    is_wordy = ": " in cell or len(cell.split()) > 2 or not any(map(str.isalnum, cell))
    return is_wordy and not classify(cell) and not cell[0].isdigit()


def check_for_totals(table: Table, known_column: str) -> None:
    """Refuse a row of totals or means, and warn of a row that may be one.

    A label alone proves little: SD is also South Dakota, and Total is a fraction of a water sample.
    So the row's numbers are compared with that statistic of the rows above it.
    """
    refused = [
        index
        for column in table.columns.values()
        if isinstance(column, TextColumn) and (labels := _summary_labels(column))
        # In a published table of results, the known column holds the names of statistics.
        if column.is_numeric or fold(column.name) != fold(known_column)
        for index in _summary_rows(table, column.cells(), labels)
    ]
    if refused or _ends_with_sums(table):
        raise InputError(
            f"{table.source}, row {table.rows[min(refused, default=-1)]}: this looks like a row "
            "of totals or means; delete it, or relabel it if it is data"
        )


def _summary_rows(table: Table, cells: list[str], labels: list[str]) -> Iterator[int]:
    """Yield the indices of the rows that summarise the others, such as a row of totals.

    `labels` are those of a column's `cells` that read like Total or Mean. A row that has such a
    label, but may be data, only gets a warning.
    """
    used_once = [label for label in labels if cells.count(label) == 1]
    suspect = [label for label in used_once if not _is_ordinary(label, cells)]
    data_end = min(map(cells.index, suspect), default=len(cells))
    for label in labels:
        index = cells.index(label)
        is_final_total = index == len(cells) - 1 and re.fullmatch(_TOTAL, label, re.IGNORECASE)
        adds_up = _summarises(
            table, index, min(index, data_end), _statistic(label), label in used_once
        )
        if adds_up or (label in suspect and (len(suspect) > 1 or is_final_total)):
            yield index
        elif label in suspect:
            table.messages.warn(
                Message(
                    "row {row} is labelled {label!r}, but is read as data. Delete it if it "
                    "summarises the other rows.",
                    code="summary-row",
                    rows=[table.rows[index]],
                    row=table.rows[index],
                    label=label,
                )
            )


def _summary_labels(column: TextColumn) -> list[str]:
    """Return a column's distinct cells that may label a summary row rather than data.

    Words like Total count anywhere in the column, and words like Mean only near its end.
    """
    text = column.joined
    labels = list(filter(_SUMMARY_LABEL.fullmatch, text.rsplit(END, FOOTER_ROWS)[-FOOTER_ROWS:]))
    if "t" in text or "T" in text:
        labels += _TOTAL_CELL.findall(f"{END}{text}{END}")
    return list(dict.fromkeys(labels))[: 2 * FOOTER_ROWS]


def _statistic(label: str) -> Callable[[Floats], float]:
    """Return the function that computes the statistic which a label such as Mean names."""
    matching = (pattern for pattern in _STATISTICS if re.match(pattern, label, re.IGNORECASE))
    return _STATISTICS[next(matching)]


def _is_ordinary(label: str, cells: list[str]) -> bool:
    """Whether a cell that reads like a summary's label is more likely to be ordinary data.

    Examples are Total protein, and SD in a column whose `cells` are mostly two-letter codes.
    """
    if re.match(r"totals? \w", label, re.IGNORECASE):
        return True
    return len(label) == 2 and 2 * sum(len(cell) == 2 for cell in cells) > len(cells)


def _numbers_beside(table: Table, index: int, end: int) -> Iterator[tuple[float, Floats]]:
    """Yield each number in row `index`, with its column's numbers before row `end`."""
    for column in table.columns.values():
        if column.where(Kind.NUMBER)[index]:
            numbers = column.parse(table.decimal_mark(column))
            above = numbers[:end][np.abs(numbers[:end]) < LARGEST]
            if len(above) > 1 and np.ptp(above) > 0:
                yield float(numbers[index]), above


def _summarises(
    table: Table, index: int, end: int, statistic: Callable[[Floats], float], is_rare: bool
) -> bool:
    """Say whether row `index` is a summary, such as a total or a mean, of the rows before `end`.

    Most of its numbers must be near that `statistic` of their columns, and at least two unless
    `is_rare` says that no other row has its label. One is enough if it is the sum of several
    positive numbers, which is not chance.
    """
    agree = []
    for number, above in islice(_numbers_beside(table, index, end), CHECKED_COLUMNS):
        agree.append(abs(number - statistic(above)) <= SUMMARY_TOLERANCE * above.std())
        if agree[-1] and statistic is np.sum and above.min() >= 0 and number > 2 * above.max():
            return True
    return 2 * sum(agree) > len(agree) and (is_rare or sum(agree) > 1)


def _ends_with_sums(table: Table) -> bool:
    """Whether the last row holds exactly the sums of two or more columns, and no other number."""
    last, sums = len(table.rows) - 1, 0
    for number, above in islice(_numbers_beside(table, last, last), CHECKED_COLUMNS):
        if np.count_nonzero(above) < 5 or not np.isclose(number, above.sum(), rtol=1e-9, atol=0):
            return False
        sums += 1
    return sums > 1
