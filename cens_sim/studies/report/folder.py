"""The files in a study's folder: writing them, and reading the study back from them."""

import csv
import io
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from itertools import combinations, product
from pathlib import Path
from typing import Any

from cens_sim.errors import InputError
from cens_sim.files import csv_cell, decode, write_text, writing_csv
from cens_sim.model.arrays import Floats
from cens_sim.render.table import as_latex, as_markdown
from cens_sim.studies.config.study import FORMAT_VERSION, Study
from cens_sim.studies.report.measures import Measure, paired_count, paired_difference, term_measures
from cens_sim.studies.report.settings import Columns, setting_columns
from cens_sim.studies.report.summary import Summary, study_table
from cens_sim.studies.run.results import DesignResults, Failure, read_results
from cens_sim.studies.run.store import FILE, Store

REPORT = "report.html"
WARNING_COLUMNS = ("design", "estimator", "message", "fits")
PAIRED_COLUMNS = ("metric", "first", "second", "difference", "mcse", "replicates")

Row = dict[str, Any]


def write_folder(
    study: Study, results: Iterable[DesignResults], folder: Path, manifest: dict[str, Any]
) -> Summary:
    """Write all the output files of a run, holding one design's fits in memory at a time."""
    summary, settings = Summary(study, folder), setting_columns(study.designs)
    place = ["design", *settings, "replicate", "estimator"]
    with ExitStack() as stack:

        def opened(name: str, header: Sequence[str]) -> Callable[[Iterable[object]], None]:
            return stack.enter_context(writing_csv(folder / name, header))

        add_fit = opened(
            "replicates.csv", [*place, "status", *_fit_arrays(DesignResults(study, 1))]
        )
        add_time = opened("timings.csv", [*place, "seconds"])
        add_pair = opened("paired.csv", ["design", *settings, *PAIRED_COLUMNS])
        add_failure = opened("failures.csv", Failure._fields)
        add_warning = opened("warnings.csv", WARNING_COLUMNS)
        for one in results:
            summary.add(one)
            for row in _by_fit(one, settings, [one.status, *_fit_arrays(one).values()]):
                add_fit(row)
            for row in _by_fit(one, settings, [one.seconds]):
                add_time(row)
            for row in _paired_rows(one, settings):
                add_pair(row)
            for failure in one.failures:
                add_failure(failure)
            for (estimator, message), fits in sorted(one.warnings.items()):
                add_warning([one.number, estimator, message, fits])
    if not summary.diagnostics.failures:
        (folder / "failures.csv").unlink()
    if not summary.diagnostics.warnings:
        (folder / "warnings.csv").unlink()

    write_rows(folder / "summary.csv", summary_rows(summary))
    write_rows(folder / "coefficients.csv", coefficient_rows(summary))
    table = study_table(summary, mark="bold")
    write_text(folder / "table.md", as_markdown(table))
    write_text(folder / "table.tex", as_latex(table))
    write_text(folder / "manifest.json", json.dumps(manifest, indent=1) + "\n")
    return summary


def write_rows(path: Path, rows: Sequence[Row]) -> None:
    """Write rows as CSV. If there are none, remove the file that an earlier run may have left."""
    if not rows:
        path.unlink(missing_ok=True)
        return
    with writing_csv(path, rows[0]) as add_row:
        for row in rows:
            add_row(row.values())


def _fit_arrays(results: DesignResults) -> dict[str, Floats]:
    """Return the numeric columns of replicates.csv, each indexed by estimator and replicate."""
    arrays = dict(results.columns)
    for term in results.study.track:
        arrays[f"{term}.error"] = results.errors[term]
        if results.study.intervals:
            arrays[f"{term}.covered"] = results.covered[term]
            arrays[f"{term}.width"] = results.widths[term]
            arrays[f"{term}.se"] = results.ses[term]
            arrays[f"{term}.rejected"] = results.rejected[term]
            arrays[f"{term}.low_error"] = results.low_errors[term]
    for term in results.study.track:  # a later release added these, so they come last
        measures = [measure.metric for measure in term_measures(results.study, term)]
        arrays[f"{term}.truth"] = results.truths[term]
        if "selection_rate" in measures:
            arrays[f"{term}.selected"] = results.selected[term]
        if results.study.intervals:
            arrays[f"{term}.high_error"] = results.high_errors[term]
        elif "mean_se" in measures:
            arrays[f"{term}.se"] = results.ses[term]
    return arrays | results.extras


def _by_fit(results: DesignResults, settings: Columns, arrays: list[Any]) -> Iterator[list[Any]]:
    """Yield a CSV row for each fit: its design, replicate, estimator and value in each array."""
    start = list(design_cells(results.number, settings).values())
    for replicate in range(results.replicates):
        for row, name in enumerate(results.names):
            yield [*start, replicate + 1, name, *(array.item(row, replicate) for array in arrays)]


def _paired_rows(results: DesignResults, settings: Columns) -> Iterator[list[Any]]:
    """Yield one design's rows of paired.csv."""
    start = design_cells(results.number, settings).values()
    for metric in results.study.metrics:
        for pair in combinations(results.names, 2):
            found = paired_difference(results, *pair, metric)
            count = paired_count(results, *pair, metric)
            yield [*start, metric, *pair, found.value, found.error, count]


