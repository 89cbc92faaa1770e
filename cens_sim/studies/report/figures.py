"""The figures of a study's ranking and of its single replicates.

The functions that draw whole figures come first. Those that draw means and set up axes, which
other figures use too, are at the end.
"""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from cens_sim.model.arrays import Floats
from cens_sim.render.document import Plot
from cens_sim.render.figures import PALETTE, Look, dodge, drawing, log_axis, looks
from cens_sim.studies.config.study import Study
from cens_sim.studies.report.measures import (
    Measure,
    Performance,
    mean_score,
    measure_heading,
    performance,
    replicate_values,
)
from cens_sim.studies.report.ranking import Ranking
from cens_sim.studies.report.settings import estimator_heading
from cens_sim.studies.report.summary import Summary
from cens_sim.studies.run.results import DesignResults
from cens_sim.studies.statistics import present, sample_sd
from cens_sim.wording import counted, file_stem

# The line at the nominal coverage, in a zip plot.
TARGET: Look = {"color": "#444444", "linestyle": ":", "linewidth": 1, "zorder": 1}
LARGEST_DRAWN = 1e100  # matplotlib overflows on an axis that reaches much further

BOXES_PER_ROW = 48
MOST_BOX_ROWS = 6
BOX_LOG_SPAN = 100  # scores get a logarithmic axis if the largest is this many times the least
MOST_SCATTERED = 3000  # points in a panel of one estimator against another
MOST_RIVALS = 12  # panels in the figure of one estimator against the others
MOST_ZIP_PANELS = 24
COVERS: Look = {"color": "#9db8cc"}
MISSES: Look = {"color": PALETTE[1]}


def ranking_plot(rankings: Sequence[Ranking], summary: Summary) -> Plot:
    """Draw each estimator's distance from the best in every design, in a panel for each metric."""
    styles, grey = looks(summary.names), {"color": "#555555", "linestyle": "none"}
    legend: dict[str, Look] = {
        "wins or ties": grey | {"marker": "o"},
        "loses": grey | {"marker": "o", "markerfacecolor": "none"},
        "average": grey | {"marker": "|", "markersize": 12, "markeredgewidth": 2, "color": "k"},
    }
    if any(ranking.designs(name, "unranked") for ranking in rankings for name in styles):
        legend["not ranked"] = grey | {"marker": "x"}
    names = [textwrap.fill(estimator_heading(summary.study, name), 28) for name in styles]
    across = panels_across(len(rankings))
    size = 4.4 if len(rankings) < 3 else 3.5, 0.9 + 0.3 * len(styles)
    with drawing(len(rankings), across, legend, size, sharey=True) as (figure, panels):
        for ranking, axes in zip(rankings, panels, strict=True):
            _draw_ranking(axes, ranking, styles)
            axes.set_yticks(range(len(styles)), names)
            axes.set_title(
                textwrap.fill(measure_heading(summary.study, Measure(ranking.metric)), 40)
            )
    caption = "Each point is one estimator's mean in one design, against the best mean there."
    return Plot("overview", caption, figure)


def _draw_ranking(axes: Axes, ranking: Ranking, styles: dict[str, Look]) -> None:
    for row, (name, look) in enumerate(styles.items()):
        x = drawable(ranking.distances(name))
        y = row + np.linspace(-0.25, 0.25, len(x) + 2)[1:-1]  # spread out, in the designs' order
        outcomes = np.array([placing.outcome for placing in ranking.placings[name]], str)
        point = {"color": look["color"], "markersize": 4 if len(x) < 60 else 2.5, "alpha": 0.75}
        marks: list[tuple[list[str], Look]] = [
            (["wins", "ties"], {"marker": "o"}),
            (["loses"], {"marker": "o", "markerfacecolor": "none"}),
            (["unranked"], {"marker": "x"}),
        ]
        for kinds, mark in marks:
            chosen = np.isin(outcomes, kinds)
            axes.plot(x[chosen], y[chosen], linestyle="none", **point, **mark)
        axes.plot(drawable(ranking.average(name)), row, "k|", markersize=14, markeredgewidth=2)
    axes.axvline(1 if ranking.by_ratio else 0, color="#777777", linewidth=0.8, zorder=1)
    axes.set_ylim(len(styles) - 0.5, -0.5)
    axes.set_xlabel("Ratio to the best" if ranking.by_ratio else "Difference from the best")
    axes.grid(axis="y", visible=False)
    if ranking.by_ratio and axes.dataLim.x1 > 3 * axes.dataLim.x0:
        log_axis(axes, "x")


