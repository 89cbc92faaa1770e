"""The fast reader of clean files, against the general reader."""

import random
import tracemalloc

import numpy as np
import pytest

from cens_sim.errors import InputError
from cens_sim.messages import Messages
from cens_sim.tables import clean
from cens_sim.tables import read as reading
from cens_sim.tables.clean import ParsedColumn, read_clean

COLUMNS = [
    lambda rng: repr(rng.gauss(0, 1)),
    lambda rng: f"{rng.gauss(0, 100):.2f}",
    lambda rng: f"{rng.uniform(1, 900):.3f}",  # each of these could have thousands
    lambda rng: f"{rng.lognormvariate(0, 9):.3e}",
    lambda rng: f"{rng.randrange(20):03}",
    lambda rng: str(9 * 10**17 + rng.randrange(5)),
    lambda rng: rng.choice(["0.5", "1.25", "NA", "", "."]),
    lambda rng: rng.choice(["<0.5", "1.25", "2", "ND"]),
    lambda rng: rng.choice(["north", "Øst", "SD", "a b"]),
    lambda rng: f"2024-02-{rng.randrange(1, 29):02}",
    lambda rng: "",
]
ODD_CELLS = [
    *("n/a", "-", "inf", "1e999", "-nan", "1_000", "1 000", "1,5", "1.5", "1,234", "1.234", "12+"),
    *("２.５", "\xa07", " 3 ", "\t", "Total", "#3", "% x", "y", "mg/L", "\r", "\0", "\ufeff", "1e"),
    *("True", "-Infinity", "NAN", " NA", "NA ", "-0", "1d5", "0x1", "1e-400"),
    *('5" pipe', '"a,b;c"', '"1,5"', '"a\nb"', '"a""b"', '"', '"a"b', ' "a"', '""'),
]
ODD_LINES = ["", " ", "# a note", "Source: the laboratory", "1", "sep=;"]


def random_file(rng):
    """A regular file, in which a few cells or lines may be odd."""
    delimiter, mark = rng.choice([",.", ",.", ",.", ";,", ";.", "\t.", "\t,", "|."])
    makers = rng.choices(COLUMNS, k=rng.randint(2, 5))
    rows = [
        [make(rng).replace(".", mark) for make in makers] for _ in range(rng.choice([2, 9, 40]))
    ]
    header = rng.sample(
        ["y", *rng.sample(["x", "z", "", "a b", "é"], len(makers) - 1)], len(makers)
    )
    rows.insert(0, header)
    if rng.random() < 0.2:
        rows = [[f'"{cell}"' for cell in row] for row in rows]
    for _ in range(rng.choice([0, 0, 1, 1, 3])):
        rng.choice(rows)[rng.randrange(len(makers))] = rng.choice(ODD_CELLS)
    lines = [delimiter.join(row) for row in rows]
    if rng.random() < 0.3:
        odd = rng.choice([*ODD_LINES, delimiter * (len(makers) - 1), delimiter.join(header)])
        lines.insert(rng.choice([0, 1, len(lines), rng.randrange(len(lines))]), odd)
    end = rng.choice(["\n", "\n", "\n", "\r\n", "\r\n", "\r"])
    text = end.join(lines) + end * rng.randrange(3)
    return text.encode(rng.choice(3 * ["utf-8", "utf-8-sig", "cp1252"] + ["utf-16"]), "replace")


def attempt(function, *arguments):
    try:
        return function(*arguments).tobytes()
    except InputError as error:
        return str(error)


def everything_in(path, decimal):
    """All that a caller can learn of a file, and whether the fast reader parsed any of it."""
    try:
        table = reading.read_table(path, "y", decimal=decimal)
    except InputError as error:
        return str(error), False
    columns = {
        name: (
            column.cells(),
            column.cell(len(column) - 1),
            column.missing.tolist(),
            column.words.tolist(),
            column.is_numeric,
            attempt(table.numbers, name),
            attempt(table.numbers_among_words, name),
        )
        for name, column in table.columns.items()
    }
    said = table.messages.notes, table.messages.warnings
    is_fast = any(isinstance(column, ParsedColumn) for column in table.columns.values())
    return (list(columns.items()), table.rows.tolist(), table.delimiter, said), is_fast


