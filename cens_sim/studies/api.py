"""Running, merging and archiving a study, and the result that Python users get."""

import errno
import inspect
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cens_sim import interrupts
from cens_sim.errors import InputError
from cens_sim.estimators.estimate import Estimate
from cens_sim.files import user_path
from cens_sim.messages import Message, as_keywords, message_in
from cens_sim.progress import Progress, is_interactive, say
from cens_sim.studies.config.document import Config
from cens_sim.studies.config.load import load_study
from cens_sim.studies.config.study import Study
from cens_sim.studies.report.folder import coefficient_rows, fit_rows, summary_rows, write_folder
from cens_sim.studies.report.settings import setting_columns
from cens_sim.studies.report.summary import Summary, printed_table
from cens_sim.studies.run.merge import merged_store
from cens_sim.studies.run.plan import Shard
from cens_sim.studies.run.results import DesignResults, read_results
from cens_sim.studies.run.runner import OUTPUTS, Execution, complete_study, warn_of_shortfalls
from cens_sim.studies.run.store import Record, Store, locked_store
from cens_sim.wording import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A study with up to this many fits keeps them in memory, so that `StudyResult.fits` works even
# if the folder was a temporary one.
FITS_IN_MEMORY = 20_000

PathName = str | os.PathLike[str]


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

    def tabulate(self, show: str | Sequence[str], **options: Any) -> str:
        """Do what `cens-sim table` does, and return the table as text.

        The options are `term`, `estimators`, `where`, `caption`, `label` and `out`, as in
        `result.tabulate(["bias", "coverage"], term="x1", where={"n": 80}, out="table.tex")`.
        """
        from cens_sim.studies.report.exhibits import make_table

        with _called_as(make_table) as warn:
            return printable(make_table(self._source[1], show, warn=warn, **options), sys.stdout)

    def plot(self, x: str, y: str | Sequence[str], **options: Any) -> "Figure":
        """Do what `cens-sim plot` does, and return matplotlib's figure.

        The options are `term`, `estimators`, `where`, `size` in inches, and `out`, as in
        `result.plot("n", "estimation_l2", size=(3.3, 2.5), out="figure.pdf")`.
        """
        from cens_sim.studies.report.exhibits import make_plot

        with _called_as(make_plot) as warn:
            return make_plot(self._source[1], x, y, warn=warn, **options)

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
    shard: str | tuple[int, int] | None = None,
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
        shard: One part of the fits, such as "2/20", for `merge_studies` to join to the others. Its
            result has no summary and no table.

    Raises:
        ValueError: The config or an argument is bad, or the folder is in use or damaged.
        OSError: The folder cannot be written.
    """
    if jobs is not None and (not isinstance(jobs, Integral) or jobs == 0):
        raise InputError(f"jobs must be a whole number other than 0, not {jobs!r}")
    names = (refit,) if isinstance(refit, str) else tuple(refit)
    with _called_as(run_study) as warn:
        part = None if shard is None else Shard.parse(shard)
        how = Execution(jobs and int(jobs), scheduler, retry_failed, names, warn=warn, shard=part)
        config = config if isinstance(config, Mapping) else user_path(config)
        study = load_study(config, replicates=replicates, seed=seed, warn=warn)
        folder = folder_for(study, out, part)
        with Progress() as bar:
            if is_interactive() if progress is None else progress:
                how = replace(how, say=say, progress=bar)
            if part:
                failed = run_shard(folder, study, how)
                return StudyResult(folder, [], [], failed, "", (study, folder.absolute()), [])
            summary, in_memory = run_in(folder, study, how, FITS_IN_MEMORY)
        for warning in summary.warnings():
            warn(warning)
    return _result(summary, in_memory)


def merge_studies(folders: Iterable[PathName], out: PathName) -> StudyResult:
    """Do what `cens-sim merge` does: join the stores of a study's shards, and write the outputs.

    Raises:
        ValueError: A shard is missing, or a folder holds another study. Nothing is changed then.
    """
    with _called_as(merge_studies) as warn:
        names = [folders] if isinstance(folders, str | os.PathLike) else folders
        summary = merge_into(user_path(out), list(map(user_path, names)), warn)
        for warning in summary.warnings():
            warn(warning)
    return _result(summary, [])


def archive_study(folder: PathName, out: PathName) -> Path:
    """Do what `cens-sim archive` does: write a zip file from which a study can be run again.

    Raises:
        ValueError: The study is unfinished, has no config file, or has changed since it ran.
    """
    from cens_sim.studies.archive import write_archive

    with _called_as(archive_study) as warn:
        write_archive(user_path(folder), path := user_path(out), warn)
    return path


def _result(summary: Summary, in_memory: list[DesignResults]) -> StudyResult:
    return StudyResult(
        summary.folder,
        summary=summary_rows(summary),
        coefficients=coefficient_rows(summary),
        failed=summary.total()["failed"],
        _table=printed_table(summary),
        _source=(summary.study, summary.folder.absolute()),
        _in_memory=in_memory,
    )


def folder_for(study: Study, out: PathName | None, shard: Shard | None = None) -> Path:
    """Return the folder that the user named, or by default results/<the study's name>."""
    if out is not None:
        return user_path(out)
    return Path("results", f"{study.name}-shard-{shard.number}" if shard else study.name)


def run_in(
    folder: Path, study: Study, how: Execution, most_kept: int = 0
) -> tuple[Summary, list[DesignResults]]:
    """Run the fits of a study that its folder does not hold yet, and write the output files.

    Return the summary of the results, and each design's individual fits. The second is empty if
    there are over `most_kept` fits, where one with over 500 coefficients counts as several.
    """
    with locked_store(folder) as store:
        return _write_outputs(study, store, complete_study(study, store, how), folder, most_kept)


def run_shard(folder: Path, study: Study, how: Execution) -> int:
    """Run one part of a study's fits into a store, with no outputs. Count those that failed."""
    with locked_store(folder) as store:
        complete_study(study, store, how)
        return sum(len(results.failures) for results in read_results(study, store))


def merge_into(out: Path, folders: Sequence[Path], warn: Callable[[str], None]) -> Summary:
    """Join the stores in these folders, and write the output files."""
    if not folders:
        raise InputError("there are no folders to merge")
    with merged_store(folders, out) as (plan, manifest):
        warn_of_shortfalls(plan, manifest, warn)
        return _write_outputs(plan.study(), plan.store, manifest, out)[0]


def _write_outputs(
    study: Study, store: Store, manifest: dict[str, Any], folder: Path, most_kept: int = 0
) -> tuple[Summary, list[DesignResults]]:
    counts, extras = (tuple(manifest.get(key, ())) for key in ("replicate_counts", "extras"))
    study = replace(study, replicate_counts=counts, extras=extras)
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


@contextmanager
def _called_as(function: Callable[..., Any]) -> Iterator[Callable[[str], None]]:
    """Word the errors of a block for the caller of this function, and yield a way to warn them."""
    parameters = inspect.signature(function).parameters.values()
    voice = as_keywords({parameter.name: parameter.default for parameter in parameters})
    try:
        with interrupts.heeded():
            yield lambda message: warnings.warn(Message.of(message).worded(voice), stacklevel=3)
    except InputError as error:
        error.args = (message_in(error).worded(voice),)
        raise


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
