"""Müller and van de Geer's claims 1 and 2: Table 1's numbers, and the recipe given for them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from cens_sim.model.arrays import Floats
from cens_sim.papers.published import (
    ESTIMATORS,
    PRINTED_HEADINGS,
    REPLICATES,
    TABLE_METRICS,
    table1,
)
from cens_sim.papers.verdicts import (
    Finding,
    Results,
    Studies,
    Verdict,
    all_of,
    group_by,
    ratio_span,
    span_text,
    study_of,
    verdict_of,
    within,
)
from cens_sim.render.document import Block
from cens_sim.render.table import PrintedTable
from cens_sim.studies.report.comparison import (
    Z_LIMIT,
    Compared,
    Comparison,
    Overview,
    by_column,
    compare_cells,
    overview_of,
)
from cens_sim.studies.report.measures import Measure
from cens_sim.studies.report.published import Match, match_rows
from cens_sim.studies.statistics import Statistic, combine, log_of, mean_of, runs_of

BAND = 0.90, 1.12  # for a column's geometric mean of ours / published
SD_BAND = 0.80, 1.25
HOLDS_AT, FAILS_BELOW = 0.95, 0.8  # shares of the cells that agree
FEWEST_STUDIES = 10  # to measure the spread of a study's mean

# A reading of the table maps each metric that we infer it to hold to another metric.
Reading = Mapping[str, str]
AS_WRITTEN = {"prediction_rmse": "estimation_l1", "estimation_l1": "prediction_mse"}
HEADINGS_AS_PRINTED = {"prediction_rmse": "estimation_l1", "estimation_l1": "prediction_rmse"}
WITHOUT_ROOT = {"prediction_rmse": "prediction_mse"}

# Recipes for the table: ours, and ours with one thing changed.
RECIPES: dict[str, tuple[str, Reading]] = {
    "inferred": ("table1_repeated", {}),
    "mean loss": ("table1_mean_loss", {}),
    "printed headings": ("table1_repeated", HEADINGS_AS_PRINTED),
    "no root": ("table1_repeated", WITHOUT_ROOT),
    "redrawn levels": ("table1_redrawn", {}),
    "fixed predictors": ("table1_fixed_x", {}),
}


def _match_table1(results: Results, reading: Reading) -> list[Match]:
    """Pair each number in the paper's Table 1 with our design, estimator and metric for it.

    `reading` maps a metric to another that is compared in its place, to try other interpretations
    of the table's headings.
    """
    designs = tuple(one.design for one in results)
    study = replace(study_of(results), designs=designs, metrics=TABLE_METRICS)
    return [
        match._replace(measure=Measure(reading.get(match.measure.metric, match.measure.metric)))
        for match in match_rows(table1(), study)[0]
    ]


@dataclass(frozen=True)
class Agreement:
    """How closely some results match Table 1."""

    columns: list[Overview]  # in the table's order
    cells: int
    agreeing: int  # as `compare` counts them, but with no allowance for rounding


def agreement(results: Results, reading: Reading) -> Agreement:
    """Measure how closely our results match the paper's Table 1, by column and by cell.

    `reading` maps a metric to another that is compared in its place, to try other interpretations
    of the table's headings.
    """
    matches = _match_table1(results, reading)
    columns = list(map(overview_of, by_column(compare_cells(matches, results)).values()))
    # Without the published SDs, z rests on the spread of our own means, alike for every recipe.
    bare = [match._replace(published=replace(match.published, sd=math.nan)) for match in matches]
    cells = compare_cells(bare, results)
    near = [cell for cell in cells if abs(cell.z) < Z_LIMIT]  # pragma: no mutate (≤ is the same)
    return Agreement(columns, len(cells), overview_of(near).agreeing)


@dataclass(frozen=True)
class TableNumbers:
    """The verdict on claim 1, and the agreement behind it."""

    verdict: Verdict
    agreement: Agreement
    studies: int  # of the paper's size


def table_numbers(studies: Studies) -> TableNumbers:
    """Judge claim 1, that our simulations reproduce the numbers in the paper's Table 1."""
    results = studies["table1_repeated"]
    found, count = agreement(results, {}), study_of(results).replicates // REPLICATES
    return TableNumbers(verdict_on_agreement(found, count), found, count)


