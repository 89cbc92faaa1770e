"""The HTML report of one study.

The page opens with which estimator is best, how often the intervals covered, and how reliable the
fits were. The detail follows, in sections that the reader can open.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations, product
from pathlib import Path
from typing import Any

import numpy as np

from cens_sim.render.document import FIGURES, Block, Document, Listing, Plot, Section, Statement
from cens_sim.render.table import Cell, Panel, PrintedColumn, PrintedTable
from cens_sim.studies.config.study import Study
from cens_sim.studies.report.curves import against_setting, mean_plots, natural_axes, plots_against
from cens_sim.studies.report.figures import (
    distribution_plot,
    drawable,
    pairs_plot,
    ranking_plot,
    standard_error_plot,
    zip_plot,
)
from cens_sim.studies.report.folder import read_folder
from cens_sim.studies.report.measures import (
    Measure,
    Performance,
    measure_heading,
    metric_measures,
    paired_count,
    paired_difference,
)
from cens_sim.studies.report.methods import censored_shares, describe_study, write_methods
from cens_sim.studies.report.ranking import Outcome, Ranking, rank_estimators, ranked_metrics
from cens_sim.studies.report.settings import (
    display_columns,
    estimator_heading,
    name_designs,
    setting_heading,
    setting_text,
    varying,
)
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
from cens_sim.wording import (
    counted,
    file_stem,
    in_a_sentence,
    listed,
    number,
    percent_range,
    with_note,
)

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

MOST_NAMED = 3  # rivals in one sentence; the table has them all
WIDE_TIE = 2  # a tie is pointed out if one mean is this many times the other
OUTCOME_HEADINGS: dict[str, Outcome] = {"Wins": "wins", "Ties": "ties", "Losses": "loses"}


def write_report(folder: Path, by: Sequence[str] = ()) -> Path:
    """Write a study's report.html, its figures and its methods, and return the page's path.

    `by` names the design settings, such as n, to plot the results against.
    """
    manifest, results = read_folder(folder)
    report = Report(results, folder, by)
    write_methods(report.summary, manifest, results)
    document = report.document(manifest)
    document.write(page := folder / "report.html")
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
        blocks: list[Block] = [
            *([study.aims] if study.aims else []),
            self._size(),
            *_ranking_overview(summary, list(self.rankings.values())),
            *coverage_statement(summary),
            " ".join(_reliability_sentences(summary)),
        ]
        for title, parts in sections.items():
            is_open = (
                title == MEANS_TITLE and not self.rankings
            )  # or the page would open on no result
            blocks.append(Section(title, list(parts), folded=not is_open))
        key, *settings = self.labels
        filters = Panel([key], settings) if settings else None
        title = study.title or f"Simulation study: {study.name}"
        return Document(title, blocks, filters, list(self._unshown_plots()))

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

    def _size(self) -> str:
        """Say how large the study is, and how much of its data was censored."""
        study, summary = self.study, self.summary
        text = (
            f"{counted(len(study.designs), 'design')} × {summary.replicates_done()} × "
            f"{counted(len(study.estimators), 'estimator')}."
        )
        if means := [own.mean() for own in map(censored_shares, self.results) if len(own)]:
            text += f" On average {percent_range(means)} of a design's rows were censored."
        if summary.total()[""]:
            text += " This study is partial: every figure below rests on the fits done so far."
        return text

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


def _ranking_overview(summary: Summary, rankings: Sequence[Ranking]) -> Iterator[Block]:
    """Yield the report's opening: which estimator is best on each metric, a figure and a table."""
    if not rankings:
        yield _why_unranked(summary.study)
        return
    for ranking in rankings:
        yield ranking_statement(ranking, summary.study)
    yield ranking_plot(rankings, summary)
    yield _ranking_table(rankings, summary)
    if sentences := list(ranking_caveats(rankings, summary.study)):
        yield " ".join(sentences)


def _why_unranked(study: Study) -> str:
    if sum(estimator.attainable for estimator in study.estimators) < 2:
        cause = "fewer than two estimators compete"
    elif not ranked_metrics(study):
        cause = "no metric says whether its lowest or its highest value is best"
    else:
        cause = "in no design do two estimators have a value for every replicate"
    return f"No estimator is ranked, because {cause}."


