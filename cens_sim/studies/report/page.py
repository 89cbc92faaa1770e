"""The HTML report of one study.

The page begins with an overview. The detail follows, in sections that the reader can open.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations, product
from pathlib import Path
from typing import Any

import numpy as np

from cens_sim.render.document import FIGURES, Block, Document, Listing, Plot, Section
from cens_sim.render.table import Cell, Panel, PrintedColumn, PrintedTable
from cens_sim.studies.config.study import Study, environments_in
from cens_sim.studies.report.curves import against_setting, mean_plots, natural_axes, plots_against
from cens_sim.studies.report.figures import (
    distribution_plot,
    drawable,
    pairs_plot,
    standard_error_plot,
    zip_plot,
)
from cens_sim.studies.report.folder import REPORT, read_folder
from cens_sim.studies.report.measures import (
    Measure,
    Performance,
    measure_heading,
    metric_measures,
    paired_count,
    paired_difference,
)
from cens_sim.studies.report.methods import censored_shares, describe_study, write_methods
from cens_sim.studies.report.overview import overview
from cens_sim.studies.report.ranking import rank_estimators, ranked_metrics
from cens_sim.studies.report.settings import estimator_heading
from cens_sim.studies.report.summary import (
    Summary,
    long_panel,
    mean_and_sd,
    metric_columns,
    metric_notes,
    term_notes,
    with_error,
    with_margin,
)
from cens_sim.studies.run.replay import replay_command
from cens_sim.studies.run.results import DesignResults
from cens_sim.studies.statistics import present, sample_median
from cens_sim.wording import counted, file_stem, listed, number, percent_range, with_note

# The heading of each status that a fit can have.
STATUSES = {"optimal": "Proved", "local": "Local", "budget": "Cut short", "failed": "Failed"}
FIGURE_FILES = re.compile(
    r"((by|distribution|pairs|zip|standard_errors)_\w+|nested_loop\w*|overview)\.(png|pdf)"
)
MEANS_TITLE = "Figures of the means"
DRAWN_FOR_TERMS = ("bias", "rmse", "coverage", "width")  # the measures that get a figure
FEWEST_SHOWN = 3  # points on a line; with two, its figure is saved but is not on the page
FEWEST_FOR_BOXES = 3  # replicates
MOST_LISTED = 200  # failed fits, extreme fits, or kinds of warning
MOST_TRACEBACKS = 20


def write_report(folder: Path, by: Sequence[str] = ()) -> Path:
    """Write a study's report.html, its figures and its methods, and return the page's path.

    `by` names the design settings, such as n, to plot the results against.
    """
    manifest, results = read_folder(folder)
    report = Report(results, folder, by)
    write_methods(report.summary, manifest, results)
    document = report.document(manifest)
    document.write(page := folder / REPORT)
    current = {plot.name for plot in (*document.plots, *document.unshown)}
    for path in (folder / FIGURES).iterdir():  # figures of an earlier config would mislead
        if FIGURE_FILES.fullmatch(path.name) and path.stem not in current:
            path.unlink()
    return page


class Report:
    """The parts of one study's report. Each private method gives the contents of one section."""

    def __init__(self, results: Sequence[DesignResults], folder: Path, by: Sequence[str] = ()):
        self.results, self.summary = results, Summary.of(results, folder)
        self.study = study = self.summary.study
        asked = [against_setting(self.summary, word, "by") for word in by]
        self.axes = list({one.name: one for one in asked}.values()) or natural_axes(self.summary)
        self.shown_axes = [one for one in self.axes if by or one.fewest_levels >= FEWEST_SHOWN]
        self.term_axes = self.shown_axes if by else self.shown_axes[:1]
        self.labels = self.summary.design_labels(only_varying=True)
        rankings = [rank_estimators(results, metric) for metric in ranked_metrics(study)]
        self.rankings = {ranking.metric: ranking for ranking in rankings if ranking.in_order()}

    def document(self, manifest: dict[str, Any]) -> Document:
        study, summary = self.study, self.summary
        sections: dict[str, Iterable[Block]] = {
            "Designs and estimators": [*describe_study(study), *_oracles(study), self._censoring()],
            MEANS_TITLE: mean_plots(summary, metric_measures(study), self.shown_axes),
            **{
                f"Metric: {measure_heading(study, m)}": self._metric(m)
                for m in metric_measures(study)
            },
            **{
                f"Coefficient: {study.label(term)}": self._coefficient(term) for term in study.track
            },
            "Failures, extreme fits, warnings and proofs": self._diagnostics(),
            "Run times": self._run_times(),
            "Seed and versions": [f"Seed {study.seed}.", versions_table([manifest])],
        }
        blocks = list(overview(summary, self.results, list(self.rankings.values())))
        for title, parts in sections.items():
            # With no ranking, the page would otherwise open on no result.
            is_open = title == MEANS_TITLE and not self.rankings
            blocks.append(Section(title, list(parts), folded=not is_open))
        key, *settings = self.labels
        filters = Panel([key], settings) if settings else None
        return Document(study.heading, blocks, filters, list(self._unshown_plots()))

    def _unshown_plots(self) -> Iterator[Plot]:
        """Yield the figures against settings with two values, which say too little for the page."""
        for curves in self.axes:
            if curves not in self.shown_axes:
                yield from plots_against(self.summary, metric_measures(self.study), curves)
        for curves, term in product(self.axes[:1], self.study.track):
            if curves not in self.term_axes:
                measures = self._drawn_measures(term)
                yield from plots_against(self.summary, measures, curves, f"_{file_stem(term)}")

    def _drawn_measures(self, term: str) -> list[Measure]:
        return [one for one in self.summary.measures(term) if one.metric in DRAWN_FOR_TERMS]

    def _by_design(self, caption: str, columns: Sequence[PrintedColumn]) -> PrintedTable:
        """Return a table with a row for each design, which begins with the settings that vary."""
        return PrintedTable(caption.strip(), [Panel(self.labels, columns)])

    def _censoring(self) -> PrintedTable:
        shares = list(map(censored_shares, self.results))
        columns = [
            PrintedColumn.of("Replicates", (f"{len(own):,}" for own in shares)),
            PrintedColumn.of(
                "Mean", (f"{s.mean():.1%}" if len(s) else "–" for s in shares), "Censored"
            ),
            PrintedColumn.of("Range", map(percent_range, shares), "Censored"),
        ]
        return self._by_design("The share of rows that was in fact censored.", columns)

    def _metric(self, measure: Measure) -> Iterator[Block]:
        summary, metric = self.summary, measure.metric

        def means(caption: str, text: Callable[[Performance], str]) -> PrintedTable:
            return self._by_design(caption, metric_columns(summary, measure, text))

        yield means(" ".join(metric_notes(summary, "bold")), mean_and_sd)
        caption = "Mean / median, with the best mean in bold. An extreme fit moves only the mean."
        medians = means(caption, lambda found: f"{number(found.value)} / {number(found.median)}")
        yield Section("Medians", [medians], folded=True)
        caption = "Mean (Monte Carlo standard error)."
        if any(found.dependence.block > 1 for found in summary.performance.values()):
            caption += " Where blocks of replicates share draws, errors are over the blocks."
        errors = means(f"{caption} {summary.caveat()}", with_error)
        yield Section("Monte Carlo errors", [errors], folded=True)
        if len(summary.names) > 1:
            yield Section("Paired differences", list(self._differences(metric)), folded=True)
        if max(one.replicates for one in self.results) >= FEWEST_FOR_BOXES:
            plots = [distribution_plot(self.results, metric)]
            if len(summary.names) > 1:
                plots.append(pairs_plot(self.results, measure, self._leader(metric)))
            yield Section("Single replicates", plots, folded=True)

    def _heading(self, estimator: str) -> str:
        return estimator_heading(self.study, estimator)

    def _leader(self, metric: str) -> str:
        """Name the estimator to compare the others with: the best overall, or else the first."""
        ranking = self.rankings.get(metric)
        return ranking.in_order()[0] if ranking else self.summary.names[0]

    def _differences(self, metric: str) -> Iterator[Block]:
        summary, leader = self.summary, self._leader(metric)
        note = summary.caveat()
        if summary.total()["failed"]:
            note += " A replicate in which either estimator failed is left out."
        rows = []
        for pair in combinations(summary.names, 2):
            signs = Counter(paired_difference(one, *pair, metric).sign() for one in self.results)
            rows.append([*map(self._heading, pair), *(str(signs[sign]) for sign in (-1, 0, 1))])
        yield PrintedTable.of_rows(
            "The number of designs in which the first estimator's mean is lower or higher, by the "
            f"95% interval of the paired difference. paired.csv has every difference. {note}",
            ["First", "Second", "Lower", "Not told apart", "Higher"],
            rows,
        )
        columns = [
            PrintedColumn(
                f"{self._heading(name)} − {self._heading(leader)}",
                [_difference_cell(r, name, leader, metric) for r in self.results],
            )
            for name in summary.names
            if name != leader
        ]
        caption = f"Paired differences with 95% intervals, bold if they exclude 0. {note}"
        yield self._by_design(caption, columns)

    def _coefficient(self, term: str) -> Iterator[Block]:
        summary, measures = self.summary, self._drawn_measures(term)
        yield from mean_plots(summary, measures, self.term_axes, f"_{file_stem(term)}")
        caption = " ".join([f"Over {summary.replicates_done()}.", *term_notes(summary)])
        numbers = PrintedTable(caption, [long_panel(summary, summary.measures(term), self.labels)])
        yield Section("Table of the measures", [numbers], folded=True)
        if len(summary.names) > 1:
            leader = self._leader(self.study.metrics[0])
            plot = pairs_plot(self.results, Measure("bias", term), leader)
            yield Section("One estimator against another", [plot], folded=True)
        if any(
            len(present(drawable(one.low_errors[term] + one.widths[term]))) for one in self.results
        ):
            plots = [zip_plot(self.results, term)]
            if any(len(present(one.ses[term])) for one in self.results):
                plots.append(standard_error_plot(self.results, term))
            yield Section("The intervals and standard errors", plots, folded=True)

    def _diagnostics(self) -> Iterator[Block]:
        summary, diagnostics = self.summary, self.summary.diagnostics
        yield self._statuses()
        for cause, count in diagnostics.failures.most_common(MOST_TRACEBACKS):
            first = diagnostics.first_failure[cause]
            command = replay_command(summary.folder, first.design, first.replicate, first.estimator)
            title = (
                f"{counted(count, 'fit')} of {first.estimator} failed like this: {first.message}"
            )
            traceback = Listing(f"$ {command}\n{first.traceback or first.message}")
            yield Section(title, [traceback], folded=True)
        failures = [
            (failure.design, failure.estimator, str(failure.replicate), failure.message)
            for one in self.results
            for failure in one.failures
        ]
        yield from self._folded_table(
            "Failed fits", ["Estimator", "Replicate", "Message"], failures
        )
        extremes = [
            (
                *(mean.design, mean.estimator, measure_heading(self.study, mean.measure)),
                *(number(mean.value), number(mean.median), f"{mean.extreme:,} of {mean.fits:,}"),
                mean.replay(summary.folder),
            )
            for mean in diagnostics.dominated
        ]
        headers = ["Estimator", "Measure", "Value", "Median", "Extreme fits", "To see the worst"]
        yield from self._folded_table("Means that a few extreme fits dominate", headers, extremes)
        if diagnostics.warnings:
            rows = [
                [cause[0], f"{count:,}", *map(str, diagnostics.first_warning[cause])]
                for cause, count in diagnostics.warnings.most_common(MOST_LISTED)
            ]
            caption = "Warnings that differ only in their numbers are counted together."
            headers = ["Estimator", "Times", "First in design", "Message"]
            yield Section("Warnings", [PrintedTable.of_rows(caption, headers, rows)], folded=True)

    def _folded_table(
        self, title: str, headers: Sequence[str], rows: Sequence[tuple[Any, ...]]
    ) -> Iterator[Section]:
        """Yield a collapsed section of the report that tabulates `rows`, unless there are none.

        Each row begins with the number of a simulation design.
        """
        if not (shown := rows[:MOST_LISTED]):
            return
        designs, *cells = zip(*shown, strict=True)
        labels = [label.at(design - 1 for design in designs) for label in self.labels]
        panel = Panel(labels, list(map(PrintedColumn.of, headers, cells)))
        count = f"the first {len(shown)} of {len(rows):,}" if len(shown) < len(rows) else len(rows)
        yield Section(f"{title} ({count})", [PrintedTable("", [panel])], folded=True)

    def _statuses(self) -> PrintedTable:
        """Tabulate how many of each estimator's fits were proved optimal, cut short and so on."""
        rows = []
        for name in self.summary.names:
            total = self.summary.total(name)
            cut_short = [
                one.of(name, "gap")[one.statuses(name) == "budget"] for one in self.results
            ]
            gaps = present(np.concatenate(cut_short))
            spread = [f"{np.median(gaps):.1%}", f"{gaps.max():.1%}"] if len(gaps) else ["–", "–"]
            counts = (f"{total[status]:,}" for status in [*STATUSES, ""])
            rows.append([self._heading(name), *counts, *spread])
        headers = ["Estimator", *STATUSES.values(), "Not run", "Median gap", "Largest gap"]
        caption = (
            "A proved fit is known to be the global optimum, and for a local fit no proof was "
            "sought. The gap of a fit that was cut short is how far below it the optimum might lie."
        )
        return PrintedTable.of_rows(caption, headers, rows)

    def _run_times(self) -> Iterator[Block]:
        rows, columns = [], []
        for place, name in enumerate(map(self._heading, self.summary.names)):
            by_design = [1000 * one.seconds[place] for one in self.results]
            columns.append(
                PrintedColumn.of(name, (number(sample_median(own)) for own in by_design))
            )
            if len(times := present(np.concatenate(by_design))):
                found = sample_median(times), times.max(), times.sum() / 1000
                rows.append([name, *map(number, found)])
        if not rows:
            yield "No run times were recorded."
            return
        caption = "The time taken by the fits themselves, on the machine that ran them."
        yield PrintedTable.of_rows(
            caption, ["Estimator", "Median (ms)", "Longest (ms)", "Total (s)"], rows
        )
        yield self._by_design("Median milliseconds for one fit.", columns)


def _oracles(study: Study) -> list[str]:
    return [
        f"{estimator_heading(study, e.name)} is told which predictors matter. Other estimators can "
        "still beat it, since it assumes normal noise."
        for e in study.estimators
        if not e.attainable
    ]


def _difference_cell(results: DesignResults, first: str, second: str, metric: str) -> Cell:
    found = paired_difference(results, first, second, metric)
    both = paired_count(results, first, second, metric)
    note = f"{both} of {results.replicates}" if both < results.replicates else ""
    return Cell(with_note(with_margin(found) if both else "–", note), found.sign() != 0)


def versions_table(manifests: Sequence[dict[str, Any]]) -> PrintedTable:
    """Return a table of every platform and package version with which some fit was made."""
    used = [
        {"platform": environment["platform"]} | environment["versions"]
        for manifest in manifests
        for environment in environments_in(manifest)
    ]
    names = dict.fromkeys(name for versions in used for name in versions)
    rows = [(name, listed(v[name] for v in used if name in v)) for name in names]
    return PrintedTable.of_rows("", ["Computed with", "Version"], rows)
