"""Running a study from start to finish."""

import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import Any

from cens_sim.config.document import Config
from cens_sim.config.load import load_study
from cens_sim.config.study import Study
from cens_sim.errors import InputError
from cens_sim.progress import Progress, is_interactive, say
from cens_sim.report import table
from cens_sim.report.folder import summary_rows, write_folder
from cens_sim.report.summary import Summary
from cens_sim.study.results import read_results
from cens_sim.study.runner import Execution, complete, occupy


@dataclass(frozen=True)
class StudyResult:
    """A finished study.

    Attributes:
        folder: Where its files are.
        summary: The rows of summary.csv, ready for `pandas.DataFrame`.
        table: The table, as the command prints it.
        failed: How many fits failed.
    """

    folder: Path
    summary: list[dict[str, Any]]
    table: str
    failed: int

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
    study = load_study(config, replicates=replicates, seed=seed, warn=warnings.warn)
    folder = folder_for(study, out)
    names = (refit,) if isinstance(refit, str) else tuple(refit)
    how = Execution(jobs and int(jobs), scheduler, retry_failed, refit=names)
    with Progress() as bar:
        if is_interactive() if progress is None else progress:
            how = replace(how, say=say, progress=bar)
        summary = run_in(folder, study, how)
    for warning in summary.warnings():
        warnings.warn(warning, stacklevel=2)
    failed = summary.total()["failed"]
    return StudyResult(folder, summary_rows(summary), table.as_text(summary), failed)


def folder_for(study: Study, out: str | os.PathLike[str] | None) -> Path:
    return Path("results", study.name) if out is None else Path(out)


def run_in(folder: Path, study: Study, how: Execution) -> Summary:
    with occupy(folder) as store:
        manifest = complete(study, store, how)
        return write_folder(study, read_results(study, store), folder, manifest)
