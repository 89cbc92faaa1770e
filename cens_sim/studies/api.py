"""Running a study from start to finish, and the result that Python users get."""

import errno
import os
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from cens_sim.errors import InputError
from cens_sim.estimators.estimate import Estimate
from cens_sim.progress import Progress, is_interactive, say
from cens_sim.studies.config.document import Config
from cens_sim.studies.config.load import load_study
from cens_sim.studies.config.study import Study
from cens_sim.studies.report.folder import coefficient_rows, fit_rows, summary_rows, write_folder
from cens_sim.studies.report.settings import setting_columns
from cens_sim.studies.report.summary import Summary, printed_table
from cens_sim.studies.run.results import DesignResults, read_results
from cens_sim.studies.run.runner import Execution, complete_study
from cens_sim.studies.run.store import Record, Store, locked_store
from cens_sim.wording import printable

# A study with up to this many fits keeps them in memory, so that `StudyResult.fits` works even
# if the folder was a temporary one.
FITS_IN_MEMORY = 20_000
# The files that a run writes beside its store.
OUTPUTS = (
    *("summary.csv", "replicates.csv", "coefficients.csv", "paired.csv", "timings.csv"),
    *("failures.csv", "warnings.csv", "table.md", "table.tex", "manifest.json"),
)
# The flags that messages name, and how `run_study` is given the same thing.
_KEYWORDS = {
    "--out": "`out`",
    "--refit": "`refit`",
    "--replicates": "`replicates`",
    "--retry-failed": "retry_failed=True",
    "--scheduler": "`scheduler`",
    "--seed": "`seed`",
}


@dataclass(frozen=True)
class StudyResult:
    """A finished study.

    Attributes:
        folder: Where its files are.
        summary: The rows of summary.csv, ready for `pandas.DataFrame`.
        coefficients: The rows of coefficients.csv, if the config has `track`.
        failed: How many fits failed.
    """

    folder: Path
    summary: list[dict[str, Any]] = field(repr=False)
    coefficients: list[dict[str, Any]] = field(repr=False)
    failed: int
    _table: str = field(repr=False)
    _source: tuple[Study, Path] = field(repr=False, compare=False)
    _in_memory: list[DesignResults] = field(repr=False, compare=False)

    @property
    def table(self) -> str:
        """The table that the command prints. A symbol that the console lacks is spelt out."""
        return printable(self._table, sys.stdout)

    @cached_property
    def fits(self) -> list[dict[str, Any]]:
        """The rows of replicates.csv, each with the rest of its estimate.

        That is `coef` (an array), `intercept`, `sigma`, `intervals`, `seconds` and `warnings`, and
        a failed fit's `message` and `traceback`. A large study's are read on first use.
        """
        study, folder = self._source
        if self._in_memory:
            return list(_fit_dicts(study, self._in_memory))
        with Store.open(folder) as store:
            return list(_fit_dicts(study, read_results(study, store, with_records=True)))

    def __str__(self) -> str:
        return self.table