def distribution_plot(results: Sequence[DesignResults], metric: str) -> Plot:
    """Draw a box plot of a metric's values for each design and estimator."""
    study, styles = results[0].study, looks(results[0].names)
    boxes = {name: {"color": look["color"], "linewidth": 2} for name, look in styles.items()}
    per_row = max(1, BOXES_PER_ROW // len(styles))
    shown = results[: per_row * MOST_BOX_ROWS]
    rows = -(-len(shown) // per_row)
    per_row = -(-len(shown) // rows)
    for_legend = min(0.33 * len(styles), 10)  # inches, in which many names take several columns
    size = max(4.8, for_legend, 1 + 0.17 * per_row * len(styles)), 2.4
    with drawing(rows, 1, legend_of(study, boxes), size) as (figure, panels):
        for row, axes in enumerate(panels):
            designs = shown[row * per_row : (row + 1) * per_row]
            numbers = np.array([one.number for one in designs])
            for place, (estimator, look) in enumerate(styles.items()):
                values = [one.of(estimator, metric) for one in designs]
                positions = numbers + dodge(place, len(styles))
                line = {"color": look["color"], "linewidth": 0.9}
                axes.boxplot(
                    [present(drawable(column)) for column in values],
                    positions=positions,
                    widths=0.65 / len(styles),
                    manage_ticks=False,
                    showcaps=False,
                    boxprops=line,
                    whiskerprops=line,
                    medianprops=line | {"linewidth": 2},
                    flierprops={"marker": ".", "markersize": 1.5, "markeredgecolor": look["color"]},
                )
                for one, position in zip(designs, positions, strict=True):
                    found = mean_score(one, estimator, metric)
                    if found.failed:
                        annotate_point(axes, position, found.median, found.shortfall(), look)
            axes.set(xticks=numbers, xlabel="Design")
            label_measure(axes, study, Measure(metric))
            axes.set_xlim(numbers[0] - 0.5, numbers[0] + per_row - 0.5)
            axes.grid(axis="x", visible=False)
            if 0 < BOX_LOG_SPAN * axes.dataLim.y0 < axes.dataLim.y1:
                log_axis(axes, "y")
    caption = (
        f"{measure_heading(study, Measure(metric))} in each replicate: medians, quartiles and "
        "outliers. A design's boxes are in the order of the legend."
    )
    if len(shown) < len(results):
        caption += f" Only the first {len(shown)} designs are shown."
    if failed := sum(int(np.sum(one.status == "failed")) for one in shown):
        caption += f" {counted(failed, 'fit')} failed; a ring or a cross marks where."
    return Plot(f"distribution_{file_stem(metric)}", caption, figure)


def pairs_plot(results: Sequence[DesignResults], measure: Measure, reference: str) -> Plot:
    """Draw each estimator's errors against those of `reference` on the same data sets.

    The errors are a metric's values or, for a measure of a term, the estimate minus the truth.
    """
    study, styles = results[0].study, looks(results[0].names)
    rivals = [name for name in styles if name != reference]
    taken = max(1, MOST_SCATTERED // len(results))

    def errors(name: str) -> Floats:
        return np.concatenate([replicate_values(one, name, measure)[:taken] for one in results])

    if measure.term:
        subject, stem = f"Estimate − truth for {measure.term}", f"term_{file_stem(measure.term)}"
    else:
        subject, stem = measure_heading(study, measure), file_stem(measure.metric)
    x, shown = drawable(errors(reference)), rivals[:MOST_RIVALS]
    with drawing(len(shown), 4, {}, size=(2.6, 2.5)) as (figure, panels):
        figure.suptitle(textwrap.fill(subject, 50), fontsize="medium")
        for name, axes in zip(shown, panels, strict=True):
            y, colour = drawable(errors(name)), styles[name]["color"]
            axes.plot(x, y, ".", color=colour, markersize=3, alpha=0.5, rasterized=True)
            axes.set_xlabel(textwrap.fill(estimator_heading(study, reference), 30))
            axes.set_ylabel(textwrap.fill(estimator_heading(study, name), 30))
            axes.set_box_aspect(1)
            equal_scales(axes, np.concatenate([x, y]), may_be_log=not measure.term)
            if measure.term:
                _compress_tails(axes, np.concatenate([x, y]))
    caption = (
        f"{subject}: each estimator against {estimator_heading(study, reference)}. Each point is "
        "one data set that both fitted, from any design. On the line the two are equal."
    )
    if any(one.replicates > taken for one in results):
        caption += f" Only the first {counted(taken, 'replicate')} of each design are shown."
    if len(shown) < len(rivals):
        caption += f" Only the first {len(shown)} other estimators are shown."
    return Plot(f"pairs_{stem}", caption, figure)


def _compress_tails(axes: Axes, errors: Floats) -> None:
    """Make both axes logarithmic away from zero, if a few huge errors would hide all the others."""
    sizes = np.abs(present(errors))
    if len(sizes) and 0 < BOX_LOG_SPAN * np.median(sizes) < sizes.max():
        linear = 10 ** np.ceil(np.log10(np.median(sizes)))
        reach = 2 * sizes.max()
        ticks = linear * 10 ** np.array([0, np.floor(np.log10(reach / linear))])
        axes.set_xscale("symlog", linthresh=linear)
        axes.set_yscale("symlog", linthresh=linear)
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_ticks([*-ticks, *ticks], [f"{tick:g}" for tick in (*-ticks, *ticks)])
            axis.set_ticks([], minor=True)


def zip_plot(results: Sequence[DesignResults], term: str) -> Plot:
    """Draw every confidence interval of a term, sorted by its distance from the truth.

    This is the zip plot of Morris, White and Crowther (2019), with a panel for each design and
    estimator. If there are too many, it has those whose coverage is furthest from the level.
    """
    level, coverage = results[0].study.intervals or 0.0, Measure("coverage", term)
    covered = {
        (one, name): performance(one, name, coverage).value
        for one in results
        for name in one.names
        if len(present(_midpoints(one, name, term)))
    }
    worst = sorted(covered, key=lambda key: -abs(covered[key] - level))[:MOST_ZIP_PANELS]
    shown = [key for key in covered if key in worst]
    legend = {"covers": COVERS, "misses": MISSES, f"{100 * level:g}%": TARGET}
    estimators = len({name for _, name in shown})
    across = next((count for count in (4, 3, 5) if count % estimators == 0), 4)
    with drawing(len(shown), across, legend, size=(2.5, 1.9), sharey=True) as (figure, panels):
        for (one, name), axes in zip(shown, panels, strict=True):
            _draw_zip(axes, one, name, term)
            axes.axhline(100 * level, **TARGET | {"zorder": 3})
            heading = estimator_heading(one.study, name)
            title = f"Design {one.number}, {heading}: {covered[one, name]:.1%}"
            axes.set_title(textwrap.fill(title, 34))
        figure.supxlabel(f"Interval for {term}, minus the truth", fontsize=9)
        figure.supylabel("Percentile", fontsize=9)
    caption = (
        "Each line is one replicate's interval. They are sorted by the distance of their midpoint "
        "from the truth, relative to their width, so with correct coverage the colour changes at "
        "the dotted line. Titles give the coverage. The longest intervals may run off their panel."
    )
    if len(shown) < len(covered):
        caption += (
            f" Of {len(covered):,} panels, these {len(shown)} have the coverage that is furthest "
            "from the level."
        )
    return Plot(f"zip_{file_stem(term)}", caption, figure)


def _midpoints(results: DesignResults, estimator: str, term: str) -> Floats:
    """Return the midpoint of each replicate's interval, minus the truth."""
    row = results.names.index(estimator)
    return drawable(results.low_errors[term][row] + results.widths[term][row] / 2)


def _draw_zip(axes: Axes, results: DesignResults, estimator: str, term: str) -> None:
    row, middle = results.names.index(estimator), _midpoints(results, estimator, term)
    known = ~np.isnan(middle)
    middle, half = middle[known], results.widths[term][row][known] / 2
    covers = results.covered[term][row][known] == 1
    order = np.lexsort((np.arctan2(np.abs(middle), half), ~covers))
    heights = 100 * (np.argsort(order) + 0.5) / len(order)
    colours = [(COVERS if covered else MISSES)["color"] for covered in covers]
    width = float(np.clip(70 / len(order), 0.3, 2))
    axes.hlines(heights, middle - half, middle + half, colours, linewidth=width, rasterized=True)
    axes.axvline(0, color="#222222", linewidth=0.8)
    reach = 1.5 * float(np.quantile(np.abs(middle) + half, 0.9)) or 1.0
    axes.set(xlim=(-reach, reach), ylim=(0, 102))
    axes.locator_params(axis="x", nbins=4)
    axes.grid(visible=False)


def standard_error_plot(results: Sequence[DesignResults], term: str) -> Plot:
    """Draw each estimator's mean reported standard error against its empirical one, by design."""
    styles: dict[str, Look] = {
        name: look | {"linestyle": "none"} for name, look in looks(results[0].names).items()
    }
    # A penalised method's intervals surround a refit, so its own estimates would be the wrong ones.
    points = {
        name: np.array(
            [
                [sample_sd(_midpoints(one, name, term)) for one in results],
                [performance(one, name, Measure("mean_se", term)).value for one in results],
            ]
        )
        for name in styles
    }
    styles = {name: look for name, look in styles.items() if len(present(points[name][1]))}
    with drawing(1, 1, legend_of(results[0].study, styles), (4.8, 4.0)) as (figure, (axes,)):
        for name, look in styles.items():
            empirical, reported = drawable(points[name])
            axes.plot(empirical, reported, alpha=0.85, **look)
        axes.set(xlabel=f"Empirical SE of {term}", ylabel=f"Mean reported SE of {term}")
        equal_scales(axes, np.array([points[name] for name in styles]))
    caption = (
        "Each point is one design. The empirical standard error is the SD, over the replicates, of "
        "the intervals' midpoints. Below the line, an estimator understates its uncertainty."
    )
    return Plot(f"standard_errors_{file_stem(term)}", caption, figure)


def plot_performance(axes: Axes, x: Any, means: Sequence[Performance], look: Look) -> None:
    """Draw means with their 95% intervals, and a note beside each that lacks some replicates.

    The interval of a measure that cannot be negative stops at zero.
    """
    values, margins = values_and_margins(means)
    below = np.where([mean.may_be_negative for mean in means], margins, np.fmin(margins, values))
    axes.errorbar(x, values, [below, margins], elinewidth=0.9, **look)
    # A level line repeats one result, whose note is written once.
    for place, mean in {id(m): (at, m) for at, m in zip(x, means, strict=True)}.values():
        if (mean.count or mean.failed) and mean.shortfall():
            side = -1 if place == max(x) > min(x) else 1  # or the figure's edge would cut it
            annotate_point(axes, place, mean.value, mean.shortfall(), look, side)


def values_and_margins(means: Sequence[Performance]) -> tuple[Floats, Floats]:
    """Return the values and the half-widths of their intervals, with nothing infinite in them."""
    values, margins = np.array([(mean.value, mean.margin()) for mean in means]).T
    return drawable(values), np.nan_to_num(drawable(margins))


def annotate_point(axes: Axes, x: float, y: float, note: str, look: Look, side: int = 1) -> None:
    """Ring a point and write a note beside it. If `y` is NaN, put a cross at the panel's foot."""
    has_point = not np.isnan(drawable(y))
    frame = axes.transData if has_point else axes.get_xaxis_transform()
    y = y if has_point else 0.04
    ring: Look = {"marker": "o", "markersize": 9, "markerfacecolor": "none"}
    mark = ring if has_point else {"marker": "x", "markersize": 6}
    axes.plot([x], [y], color=look["color"], transform=frame, **mark)
    text: Look = {"fontsize": 7, "rotation": 90, "va": "center" if has_point else "bottom"}
    text |= {"color": look["color"], "ha": "center"}
    label = axes.annotate(note, (x, y), (9.5 * side, 0), frame, "offset points", **text)
    label.set_in_layout(False)


def drawable(values: Any) -> Floats:
    """Return the values, with NaN for those that are infinite or too large for any axis."""
    return np.where(np.abs(values) < LARGEST_DRAWN, values, np.nan)


def equal_scales(axes: Axes, values: Floats, may_be_log: bool = True) -> None:
    """Give both axes the same range, which holds the values, and draw the line y = x."""
    values = present(drawable(values))
    low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
    if may_be_log and 0 < 4 * low < high:
        limits = low / 1.25, high * 1.25
        axes.set(xlim=limits, ylim=limits)
        log_axis(axes, "x")
        log_axis(axes, "y")
    else:
        room = 0.1 * (high - low or abs(high) or 1)
        bottom = max(low - room, -room / 4) if may_be_log and low >= 0 else low - room
        limits = bottom, high + room
        axes.set(xlim=limits, ylim=limits)
        axes.locator_params(nbins=4)  # more labels would collide
    axes.plot([0, 1], [0, 1], color="#777777", linewidth=0.8, zorder=1, transform=axes.transAxes)


def label_measure(axes: Axes, study: Study, measure: Measure) -> None:
    axes.set_ylabel(textwrap.fill(measure_heading(study, measure), 24))


def estimator_looks(study: Study, names: Sequence[str]) -> dict[str, Look]:
    """Return these estimators' looks, which are the same in all of a study's figures."""
    styles = looks(estimator.name for estimator in study.estimators)
    return {name: styles[name] for name in names}


def legend_of(study: Study, styles: dict[str, Look]) -> dict[str, Look]:
    """Put estimators' looks under their headings."""
    return {estimator_heading(study, name): look for name, look in styles.items()}


def panels_across(count: int) -> int:
    """Return how many of a figure's panels to put in a row, so that four make a square."""
    return 2 if count == 4 else 3
