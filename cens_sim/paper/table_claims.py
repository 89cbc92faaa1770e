"""Claims 1 and 2: the published numbers, and the recipe that the text gives for them."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cens_sim.model.arrays import Floats
from cens_sim.paper.published import (
    AS_INFERRED,
    AS_PRINTED,
    ESTIMATORS,
    REPLICATES,
    Published,
    published_cells,
)
from cens_sim.paper.rules import (
    METRICS,
    Finding,
    Results,
    Studies,
    Verdict,
    log_error,
    span_text,
    verdict_of,
    within,
)
from cens_sim.report.document import Plot, Table
from cens_sim.report.figures import Look, drawing, log_axis, looks
from cens_sim.report.statistics import Estimated
from cens_sim.report.table import Cell
from cens_sim.simulation import metrics

BAND = 0.90, 1.12  # for a column's geometric mean of ours / published
SD_BAND = 0.80, 1.25
FEWEST_STUDIES = 10  # to measure the spread of a study's mean
COLUMNS = [(heading, estimator) for heading in AS_INFERRED for estimator in ESTIMATORS]


class Match(NamedTuple):
    """A published cell beside our independent studies of the paper's size."""

    cell: Published
    mean: float
    sd: float  # within a study
    z: float  # (published − mean) / the SD of our studies' means


def match(results: Results, reading: dict[str, str] = AS_INFERRED) -> list[Match]:
    matches = []
    for cell in published_cells():
        values = results[cell.design - 1].of(cell.estimator, reading[cell.heading])
        studies = values.reshape(-1, min(REPLICATES, len(values)))  # a quick run may have fewer
        means, sd = studies.mean(axis=1), float(studies.std(axis=1, ddof=1).mean())
        spread = float(means.std(ddof=1)) if len(means) > 1 else 0.0
        z = float(cell.mean - means.mean()) / spread if spread else math.nan
        matches.append(Match(cell, float(means.mean()), sd, z))
    return matches


def by_column(matches: list[Match], statistic: Callable[[list[Match]], float]) -> list[float]:
    return [statistic([m for m in matches if m.cell[1:3] == column]) for column in COLUMNS]


def _geometric_mean(values: list[float] | Floats) -> float:
    return float(np.prod(np.power(values, 1 / len(values))))


def mean_ratio(matches: list[Match]) -> float:
    return _geometric_mean([m.mean / m.cell.mean for m in matches])


def _sd_ratio(matches: list[Match]) -> float:
    return _geometric_mean([m.sd / m.cell.sd for m in matches])


def _rms_z(matches: list[Match]) -> float:
    return math.sqrt(np.mean([m.z**2 for m in matches]))


def _agreeing(matches: list[Match]) -> int:
    return sum(abs(m.z) < 3 for m in matches)


def table_numbers(studies: Studies) -> Finding:
    results = studies["table1_repeated"]
    matches, count = match(results), results[0].study.replicates // REPLICATES
    ratios, sd_ratios = by_column(matches, mean_ratio), by_column(matches, _sd_ratio)
    share = _agreeing(matches) / len(matches)
    parts = [BAND[0] <= ratio <= BAND[1] for ratio in ratios]
    parts += [SD_BAND[0] <= ratio <= SD_BAND[1] for ratio in sd_ratios]
    verdict: Verdict = "fails" if share < 0.8 else verdict_of([share >= 0.95, *parts])
    columns = zip(COLUMNS, ratios, sd_ratios, by_column(matches, _rms_z), strict=True)
    return Finding(
        1,
        "Table 1's numbers can be reproduced",
        verdict if count >= FEWEST_STUDIES else "inconclusive",
        f"Under our four readings, {_agreeing(matches)} of {len(matches)} published means lie "
        f"within 3 SD of the means of {count} independent studies. By column, ours / published is "
        f"{span_text(ratios)} for means and {span_text(sd_ratios)} for SDs.",
        "It holds if 95% of cells have |z| < 3 and each column's geometric mean of ours / "
        f"published is in {span_text(BAND)} for means and {span_text(SD_BAND)} for SDs. It fails "
        f"if under 80% of cells have |z| < 3. Fewer than {FEWEST_STUDIES} studies are "
        "inconclusive.",
        [
            _scatter(matches),
            Table(
                "By column. The right recipe gives ratios and a root mean square z near 1.",
                [
                    "Printed heading",
                    "What it holds",
                    "Estimator",
                    "Mean ratio",
                    "SD ratio",
                    "RMS z",
                ],
                [
                    [h, metrics.METRICS[AS_INFERRED[h]].heading, e, *(f"{v:.2f}" for v in values)]
                    for (h, e), *values in columns
                ],
            ),
            _every_cell(matches),
        ],
    )


