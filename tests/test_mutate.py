"""The sampler of faults, on a package of a few lines."""

from benchmarks.mutate.__main__ import escape, survey
from benchmarks.mutate.faults import Source

MODULE = """
LEAST = 5

def is_enough(rows: int | None):
    return rows >= LEAST

def unused(x):
    return -x  # pragma: no mutate

def never_called(x):
    return not x

"""
TESTS = """
import subprocess, sys

def test_in_another_process():
    code = "from cens_sim.toy import *; assert is_enough(5)"
    subprocess.run([sys.executable, "-c", code], check=True)

def test_of_something_else():
    pass
"""


def test_a_fault_meets_only_the_tests_that_reach_it(tmp_path):
    (package := tmp_path / "cens_sim").mkdir()
    (package / "__init__.py").touch()
    (package / "toy.py").write_text(MODULE)
    (package / "compiled.py").write_text("WIDTH = 8\n@kernel\ndef twice(x):\n    return 2 * x\n")
    (package / "shared.py").write_text("def half(x):\n    return x / 2\n_half = step(half)\n")
    (tmp_path / "test_toy.py").write_text(TESTS)
    source = Source(tmp_path)
    changes = [str(fault).partition(": ")[2] for fault in source.faults]
    assert changes == ["5  ->  6", "rows >= LEAST  ->  rows > LEAST", "not x  ->  x"]

    constant, comparison, unreached = survey(source, source.faults, ["test_toy.py"])
    assert list(constant) == list(comparison) == ["test_toy.py::test_in_another_process"]
    assert escape(source, source.faults[0], constant, seconds=30) is None
    assert escape(source, source.faults[2], unreached, seconds=30) == "no test reaches it"
    assert escape(source, source.faults[2], constant, seconds=30).startswith("passed 1 of the 1")
    assert (package / "toy.py").read_text() == MODULE
