"""The limits on a design's size, and the memory that one of its fits can need."""

from cens_sim.studies.config.document import Place, Problems

MAX_CELLS = 200_000_000  # of X
MAX_CELLS_WITH_ROWS = 500_000_000  # with the arrays of length n, which outweigh a narrow X
PER_ROW, PER_COLUMN = 10, 30  # how many arrays of length n, and of length p, a fit holds
BYTES_PER_CELL = 80  # the most that a built-in estimator needs; see benchmarks/study_memory.py
WARN_GIGABYTES = 8


def numbers_held(n: int, p: int) -> int:
    """Return roughly how many numbers a fit to n rows and p predictors holds in memory."""
    return (n + PER_COLUMN) * (p + PER_ROW)


def refuse_too_large(n: int, p: int, place: Place, problems: Problems) -> bool:
    """Report an n × p that is over the limits, and say whether it is."""
    if n * p > MAX_CELLS:
        limit = f"{MAX_CELLS:,} for n × p"
    elif n * (p + PER_ROW) > MAX_CELLS_WITH_ROWS:
        limit = f"{MAX_CELLS_WITH_ROWS:,} for n × (p + {PER_ROW})"
    else:
        return False
    cause = f"n × p = {n:,} × {p:,} needs too much memory for one fit"
    problems.add(place, f"{cause}; the limit is {limit}")
    return True


def check_memory(n: int, p: int, place: Place, problems: Problems) -> None:
    """Refuse a design that is too large, and warn of one whose fits need much memory."""
    if refuse_too_large(n, p, place, problems):
        return
    if (gigabytes := numbers_held(n, p) * BYTES_PER_CELL / 1e9) > WARN_GIGABYTES:
        problems.warn(
            place,
            f"n × p = {n:,} × {p:,} can need up to {gigabytes:.0f} GB of memory in each worker, "
            "and half that or less for NL; choose the number of workers to suit",
        )
