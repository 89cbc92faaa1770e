"""A study beside a published table: judging which numbers agree, and reporting that.

Each published number, or cell, is judged against ours by their Monte Carlo errors. A `Comparison`
shows the verdicts in words, tables, a figure and files.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path
from typing import Literal, NamedTuple, Self

import numpy as np

from cens_sim.errors import InputError
from cens_sim.messages import Message
from cens_sim.model.arrays import Floats
from cens_sim.render.document import Block, Document, Plot, Section
from cens_sim.render.figures import Look, drawing, looks
from cens_sim.render.table import Cell, Panel, PrintedColumn, PrintedTable, as_text, wrap
from cens_sim.studies import statistics
from cens_sim.studies.report.figures import equal_scales, panels_across, plot_performance
from cens_sim.studies.report.folder import Row, design_cells, write_rows
from cens_sim.studies.report.measures import (
    Measure,
    Performance,
    measure_heading,
    performance,
    replicate_values,
)
from cens_sim.studies.report.published import Match, Published, PublishedTable, match_rows
from cens_sim.studies.report.settings import setting_columns
from cens_sim.studies.report.summary import Summary, with_error
from cens_sim.studies.run.results import DesignResults
from cens_sim.wording import counted, number, with_note

Verdict = Literal["agrees", "disagrees", "inconclusive"]

Z_LIMIT = 3.0  # two numbers disagree if they are this many standard errors apart
TOLERANCE = 0.1  # relative, where the published number's error is not known
FAR = 0.5  # two numbers are far apart if they differ by this share of the smaller
RATE_ROUNDING = 0.005  # half of one percent

MOST_PRINTED = 40  # cells with one verdict, in a terminal
FEW_DF = 9  # an error with fewer degrees of freedom is rough
OVERVIEW_CAPTION = "Ours / published, as a geometric mean over the designs and its range:"
# The verdicts that are listed and marked, each with the words for its cells and its marker.
FLAGGED: dict[Verdict, tuple[str, str]] = {
    "disagrees": ("cells that disagree", "s"),
    "inconclusive": ("inconclusive cells", "D"),
}
OUTLINE: Look = {
    "markersize": 9,
    "markerfacecolor": "none",
    "color": "#222222",
    "linestyle": "none",
}


@dataclass(frozen=True)
class Compared:
    """One published number, our value of the same measure, and the verdict."""

    design: int
    estimator: str
    measure: Measure
    published: Published
    ours: Performance
    our_sd: float  # in a study of the published size
    z: float  # (ours − published) / its standard error; NaN where either error is unknown
    ratio: float  # ours / published; NaN if ours rests only on the fits that did not fail
    verdict: Verdict

    @property
    def disagrees(self) -> bool:
        return self.verdict == "disagrees"


class Overview(NamedTuple):
    """Counts and averages over those compared cells for which the study has a value."""

    cells: int
    agreeing: int
    ratio: float  # the geometric mean of ours / published; NaN if any is negative
    least_ratio: float
    greatest_ratio: float
    sd_ratio: float  # the same for the SDs
    rms_z: float


@dataclass(frozen=True)
class Comparison:
    """A study's results, judged against the published table named `source`."""

    summary: Summary
    source: str
    cells: list[Compared]
    tolerance: float
    warnings: list[str]

    @classmethod
    def of(
        cls,
        results: Sequence[DesignResults],
        table: PublishedTable,
        replicates: int | None = None,
        tolerance: float = TOLERANCE,
    ) -> Self:
        """Compare results with a table. `replicates` is the paper's, for rows that lack it."""
        if replicates:
            rows = [
                replace(row, replicates=replicates) if math.isnan(row.replicates) else row
                for row in table.rows
            ]
            table = replace(table, rows=rows)
        matches, warnings = match_rows(table, results[0].study)
        cells = compare_cells(matches, results, tolerance)
        if not overview_of(cells).cells:
            raise InputError(f"{table.source}: the study has no finished fit for any of these rows")
        name = Path(table.source).name
        warnings = [f"{name}: " + Message.of(text) for text in table.notes + warnings]
        return cls(Summary.of(results), name, cells, tolerance, warnings)

    def verdict(self) -> str:
        """Say how many published numbers agree with ours, disagree or are inconclusive."""
        total = overview_of(self.cells)
        text = (
            f"{total.agreeing:,} of {counted(total.cells, 'cell')} agree with "
            f"{self.source}, over {self.summary.replicates_done()} of ours."
        )
        if inconclusive := len(self.judged("inconclusive")):
            text += (
                f" Disagreeing: {len(self.judged('disagrees')):,}. Inconclusive: {inconclusive:,}."
            )
        if lacking := len(self.cells) - total.cells:
            text += f" For {counted(lacking, 'other cell')} the study has no value."
        if failed := self.summary.total()["failed"]:
            text += f" {counted(failed, 'fit')} failed; ours rest on the others, with no ratio."
        return text

    def rules(self) -> list[str]:
        """Return sentences on how agreement with the published numbers was judged, with caveats."""
        has_z = {not math.isnan(cell.z) for cell in self.cells if cell.ours.count}
        lines = []
        if True in has_z:
            lines.append(
                "z is ours − published, over the Monte Carlo error of that difference. A cell "
                f"disagrees at |z| ≥ {Z_LIMIT:g}, once the published rounding is allowed for."
            )
        if False in has_z:
            lines.append(
                Message(
                    "There is no z where the published error is unknown: it needs the paper's "
                    "number of replicates, as a column or as {option.replicates}. Such a cell "
                    "disagrees if it is off by more than {percent:g}% (for a bias, of the RMSE; "
                    "for a rate p, of √(p(1 − p))) and by more than {limit:g} of our Monte Carlo "
                    "errors.",
                    percent=100 * self.tolerance,
                    limit=Z_LIMIT,
                )
            )
        if self.judged("inconclusive"):
            lines.append(
                "A cell is inconclusive if the two numbers differ by more than "
                f"{max(FAR, self.tolerance):.0%} of the smaller (for a bias, of the typical "
                "error; for a rate, of the rarer outcome's), but the Monte Carlo error is too "
                "large to say that they disagree. Run more replicates, or look for extreme fits."
            )
        if any(cell.ours.df < FEW_DF for cell in self.cells):
            lines.append(
                f"Some of our errors rest on under {FEW_DF + 1} replicates, or blocks of them, and "
                "are rough: cells may disagree by chance."
            )
        if fixed := " and ".join(self.summary.fixed_draws()):
            lines.append(
                f"Our errors are conditional on the drawn {fixed}, which a design's replicates "
                "share. The paper had other draws, so too many cells disagree. For a fair test, "
                "run ten or more times `redraw_every` replicates: the same rule then allows for "
                "the variation between draws, as it does in `cens-sim reproduce`."
            )
        return lines

    def overview_table(self) -> PrintedTable:
        """Tabulate agreement with the paper over all designs, by measure and estimator."""
        columns = by_column(self.cells)
        found = [overview_of(cells) for cells in columns.values()]
        labels = [
            PrintedColumn.of(
                "Measure", [measure_heading(self.summary.study, m) for m, _ in columns]
            ),
            PrintedColumn.of("Estimator", [estimator for _, estimator in columns]),
        ]
        texts = {
            "Agree": [f"{o.agreeing}/{o.cells}" for o in found],
            "Ratio": [number(o.ratio, 1) for o in found],
            "Range": [_range_text(o.least_ratio, o.greatest_ratio) for o in found],
            "SD ratio": [number(o.sd_ratio, 1) for o in found],
            "RMS z": [number(o.rms_z, 1) for o in found],
        }
        return PrintedTable(OVERVIEW_CAPTION, [Panel(labels, _filled_columns(texts))])

    def cell_table(self, caption: str, cells: Sequence[Compared]) -> PrintedTable:
        """Tabulate these published numbers beside ours, with a sub-table for each measure."""
        study = self.summary.study
        labels = self.summary.design_labels(only_varying=True)
        panels = [
            _cell_panel(
                [c for c in cells if c.measure == measure], labels, measure_heading(study, measure)
            )
            for measure in dict.fromkeys(cell.measure for cell in cells)
        ]
        return PrintedTable(caption, panels)

    def judged(self, verdict: Verdict) -> list[Compared]:
        """List the comparisons with this verdict, leaving out those for which we have no value."""
        return [cell for cell in self.cells if cell.verdict == verdict and cell.ours.count]

    def as_text(self, width: int | None = None) -> str:
        tables = [self.overview_table()]
        for verdict, (words, _) in FLAGGED.items():
            if cells := self.judged(verdict):
                count = f"first {MOST_PRINTED} of the {len(cells):,} " * (len(cells) > MOST_PRINTED)
                tables.append(self.cell_table(f"The {count}{words}:", cells[:MOST_PRINTED]))
        closing = "\n".join(wrap(line, width) for line in [*self.rules(), self.verdict()])
        return "\n\n".join([*(as_text(table, width, mark="") for table in tables), closing])

    def blocks(self, figure_name: str) -> list[Block]:
        """Return the figure and tables that compare the study with the paper, for a report."""
        blocks: list[Block] = [self.plot(figure_name), self.overview_table()]
        for verdict, (words, _) in FLAGGED.items():
            if cells := self.judged(verdict):
                blocks.append(self.cell_table(f"The {words}:", cells))
        title = f"All {counted(len(self.cells), 'cell')}, in bold where they disagree"
        return [*blocks, Section(title, [self.cell_table("", self.cells)], folded=True)]

    def plot(self, name: str) -> Plot:
        """Draw our numbers against the published ones, in a panel for each measure."""
        columns = by_column(self.cells)
        measures = list(dict.fromkeys(measure for measure, _ in columns))
        styles: dict[str, Look] = {
            estimator: look | {"linestyle": "none", "alpha": 0.85}
            for estimator, look in looks(self.summary.names).items()
            if any(estimator == compared for _, compared in columns)
        }
        outlines = {v: OUTLINE | {"marker": m} for v, (_, m) in FLAGGED.items() if self.judged(v)}
        legend = {name: look for group in (styles, outlines) for name, look in group.items()}
        across = panels_across(len(measures))
        with drawing(len(measures), across, legend, size=(3.4, 3.3)) as (figure, panels):
            for measure, axes in zip(measures, panels, strict=True):
                for estimator, look in styles.items():
                    if cells := columns.get((measure, estimator)):
                        x = [cell.published.value for cell in cells]
                        plot_performance(axes, x, [cell.ours for cell in cells], look)
                for verdict, look in outlines.items():
                    published, ours = _points(self.judged(verdict), measure)
                    axes.plot(published, ours, markeredgewidth=0.8, **look)
                title = measure_heading(self.summary.study, measure)
                axes.set(title=title, xlabel="Published", ylabel="Ours")
                equal_scales(axes, _points(self.cells, measure), may_be_log=not measure.is_signed)
        caption = (
            "Ours, with 95% intervals, against the published numbers. On the line they are equal."
        )
        return Plot(name, f"{caption} {self.summary.caveat()}".strip(), figure)

    def rows(self) -> list[Row]:
        """Return the rows of comparison.csv."""
        settings = setting_columns(self.summary.study.designs)
        return [
            design_cells(cell.design, settings)
            | {"estimator": cell.estimator, "term": cell.measure.term}
            | {"metric": cell.measure.metric, "published": cell.published.value}
            | {"value": cell.ours.value, "mcse": cell.ours.error}
            | {"replicates": cell.ours.count, "failed": cell.ours.failed}
            | {"ratio": cell.ratio, "z": cell.z}
            | {"agrees": int(cell.verdict == "agrees") if cell.ours.count else None}
            | {"verdict": cell.verdict}
            for cell in self.cells
        ]

    def write(self, folder: Path) -> Path:
        """Write comparison.csv, .md and .html, and the figure. Return the HTML page's path."""
        folder.mkdir(parents=True, exist_ok=True)
        write_rows(folder / "comparison.csv", self.rows())
        lead = [self.verdict(), *self.rules(), *self.warnings, *self.blocks("comparison")]
        page = folder / "comparison.html"
        document = Document(f"{self.summary.study.name} beside {self.source}", lead)
        document.write(page, page.with_suffix(".md"))
        return page