def _every_cell(matches: list[Match]) -> Table:
    rows: list[list[str | Cell]] = [
        [
            *(str(cell.design), METRICS[AS_INFERRED[cell.heading]], cell.estimator),
            *(f"{cell.mean:.2f} ({cell.sd:.2f})", f"{mean:.2f} ({sd:.2f})"),
            *(Cell(f"{z:+.1f}", abs(z) >= 3), f"{sd / cell.sd:.2f}"),
        ]
        for cell, mean, sd, z in matches
    ]
    headers = ["Design", "Metric", "Estimator", "Published", "Ours", "z", "SD ratio"]
    return Table(f"All {len(rows)} cells: mean (SD)", headers, rows, folded=True)


def _scatter(matches: list[Match]) -> Plot:
    styles = looks(ESTIMATORS)
    legend: dict[str, Look] = {name: look | {"linestyle": "none"} for name, look in styles.items()}
    with drawing(2, 2, legend, size=(3.8, 3.6)) as (figure, panels):
        for (heading, metric), axes in zip(AS_INFERRED.items(), panels, strict=True):
            for estimator, look in legend.items():
                column = [m for m in matches if m.cell[1:3] == (heading, estimator)]
                axes.plot(
                    [m.cell.mean for m in column], [m.mean for m in column], alpha=0.8, **look
                )
            axes.axline((1, 1), (2, 2), color="#777777", linewidth=0.8, zorder=1)
            axes.set(xlabel=f"Published, under “{heading}”")
            axes.set(ylabel=f"Ours: {metrics.METRICS[metric].heading}")
            log_axis(axes, "x")
            log_axis(axes, "y")
    caption = "Our means against the published ones, for 24 designs. On the line they are equal."
    return Plot("ours_against_published", caption, figure)


def written_recipe(studies: Studies) -> Finding:
    results = studies["table1_as_written"]
    ratios = [_log_ratio_to_published(results, *column) for column in COLUMNS]
    parts = [within(ratio, *map(math.log, BAND)) for ratio in ratios]
    zero = sum(not found for one in results for found in one.any_nonzero)
    return Finding(
        2,
        "The text's recipe gives Table 1",
        "fails" if False in parts else verdict_of(parts),
        f"As written, every fit is zero in {zero} of {len(results) * len(ESTIMATORS)} pairs of "
        "design and estimator, and ours / published is "
        f"{span_text(math.exp(r.value) for r in ratios)} by column.",
        f"It holds if every column's ratio is in {span_text(BAND)} under the printed headings, and "
        "fails if any is outside.",
        [
            "We infer four differences between the text and what produced the table. The authors "
            "have not confirmed them, and we had only the arXiv text.",
            _undoing(studies),
            _sweep(studies["penalty_sweep"]),
        ],
    )


def _log_ratio_to_published(results: Results, heading: str, estimator: str) -> Estimated:
    cells = [cell for cell in published_cells() if cell[1:3] == (heading, estimator)]
    ours = log_error(results, estimator, AS_PRINTED[heading])
    published = math.log(_geometric_mean([cell.mean for cell in cells]))
    return Estimated(ours.value - published, ours.error, ours.df)


_RATIO_HEADERS = [estimator for _, estimator in COLUMNS]
_RATIO_SPANS = [(f"Under “{heading}”", len(ESTIMATORS)) for heading in AS_INFERRED]


def _undoing(studies: Studies) -> Table:
    repeated = studies["table1_repeated"]
    cases = {
        "All four readings": match(repeated),
        "λ beside the mean loss": match(studies["table1_mean_loss"]),
        "Headings as printed": match(
            repeated, AS_PRINTED | {"Prediction error": "prediction_rmse"}
        ),
        "Prediction error with no root": match(
            repeated, AS_INFERRED | {"Estimation error": "prediction_mse"}
        ),
        "Levels redrawn in each replicate": match(studies["table1_redrawn"]),
    }
    rows = [
        [name, *_ratio_cells(found), "–" if math.isnan(found[0].z) else str(_agreeing(found))]
        for name, found in cases.items()
    ]
    return Table(
        "Undoing each reading in turn: ours / published, and the cells of 144 with |z| < 3.",
        ["Recipe", *_RATIO_HEADERS, "Cells"],
        rows,
        spans=[("", 1), *_RATIO_SPANS, ("", 1)],
    )


def _sweep(results: Results) -> Table:
    constants = sorted({one.design.penalty.constant or 0.0 for one in results})
    rows = [
        [f"{a:g}", *_ratio_cells(match([r for r in results if r.design.penalty.constant == a]))]
        for a in constants
    ]
    caption = "The constant a in λ = a·sqrt(log p / n), beside the summed loss: ours / published."
    return Table(caption, ["a", *_RATIO_HEADERS], rows, spans=[("", 1), *_RATIO_SPANS])


def _ratio_cells(matches: list[Match]) -> Iterator[str]:
    return (f"{ratio:.2f}" for ratio in by_column(matches, mean_ratio))
