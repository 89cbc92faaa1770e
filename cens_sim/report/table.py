"""A study in the layout of the paper's Table 1, for a terminal, Markdown and LaTeX."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from tabulate import tabulate

from cens_sim.report import markup
from cens_sim.report.settings import counted, setting_rows
from cens_sim.report.statistics import Estimated
from cens_sim.report.summary import Summary
from cens_sim.simulation.metrics import METRICS

WIDEST = 8  # columns of results; more are split into a table for each metric
ROWS_PER_PAGE = 36

LATEX_START = r"""% This file compiles alone, and can also be \input into a document.
\expandafter\ifx\csname @nodocument\endcsname\relax \def\censsimfinish{}\else
\documentclass{article}
\usepackage[paperwidth=WIDTHmm, paperheight=210mm, margin=12mm]{geometry}
\IfFileExists{lmodern.sty}{\usepackage[T1]{fontenc}\usepackage{lmodern}}{}
\pagestyle{empty}
\def\censsimfinish{\end{document}}
\begin{document}
\fi
\begin{center}\small"""


class Cell(NamedTuple):
    text: str
    best: bool = False


@dataclass(frozen=True)
class Panel:
    """Columns of settings, then a block of estimators under each heading."""

    settings: list[str]
    headings: list[str]
    estimators: list[str]
    rows: list[list[Cell]]

    @property
    def columns(self) -> list[str]:
        return self.settings + self.estimators * len(self.headings)

    def marked(self, escape: Callable[[str], str], best: str, other: str = "{}") -> list[list[str]]:
        return [
            [(best if c.best else other).format(escape(c.text)) for c in row] for row in self.rows
        ]


def number(value: float, like: float | None = None) -> str:
    """Two decimals, or more where `like`, by default the value itself, needs them."""
    size = abs(value if like is None else like)
    if math.isnan(value):
        return "–"
    if max(size, abs(value)) >= 1e6 or 0 < size < 1e-4:
        return f"{value:.2e}"
    return f"{value:.{max(2, 1 - math.floor(math.log10(size))) if size else 2}f}"


def interval(estimate: Estimated) -> str:
    margin = estimate.margin()
    like = 10 * margin if margin > 0 else estimate.value
    return f"{number(estimate.value, like)} ± {number(margin, like)}"


def panels(summary: Summary) -> list[Panel]:
    study = summary.study
    names = [estimator.name for estimator in study.estimators]
    headers, rows = setting_rows(study.designs)
    width = max(1, WIDEST // len(names))
    return [
        Panel(
            headers,
            [METRICS[metric].heading for metric in metrics],
            names,
            [
                [*map(Cell, row), *(c for m in metrics for c in _block(summary, design, m))]
                for design, row in enumerate(rows, 1)
            ],
        )
        for metrics in (study.metrics[i : i + width] for i in range(0, len(study.metrics), width))
    ]


def _block(summary: Summary, design: int, metric: str) -> Iterator[Cell]:
    estimators, direction = summary.study.estimators, METRICS[metric].best
    means = {e.name: summary.means[design, e.name, metric] for e in estimators}
    failed = {name: summary.counts[design, name]["failed"] for name in means}
    rivals = [
        e.name for e in estimators if e.attainable and means[e.name].count and not failed[e.name]
    ]
    values = {means[name].value for name in rivals}
    best = (
        (max if direction == "highest" else min)(values) if direction and len(values) > 1 else None
    )
    for name, mean in means.items():
        text = f"{number(mean.value)} ({number(mean.sd, mean.value)})" if mean.count else "–"
        text += f" [{failed[name]} failed]" * bool(failed[name])
        yield Cell(text, name in rivals and mean.value == best)


def notes(summary: Summary, mark: str) -> list[str]:
    study = summary.study
    lines = [
        f"Mean (SD) over {counted(study.replicates, 'replicate')}; {mark} marks the best of each "
        "block."
    ]
    lines += [
        f"{e.name} knows the true support: it is unattainable, and never marked."
        for e in study.estimators
        if not e.attainable
    ]
    return [*lines, summary.footer()]


def as_text(summary: Summary) -> str:
    parts = []
    for panel in panels(summary):
        start, width = len(panel.settings), len(panel.estimators)
        rows = [
            row[:start] + marked[start:]
            for row, marked in zip(
                panel.marked(str, "{}"), panel.marked(str, "{}*", "{} "), strict=True
            )
        ]
        # Pad the estimators' names until each block is as wide as its heading.
        least = max(map(len, panel.headings)) // width
        headers = panel.settings + [f"{name} ".rjust(least) for name in panel.columns[start:]]
        body = tabulate(
            rows, headers, disable_numparse=True, stralign="right", preserve_whitespace=True
        )
        rules = [rule.span() for rule in re.finditer("-+", body.split("\n")[1])]
        top = ""
        for block, heading in enumerate(panel.headings):
            left, right = rules[start + block * width][0], rules[start + (block + 1) * width - 1][1]
            top = top.ljust(left) + heading.center(right - left)
        parts.append(f"{top.rstrip()}\n{body}")
    return "\n\n".join([*parts, "\n".join(notes(summary, "*"))])


def as_markdown(summary: Summary) -> str:
    parts = []
    for panel in panels(summary):
        blocks = [f"{heading}: {name}" for heading in panel.headings for name in panel.estimators]
        headers = list(map(markup.markdown, panel.settings + blocks))
        parts.append(markup.markdown_table(headers, panel.marked(markup.markdown, "**{}**")))
    return "\n\n".join([*parts, markup.markdown(" ".join(notes(summary, "bold")))]) + "\n"


def as_latex(summary: Summary) -> str:
    lines, widest = [], 0
    for panel in panels(summary):
        start, width = len(panel.settings), len(panel.estimators)
        spans = [rf"\multicolumn{{{width}}}{{c}}{{{markup.latex(h)}}}" for h in panel.headings]
        head = [[""] * start + spans, list(map(markup.latex, panel.columns))]
        rows = panel.marked(markup.latex, r"\textbf{{{}}}")
        for first in range(0, len(rows), ROWS_PER_PAGE):
            lines.append(rf"\begin{{tabular}}{{{'r' * start}{('|' + 'r' * width) * len(spans)}}}")
            for part in (head, rows[first : first + ROWS_PER_PAGE]):
                lines += [r"\hline", *(" & ".join(row) + r" \\" for row in part)]
            lines += [r"\hline", r"\end{tabular}\par\medskip"]
        columns = zip(panel.columns, *panel.marked(str, "{}"), strict=True)
        widest = max(widest, sum(max(map(len, column)) + 3 for column in columns))
    start_text = LATEX_START.replace("WIDTH", str(min(max(297, 30 + round(1.8 * widest)), 5000)))
    note = markup.latex(" ".join(notes(summary, "bold")))
    return "\n".join([start_text, *lines, note, r"\end{center}", r"\censsimfinish", ""])
