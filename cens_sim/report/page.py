"""One study's report."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cens_sim.report import plots, table
from cens_sim.report.document import FIGURES, Block, Document, Section, Table
from cens_sim.report.folder import read_folder
from cens_sim.report.settings import as_text, counted, in_words, setting_rows
from cens_sim.report.statistics import Estimated, paired_difference
from cens_sim.report.summary import Summary
from cens_sim.report.table import Cell, interval, number
from cens_sim.simulation.metrics import METRICS
from cens_sim.study.results import DesignResults

MOST_FAILURES = 200


def write_report(folder: Path) -> Path:
    manifest, results = read_folder(folder)
    study, summary = results[0].study, Summary.of(results)
    lead = [
        f"{counted(len(study.designs), 'design')} × {counted(study.replicates, 'replicate')} × "
        f"{counted(len(study.estimators), 'estimator')}. {summary.footer()}"
    ]
    if summary.total()[""]:
        lead.append("This study is partial: every figure below rests on the fits done so far.")
    figures = [*plots.trend_plots(results)]
    figures += [plots.distribution_plot(results, metric) for metric in study.metrics]
    sections = [
        Section("Design", list(_design(summary))),
        Section("Results", [*_results(summary), " ".join(table.notes(summary, "bold")[:-1])]),
        Section("Figures", figures),
        Section("Monte Carlo errors", list(_errors(summary))),
        Section("Paired comparisons", list(_comparisons(results))),
        Section("Failures and gaps", list(_statuses(summary, results))),
        Section("Provenance", [f"Seed {study.seed}.", provenance(manifest)]),
    ]
    page = Document(f"Simulation study: {study.name}", lead, sections).write(folder)
    for path in (folder / FIGURES).iterdir():  # those of an earlier config would mislead
        ours = re.fullmatch(r"(by|distribution)_\w+\.(png|pdf)", path.name)
        if ours and path.stem not in {figure.name for figure in figures}:
            path.unlink()
    return page


def provenance(manifest: dict[str, Any]) -> Table:
    rows = [("platform", manifest["platform"]), *manifest["versions"].items()]
    return Table("", ["Computed with", "Version"], rows)


def _design(summary: Summary) -> Iterator[Block]:
    study = summary.study
    yield (
        "Each replicate has n rows y = max(c, x·β⁰ + ε), with p predictors of which the first s "
        "matter. Every estimator sees the same data."
    )
    yield Table("", ["Part", "Setting"], list(in_words(study.designs).items()))
    rows = [
        (
            e.name,
            e.summary,
            ", ".join(f"{key} = {as_text(value)}" for key, value in e.options.items()),
        )
        for e in study.estimators
    ]
    yield Table("", ["Estimator", "What it is", "Options"], rows)


def _results(summary: Summary) -> Iterator[Table]:
    for panel in table.panels(summary):
        spans = [("", len(panel.settings)), *((h, len(panel.estimators)) for h in panel.headings)]
        yield Table("", panel.columns, panel.rows, spans=spans)


def _errors(summary: Summary) -> Iterator[Block]:
    study = summary.study
    if summary.conditional:
        yield (
            "Where all replicates share one draw of the censoring levels, errors and intervals are "
            "conditional on the drawn levels: they leave out how results would move with new ones."
        )
    if any(mean.basis == "blocks" for mean in summary.means.values()):
        yield "Where blocks of replicates share their censoring levels, errors are over blocks."
    headers, rows = setting_rows(study.designs)
    names = [estimator.name for estimator in study.estimators]
    for metric in study.metrics:
        body = []
        for design, row in enumerate(rows, 1):
            means = [summary.means[design, name, metric] for name in names]
            body.append(row + [f"{number(m.value)} ({number(m.error)})" for m in means])
        caption = f"{METRICS[metric].heading}: mean (Monte Carlo standard error)"
        yield Table(caption, headers + names, body, folded=len(rows) > 10)


def _comparisons(results: Sequence[DesignResults]) -> Iterator[Block]:
    study, names = results[0].study, results[0].names
    if len(names) == 1:
        yield "There is only one estimator."
        return
    pairs = list(itertools.combinations(names, 2))
    differences = {
        (metric, pair): [paired_difference(one, *pair, metric) for one in results]
        for metric in study.metrics
        for pair in pairs
    }
    yield Table(
        "In how many designs the first is lower / not told apart / higher, by the 95% interval of "
        "the paired difference.",
        ["First", "Second", *(METRICS[metric].heading for metric in study.metrics)],
        [
            [*pair, *(_tally(differences[metric, pair]) for metric in study.metrics)]
            for pair in pairs
        ],
    )
    headers, rows = setting_rows(study.designs)
    leading = pairs[: len(names) - 1]
    for metric in study.metrics:
        columns = [differences[metric, pair] for pair in leading]
        body = [
            [*row, *(Cell(interval(d), d.sign != 0) for d in found)]
            for row, *found in zip(rows, *columns, strict=True)
        ]
        caption = f"{METRICS[metric].heading}: differences with 95% intervals, bold if clear of 0"
        yield Table(caption, headers + [" − ".join(pair) for pair in leading], body, len(rows) > 10)


def _tally(differences: Sequence[Estimated]) -> str:
    signs = Counter(d.sign for d in differences)
    return f"{signs[-1]} / {signs[0]} / {signs[1]}"


def _statuses(summary: Summary, results: Sequence[DesignResults]) -> Iterator[Block]:
    rows = []
    for name in results[0].names:
        total = summary.total(name)
        gaps = np.concatenate(
            [one.of(name, "gap")[one.statuses(name) == "budget"] for one in results]
        )
        spread = [f"{np.median(gaps):.1%}", f"{gaps.max():.1%}"] if len(gaps) else ["–", "–"]
        counts = [f"{total[status]:,}" for status in ("optimal", "local", "budget", "failed", "")]
        rows.append([name, *counts, *spread])
    headers = ["Estimator", "Proved", "Local", "Cut short", "Failed", "Not run"]
    caption = "The gap of a fit that was cut short is how far below it the optimum might lie."
    yield Table(caption, [*headers, "Median gap", "Largest gap"], rows)
    if failures := [failure for one in results for failure in one.failures]:
        listed = [list(map(str, failure)) for failure in failures[:MOST_FAILURES]]
        caption = f"Failed fits ({len(listed)} of {len(failures):,})"
        yield Table(
            caption, ["Design", "Replicate", "Estimator", "Message"], listed, len(listed) > 10
        )
