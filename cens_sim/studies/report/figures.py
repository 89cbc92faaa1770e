"""The figures of a study: its ranking, its means with their intervals, and its single replicates.

The functions that draw whole figures come first. Those that draw means and set up axes, which
other figures use too, are at the end.
"""

import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from cens_sim.errors import InputError, suggest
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
from cens_sim.studies.report.settings import (
    Columns,
    display_columns,
    setting_columns,
    setting_text,
    settings_named,
    varying,
)
from cens_sim.studies.report.summary import Summary
from cens_sim.studies.run.results import DesignResults
from cens_sim.studies.simulation.design import Design
from cens_sim.studies.statistics import present, sample_sd
from cens_sim.wording import counted, file_stem, listed

# The line at the ideal value of a bias or a coverage.
TARGET: Look = {"color": "#444444", "linestyle": ":", "linewidth": 1, "zorder": 1}
LARGEST_DRAWN = 1e100  # matplotlib overflows on an axis that reaches much further
LOG_SPAN = 8  # positive values get a logarithmic axis if the largest is this many times the least

MOST_ACROSS = 4  # panels in a row
MOST_ROWS = 6  # in a figure, unless there are more measures than that
MOST_FIGURES = 12  # against one setting
# Unless the user asks for it, a setting is plotted against only if it meets these two bounds.
MOST_FACETS, FEWEST_LEVELS = 12, 3
MOST_POINTS = 300  # in a nested-loop panel with intervals; more are drawn as steps
MOST_TICKS = 40  # design numbers under a nested-loop plot
PANEL_INCHES, SETTING_INCHES = 2.1, 0.42  # the heights there of a measure and of a setting

BOXES_PER_ROW = 48
MOST_BOX_ROWS = 6
BOX_LOG_SPAN = 100  # in place of LOG_SPAN, for box plots and single replicates
MOST_SCATTERED = 3000  # points in a panel of one estimator against another
MOST_RIVALS = 12  # panels in the figure of one estimator against the others
MOST_ZIP_PANELS = 24
COVERS: Look = {"color": "#9db8cc"}
MISSES: Look = {"color": PALETTE[1]}

Axis = tuple[str, Columns]  # the setting on the x axis, and all the settings that vary
Facet = tuple[str, dict[Any, int]]  # a panel's title, and the design at each value of x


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
    across = panels_across(len(rankings))
    size = 4.4 if len(rankings) < 3 else 3.5, 0.9 + 0.3 * len(styles)
    with drawing(len(rankings), across, legend, size, sharey=True) as (figure, panels):
        for ranking, axes in zip(rankings, panels, strict=True):
            _draw_ranking(axes, ranking, styles)
            axes.set_title(textwrap.fill(summary.study.metric(ranking.metric).heading, 40))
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
    axes.set_yticks(range(len(styles)), [textwrap.fill(name, 28) for name in styles])
    axes.set_ylim(len(styles) - 0.5, -0.5)
    axes.set_xlabel("Ratio to the best" if ranking.by_ratio else "Difference from the best")
    axes.grid(axis="y", visible=False)
    if ranking.by_ratio and axes.dataLim.x1 > 3 * axes.dataLim.x0:
        log_axis(axes, "x")


def mean_plots(
    summary: Summary, measures: Sequence[Measure], axes: Sequence[Axis], suffix: str = ""
) -> Iterator[Plot]:
    """Yield figures of these measures across the designs, and against each setting in `axes`.

    `suffix` ends the names of their files.
    """
    plots: list[Plot] = []
    for axis, settings in dict(axes).items():
        stem = file_stem(axis.replace(".", "_").replace("SNR", "snr"))
        plots += facet_plots(f"by_{stem}{suffix}", summary, measures, settings, axis)
    settings = varying(display_columns(summary.study.designs))
    if len(settings) > 1 or not plots:  # with one setting, the plot against it shows the same
        plots.insert(0, _nested_loop_plot(f"nested_loop{suffix}", summary, measures, settings))
    notes = [summary.caveat(), *_explain_marks(summary, measures)]
    for plot in plots:
        yield replace(plot, caption=" ".join(filter(None, [plot.caption, *notes])))