def compare_cells(
    matches: Sequence[Match], results: Sequence[DesignResults], tolerance: float = TOLERANCE
) -> list[Compared]:
    """Judge whether each published number agrees with the study's result for it.

    `tolerance` is the relative difference allowed where the published Monte Carlo error is unknown.
    """
    printed = defaultdict(list)
    for match in matches:
        printed[match.measure].append(match.published.value)
    rounding = {measure: largest_rounding(values) for measure, values in printed.items()}
    # A printed 0.90 is read as 0.9, but no paper rounds a rate to a tenth.
    rounding |= {m: min(half, RATE_ROUNDING) for m, half in rounding.items() if m.is_rate}
    with np.errstate(over="ignore", invalid="ignore"):  # one extreme fit can make a mean infinite
        return [
            _compare(match, results[match.design - 1], rounding[match.measure], tolerance)
            for match in matches
        ]


def _compare(match: Match, results: DesignResults, rounding: float, tolerance: float) -> Compared:
    """Judge one published number, which may be off by `rounding` as printed."""
    published, design, estimator, measure = match
    ours = performance(results, estimator, measure)
    values = replicate_values(results, estimator, measure)
    difference = ours.value - published.value
    beyond_rounding = abs(difference) - rounding
    judged = ours
    is_proportion = _is_proportion(measure, values, published.value)
    if is_proportion:  # our own error is too small if our rate is by chance nearer to 0 or 1
        binomial = math.sqrt(published.value * (1 - published.value) / ours.count)
        judged = replace(ours, error=float(np.fmax(ours.error, binomial)))
    error = math.hypot(judged.error, _published_error(published, judged, measure))
    scale, size = _scales(measure, published.value, ours, values)
    if error > 0:
        z, disagrees = difference / error, beyond_rounding >= Z_LIMIT * error
    else:
        allowed = np.fmax(tolerance * scale, Z_LIMIT * judged.error)
        z, disagrees = math.nan, bool(beyond_rounding > allowed)
    verdict: Verdict = "disagrees" if disagrees else "agrees"
    # Errors can be so large that no difference is significant, which is not agreement.
    near = max(max(FAR, tolerance) * size, tolerance * scale if is_proportion else 0)
    if not (disagrees or beyond_rounding <= near):
        verdict = "inconclusive"
    ratio = ours.value / published.value if published.value and not ours.failed else math.nan
    our_sd = sd_in_studies(values, published.replicates)
    return Compared(design, estimator, measure, published, ours, our_sd, z, ratio, verdict)