def fit_rows(results: DesignResults, settings: Columns) -> Iterator[Row]:
    """Yield one design's rows of replicates.csv."""
    arrays = {"status": results.status} | _fit_arrays(results)
    header = ["design", *settings, "replicate", "estimator", *arrays]
    for row in _by_fit(results, settings, list(arrays.values())):
        yield dict(zip(header, row, strict=True))


def design_cells(number: int, settings: Columns) -> Row:
    """Return a design's number and settings, with which the rows of the CSV files begin."""
    return {"design": number} | {name: values[number - 1] for name, values in settings.items()}


def summary_rows(summary: Summary) -> list[Row]:
    """Return the rows of summary.csv: one for each design, estimator and metric."""
    settings = setting_columns(summary.study.designs)
    return [
        design_cells(design, settings)
        | {"estimator": estimator, "metric": measure.metric}
        | {"mean": found.value, "sd": found.sd, "mcse": found.error}
        | {"replicates": found.count, "failed": found.failed}
        | {"mcse_basis": found.dependence.basis() if found.count > 1 else ""}
        | {"median": found.median}
        for (design, estimator, measure), found in summary.performance.items()
        if not measure.term
    ]


def coefficient_rows(summary: Summary) -> list[Row]:
    """Return the rows of coefficients.csv: one for each design, estimator, term and measure."""
    measures = [measure for term in summary.study.track for measure in summary.measures(term)]
    return result_rows(summary, product(summary.numbers, summary.names, measures))


def result_rows(summary: Summary, keys: Iterable[tuple[int, str, Measure]]) -> list[Row]:
    """Return a row for each of these results, which are named by design, estimator and measure."""
    settings, rows = setting_columns(summary.study.designs), []
    for design, estimator, measure in keys:
        found = summary.performance[design, estimator, measure]
        rows.append(
            design_cells(design, settings)
            | {"estimator": estimator, "term": measure.term, "metric": measure.metric}
            | {"value": found.value, "mcse": found.error}
            | {"replicates": found.count, "failed": found.failed}
        )
    return rows


def has_stale_report(folder: Path) -> bool:
    """Say whether a folder has a report, and its store has changed since that was written."""
    report, store = folder / REPORT, folder / FILE
    return report.is_file() and report.stat().st_mtime_ns < store.stat().st_mtime_ns


def read_folder(folder: Path) -> tuple[dict[str, Any], list[DesignResults]]:
    """Return the manifest and fits of a folder's study, from its store or else its CSV files."""
    with Store.open(folder) as store:
        if manifest := store.manifest():
            return manifest, list(read_results(Study.from_manifest(manifest), store))
    path = folder / "manifest.json"
    if not path.is_file():
        raise InputError(f"{folder} holds no study: it has neither study.sqlite nor manifest.json")
    try:
        manifest = dict(json.loads(decode(path.read_bytes(), path)))
        if manifest["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path} is from a newer cens-sim; upgrade to read it")
        study = Study.from_manifest(manifest)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged: {error!r:.200}") from None
    return manifest, _read_csv_files(study, folder)


def _read_csv_files(study: Study, folder: Path) -> list[DesignResults]:
    if not (folder / "replicates.csv").is_file():
        raise InputError(
            f"{folder} has neither study.sqlite nor replicates.csv; run the study first"
        )
    results = {number: DesignResults(study, number) for number in range(1, len(study.designs) + 1)}
    arrays = {number: _fit_arrays(one) for number, one in results.items()}
    names = {csv_cell(estimator.name): estimator.name for estimator in study.estimators}

    def add_fit(one: DesignResults, name: str, row: dict[str, str]) -> None:
        place = one.names.index(name), int(row["replicate"]) - 1
        one.status[place] = row["status"]
        for column, array in arrays[one.number].items():
            # A folder from an older version lacks some columns of the tracked terms.
            cell = row[csv_cell(column)] if column in one.columns else row.get(csv_cell(column))
            array[place] = float(cell or "nan")

    def add_time(one: DesignResults, name: str, row: dict[str, str]) -> None:
        place = one.names.index(name), int(row["replicate"]) - 1
        one.seconds[place] = float(row["seconds"] or "nan")

    def add_failure(one: DesignResults, name: str, row: dict[str, str]) -> None:
        texts = row["message"], row.get("traceback") or ""
        one.failures.append(Failure(one.number, int(row["replicate"]), name, *texts))

    def add_warning(one: DesignResults, name: str, row: dict[str, str]) -> None:
        one.warnings[name, row["message"]] = int(row["fits"])

    def read(path: Path, add: Callable[[DesignResults, str, dict[str, str]], None]) -> None:
        if not path.is_file():
            return
        reader = csv.DictReader(io.StringIO(decode(path.read_bytes(), path)))
        try:
            for row in reader:
                add(results[int(row["design"])], names[row["estimator"]], row)
        except (ValueError, LookupError, TypeError, csv.Error) as error:
            cause = f"does not match manifest.json: {error!r}"
            raise InputError(f"{path}, line {reader.line_num}: {cause}") from None

    read(folder / "replicates.csv", add_fit)
    read(folder / "timings.csv", add_time)
    read(folder / "failures.csv", add_failure)
    read(folder / "warnings.csv", add_warning)
    return list(results.values())
