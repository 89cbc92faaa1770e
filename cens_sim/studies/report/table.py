"""A study's main table: its metrics in the layout of Table 1, and its tracked coefficients."""

import math
from collections.abc import Callable, Sequence

from cens_sim.messages import number, with_note
from cens_sim.render.table import Cell, Column, Panel, Table, as_text
from cens_sim.studies.report.measures import (
    TERM_METRICS,
    Measure,
    Performance,
    heading,
    metric_measures,
    term_measures,
)
from cens_sim.studies.report.ranking import best_of
from cens_sim.studies.report.settings import design_labels
from cens_sim.studies.report.summary import Summary
from cens_sim.studies.statistics import Statistic


def printed_table(summary: Summary, width: int | None = None) -> str:
    """Return the table as `run` prints it, cut into parts if a terminal's `width` is given."""
    return as_text(study_table(summary, mark="*"), width)


def study_table(summary: Summary, mark: str) -> Table:
    """Return the study's main table of results, with its notes.

    `mark` is the word, such as "bold", by which the notes refer to the highlighting of the best
    mean.
    """
    study = summary.study
    labels = design_labels(study.designs)
    means = [column for m in metric_measures(study) for column in metric_columns(summary, m)]
    panels = [Panel(labels, means), *(term_panel(summary, term, labels) for term in study.track)]
    return Table("", panels, [*metric_notes(summary, mark), *term_notes(summary), summary.footer()])


def mean_and_sd(found: Performance) -> str:
    return f"{number(found.value)} ({number(found.sd, found.value)})"


def with_margin(statistic: Statistic) -> str:
    """Write a statistic with half the width of its 95% interval, as in "1.25 ± 0.08"."""
    return "{} ± {}".format(*_rounded_alike(statistic.value, statistic.margin()))


def with_error(statistic: Statistic) -> str:
    """Write a statistic with its standard error, as in "1.25 (0.04)"."""
    if math.isnan(statistic.value):
        return "–"
    return "{} ({})".format(*_rounded_alike(statistic.value, statistic.error))


def _rounded_alike(value: float, spread: float) -> tuple[str, str]:
    """Format both numbers with enough decimals to show the first digit of `spread`."""
    if spread < 1e-12 * abs(value):  # it is only rounding error
        spread = 0.0
    like = 10 * spread if spread > 0 else value
    return number(value, like), number(spread, like)


def metric_columns(
    summary: Summary, measure: Measure, text: Callable[[Performance], str] = mean_and_sd
) -> list[Column]:
    """Return one metric's column for each estimator, with the best in each design marked."""
    cells: dict[str, list[Cell]] = {name: [] for name in summary.names}
    for design in summary.numbers:
        means = summary.across(design, measure)
        best = best_of(summary.study, measure.metric, means)
        for name, found in means.items():
            shown = with_note(text(found) if found.count else "–", found.shortfall())
            cells[name].append(Cell(shown, name in best))
    return [Column(name, cells[name], heading(summary.study, measure)) for name in cells]


def term_panel(summary: Summary, term: str, labels: Sequence[Column]) -> Panel:
    """Tabulate a coefficient's bias, RMSE and so on, with a row for each design and estimator.

    `labels` are the columns that describe the designs.
    """
    rows = [(design, name) for design in summary.numbers for name in summary.names]
    fitted = [summary.performance[design, name, Measure("bias", term)] for design, name in rows]
    names = [with_note(name, one.shortfall()) for (_, name), one in zip(rows, fitted, strict=True)]
    columns = []
    for measure in term_measures(summary.study, term):
        results = [summary.performance[design, name, measure] for design, name in rows]
        texts = map(_term_text, results, fitted)
        columns.append(Column.of(TERM_METRICS[measure.metric].heading, texts, term))
    labels = [label.at(design - 1 for design, _ in rows) for label in labels]
    return Panel([*labels, Column.of("Estimator", names)], columns)


def _term_text(found: Performance, fitted: Performance) -> str:
    """Write a result such as coverage with its Monte Carlo error, as text for a table's cell.

    If it rests on only k of the n fits, because the rest gave no interval, "k of n" is added.
    """
    note = f"{found.count} of {fitted.count}" if 0 < found.count < fitted.count else ""
    return with_note(with_error(found), note)


def metric_notes(summary: Summary, mark: str) -> list[str]:
    """Return the sentences that explain a table of means."""
    lines = [f"Mean (SD) over {summary.replicates_done()}; {mark} marks the best of each block."]
    for estimator in summary.study.estimators:
        if not estimator.attainable:
            lines.append(
                f"{estimator.name} knows the true support: it is unattainable, and never marked."
            )
    if any(one.absent() for (*_, measure), one in summary.performance.items() if not measure.term):
        lines.append("[k of n] says that only k of the n replicates have a value.")
    return lines


def term_notes(summary: Summary) -> list[str]:
    """Return the sentences that explain a table of a coefficient's measures."""
    study = summary.study
    if not study.track:
        return []
    lines = ["For a coefficient, the Monte Carlo standard error is in parentheses."]
    if study.intervals:
        lines.append(
            f"Coverage, width and the rate of rejecting zero are of {100 * study.intervals:g}% "
            "intervals; [k of n] says that only k of the n fits gave one."
        )
    return [*lines, summary.caveat()] if summary.caveat() else lines
