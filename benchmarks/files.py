"""Reading a data file, against pandas: python -m benchmarks.files [--fit] [FILE ...]

Our side goes from the file to the arrays that are fitted, with every check. `pandas.read_csv` only
parses, at full precision. Each measurement is a process of its own. Its CPU time leaves out the
imports, and its peak memory includes everything. With --fit, the whole command is measured too.
"""

import argparse
import io
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tabulate import tabulate


class File(NamedTuple):
    rows: int
    predictors: int
    digits: int
    from_r: bool = False  # with quoted row names and categories, some NA, and CRLF
    ending: str = ""


ROUNDS = 3  # of each reader in turn; the quickest counts
FILES = {
    "long": File(1_000_000, 20, 17),
    "rounded": File(1_000_000, 20, 4),
    "from-r": File(1_000_000, 20, 15, from_r=True),
    "wide": File(300, 50_000, 4),
    "not-clean": File(100_000, 20, 17, ending="Source: the laboratory\n"),
}

MEASURED = """
import sys, time
{imports}
start = time.process_time()
{work}
seconds = time.process_time() - start
if sys.platform == "win32":
    import psutil
    peak = psutil.Process().memory_info().peak_wset
else:
    import resource
    peak = resource.getrusage(0).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(seconds, peak / 1e6)
"""
OURS = {
    "imports": "import cens_sim.tables.clean\n"
    "from cens_sim.regression.data.dataset import FitOptions, Messages, load_dataset",
    "work": "load_dataset(sys.argv[1], FitOptions('y', 0.0, drop_incomplete=True), Messages())",
}
PANDAS = {
    "imports": "import pandas",
    "work": "pandas.read_csv(sys.argv[1], float_precision='round_trip')",
}
FIT = {
    "imports": "",
    "work": "from cens_sim import fit_data\n"
    "fit_data(sys.argv[1], response='y', limit=0, drop_incomplete=True)",
}


def write_file(path, file):
    """Write normal predictors and a response of which half is censored at 0.

    It is done a few rows at a time, because a child process inherits its parent's peak memory.
    """
    rng, step = np.random.default_rng(0), max(1, 100_000 // file.predictors)
    names = ["y", *(f"x{j + 1}" for j in range(file.predictors))]
    with path.open("w", encoding="utf-8", newline="\r\n" if file.from_r else "\n") as out:
        print(
            *([f'"{n}"' for n in ["", *names, "site"]] if file.from_r else names), sep=",", file=out
        )
        for start in range(0, file.rows, step):
            X = rng.standard_normal((min(step, file.rows - start), file.predictors))
            y = np.maximum(0, X[:, :5].sum(axis=1) + rng.standard_normal(len(X)))
            if file.from_r:
                X[rng.random(X.shape) < 0.001] = np.nan
            np.savetxt(text := io.StringIO(), np.column_stack([y, X]), f"%.{file.digits}g", ",")
            for row, line in enumerate(
                text.getvalue().replace("nan", "NA").splitlines(), start + 1
            ):
                print(f'"{row}",{line},"{"ab"[row % 2]}"' if file.from_r else line, file=out)
        out.write(file.ending)


def measure(code, path):
    """Return the CPU seconds and the peak megabytes of a new process."""
    command = [sys.executable, "-W", "ignore", "-c", MEASURED.format(**code), str(path)]
    return [*map(float, subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.split())]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", metavar="FILE", help=f"any of {', '.join(FILES)}")
    parser.add_argument("--fit", action="store_true")
    arguments = parser.parse_args()
    table = []
    with tempfile.TemporaryDirectory() as folder:
        write_file(path := Path(folder, "data.csv"), File(10_000, 20, 17))
        measure(FIT if arguments.fit else OURS, path)  # warms the caches
        for name in arguments.files or FILES:
            write_file(path, file := FILES[name])
            rounds = [[measure(code, path) for code in (OURS, PANDAS)] for _ in range(ROUNDS)]
            (seconds, peak), (pandas, pandas_peak) = map(min, zip(*rounds, strict=True))
            array = 8 * file.rows * (file.predictors + 1) / 1e6
            table.append(
                [name, path.stat().st_size / 1e6, seconds, seconds / pandas, peak, peak / array]
            )
            table[-1] += [pandas_peak, *(measure(FIT, path) if arguments.fit else [])]
    header = ["File", "Size, MB", "CPU s", "Over pandas", "Peak, MB", "Over the array"]
    header += ["pandas, MB", *(["Whole fit, CPU s", "Whole fit, MB"] if arguments.fit else [])]
    print(tabulate(table, header, "github", floatfmt=",.1f"))


if __name__ == "__main__":
    main()