def ranking_statement(ranking: Ranking, study: Study) -> Statement:
    """Write a paragraph on which estimator is best on a metric, by how much, and where not."""
    order, designs, headline = ranking.in_order(), len(study.designs), ranking.headline()
    wins = {name: ranking.designs(name, "wins") for name in order}
    own, ties = len(wins.pop(order[0])), len(ranking.designs(order[0], "ties"))
    headings = {name: estimator_heading(study, name) for name in order}
    leader = headings[order[0]]
    if headline == "depends":
        point = "the winner depends on the design"
    elif headline == "none":
        point = "no estimator beats all the others by more than noise"
        point += ", over the designs together" if own or any(wins.values()) else ""
    elif headline == "leads":
        point = f"{leader} leads where it has all its fits, but it may lack its worst"
    elif any(len(ranking.placings[e.name]) < designs for e in study.estimators if e.attainable):
        point = f"{leader} is best where it could be compared"
    else:
        point = f"{leader} is best{' overall' if designs > 1 else ''}"

    sentences = []
    if headline == "best" and not own and designs > 1:
        sentences.append(f"No one design shows that, but the {designs} designs together do.")
    elif designs > 1:
        subject = leader if headline in ("best", "leads") else f"{leader}, which leads on average,"
        sentences.append(f"{subject} wins in {own} of the {designs} designs and ties in {ties}.")
    for name in sorted(wins, key=lambda name: -len(wins[name]))[:MOST_NAMED]:
        if wins[name]:
            sentences.append(f"{headings[name]} wins {describe_designs(wins[name], study)}.")
    averages = in_a_sentence(
        f"{_average_text(ranking, name, study)} for {headings[name]}" for name in order[:MOST_NAMED]
    )
    distance = "ratio to" if ranking.by_ratio else "difference from"
    sentences.append(f"The {'average ' if designs > 1 else ''}{distance} the best is {averages}.")
    return Statement(
        f"{measure_heading(study, Measure(ranking.metric))}: {point}.", " ".join(sentences)
    )


def ranking_caveats(rankings: Sequence[Ranking], study: Study) -> Iterator[str]:
    """Yield the report's caveats on its ranking of the estimators.

    They name those left unranked because fits failed or are missing, and ties in which the means
    are far apart but too noisy to tell apart.
    """
    unranked, wide_ties = {}, {}
    for name in (estimator.name for estimator in study.estimators if estimator.attainable):
        ranked = [set(ranking.designs(name, *OUTCOME_HEADINGS.values())) for ranking in rankings]
        heading = estimator_heading(study, name)
        unranked[heading] = set(range(1, len(study.designs) + 1)) - set.intersection(*ranked)
        wide_ties[heading] = {
            one.design
            for ranking in rankings
            for one in ranking.placings[name]
            if ranking.by_ratio
            and one.outcome == "ties"
            and not 1 / WIDE_TIE < one.mean / one.best < WIDE_TIE
        }
    if places := _count_designs(unranked):
        yield (
            "An estimator is not ranked where some of its fits failed or are missing, or where "
            f"no rival has them all: {places}."
        )
    if places := _count_designs(wide_ties):
        yield (
            "Some ties show only that the results are noisy, since a mean differs from the best by "
            f"a factor of {WIDE_TIE} or more: {places}."
        )


def _count_designs(designs: dict[str, set[int]]) -> str:
    """Write "CL in 2 designs, NL in 1 design" for the estimators that have any designs."""
    places = (f"{name} in {counted(len(own), 'design')}" for name, own in designs.items() if own)
    return listed(places, most=5)


def describe_designs(numbers: Sequence[int], study: Study) -> str:
    """Describe some designs by the settings that they share, as in "wherever n = 20"."""
    settings = varying(display_columns(study.designs))
    shared = {
        name: values[numbers[0] - 1]
        for name, values in settings.items()
        if len({values[number - 1] for number in numbers}) == 1
    }
    if not shared:
        return f"in {name_designs(numbers)}"
    condition = in_a_sentence(
        f"{setting_heading(study, name)} = {setting_text(value)}" for name, value in shared.items()
    )
    if len(numbers) == 1:
        return f"in design {numbers[0]} ({condition})"
    alike = sum(
        all(settings[name][index] == value for name, value in shared.items())
        for index in range(len(study.designs))
    )
    if alike == len(numbers):
        return f"in all {alike} designs with {condition}"
    return f"in {len(numbers)} of the {alike} designs with {condition}"


def _average_text(ranking: Ranking, estimator: str, study: Study) -> str:
    """Write an estimator's average distance from the best, and its designs if it lacks some."""
    placed, designs = len(ranking.placings[estimator]), len(study.designs)
    note = f"{placed} of {designs} designs" if 0 < placed < designs else ""
    return with_note(number(ranking.average(estimator), 1 if ranking.by_ratio else None), note)


