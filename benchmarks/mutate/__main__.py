"""Plant a seeded sample of small faults, one at a time, and report those that no test notices.

The tests first run once on a copy of the tree, to learn which of them reach each fault. Each fault
then meets only those tests, quickest first, until one fails. A line whose faults change no result
can be marked `# pragma: no mutate`, with the reason.
"""

import argparse
import marshal
import math
import os
import random
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from fnmatch import fnmatch
from itertools import accumulate
from pathlib import Path
from types import CodeType

import psutil
import pytest

from benchmarks.mutate.faults import Fault, Source

HOOKS = Path(__file__).with_name("hooks")
MOST_MEMORY = 4 * 2**30  # a fault that makes the tests take more bytes than this has been noticed
PATIENCE = 5  # and so has one that makes them take this many times as long, after STARTING seconds
STARTING = 60
MOST_FAILURES = 30  # if this many tests fail with no fault, the run ends

stopping = threading.Event()


def copy_tree(root: Path, copy: Path) -> None:
    """Copy the files that Git does not ignore. They keep their times, which key the kernels."""
    shutil.rmtree(copy, ignore_errors=True)
    command = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    for name in subprocess.check_output(command, cwd=root, encoding="utf-8").split("\0"):
        if (root / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(root / name, copy / name)


@contextmanager
def pytest_with(
    tree: Path, codes: dict[str, CodeType], arguments: Sequence[str], tests: Sequence[str] = ()
) -> Iterator[tuple[psutil.Popen, Path]]:
    """Start pytest with this code in place of some modules. Yield it, and its results' folder."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        job = Path(folder)
        (job / "job").write_bytes(marshal.dumps((codes, list(tests))))
        environment = {name: text for name, text in os.environ.items() if "PYTEST" not in name}
        environment |= {
            "MUTATE_JOB": folder,
            "PYTHONPATH": os.pathsep.join([str(HOOKS), str(tree)]),
            "PYTHONDONTWRITEBYTECODE": "",
            "NUMBA_CACHE_DIR": str(tree.with_name("kernels")),
        }
        command = [sys.executable, "-m", "pytest", "-q", "-p", "sitecustomize"]
        command += ["-p", "no:cacheprovider", f"--basetemp={job / 'tmp'}", *arguments]
        with open(job / "output", "wb") as output:
            process = psutil.Popen(
                command,
                cwd=tree,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        try:
            yield process, job
        finally:
            for member in family(process):
                with suppress(psutil.Error):
                    member.kill()
            process.wait()


def family(process: psutil.Popen) -> list[psutil.Process]:
    try:
        return [process, *process.children(recursive=True)]
    except psutil.Error:
        return []


def memory(process: psutil.Popen) -> int:
    try:
        return max((member.memory_info().rss for member in family(process)), default=0)
    except psutil.Error:
        return 0


def records(job: Path, name: str, fields: int) -> Iterator[list[str]]:
    for file in sorted(job.glob(f"{name}-*")):
        for line in file.read_text(encoding="utf-8").split("\n")[:-1]:
            yield line.split("\t", fields - 1)


def survey(
    source: Source, faults: Sequence[Fault], arguments: Sequence[str]
) -> list[dict[str, float]]:
    """Run the tests once. For each fault, return those that reach it, with their seconds."""
    seconds: dict[str, float] = defaultdict(float)
    reaching: dict[int, set[str]] = defaultdict(set)
    arguments = [f"--maxfail={MOST_FAILURES}", "--tb=short", *arguments]
    with pytest_with(source.root, source.with_probes(faults), arguments) as (process, job):
        status = process.wait()
        ran = list(records(job, "ran", 3))
        failed = [test for outcome, _, test in ran if outcome == "failed"]
        if status not in (0, 1) or not ran or len(failed) >= MOST_FAILURES:
            sys.exit((job / "output").read_text(encoding="utf-8", errors="replace"))
        for index, stage in records(job, "reached", 2):
            test, _, phase = stage.rpartition(" ")
            # What a fixture makes may serve every test in its file.
            reaching[int(index)].add(test if phase == "(call)" else test.partition("::")[0])
    for _, duration, test in ran:
        seconds[test] += float(duration)
    for test in sorted(set(failed)):
        print(f"Left out, since it fails with no fault: {test}")
    unusable = {test for outcome, _, test in ran if outcome != "passed"}
    usable = sorted(seconds.keys() - unusable, key=seconds.__getitem__)

    def tests_for(index: int) -> dict[str, float]:
        names = reaching[index]
        chosen = [test for test in usable if {test, test.partition("::")[0]} & names]
        # What runs on import, or while the tests are collected, may matter to any of them.
        if "" in names or (not names and faults[index].site.defines is not None):
            chosen += usable
        return {test: seconds[test] for test in chosen}

    return list(map(tests_for, range(len(faults))))


def escape(source: Source, fault: Fault, tests: dict[str, float], seconds: float) -> str | None:
    """Return how a fault escaped the tests that fit into `seconds`, or None if one noticed it."""
    if not tests:
        return "no test reaches it"
    starts = accumulate(tests.values(), initial=0.0)
    chosen = [test for test, start in zip(tests, starts, strict=False) if start < seconds]
    files = sorted({test.partition("::")[0] for test in chosen})
    deadline = time.monotonic() + STARTING + PATIENCE * sum(map(tests.__getitem__, chosen))
    with pytest_with(source.root, source.with_fault(fault), ["-x", *files], chosen) as (process, _):
        while process.poll() is None:
            if stopping.wait(0.2) or time.monotonic() > deadline or memory(process) > MOST_MEMORY:
                return None
        if process.returncode == pytest.ExitCode.NO_TESTS_COLLECTED:
            return "the tests that reach it have changed their names"
        if process.returncode:
            return None
    return f"passed {len(chosen):,} of the {len(tests):,} tests that reach it"


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks.mutate", description=__doc__)
    add = parser.add_argument
    add("--seed", type=int, default=0, help="chooses the sample")
    add("--count", type=int, default=500, help="the most faults to try")
    add("--minutes", type=float, default=20, help="start no fault after this long")
    add("--jobs", type=int, default=os.cpu_count(), help="the number of processes")
    add("--only", default="*", help="a pattern for the faults' places, like '*/tobit.py:*'")
    add("--tests", nargs="+", default=["tests"], help="the tests that may be run")
    add("--seconds", type=float, default=30, help="the time that one fault's tests may take")
    return parser.parse_args()


def main() -> None:
    options = parse_arguments()
    end = time.monotonic() + 60 * options.minutes
    copy_tree(Path.cwd(), tree := Path("mutants", "tree").resolve())
    source = Source(tree)
    possible = [
        fault
        for fault in source.faults
        if fnmatch(f"{fault.site.path.as_posix()}:{fault.site.node.lineno}", options.only)
    ]
    if not possible:
        sys.exit(f"No fault has a place like {options.only}")
    faults = random.Random(options.seed).sample(possible, min(options.count, len(possible)))
    print(f"Finding the tests that reach {len(faults):,} of {len(possible):,} possible faults.")
    parallel = [f"--numprocesses={options.jobs}", "--dist=worksteal"] if options.jobs > 1 else []
    reaching = survey(source, faults, [*parallel, *options.tests])
    print(f"{max(end - time.monotonic(), 0) / 60:.1f} minutes are left to try them.", flush=True)

    def survives(fault: Fault, tests: dict[str, float]) -> bool | None:
        if time.monotonic() > end or stopping.is_set():
            return None
        if how := escape(source, fault, tests, options.seconds):
            print(f"{fault}\n    {how}", flush=True)
        return bool(how)

    with ThreadPoolExecutor(options.jobs) as pool:
        try:
            tried = [found for found in pool.map(survives, faults, reaching) if found is not None]
        finally:
            stopping.set()
    if not tried:
        sys.exit("The time ran out before any fault was tried.")
    share = sum(tried) / len(tried)
    error = math.sqrt(share * (1 - share) / len(tried))
    print(f"{sum(tried)} of {len(tried)} faults survived: {share:.0%}, standard error {error:.0%}.")


if __name__ == "__main__":
    main()
