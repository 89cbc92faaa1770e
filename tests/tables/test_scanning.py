"""The fast reader's numbers, against Python's `float`."""

import itertools
from decimal import Decimal

import numpy as np

from cens_sim.tables.clean import Block
from cens_sim.tables.spelling import Kind, classify


def as_one_row(cells):
    return Block(f"{','.join(cells)}\n".encode(), ",", len(cells))


def assert_same_bits(cells):
    is_plain = np.ones(len(cells), bool)
    numbers = as_one_row(cells).numbers(is_plain, ".")[:, 0]
    assert is_plain.all()
    assert (
        numbers.view(np.int64).tolist() == np.array(list(map(float, cells))).view(np.int64).tolist()
    )


def test_numbers_of_every_size_and_length_are_rounded_as_python_rounds_them():
    rng = np.random.default_rng(0)
    anything = rng.integers(0, 2**64, 3000, np.uint64).view(float)
    usual = rng.standard_normal(3000) * 10.0 ** rng.integers(-8, 22, 3000)
    numbers = [*anything[np.isfinite(anything)].tolist(), *usual.tolist()]
    for form in ("{!r}", "{:.17g}", "{:.18e}", "{:+.25E}", "{:.3g}", "{:.6f}"):
        assert_same_bits(list(map(form.format, numbers)))
    assert_same_bits(["-0", "0e999", "-1e-999", "5e-324", "007", "1.", ".5", "9" * 300])


def test_numbers_at_and_next_to_a_tie():
    rng = np.random.default_rng(1)
    numbers = rng.uniform(1, 10, 2000) * 10.0 ** rng.integers(-20, 25, 2000)
    ties = [(Decimal(x) + Decimal(np.nextafter(x, np.inf))) / 2 for x in numbers]
    for digits in (16, 17, 18, 19, 22, 27):
        assert_same_bits([f"{tie:.{digits}e}" for tie in ties])
    assert_same_bits([str(2**power + step) for power in range(52, 70) for step in range(-9, 600)])


def test_each_short_cell_is_parsed_only_if_the_general_reader_agrees():
    cells = ["".join(c) for size in range(5) for c in itertools.product("1.e+- naN", repeat=size)]
    is_plain = np.ones(len(cells), bool)
    numbers = as_one_row(cells).numbers(is_plain, ".")[:, 0]
    for cell, is_parsed, number in zip(map(str.strip, cells), is_plain, numbers, strict=True):
        kind = classify(cell)
        if is_parsed and np.isnan(number):
            assert kind == Kind.MISSING, cell
        elif is_parsed:
            assert (number, kind & Kind.POINT) == (float(cell), Kind.POINT), cell
        else:
            assert not kind & Kind.POINT or kind & Kind.MARKED or " " in cell, cell