@pytest.fixture
def in_small_blocks(monkeypatch):
    """Treat a file of a few dozen lines as a large one."""
    monkeypatch.setattr(clean, "BLOCK_BYTES", 1)
    monkeypatch.setattr(clean, "MOST_PASSES", 2)
    monkeypatch.setattr(clean, "ARRAY_CELLS", 40)
    monkeypatch.setattr(reading, "HELD_BYTES", 0)


def test_the_two_readers_agree(write, monkeypatch, in_small_blocks):
    rng, files, read_fast = random.Random(0), 250, 0
    for _ in range(files):
        path, decimal = write(random_file(rng), "data"), rng.choice([None, None, None, ".", ","])
        found, is_fast = everything_in(path, decimal)
        with monkeypatch.context() as patch:
            patch.setattr(clean, "read_clean", lambda *_: None)
            assert found == everything_in(path, decimal)[0], (path.read_bytes(), decimal)
        read_fast += is_fast
    assert files / 4 < read_fast < 3 * files / 4


@pytest.mark.parametrize(
    "saved",
    [
        "y,x,site\n0.5,1,a\n2.25,NA,b\n",
        "y,x,site\r\n0.5,1,a\r\n2.25,,b",
        '"","y","x","site"\n"1",0.5,1,"a, b"\n"2",2.25,NA,"c"\n',
        "\ufeffy;x;site\n0,5;1;Øst\n2,25;NA;b\n\n\n",
        "A title\n# and a comment\ny\tx\tsite\n0.5\t1\ta\n2.25\t.\tb\n",
        "y, x, site,\n0.5, 1, a,\n2.25, NaN, b,\n",
    ],
)
def test_what_common_programs_write_is_clean(saved):
    table = read_clean("data", saved.encode(), "y", None, Messages())
    assert [type(table.columns[name]) for name in "yx"] == [ParsedColumn] * 2
    np.testing.assert_array_equal(
        [table.numbers("y"), table.numbers("x")], [[0.5, 2.25], [1, np.nan]]
    )


def numbered(rows):
    return "y,x\n" + "".join(f"{row}.5,{row}\n" for row in range(rows))


def test_what_lies_far_below_the_header_still_counts(read, in_small_blocks):
    found = read(numbered(300) + "<2,7\n")
    assert found.columns["y"].cells()[-2:] == ["299.5", "<2"]
    assert isinstance(found.columns["x"], ParsedColumn)
    assert read(numbered(300) + "#1,2\n3,4\n").messages.notes == ["Skipped as a comment: row 302."]
    assert read(numbered(300) + "1,2\r3,4\r5,6\n").rows[-1] == 304
    with pytest.raises(InputError, match="row 302: 3 cells, but the header in row 1 has 2"):
        read(numbered(300) + "1,2,3\n4\n")


def test_a_file_that_changes_before_its_text_is_fetched_is_refused(read, write, in_small_blocks):
    column = read(numbered(9)).columns["x"]
    write(numbered(10), "data")
    with pytest.raises(InputError, match="the file changed while it was being read"):
        column.cells()


@pytest.mark.parametrize("last_line", ["", "# the end\n"], ids=["clean", "not clean"])
def test_reading_shows_progress_and_can_be_interrupted(read, monkeypatch, last_line):
    def interrupt(stage, done, total):
        assert (stage, 0 < done < total) == ("Reading", True)
        raise KeyboardInterrupt

    monkeypatch.setattr(reading, "SMALL_BYTES", 10**9 if last_line else 0)
    monkeypatch.setattr(clean, "BLOCK_BYTES", 100)
    with pytest.raises(KeyboardInterrupt):
        read(numbered(300) + last_line, messages=Messages(on_progress=interrupt))


def test_a_large_file_takes_little_more_memory_than_its_numbers(read, write, in_small_blocks):
    row = ",".join(map(repr, np.random.default_rng(0).standard_normal(20).tolist()))
    path = write(",".join("yabcdefghijklmnopqrs") + f"\n{row}" * 20_000, "large")
    clean.BLOCK_BYTES = 2**16  # the fixture puts it back
    read(numbered(9))  # loads pandas
    tracemalloc.start()
    try:
        read(path)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 1.5 * 20_000 * 20 * 8
