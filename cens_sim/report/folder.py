"""The files of a study's folder: writing them, and reading a study back from them."""

import csv
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from cens_sim.config.study import FORMAT_VERSION, Study
from cens_sim.errors import InputError
from cens_sim.files import csv_cell, decode, write_text, writing_csv
from cens_sim.report import table
from cens_sim.report.settings import setting_columns
from cens_sim.report.summary import Summary
from cens_sim.study.results import FIT_COLUMNS, DesignResults, Failure, read_results
from cens_sim.study.store import Store


def write_folder(study: Study, results: Iterable[DesignResults], folder: Path) -> Summary:
    """Write every output, holding one design's fits at a time."""
    summary, settings = Summary(study), setting_columns(study.designs)
    header = ["design", *settings, "replicate", "estimator", "status", *FIT_COLUMNS, *study.metrics]
    with (
        writing_csv(folder / "replicates.csv", header) as add_fit,
        writing_csv(folder / "failures.csv", Failure._fields) as add_failure,
    ):
        for one in results:
            summary.add(one)
            start = [one.number, *(values[one.number - 1] for values in settings.values())]
            for replicate in range(study.replicates):
                for row, name in enumerate(one.names):
                    numbers = [column.item(row, replicate) for column in one.columns.values()]
                    add_fit(
                        [*start, replicate + 1, name, one.status.item(row, replicate), *numbers]
                    )
            for failure in one.failures:
                add_failure(failure)
    if not summary.first_failures:
        (folder / "failures.csv").unlink()

    rows = summary_rows(summary)
    with writing_csv(folder / "summary.csv", rows[0]) as add_row:
        for keys in rows:
            add_row(keys.values())
    write_text(folder / "table.md", table.as_markdown(summary))
    write_text(folder / "table.tex", table.as_latex(summary))
    write_text(folder / "manifest.json", json.dumps(study.manifest(), indent=1) + "\n")
    return summary


def summary_rows(summary: Summary) -> list[dict[str, Any]]:
    settings = setting_columns(summary.study.designs)
    return [
        {"design": design}
        | {name: values[design - 1] for name, values in settings.items()}
        | {"estimator": estimator, "metric": metric}
        | {"mean": mean.value, "sd": mean.sd, "mcse": mean.error, "replicates": mean.count}
        | {"failed": summary.counts[design, estimator]["failed"], "mcse_basis": mean.basis}
        for (design, estimator, metric), mean in summary.means.items()
    ]


def read_folder(folder: Path) -> tuple[dict[str, Any], list[DesignResults]]:
    """The manifest and fits of the study last started: from the store, or else from the CSV."""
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
    path = folder / "replicates.csv"
    if not path.is_file():
        raise InputError(
            f"{folder} has neither study.sqlite nor replicates.csv; run the study first"
        )
    results = {number: DesignResults(study, number) for number in range(1, len(study.designs) + 1)}
    rows = {csv_cell(estimator.name): row for row, estimator in enumerate(study.estimators)}
    line = 1
    try:
        for line, fit in _numbered_rows(path):  # noqa: B007
            one = results[int(fit["design"])]
            place = rows[fit["estimator"]], int(fit["replicate"]) - 1
            one.status[place] = fit["status"]
            for name, column in one.columns.items():
                column[place] = float(fit[name] or "nan")
        path = folder / "failures.csv"
        for line, fit in _numbered_rows(path) if path.is_file() else ():  # noqa: B007
            one, name = results[int(fit["design"])], study.estimators[rows[fit["estimator"]]].name
            one.failures.append(Failure(one.number, int(fit["replicate"]), name, fit["message"]))
    except (ValueError, LookupError, TypeError, csv.Error) as error:
        raise InputError(f"{path}, line {line}: does not match manifest.json: {error!r}") from None
    return list(results.values())


def _numbered_rows(path: Path) -> Iterator[tuple[int, dict[str, str]]]:
    return enumerate(csv.DictReader(decode(path.read_bytes(), path).split("\n")), 2)