def _is_proportion(measure: Measure, values: Floats, published: float) -> bool:
    """Say whether a measure is the share of replicates in which something happened."""
    known = statistics.present(values)
    is_binary = len(known) > 0 and bool(np.isin(known, (0, 1)).all())
    return is_binary and (measure.is_rate or not measure.term) and 0 <= published <= 1


def _scales(
    measure: Measure, published: float, ours: Performance, values: Floats
) -> tuple[float, float]:
    """Return the two sizes beside which a difference is judged: for `tolerance`, and for `FAR`.

    For most measures they are the published value, and the smaller of the two values. A bias may be
    near 0, so it is judged beside the errors that it goes with. A rate is as near to 1 as to 0, so
    87% is as far from 95% as 13% is from 5%.
    """
    smaller = min(abs(ours.value), abs(published))
    if measure.term and measure.metric == "se_error":  # a ratio, less 1
        return abs(1 + published), 1 + min(ours.value, published)
    is_proportion = _is_proportion(measure, values, published)
    if is_proportion or measure.is_rate:
        rarer = abs(min(published, 1 - published))
        scale = math.sqrt(rarer * (1 - rarer)) if is_proportion else rarer  # one replicate's SD
        return scale, min(rarer, abs(ours.value), abs(1 - ours.value))
    spread = statistics.robust_sd(values) if ours.may_be_negative else 0.0
    scale = math.hypot(published, ours.sd) if measure.is_signed else abs(published)
    return scale, math.hypot(smaller, spread)