def run_study(
    config: Config,
    out: str | os.PathLike[str] | None = None,
    *,
    jobs: int | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    scheduler: str | None = None,
    retry_failed: bool = False,
    refit: str | Iterable[str] = (),
    progress: bool | None = None,
) -> StudyResult:
    """Do what `cens-sim run` does, without printing the table. Its warnings become Python's.

    Args:
        config: A path, or the name of a config that ships in the package, such as "table1";
            or a mapping of a config's keys, in which a `function` may be any callable.
        out: The study's folder; by default results/<the config's stem>, or results/study.
        jobs: How many workers; by default, one for each core.
        replicates: In place of the config's.
        seed: In place of the config's.
        scheduler: The address of a Dask scheduler to run on.
        retry_failed: Whether to run again the fits that are stored as failed.
        refit: The estimators whose stored fits are to be discarded and done again.
        progress: Whether to show progress on standard error; by default, in a notebook or terminal.

    Raises:
        ValueError: The config or an argument is bad, or the folder is in use or damaged.
        OSError: The folder cannot be written.
    """
    if jobs is not None and (not isinstance(jobs, Integral) or jobs == 0):
        raise InputError(f"jobs must be a whole number other than 0, not {jobs!r}")
    names = (refit,) if isinstance(refit, str) else tuple(refit)
    how = Execution(jobs and int(jobs), scheduler, retry_failed, names, warn=warnings.warn)
    try:
        study = load_study(config, replicates=replicates, seed=seed, warn=warnings.warn)
        folder = folder_for(study, out)
        with Progress() as bar:
            if is_interactive() if progress is None else progress:
                how = replace(how, say=say, progress=bar)
            summary, in_memory = run_in(folder, study, how, FITS_IN_MEMORY)
    except InputError as error:
        error.args = (_with_keywords(str(error)),)
        raise
    for warning in summary.warnings():
        warnings.warn(_with_keywords(warning), stacklevel=2)

    return StudyResult(
        folder,
        summary=summary_rows(summary),
        coefficients=coefficient_rows(summary),
        failed=summary.total()["failed"],
        _table=printed_table(summary),
        _source=(summary.study, folder.absolute()),
        _in_memory=in_memory,
    )


def folder_for(study: Study, out: str | os.PathLike[str] | None) -> Path:
    """Return the folder that the user named, or by default results/<the study's name>."""
    return Path("results", study.name) if out is None else Path(out)


def run_in(
    folder: Path, study: Study, how: Execution, most_kept: int = 0
) -> tuple[Summary, list[DesignResults]]:
    """Run the fits of a study that its folder does not hold yet, and write the output files.

    Return the summary of the results, and each design's individual fits. The second is empty if
    there are over `most_kept` fits, where one with over 500 coefficients counts as several.
    """
    with locked_store(folder) as store:
        manifest = complete_study(study, store, how)
        study = replace(study, replicate_counts=tuple(manifest.get("replicate_counts", ())))
        _check_outputs_are_closed(folder)
        is_small = study.fits * max(1, *(design.p / 500 for design in study.designs)) <= most_kept
        kept = list(read_results(study, store, with_records=True)) if is_small else []
        return write_folder(study, kept or read_results(study, store), folder, manifest), kept


def _check_outputs_are_closed(folder: Path) -> None:
    """Stop before any output is replaced if one cannot be, so that old and new are never mixed.

    Windows cannot replace a file that another program has open, nor even rename it to itself.
    """
    for path in (folder / name for name in OUTPUTS if (folder / name).is_file()):
        try:
            path.replace(path)
        except PermissionError:
            advice = (
                "it cannot be replaced. If it is open in Excel or another program, close it and "
                "run the study again. No fit is lost, and no output file has been changed"
            )
            raise PermissionError(errno.EACCES, advice, str(path)) from None


def _with_keywords(message: str) -> str:
    """Rewrite the command line's flags in a message as the keywords of `run_study`."""
    return re.sub(r"(?<!\S)--[a-z-]+", lambda flag: _KEYWORDS.get(flag[0], flag[0]), message)


def _fit_dicts(study: Study, designs: Iterable[DesignResults]) -> Iterator[dict[str, Any]]:
    """Yield a dict for each fit in a study: its row of replicates.csv, and its full estimate."""
    settings = setting_columns(study.designs)
    for results in designs:
        for row in fit_rows(results, settings):
            record = results.records.get((row["estimator"], row["replicate"]))
            yield row | (_estimate_columns(record, results.design.p) if record else {})


def _estimate_columns(record: Record, p: int) -> dict[str, Any]:
    """Return the parts of a fit with p coefficients that replicates.csv does not hold."""
    warned = tuple(record.details.get("warnings", ()))
    fit = Estimate(np.full(p, np.nan), "failed", np.nan, warnings=warned)
    if record.status != "failed":
        fit = record.estimate(p)
    names = "coef", "intercept", "sigma", "intervals", "seconds", "warnings"
    failure = {"message": record.message, "traceback": record.details.get("traceback", "")}
    return {name: getattr(fit, name) for name in names} | failure
