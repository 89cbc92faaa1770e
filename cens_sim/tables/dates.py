"""Reading dates, as years of 365.25 days since the start of 1970.

The patterns here decide which part of a cell is the day, the month and the year, and pandas does
the calendar. Left to guess, pandas would read 01/02/2024 and 13/02/2024 in different orders.
"""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cens_sim.model.arrays import Flags, Floats
from cens_sim.tables.table import END, Column, DateColumn, TextColumn

if TYPE_CHECKING:
    import pandas as pd

SAMPLED_ROWS = 200  # enough to tell what most of a column is

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAME = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_TIME = (
    r"(?:(?:t|,? +|:)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|gmt|(?P<zone>[-+]\d\d):?(?P<zone_minute>\d\d)?)?)?"
)
_FORMS = [
    re.compile(form + _TIME, re.IGNORECASE | re.ASCII)
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)",
        r"(?P<year>(?:19|20)\d\d)-(?P<month>0\d|1[012])",
        r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?" + _YEAR,
        r"(?P<first>\d\d?)[-/](?P<next>\d\d?)[-/]" + _YEAR,
        rf"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[- /]?(?P<month>{_NAME})[- /,]*" + _YEAR,
        rf"(?P<month>{_NAME}) (?P<day>\d\d?)(?:st|nd|rd|th)?,? " + _YEAR,
        rf"(?P<month>{_NAME})[- ](?P<year>\d{{4}})",
    )
]
_COMPACT = re.compile(END + r"(?:19|20)\d{6}")
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]([01]\d|2[0-3]):\d\d(:\d\d)?Z?)?", re.ASCII)


@dataclass(frozen=True, eq=False)
class Dates:
    """A column's dates, read with the day first and with the month first.

    The two readings differ only for cells like 01/02/2024. Each has NaN where a cell is missing or
    is no date in that order.
    """

    day_first: Floats
    month_first: Floats

    @property
    def is_day_first(self) -> bool | None:
        """Whether the day comes first, judged by which order gives more dates. None for a tie."""
        by_day, by_month = np.isnan(self.day_first).sum(), np.isnan(self.month_first).sum()
        return None if by_day == by_month else bool(by_day < by_month)

    @property
    def in_doubt(self) -> Flags:
        """The mask of the rows, like 01/02/2024, whose day and month could be swapped."""
        return np.abs(self.day_first - self.month_first) > 0


def holds_dates(column: Column) -> bool:
    """Whether most of the cells that are not missing are dates, in any form."""
    if column.levels:
        return False
    if column.is_numeric:
        return _holds_compact_dates(column)
    codes, texts = column.factorised
    present = codes[~column.missing]
    sample = present[:: max(1, len(present) // SAMPLED_ROWS)]
    return 2 * sum(bool(_match(texts[code])) for code in sample) > len(sample)


def _holds_compact_dates(column: Column) -> bool:
    """Whether a column's numbers are dates like 20240201: nine in ten valid, and varied."""
    # A search of the text spares parsing it.
    if (
        isinstance(column, TextColumn)
        and column.stored is None
        and not _COMPACT.search(column.joined)
    ):
        return False
    numbers = column.parse(".")
    plausible = np.count_nonzero(np.abs(numbers - 20e6) < 1e6)
    if not plausible or 2 * plausible < np.count_nonzero(~column.missing):
        return False
    years = read_dates(column).day_first[~column.missing]
    odd = np.isnan(years)
    return bool(odd.sum() <= max(1, len(years) / 10)) and len(np.unique(years[~odd])) >= 5


def read_dates(column: Column) -> Dates:
    """Read a column's dates as years since 1970, once day first and once month first."""
    if isinstance(column, DateColumn):
        years = _years(column.timestamps)
        return Dates(years, years)
    codes, texts = column.factorised
    readings = zip(*map(_as_iso, texts), strict=True)
    day_first, month_first = (_read_iso(list(reading))[codes] for reading in readings)
    day_first[column.missing] = month_first[column.missing] = np.nan
    return Dates(day_first, month_first)


def _match(text: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)


def _as_iso(text: str) -> tuple[str, str]:
    """Rewrite a date in ISO 8601, read day first and month first. Other text becomes empty."""
    if _ISO.fullmatch(text):
        return text, text
    if not (match := _match(text)):
        return "", ""
    part = {name: value.lower() for name, value in match.groupdict().items() if value}
    year = int(part["year"])
    if year < 100:  # as POSIX reads it
        year += 2000 if year < 69 else 1900
    written = part.get("month") or part["next"]
    month = int(written) if written.isdigit() else _MONTHS.index(written[:3]) + 1
    day = int(part.get("day") or part.get("first", 1))
    hour = int(part.get("hour", 0))
    if "half" in part:
        hour = hour % 12 + (12 if part["half"] == "pm" else 0)
    time = f"T{hour:02}:{part.get('minute', '00')}:{part.get('second', '00')}"
    time += f"{part.get('zone', '+00')}:{part.get('zone_minute', '00')}"
    day_first, month_first = f"{year:04}-{month:02}-{day:02}", f"{year:04}-{day:02}-{month:02}"
    return day_first + time, (month_first if "first" in part else day_first) + time


def _read_iso(texts: list[str]) -> Floats:
    """Convert dates in ISO 8601 to years since 1970, with NaN for one that does not exist."""
    import pandas as pd

    # Data loggers write the end of a day as 24:00, which pandas does not read.
    days_later = np.array(["T24:" in text for text in texts])
    readable = pd.Series([text.replace("T24:", "T00:") for text in texts])
    timestamps = pd.to_datetime(readable, format="ISO8601", errors="coerce", utc=True)
    return _years(timestamps) + days_later / 365.25


def _years(timestamps: "pd.Series") -> Floats:
    """Convert timestamps to years since 1970. Those without a time zone are taken as UTC."""
    if timestamps.dt.tz is not None:
        timestamps = timestamps.dt.tz_convert(None)
    return (timestamps.to_numpy() - np.datetime64("1970-01-01")) / np.timedelta64(1, "D") / 365.25
