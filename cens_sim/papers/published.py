"""The published tables that ship with the package. They are compared against, and enter no fit."""

from functools import cache
from pathlib import Path

from cens_sim.errors import InputError
from cens_sim.files import user_path
from cens_sim.studies.report.published import PublishedTable, read_published

# Müller and van de Geer (arXiv:1405.0579), Table 1; Koenker (J. Stat. Software 27(6)), Tables 2–4.
BUILT_IN = {name: Path(__file__).with_name(f"{name}.csv") for name in ("table1", "koenker")}

ESTIMATORS = ("CL", "NL", "RL")
REPLICATES = 30
# Table 1's two blocks: the metric that we infer each to hold, and the heading printed over it.
PRINTED_HEADINGS = {"prediction_rmse": "Estimation error", "estimation_l1": "Prediction error"}
TABLE_METRICS = tuple(PRINTED_HEADINGS)


def find_published(name: str) -> Path:
    """Return the path of a published table, given a path or the name of a built-in table."""
    path = user_path(name)
    if path.exists() and not path.is_dir():
        return path
    if name in BUILT_IN:
        return BUILT_IN[name]
    cause = "is a folder, not a file" if path.is_dir() else "no such file"
    raise InputError(f"{name}: {cause}. The built-in tables are {' and '.join(BUILT_IN)}")


@cache
def table1() -> PublishedTable:
    return read_published(BUILT_IN["table1"])
