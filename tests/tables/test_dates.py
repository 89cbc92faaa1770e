"""Dates in their many spellings, and the cells that are not quite dates."""

import datetime

import numpy as np
import pandas as pd
import pytest

from cens_sim.errors import InputError
from cens_sim.messages import Messages
from cens_sim.tables.dates import holds_dates, read_dates
from cens_sim.tables.table import TextColumn
from tests.tables.helpers import book, text

DAYS = [datetime.datetime(2020, 1, 2) + datetime.timedelta(days) for days in (0, 20, 61, 366, 900)]
YEARS = [(day - datetime.datetime(1970, 1, 1)).days / 365.25 for day in DAYS]


def dated(dates):
    return [["y", "when", "x"], *([n, date, n * n] for n, date in enumerate(dates, 1))]


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%y", "%d-%b-%Y"),
        *("%d%b%Y", "%B %d, %Y", "%Y-%m-%dT05:30:00+05:30", "%m/%d/%Y 12:00 AM"),
    ],
)
def test_a_date_counts_in_years(load, form):
    data = load(text(";", dated(day.strftime(form) for day in DAYS)))
    assert data.X[:, 0] == pytest.approx(YEARS, abs=1e-12)


def test_stored_dates_count_in_years_too(load):
    header, *rows = dated(DAYS)
    frame = pd.DataFrame(rows, columns=header)
    zoned = frame.assign(when=frame["when"].dt.tz_localize("UTC").dt.tz_convert("Etc/GMT+5"))
    for source in (book(dated(DAYS)), frame, zoned, frame.assign(when=frame["when"].dt.date)):
        assert load(source).X[:, 0] == pytest.approx(YEARS, abs=1e-12)


def test_a_doubtful_date_is_never_guessed(load):
    saved, messages = text(",", dated(["01/02/2020", "03/04/2020", "05/05/2021"])), Messages()
    assert load(saved, messages).names == ["x"]
    assert "the day or the month first" in messages.notes[0]
    with pytest.raises(InputError, match="row 2, column 'when': '01/02/2020' may have its day"):
        load(saved, predictors=["when"])
    with pytest.raises(InputError, match="row 3, column 'when': '2021-02-30' is not a date"):
        load(text(",", dated(["2021-02-01", "2021-02-30"])), predictors=["when"])


@pytest.mark.parametrize(
    ("cell", "days"),
    [
        ("1970-01-02 06:00", 1.25),
        ("1970-01-01 24:00", 1),
        ("1/1/70 6:00 pm", 0.75),
        ("1970-01-01T00:00:43.2-0600", 0.2505),
        ("1970-02", 31),
        ("31.12.69", -1),
        ("1970-01-01 25:00", np.nan),
        ("1970-02-29", np.nan),
    ],
)
def test_times_and_zones(cell, days):
    dates = read_dates(TextColumn.of("when", [cell, "2024-01-01"]))
    assert dates.day_first[0] * 365.25 == pytest.approx(days, nan_ok=True)


@pytest.mark.parametrize("odd", ["NA", "", "unknown", "99999999", "20200231"])
@pytest.mark.parametrize("form", ["%Y-%m-%d", "%Y%m%d"])
@pytest.mark.parametrize("at", [0, 3])
def test_one_odd_cell_leaves_a_column_of_dates_what_it_is(form, odd, at):
    cells = [day.strftime(form) for day in DAYS]
    column = TextColumn.of("when", [*cells[:at], odd, *cells[at:]])
    assert holds_dates(column)
    assert read_dates(column).day_first == pytest.approx(np.insert(YEARS, at, np.nan), nan_ok=True)


def test_rows_decide_what_a_column_is_and_not_distinct_cells():
    assert holds_dates(TextColumn.of("when", ["2020-01-02"] * 9 + ["lost", "unknown"]))
    amounts = np.random.default_rng(0).integers(19e6, 21e6, 50)
    assert not holds_dates(TextColumn.of("people", map(str, amounts)))