def _published_error(published: Published, ours: Performance, measure: Measure) -> float:
    """Return the published number's Monte Carlo error, or NaN if it cannot be known.

    A published SD gives it only for a mean of independent replicates. Otherwise we assume that the
    paper ran our design, and scale our error to its number of replicates.
    """
    if not math.isnan(published.mcse):
        return published.mcse
    if measure.is_mean and ours.dependence.block == 1 and not math.isnan(published.sd):
        return published.sd / math.sqrt(published.replicates)
    return ours.error * math.sqrt(ours.count / published.replicates)


def sd_in_studies(values: Floats, size: float) -> float:
    """Return the mean of the SDs within successive groups of `size` replicates.

    A small sample's SD is biased, so this makes the study's SD comparable with that of a paper
    which ran `size` replicates.
    """
    runs = statistics.runs_of(values, int(size)) if size > 1 else []
    return statistics.mean_of(np.array(list(map(statistics.sample_sd, runs or [values])))).value


def largest_rounding(printed: Sequence[float]) -> float:
    """Return half a unit of the last decimal that these numbers show; 0 if all are whole."""
    exponent = min(Decimal(f"{value:.12g}").as_tuple().exponent for value in printed)
    return 0.5 * 10.0 ** int(exponent) if int(exponent) < 0 else 0.0


