"""Run the calibration, print a row for each claim, and list the cases that break a rule.

python -m benchmarks.calibrate [--seed 1] [--effort 1] [--only fits] [--out results/calibration.md]
"""

import pkgutil
import sys
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from importlib import import_module
from pathlib import Path

import click
from joblib import Parallel, delayed
from tabulate import tabulate
from tqdm import tqdm

from benchmarks.calibrate.tally import Job, Tally
from cens_sim.threads import ask_for_one_thread

LEVEL = 0.05  # the chance that a run finds a fault although every rule is just met
SUSPECT = 1e-3  # a tally with less chance than this is shown at once


def all_jobs(seed: int, effort: float, only: Iterable[str] = ()) -> Iterator[Job]:
    """Yield the jobs of each module in this folder that has any."""
    for part in pkgutil.iter_modules([str(Path(__file__).parent)]):
        if not part.name.startswith("_") and (not only or part.name in only):
            module = import_module(f"benchmarks.calibrate.{part.name}")
            yield from module.jobs(seed, effort) if hasattr(module, "jobs") else ()


def by_claim(tallies: list[Tally]) -> dict[str, list[Tally]]:
    grouped = defaultdict(list)
    for tally in tallies:
        grouped[tally.claim].append(tally)
    return grouped


def pooled(tallies: list[Tally]) -> Tally:
    errors, trials = sum(t.errors for t in tallies), sum(t.trials for t in tallies)
    return Tally(tallies[0].claim, "all cases together", errors, trials, tallies[0].allowed)


def faults(tallies: list[Tally]) -> list[Tally]:
    """Return the tallies with more errors than chance explains, by Bonferroni's bound."""
    tallies = [*tallies, *map(pooled, by_claim(tallies).values())]
    tests = sum(tally.allowed > 0 for tally in tallies) or 1
    return sorted((t for t in tallies if t.chance < LEVEL / tests), key=lambda t: t.chance)


def table(tallies: list[Tally]) -> str:
    broken, rows = by_claim(faults(tallies)), []
    for claim, own in by_claim(tallies).items():
        whole = pooled(own)
        rate = f"{whole.errors / max(whole.trials, 1):.1%}"
        rows.append([claim, f"{whole.allowed:.0%}", rate, f"{whole.trials:,}", len(broken[claim])])
    headers = ["Error", "Allowed", "Measured", "Trials", "Cases over the limit"]
    return tabulate(rows, headers, "github", disable_numparse=True)


def _listed(job: Job) -> list[Tally]:
    return list(job())


@click.command()
@click.option("--seed", default=1, help="Another seed gives other cases, and other data.")
@click.option("--effort", default=1.0, help="The share of the full run's work.")
@click.option("--only", multiple=True, help="A module of this folder, such as fits.")
@click.option("--jobs", default=-1, help="The number of processes; all cores by default.")
@click.option("--out", type=click.Path(path_type=Path), help="A file for the table.")
def main(seed: int, effort: float, only: tuple[str, ...], jobs: int, out: Path | None) -> None:
    ask_for_one_thread()
    start, work = time.perf_counter(), list(all_jobs(seed, effort, only))
    results = Parallel(jobs, return_as="generator", batch_size=1)(map(delayed(_listed), work))
    tallies = []
    for some in tqdm(results, total=len(work), disable=None):
        tallies += some
        for tally in (tally for tally in some if tally.chance < SUSPECT):
            tqdm.write(f"Suspect: {tally}", sys.stderr)
    print(table(tallies))
    for fault in (found := faults(tallies)):
        print(f"\n{fault}")
    print(f"\n{len(work)} jobs took {time.perf_counter() - start:.0f} s.")
    if out:
        out.write_text(f"Seed {seed}, effort {effort:g}.\n\n{table(tallies)}\n", encoding="utf-8")
    sys.exit(bool(found))


if __name__ == "__main__":
    main()