def _ranking_table(rankings: Sequence[Ranking], summary: Summary) -> PrintedTable:
    """Tabulate each estimator's average distance from the best, and its wins, ties and losses."""
    study, columns = summary.study, []
    for ranking in rankings:
        heading, leader = measure_heading(study, Measure(ranking.metric)), ranking.in_order()[0]
        averages = [
            Cell(_average_text(ranking, name, study), name == leader) for name in summary.names
        ]
        columns.append(
            PrintedColumn("Ratio" if ranking.by_ratio else "Difference", averages, heading)
        )
        for title, outcome in OUTCOME_HEADINGS.items():
            counts = [
                str(len(ranking.designs(e.name, outcome))) if e.attainable else "–"
                for e in study.estimators
            ]
            columns.append(PrintedColumn.of(title, counts, heading))
    notes = [
        "Estimators are compared by t tests of their paired differences. The best mean in a design "
        "wins if it beats every rival, and otherwise ties with those that do not lose to it. The "
        "best overall beats every rival when the designs are pooled. The tests allow for the "
        "numbers of designs, estimators and metrics, so that a winner is named among equal "
        "estimators in at most 5% of studies. Ratios are averaged over the designs geometrically.",
    ]
    if not all(ranking.by_ratio for ranking in rankings):
        notes.append("A metric that has a mean of zero or less is compared by differences.")
    notes += [
        f"{estimator.name} knows the true support, and does not compete."
        for estimator in study.estimators
        if not estimator.attainable
    ]
    headings = [estimator_heading(study, name) for name in summary.names]
    panel = Panel([PrintedColumn.of("Estimator", headings)], columns)
    return PrintedTable("", [panel], [*notes, summary.caveat()])


def coverage_statement(summary: Summary) -> Iterator[Statement]:
    """Yield a paragraph on how often the intervals covered, if the study has any."""
    study, parts = summary.study, []
    terms = [term for term in study.track if Measure("coverage", term) in summary.measures(term)]
    keys = list(product(summary.numbers, terms))
    for name in summary.names:
        found = [summary.performance[d, name, Measure("coverage", term)] for d, term in keys]
        fitted = sum(summary.performance[d, name, Measure("bias", term)].count for d, term in keys)
        if rates := [one.value for one in found if one.count]:
            lacking = fitted - sum(one.count for one in found)
            note = f" ({lacking:,} of {fitted:,} estimates had no interval)" if lacking else ""
            parts.append(f"{percent_range(rates)} for {estimator_heading(study, name)}{note}")
    if parts:
        detail = f"Over the designs and tracked terms, it is {in_a_sentence(parts)}."
        yield Statement(f"Coverage of the {100 * (study.intervals or 0):g}% intervals.", detail)


def _reliability_sentences(summary: Summary) -> Iterator[str]:
    """Yield sentences on failed fits, extreme fits, unproved fits and warnings."""
    diagnostics, total = summary.diagnostics, summary.total()
    headings = {name: estimator_heading(summary.study, name) for name in summary.names}

    def fits(status: str) -> str:
        names = (headings[name] for name in summary.names if summary.total(name)[status])
        return f"{counted(total[status], 'fit')} (of {listed(names)})"

    yield f"Means leave out {fits('failed')} that failed." if total["failed"] else "No fit failed."
    dominated = {
        heading: {mean.design for mean in diagnostics.dominated if mean.estimator == name}
        for name, heading in headings.items()
    }
    if places := _count_designs(dominated):
        yield f"A few extreme fits make up most of a mean for {places}: read the medians there too."
    else:
        yield "No mean is dominated by a few extreme fits."
    if total["optimal"]:
        yield f"Proved optimal: {total['optimal']:,} of {counted(total.total(), 'fit')}."
    if total["budget"]:
        yield f"The search for a proof was cut short in {fits('budget')}."
    if total["local"]:
        yield f"No proof was sought for {fits('local')}."
    if diagnostics.warnings:
        yield f"The fits gave {counted(diagnostics.warnings.total(), 'warning')}."


def versions_table(manifests: Sequence[dict[str, Any]]) -> PrintedTable:
    """Return a table of every platform and package version with which some fit was made."""
    used = [
        {"platform": environment["platform"]} | environment["versions"]
        for manifest in manifests
        for environment in (manifest, *manifest.get("also_fitted_with", ()))
    ]
    names = dict.fromkeys(name for versions in used for name in versions)
    rows = [(name, listed(v[name] for v in used if name in v)) for name in names]
    return PrintedTable.of_rows("", ["Computed with", "Version"], rows)