def overview_of(cells: Sequence[Compared]) -> Overview:
    """Count the published numbers that ours agree with, and average ours / published."""
    known = [cell for cell in cells if cell.ours.count]
    ratios = [c.ratio for c in known if not (c.measure.is_signed or math.isnan(c.ratio))]
    sd_ratios = [
        c.our_sd / c.published.sd for c in known if c.measure.is_mean and c.published.sd > 0
    ]
    return Overview(
        cells=len(known),
        agreeing=sum(cell.verdict == "agrees" for cell in known),
        ratio=statistics.geometric_mean(ratios),
        least_ratio=min(ratios, default=math.nan),
        greatest_ratio=max(ratios, default=math.nan),
        sd_ratio=statistics.geometric_mean(sd_ratios),
        rms_z=statistics.rms_of(np.array([cell.z for cell in known])).value,
    )


def by_column(cells: Sequence[Compared]) -> dict[tuple[Measure, str], list[Compared]]:
    """Group the compared numbers by measure and estimator, in the published table's order."""
    columns = defaultdict(list)
    for cell in cells:
        columns[cell.measure, cell.estimator].append(cell)
    measures = list(dict.fromkeys(cell.measure for cell in cells))
    return dict(sorted(columns.items(), key=lambda item: measures.index(item[0][0])))


def _points(cells: Sequence[Compared], measure: Measure) -> Floats:
    """Return one measure's published values and ours, as the two rows of an array."""
    pairs = [(cell.published.value, cell.ours.value) for cell in cells if cell.measure == measure]
    return np.reshape(pairs, (-1, 2)).T


def _cell_panel(cells: list[Compared], by_design: list[PrintedColumn], title: str) -> Panel:
    """Tabulate one measure's published numbers beside ours. `by_design` labels the designs."""
    labels = [label.at([cell.design - 1 for cell in cells]) for label in by_design]
    labels.append(PrintedColumn.of("Estimator", [cell.estimator for cell in cells]))
    ours = [Cell(with_note(with_error(c.ours), c.ours.shortfall()), c.disagrees) for c in cells]
    texts = {
        "Ratio": ["–" if cell.measure.is_signed else number(cell.ratio, 1) for cell in cells],
        "z": ["–" if math.isnan(cell.z) else f"{cell.z:+.1f}" for cell in cells],
    }
    published = PrintedColumn.of("Paper", [f"{cell.published.value:.4g}" for cell in cells])
    columns = [published, PrintedColumn("Ours (MCSE)", ours), *_filled_columns(texts)]
    return Panel(labels, [column._replace(heading=title) for column in columns])


def _range_text(least: float, greatest: float) -> str:
    return "–" if math.isnan(least) else f"{number(least, 1)}–{number(greatest, 1)}"


def _filled_columns(texts: dict[str, list[str]]) -> list[PrintedColumn]:
    """Make a table's columns from lists of cells by heading, leaving out any with only dashes."""
    return [PrintedColumn.of(name, cells) for name, cells in texts.items() if set(cells) != {"–"}]