def verdict_on_agreement(found: Agreement, studies: int) -> Verdict:
    """Judge whether the paper's Table 1 is reproduced, from how well our results agree.

    `studies` is how many studies of the paper's size our replicates amount to.
    """
    share = found.agreeing / found.cells
    if studies < FEWEST_STUDIES:
        return "inconclusive"
    if share < FAILS_BELOW:
        return "fails"
    means = all(BAND[0] <= column.ratio <= BAND[1] for column in found.columns)
    sds = all(SD_BAND[0] <= column.sd_ratio <= SD_BAND[1] for column in found.columns)
    return "holds" if share >= HOLDS_AT and means and sds else "partly"


def misses_of_the_long_run_mean(results: Results) -> list[int]:
    """Check the coverage of the 95% Monte Carlo intervals of a study as small as the paper's.

    The replicates are cut into such studies. Return, for each, the number of cells of Table 1 in
    which its interval excludes the mean of all the other studies. Each study draws its censoring
    limits only once, so its intervals are conditional on them.
    """
    cells = product(results, ESTIMATORS, TABLE_METRICS)
    misses = [_misses(one.of(estimator, metric)) for one, estimator, metric in cells]
    return np.sum(misses, axis=0).tolist()


def _misses(values: Floats) -> list[bool]:
    """Cut the values into batches of 30 replicates, as in the paper, and flag those that miss.

    A batch misses if its 95% interval for the mean excludes the mean of the other batches.
    """
    means = list(map(mean_of, runs_of(values, REPLICATES)))
    total, others = sum(mean.value for mean in means), len(means) - 1
    return [abs(mean.value - (total - mean.value) / others) > mean.margin() for mean in means]


@dataclass(frozen=True)
class WrittenRecipe:
    """The verdict on claim 2, and the ratios behind it."""

    verdict: Verdict
    log_ratios: list[Statistic]  # of ours to the published, by column
    all_zero: int  # pairs of design and estimator in which every fit is zero
    pairs: int


def written_recipe(studies: Studies) -> WrittenRecipe:
    """Judge claim 2, that simulating just as the paper's text describes gives its Table 1."""
    results = studies["table1_as_written"]
    cells = compare_cells(_match_table1(results, AS_WRITTEN), results)
    ratios = list(map(_log_ratio, by_column(cells).values()))
    low, high = map(math.log, BAND)
    matches = all_of(within(ratio, low, high, among=len(ratios)) for ratio in ratios)
    nonzero = [bool(flag) for one in results for flag in one.any_nonzero]
    return WrittenRecipe(verdict_of([matches]), ratios, nonzero.count(False), len(nonzero))


def _log_ratio(column: list[Compared]) -> Statistic:
    """Return the mean log ratio of our results to the published ones, in one column of a table."""
    ours = combine([log_of(cell.ours) for cell in column])
    published = float(np.mean([math.log(cell.published.value) for cell in column]))
    return replace(ours, value=ours.value - published)


def by_recipe(studies: Studies) -> dict[str, Agreement]:
    """Measure how well each guess at how the paper ran its study matches its Table 1."""
    return {name: agreement(studies[study], reading) for name, (study, reading) in RECIPES.items()}


def by_penalty(studies: Studies) -> dict[float, Agreement]:
    """Measure how well each constant a, in λ = a·sqrt(log p / n), matches the paper's table."""
    sweep = group_by(studies["penalty_sweep"], lambda design: design.penalty.constant)
    return {constant: agreement(results, {}) for constant, results in sweep.items()}


# The findings in words.

RECIPE_TITLES = {
    "inferred": "All four readings",
    "mean loss": "1 undone: λ is added to the mean loss",
    "printed headings": "2 undone: the headings as printed",
    "no root": "3 undone: prediction error with no root",
    "redrawn levels": "4 undone: new levels in each replicate",
    "fixed predictors": "X drawn once too",
}
COLUMNS = [(f"Under “{heading}”", e) for heading in PRINTED_HEADINGS.values() for e in ESTIMATORS]