def _explain_marks(summary: Summary, measures: Sequence[Measure]) -> Iterator[str]:
    """Yield sentences on the rings, crosses and notes that mark means with missing replicates."""
    if failed := summary.total()["failed"]:
        yield (
            f"{counted(failed, 'fit')} failed and cannot be shown: a ring marks a result that "
            "rests on the others, and a cross one with no fit left."
        )
    means = [mean for measure in measures for mean in _means(summary, summary.numbers, measure)]
    if any(mean.count and mean.absent() for mean in means):
        yield "“k of n” marks a result that has values from only k of its n replicates."


def _means(summary: Summary, designs: Sequence[int], measure: Measure) -> list[Performance]:
    return [mean for design in designs for mean in summary.across(design, measure).values()]


def choose_axes(designs: Sequence[Design], asked: Sequence[str]) -> list[Axis]:
    """Choose the design settings, such as n, to put on the figures' x axes.

    They are those `asked` for, or else those that give few panels with several points each. Each is
    returned with the values of all the settings that vary.
    """
    shown = varying(display_columns(designs))
    if not asked:
        return [(name, shown) for name in _natural_axes(shown)]
    return [_find_axis(word, [shown, varying(setting_columns(designs))]) for word in asked]


def _find_axis(word: str, choices: list[Columns]) -> Axis:
    """Find the setting that a word of the user's names, in the first of `choices` that has it."""
    for settings in choices:
        names = settings_named(word, settings)
        if len(names) == 1:
            return names[0], settings
        if names:
            raise InputError(f"--by {word}: this could be {' or '.join(names)}")
    advice = suggest(word, choices[0]) if choices[0] else "none does"
    raise InputError(f"--by {word}: no setting of this name varies in the study; {advice}")


def _natural_axes(settings: Columns) -> list[str]:
    """List the settings that, on the x axis, give few panels with several points each.

    The one that gives the fewest panels comes first.
    """
    facets = {axis: facets_of(settings, axis) for axis in settings}
    suitable = [
        axis
        for axis, found in facets.items()
        if len(found) <= MOST_FACETS and all(len(own) >= FEWEST_LEVELS for _, own in found)
    ]
    return sorted(suitable, key=lambda axis: len(facets[axis]))


def facets_of(settings: Columns, axis: str) -> list[Facet]:
    """Group the designs into panels, in each of which only the setting `axis` varies.

    Every design is in exactly one panel. A design that is listed twice starts a new one.
    """
    others = {name: values for name, values in settings.items() if name != axis}
    facets: dict[tuple[str, int], dict[Any, int]] = {}
    seen: Counter[tuple[str, Any]] = Counter()
    for index, level in enumerate(settings[axis]):
        title = ", ".join(f"{name} = {setting_text(v[index])}" for name, v in others.items())
        facets.setdefault((title, seen[title, level]), {})[level] = index + 1
        seen[title, level] += 1
    return [
        (f"{title} (again)" if repeat else title, found)
        for (title, repeat), found in facets.items()
    ]


