"""Whole runs of the command: on one core and two, and in memory."""

import tempfile

from benchmarks.timing import measure


def run_command(*arguments):
    with tempfile.TemporaryDirectory() as folder:
        return measure("-m", "cens_sim", "run", *arguments, "--out", folder)


def scaling():
    rounds = [
        [run_command("table1", "--replicates", 200, "--jobs", jobs)[0] for jobs in (1, 2)]
        for _ in range(2)
    ]
    one, two = map(min, zip(*rounds, strict=True))
    print(f"200 replicates: {one:.1f} s on one core, {two:.1f} s on two: {one / two:.2f}×")


def memory():
    for replicates in (30, 600):
        print(
            f"{replicates} replicates: peak "
            f"{run_command('table1', '--replicates', replicates)[1]:.0f} MiB"
        )


if __name__ == "__main__":
    run_command("smoke")  # compile
    scaling()
    memory()
