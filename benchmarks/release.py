"""`run table1` beside an earlier commit's, first run and warm: python -m benchmarks.release REV"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tabulate import tabulate

FIRST_ROUNDS, WARM_ROUNDS = 2, 7


def seconds(source, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": ""}
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "cens_sim", "run", "table1", "--out", out]
        start = time.perf_counter()
        subprocess.run(command, cwd=source, env=environment, check=True, capture_output=True)
        return time.perf_counter() - start


def main(revision):
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", revision])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        sources = Path.cwd(), Path(folder)
        first = [[seconds(s, Path(folder, str(i))) for s in sources] for i in range(FIRST_ROUNDS)]
        warm = [[seconds(s, Path(folder, "0")) for s in sources] for _ in range(WARM_ROUNDS)]
    rows = []
    for name, rounds in (("First run", first), ("Warm", warm)):
        ours, theirs = map(min, zip(*rounds, strict=True))
        rows.append([name, ours, theirs, ours / theirs])
    print(tabulate(rows, ["", "Now, s", f"{revision}, s", "Ratio"], "github", floatfmt=".2f"))


if __name__ == "__main__":
    main(sys.argv[1])