def facet_plots(
    name: str, summary: Summary, measures: Sequence[Measure], settings: Columns, axis: str
) -> Iterator[Plot]:
    """Yield figures of the measures against `axis`, in a panel for each mix of other settings."""
    facets, levels = facets_of(settings, axis), _ordered_levels(settings[axis])
    per_figure = MOST_ACROSS * max(1, MOST_ROWS // len(measures))
    starts = range(0, len(facets), per_figure)
    for part, start in enumerate(starts[:MOST_FIGURES], 1):
        shown = facets[start : start + per_figure]
        caption = f"Against {axis}, with 95% intervals. Each point is one design."
        if len(starts) > 1:
            caption += f" Panels {start + 1} to {start + len(shown)} of {len(facets)}."
        if part == MOST_FIGURES < len(starts):
            caption += " The rest are in the nested-loop plot."
        stem = name if part == 1 else f"{name}_part_{part}"
        yield _facet_plot(stem, caption, summary, measures, shown, axis, levels)


def _facet_plot(
    name: str,
    caption: str,
    summary: Summary,
    measures: Sequence[Measure],
    facets: list[Facet],
    axis: str,
    levels: list[Any],
) -> Plot:
    """Draw one figure of the measures against the setting `axis`.

    Each measure has a panel for each of the `facets`, which are combinations of the other settings.
    """
    rows = -(-len(facets) // MOST_ACROSS)
    across = -(-len(facets) // rows)
    slots = rows * across
    shown = [design for _, designs in facets for design in designs.values()]
    columns = across if len(facets) > 1 else panels_across(len(measures))
    size = (2.6, 2.2) if across > 2 else (3.4, 2.6)
    with drawing(slots * len(measures), columns, looks(summary.names), size) as (figure, panels):
        for number, measure in enumerate(measures):
            own = panels[number * slots : (number + 1) * slots]
            for unused in own[len(facets) :]:
                unused.remove()
            for place, ((title, designs), axes) in enumerate(zip(facets, own, strict=False)):
                _draw_facet(axes, summary, measure, designs, levels)
                axes.set(xlabel=axis, title=textwrap.fill(title, int(13 * size[0])))
                if place % across == 0:
                    _label_measure(axes, summary.study, measure)
            _scale_measure(
                own[: len(facets)], summary.study, measure, _means(summary, shown, measure)
            )
    return Plot(name, caption, figure)


def _draw_facet(
    axes: Axes, summary: Summary, measure: Measure, designs: dict[Any, int], levels: list[Any]
) -> None:
    """Draw one panel of a measure against a setting, with a line for each estimator."""
    own = [level for level in levels if level in designs]
    for place, (estimator, look) in enumerate(looks(summary.names).items()):
        means = [summary.performance[designs[level], estimator, measure] for level in own]
        if _is_numeric(levels):
            plot_performance(axes, own, means, look)
        else:
            x = [levels.index(level) + dodge(place, len(summary.names)) for level in own]
            plot_performance(axes, x, means, look | {"linestyle": "none"})
    _mark_levels(axes, levels)


def _nested_loop_plot(
    name: str, summary: Summary, measures: Sequence[Measure], settings: Columns
) -> Plot:
    """Draw every design side by side above its settings, after Rücker and Schwarzer (2014)."""
    styles, count = looks(summary.names), len(summary.numbers)
    as_points = count * len(styles) <= MOST_POINTS
    heights = [PANEL_INCHES for _ in measures] + [SETTING_INCHES * len(settings) + 0.1]
    width = float(np.clip(1.5 + 0.1 * count * len(styles), 6.4, 10.4))
    size = width, (sum(heights) + 0.4) / len(heights)
    grid = {"sharex": True, "height_ratios": heights}
    with drawing(len(heights), 1, styles, size, **grid) as (figure, (*panels, strip)):
        for measure, axes in zip(measures, panels, strict=True):
            for place, (estimator, look) in enumerate(styles.items()):
                means = [
                    summary.performance[design, estimator, measure] for design in summary.numbers
                ]
                if as_points:
                    x = np.array(summary.numbers) + dodge(place, len(styles))
                    plot_performance(axes, x, means, look | {"linestyle": "none"})
                else:
                    _draw_steps(axes, means, look)
            if as_points:
                for design in summary.numbers[1::2]:
                    axes.axvspan(design - 0.5, design + 0.5, color="#f3f5f7", zorder=0, linewidth=0)
            axes.grid(axis="x", visible=False)
            _label_measure(axes, summary.study, measure)
            _scale_measure(
                [axes], summary.study, measure, _means(summary, summary.numbers, measure)
            )
        _draw_settings(strip, settings, int(15 * width))
        strip.set(xlabel="Design", xlim=(0.5, count + 0.5))
        strip.xaxis.set_major_locator(
            MaxNLocator(MOST_TICKS if count <= MOST_TICKS else 12, integer=True)
        )
    shown = "with 95% intervals" if as_points else "as steps"
    caption = f"Every design, {shown}."
    if settings:
        caption += " The grey steps trace the settings, whose values are listed from the lowest up."
    return Plot(name, caption, figure)


def _draw_steps(axes: Axes, means: Sequence[Performance], look: Look) -> None:
    """Draw one estimator's means by design as a step line, marking those that lack replicates."""
    values = drawable([mean.value for mean in means])
    x = np.arange(1, len(means) + 1)
    axes.plot(x, values, drawstyle="steps-mid", color=look["color"], linewidth=1)
    short = np.array([0 < mean.count < mean.planned for mean in means])
    axes.plot(x[short], values[short], "o", color=look["color"], markerfacecolor="none")
    lost = x[[mean.failed > 0 and not mean.count for mean in means]]
    foot = axes.get_xaxis_transform()
    axes.plot(lost, np.full(len(lost), 0.04), "x", color=look["color"], transform=foot)


def _draw_settings(axes: Axes, settings: Columns, characters: int) -> None:
    """Draw the foot of a nested-loop plot: a step line of each setting's value by design.

    Each line's label is cut to `characters`.
    """
    for row, (name, values) in enumerate(settings.items()):
        levels = _ordered_levels(values)
        ranks = {level: rank for rank, level in enumerate(levels)}
        steps = 0.45 * np.array([ranks[value] for value in values]) / (len(levels) - 1) - row
        edges = np.arange(len(values) + 1) + 0.5
        axes.plot(edges, [*steps, steps[-1]], drawstyle="steps-post", color="#777777", linewidth=1)
        label = f"{name}: {listed(map(setting_text, levels), 12, '; ')}"
        label = textwrap.shorten(label, characters, placeholder=" …")
        axes.text(0.003, 0.6 - row, label, fontsize=7.5, transform=axes.get_yaxis_transform())
    axes.set(yticks=[], ylim=(0.85 - len(settings), 0.9))
    axes.grid(visible=False)
    axes.spines["left"].set_visible(False)


def distribution_plot(results: Sequence[DesignResults], metric: str) -> Plot:
    """Draw a box plot of a metric's values for each design and estimator."""
    study, styles = results[0].study, looks(results[0].names)
    per_row = max(1, BOXES_PER_ROW // len(styles))
    shown = results[: per_row * MOST_BOX_ROWS]
    rows = -(-len(shown) // per_row)
    per_row = -(-len(shown) // rows)
    size = max(4.8, 1 + 0.17 * per_row * len(styles)), 2.4
    with drawing(rows, 1, styles, size) as (figure, panels):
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
                        _annotate_point(axes, position, found.median, found.shortfall(), look)
            axes.set(xticks=numbers, xlabel="Design")
            _label_measure(axes, study, Measure(metric))
            axes.set_xlim(numbers[0] - 0.5, numbers[0] + per_row - 0.5)
            axes.grid(axis="x", visible=False)
            if 0 < BOX_LOG_SPAN * axes.dataLim.y0 < axes.dataLim.y1:
                log_axis(axes, "y")
    caption = f"{study.metric(metric).heading} in each replicate: medians, quartiles and outliers."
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
        subject, stem = study.metric(measure.metric).heading, file_stem(measure.metric)
    x, shown = drawable(errors(reference)), rivals[:MOST_RIVALS]
    with drawing(len(shown), 4, {}, size=(2.6, 2.5)) as (figure, panels):
        figure.suptitle(textwrap.fill(subject, 50), fontsize="medium")
        for name, axes in zip(shown, panels, strict=True):
            y, colour = drawable(errors(name)), styles[name]["color"]
            axes.plot(x, y, ".", color=colour, markersize=3, alpha=0.5, rasterized=True)
            axes.set(xlabel=textwrap.fill(reference, 30), ylabel=textwrap.fill(name, 30))
            axes.set_box_aspect(1)
            equal_scales(axes, np.concatenate([x, y]), may_be_log=not measure.term)
            if measure.term:
                _compress_tails(axes, np.concatenate([x, y]))
    caption = (
        f"{subject}: each estimator against {reference}. Each point is one data set that "
        "both fitted, from any design. On the line the two are equal."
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
            title = f"Design {one.number}, {name}: {covered[one, name]:.1%}"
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
    with drawing(1, 1, styles, size=(4.8, 4.0)) as (figure, (axes,)):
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
    values, margins = _values_and_margins(means)
    below = np.where([mean.may_be_negative for mean in means], margins, np.fmin(margins, values))
    axes.errorbar(x, values, [below, margins], elinewidth=0.9, **look)
    for place, mean in zip(x, means, strict=True):
        if (mean.count or mean.failed) and mean.shortfall():
            _annotate_point(axes, place, mean.value, mean.shortfall(), look)


def _values_and_margins(means: Sequence[Performance]) -> tuple[Floats, Floats]:
    """Return the values and the half-widths of their intervals, with nothing infinite in them."""
    values, margins = np.array([(mean.value, mean.margin()) for mean in means]).T
    return drawable(values), np.nan_to_num(drawable(margins))


def _annotate_point(axes: Axes, x: float, y: float, note: str, look: Look) -> None:
    """Ring a point and write a note beside it. If `y` is NaN, put a cross at the panel's foot."""
    has_point = not np.isnan(drawable(y))
    frame = axes.transData if has_point else axes.get_xaxis_transform()
    y = y if has_point else 0.04
    ring: Look = {"marker": "o", "markersize": 9, "markerfacecolor": "none"}
    mark = ring if has_point else {"marker": "x", "markersize": 6}
    axes.plot([x], [y], color=look["color"], transform=frame, **mark)
    text: Look = {"fontsize": 6.5, "rotation": 90, "va": "center" if has_point else "bottom"}
    label = axes.annotate(note, (x, y), (6, 0), frame, "offset points", color=look["color"], **text)
    label.set_in_layout(False)


def drawable(values: Any) -> Floats:
    """Return the values, with NaN for those that are infinite or too large for any axis."""
    return np.where(np.abs(values) < LARGEST_DRAWN, values, np.nan)


def _scale_measure(
    panels: Sequence[Axes], study: Study, measure: Measure, means: Sequence[Performance]
) -> None:
    """Give one y axis to the plots of these means, and draw a line at the ideal value, if any.

    That is 0 for a bias, and the nominal level for coverage. The means alone decide whether the
    axis is logarithmic, so a wide interval cannot change it.
    """
    first, target = panels[0], measure.ideal(study)
    for axes in panels:
        if axes is not first:
            axes.sharey(first)
        if target is not None:
            axes.axhline(target, **TARGET)
    first.autoscale(axis="y")
    values, margins = _values_and_margins(means)
    if np.isnan(values).all():
        return
    least, top = np.nanmin(values), np.nanmax(values + margins)
    if measure.is_rate:
        low, high = first.get_ylim()
        first.set_ylim(max(low, -0.03), min(high, 1.03))
    elif target is None and 0 < LOG_SPAN * least < np.nanmax(values):
        bottom = np.nanmin(np.maximum(values - margins, values / 2))
        room = (top / bottom) ** 0.05
        first.set_ylim(bottom / room, top * room)
        log_axis(first, "y")
    elif top > 0 and not any(mean.may_be_negative for mean in means):
        first.set_ylim(0, 1.08 * top)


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


def _label_measure(axes: Axes, study: Study, measure: Measure) -> None:
    axes.set_ylabel(textwrap.fill(measure_heading(study, measure), 24))


def _mark_levels(axes: Axes, levels: list[Any]) -> None:
    """Set up the x axis for a setting that takes these values."""
    if not _is_numeric(levels):
        labels = ["not set" if level is None else setting_text(level) for level in levels]
        slanted: Look = {"rotation": 30, "ha": "right"} if len("".join(labels)) > 22 else {}
        axes.set_xticks(range(len(levels)), [textwrap.fill(text, 28) for text in labels], **slanted)
        axes.set_xlim(-0.5, len(levels) - 0.5)
        return
    if levels[0] > 0 and levels[-1] > 10 * levels[0]:
        log_axis(axes, "x", levels if len(levels) <= 6 else None)
    elif len(levels) <= 6:
        axes.set_xticks(levels, list(map(setting_text, levels)))
    axes.update_datalim([(levels[0], 0), (levels[-1], 0)], updatey=False)
    axes.margins(x=0.08)


def _ordered_levels(values: Sequence[Any]) -> list[Any]:
    """List a setting's distinct values: numbers by size, anything else in the config's order."""
    levels = list(dict.fromkeys(values))
    return sorted(levels) if _is_numeric(levels) else levels


def _is_numeric(levels: Sequence[Any]) -> bool:
    return all(isinstance(level, int | float) and not isinstance(level, bool) for level in levels)


def panels_across(count: int) -> int:
    """Return how many of a figure's panels to put in a row, so that four make a square."""
    return 2 if count == 4 else 3