def describe_table_numbers(studies: Studies) -> Finding:
    """Put the finding on claim 1 in words, with its figure and tables."""
    judged, results = table_numbers(studies), studies["table1_repeated"]
    found = judged.agreement
    details = Comparison.of(results, table1()).blocks("ours_against_published")
    count = "There are too few replicates to tell how much a study's means vary."
    if judged.studies > 1:
        count = (
            f"Under our four readings, {found.agreeing} of {found.cells} published means lie "
            f"within {Z_LIMIT:g} SD of the means of {judged.studies} independent studies."
        )
        details.append(_conditional_intervals(studies, found.cells))
    return Finding(
        1,
        "Table 1's numbers can be reproduced",
        judged.verdict,
        f"{count} By column, ours / published is "
        f"{span_text(column.ratio for column in found.columns)} for means and "
        f"{span_text(column.sd_ratio for column in found.columns)} for SDs.",
        f"It holds if {HOLDS_AT:.0%} of cells have |z| < {Z_LIMIT:g} and each column's "
        f"geometric mean of ours / published is in {span_text(BAND)} for means and "
        f"{span_text(SD_BAND)} for SDs. It fails if under {FAILS_BELOW:.0%} of "
        f"cells have |z| < {Z_LIMIT:g}. Fewer than {FEWEST_STUDIES} studies are "
        "inconclusive. A cell that is far off never counts as agreeing, however small its z.",
        details,
    )


def _conditional_intervals(studies: Studies, cells: int) -> PrintedTable:
    """Tabulate how often one study's 95% intervals miss the mean of many repeated studies."""
    misses = misses_of_the_long_run_mean(studies["table1_repeated"])
    caption = (
        "The intervals above are over independent studies. Those of a single study, such as "
        "table1, are conditional on its drawn levels: table1's miss the long-run mean in "
        f"{misses[0]} of {cells} cells, where 95% intervals would miss about {0.05 * cells:.0f}."
    )
    headers = ["Cells missed by table1", f"Mean of {len(misses)} such studies", "Least", "Most"]
    row = [str(misses[0]), f"{np.mean(misses):.0f}", str(min(misses)), str(max(misses))]
    return PrintedTable.of_rows(caption, headers, [row])


def describe_written_recipe(studies: Studies) -> Finding:
    judged = written_recipe(studies)
    return Finding(
        2,
        "The text's recipe gives Table 1",
        judged.verdict,
        f"As written, every fit is zero in {judged.all_zero} of {judged.pairs} pairs of design and "
        f"estimator, and ours / published is {ratio_span(judged.log_ratios)} by column.",
        f"It holds if every column's ratio is in {span_text(BAND)} under the printed "
        "headings, and fails if any is outside.",
        list(_readings(studies)),
    )


def _readings(studies: Studies) -> Iterator[Block]:
    """Yield text and tables on the four ways in which our study departs from the paper's text."""
    yield (
        "We infer four differences between the text and what produced the table: (1) λ is added to "
        "the summed loss; (2) the headings are swapped; (3) prediction error is a root; (4) the "
        "censoring levels were drawn once for each design. The authors have not confirmed them, "
        "and we had only the arXiv text."
    )
    yield (
        "The fourth was the best of five guesses at what was held fixed within a design (nothing; "
        "X; the levels; X and β⁰; X and the levels), chosen by its fit to this same table. That X "
        "was held fixed as well is not ruled out: see the last row."
    )
    rows = [
        [
            RECIPE_TITLES[name],
            *_ratios(found),
            span_text(c.sd_ratio for c in found.columns),
            str(found.agreeing),
        ]
        for name, found in by_recipe(studies).items()
    ]
    yield PrintedTable.of_rows(
        f"Other recipes: ours / published, and the cells with |z| < {Z_LIMIT:g}.",
        ["Recipe", *COLUMNS, "SD ratios", "Cells"],
        rows,
    )
    yield PrintedTable.of_rows(
        "The constant a in λ = a·sqrt(log p / n), on the summed loss: ours / published.",
        ["a", *COLUMNS],
        [[f"{a:g}", *_ratios(found)] for a, found in by_penalty(studies).items()],
    )


def _ratios(found: Agreement) -> list[str]:
    return [f"{column.ratio:.2f}" for column in found.columns]
