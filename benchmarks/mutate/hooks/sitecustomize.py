"""Run changed code in place of some modules, in pytest and in every Python that a test starts.

The files on disk stay as they are, so the kernels' cache stays valid. `MUTATE_JOB` names the folder
that has the code, and that takes the results. This is also a plugin of pytest. PYTEST_DONT_REWRITE
"""

import builtins
import marshal
import os
from importlib.machinery import SourceFileLoader
from pathlib import Path

JOB = Path(os.environ["MUTATE_JOB"])
CODES, TESTS = marshal.loads((JOB / "job").read_bytes())
RECORDED = set()


def record(name, *fields):
    with open(JOB / f"{name}-{os.getpid()}", "a", encoding="utf-8") as file:
        print(*fields, sep="\t", file=file)


def reached(*faults):
    test = os.environ.get("PYTEST_CURRENT_TEST", "")
    if (faults, test) not in RECORDED:
        RECORDED.add((faults, test))
        for fault in faults:
            record("reached", fault, test)


def get_code(loader, name, original=SourceFileLoader.get_code):
    return CODES.get(loader.path) or original(loader, name)


builtins.__reached__ = reached
SourceFileLoader.get_code = get_code


def pytest_collection_modifyitems(items):
    if TESTS:
        by_name = {item.nodeid: item for item in items}
        items[:] = [by_name[name] for name in TESTS if name in by_name]


def pytest_runtest_logreport(report):
    if "PYTEST_XDIST_WORKER" not in os.environ:
        record("ran", report.outcome, report.duration, report.nodeid)
