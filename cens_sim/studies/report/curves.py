"""The figures of a study's means: as curves against a setting, and for all designs side by side."""

import math
import re
import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cens_sim.errors import InputError, suggest
from cens_sim.messages import Message, Option
from cens_sim.render.document import Plot
from cens_sim.render.figures import Inches, Look, dodge, drawing, log_axis, looks
from cens_sim.studies.config.study import Study
from cens_sim.studies.report.figures import (
    drawable,
    estimator_looks,
    label_measure,
    legend_of,
    panels_across,
    plot_performance,
    values_and_margins,
)
from cens_sim.studies.report.measures import Measure, Performance, measure_heading
from cens_sim.studies.report.settings import (
    Columns,
    display_columns,
    estimator_heading,
    setting_columns,
    setting_heading,
    setting_text,
    settings_named,
    varied_options,
    varying,
)
from cens_sim.studies.report.summary import Summary
from cens_sim.wording import counted, file_stem, listed

NOMINAL: Look = {"color": "#999999", "linewidth": 0.7, "zorder": 1}  # the line at a nominal value
LOG_SPAN = 8  # positive values get a logarithmic axis if the largest is this many times the least
MOST_ACROSS = 4  # panels in a row
MOST_ROWS = 6  # in a figure, unless there are more measures than that
MOST_FIGURES = 12  # against one setting
MOST_FACETS = 12  # panels against a setting that the user did not ask for
ONE_COLUMN, TWO_COLUMNS = 3.3, 6.8  # a journal's usual widths, in inches
MOST_POINTS = 300  # in a nested-loop panel with intervals; more are drawn as steps
MOST_TICKS = 40  # design numbers under a nested-loop plot
PANEL_INCHES, SETTING_INCHES = 2.1, 0.42  # the heights there of a measure and of a setting


class Point(NamedTuple):
    """Where one estimator's result in one design is drawn."""

    design: int
    estimator: str
    line: str  # its name in the legend
    x: Any


class Curves(NamedTuple):
    """What a figure draws against an x axis.

    Attributes:
        panels: The points of each panel, by its title.
        tied: The headings of the settings that change along with x, and so make no panels.
    """

    name: str
    heading: str
    panels: dict[str, list[Point]]
    styles: dict[str, Look]  # by line
    tied: list[str]

    @property
    def fewest_levels(self) -> int:
        return min(len({point.x for point in points}) for points in self.panels.values())


def mean_plots(
    summary: Summary, measures: Sequence[Measure], axes: Sequence[Curves], suffix: str = ""
) -> Iterator[Plot]:
    """Yield figures of these measures across the designs, and against each of the `axes`.

    `suffix` ends the names of their files.
    """
    plots = [plot for curves in axes for plot in plots_against(summary, measures, curves, suffix)]
    settings = varying(display_columns(summary.designs))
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
            "rests on the others, and a cross one with no value at all."
        )
    means = [mean for measure in measures for mean in _means(summary, summary.numbers, measure)]
    if any(mean.count and mean.absent() for mean in means):
        yield "“k of n” marks a result that has values from only k of its n replicates."


def _means(summary: Summary, designs: Sequence[int], measure: Measure) -> list[Performance]:
    return [mean for design in designs for mean in summary.across(design, measure).values()]


def natural_axes(summary: Summary) -> list[Curves]:
    """Return the curves against each setting that gives few panels, each with a line to draw.

    Those with the fewest panels come first.
    """
    settings = varying(display_columns(summary.designs))
    found = [against(summary, name, settings[name], settings) for name in settings]
    suitable = [one for one in found if len(one.panels) <= MOST_FACETS and one.fewest_levels > 1]
    return sorted(suitable, key=lambda one: len(one.panels))


def against_setting(summary: Summary, word: str, option: str, others: Sequence[str] = ()) -> Curves:
    """Return the curves against the setting that an option names. It may also take `others`."""
    shown = varying(display_columns(summary.designs))
    for settings in (shown, varying(setting_columns(summary.designs))):
        if len(names := settings_named(word, settings)) == 1:
            return against(summary, names[0], settings[names[0]], settings)
        if names:
            cause = f"this could be {' or '.join(names)}"
            break
    else:
        advice = suggest(word, [*shown, *others]) if shown or others else "none does"
        cause = f"no setting of this name varies in these designs; {advice}"
    raise InputError(Message("{given}: {cause}", given=Option.named(option, word), cause=cause))


def against(summary: Summary, name: str, x: Sequence[Any], settings: Columns) -> Curves:
    """Return a line for each estimator against `x`, which has a value for each design.

    Those of the `settings` that x does not decide make panels, so that every design is drawn.
    """
    study = summary.study
    others = {key: values for key, values in _without_count(settings).items() if key != name}
    tied = [key for key, values in others.items() if _decides(settings.get(name, x), values)]
    free = {key: values for key, values in others.items() if key not in tied}
    panels: dict[str, list[Point]] = defaultdict(list)
    for design, title, level in zip(summary.numbers, _titles(study, free, x), x, strict=True):
        panels[title] += [
            Point(design, e, estimator_heading(study, e), level) for e in summary.names
        ]
    styles = legend_of(study, estimator_looks(study, summary.names))
    headings = [setting_heading(study, key) for key in tied]
    return Curves(name, setting_heading(study, name), panels, styles, headings)


def against_truth(summary: Summary, term: str, truths: Sequence[float]) -> Curves:
    """Return the curves against a term's true value in each design.

    Several settings may move the truth, as a coefficient and a quantile do. A line follows only
    one of them, since it would otherwise join designs that have nothing in common.
    """
    settings = _without_count(varying(display_columns(summary.designs)))
    moving = [key for key, values in settings.items() if _decides(truths, values)]
    own = [
        key
        for key, values in settings.items()
        if key == f"coefficients.values.{term}" or values == list(truths)
    ]
    own += [key for key in moving if key.startswith("coefficients")]
    followed = next(iter(own + moving), "truth")
    curves = against(summary, followed, truths, settings)
    study = summary.study
    return curves._replace(
        name="truth",
        heading=study.label("truth", f"True value of {study.label(term)}"),
        tied=[curves.heading] * bool(moving and not own) + curves.tied,
    )


def _without_count(settings: Columns) -> Columns:
    """Leave out s where it only counts the given coefficients that are not zero."""
    given = [values for key, values in settings.items() if key.startswith("coefficients.values")]
    if given and "s" in settings and _decides(list(zip(*given, strict=True)), settings["s"]):
        return {key: values for key, values in settings.items() if key != "s"}
    return settings


def _decides(cause: Sequence[Any], effect: Sequence[Any]) -> bool:
    """Say whether designs that have the same `cause` always have the same `effect`."""
    return len(set(zip(cause, effect, strict=True))) == len(set(cause))


def against_option(summary: Summary, option: str) -> Curves:
    """Return a line for each estimator against an option under its `vary`, with a panel per design.

    An estimator that lacks the option has the same result at every value of it.
    """
    study, varied = summary.study, varied_options(summary.study)
    levels = list(dict.fromkeys(varied[n][option] for n in summary.names if option in varied[n]))
    places = []
    for name in summary.names:
        if option in varied[name]:
            family = study.label(next(str(e.family) for e in study.estimators if e.name == name))
            rest = [f"{k}={setting_text(v)}" for k, v in varied[name].items() if k != option]
            line = f"{family} ({', '.join(rest)})" if rest else family
            places.append((name, line, varied[name][option]))
        else:
            places += [(name, estimator_heading(study, name), level) for level in levels]
    settings = _without_count(varying(display_columns(summary.designs)))
    titles = _titles(study, settings, [0] * len(summary.numbers))
    panels = {
        title: [Point(design, *place) for place in places]
        for design, title in zip(summary.numbers, titles, strict=True)
    }
    styles = looks(dict.fromkeys(line for _, line, _ in places))
    return Curves(option, study.label(option), panels, styles, [])


def _titles(study: Study, settings: Columns, x: Sequence[Any]) -> Iterator[str]:
    """Yield the title of each design's panel. A design that is listed twice starts a new panel."""
    seen: Counter[tuple[str, Any]] = Counter()
    headings = {name: setting_heading(study, name) for name in settings}
    for index, level in enumerate(x):
        title = ", ".join(f"{headings[k]} = {setting_text(v[index])}" for k, v in settings.items())
        seen[title, level] += 1
        yield title if seen[title, level] == 1 else f"{title} (run {seen[title, level]})".strip()


def plots_against(
    summary: Summary, measures: Sequence[Measure], curves: Curves, suffix: str = ""
) -> Iterator[Plot]:
    """Yield the report's figures of some curves, in as many parts as their panels need."""
    name = f"by_{file_stem(curves.name.replace('.', '_').replace('SNR', 'snr'))}{suffix}"
    panels, per_figure = (
        list(curves.panels.items()),
        MOST_ACROSS * max(1, MOST_ROWS // len(measures)),
    )
    starts = range(0, len(panels), per_figure)
    for part, start in enumerate(starts[:MOST_FIGURES], 1):
        shown = dict(panels[start : start + per_figure])
        caption = _caption(curves)
        if len(starts) > 1:
            caption += f" Panels {start + 1} to {start + len(shown)} of {len(panels)}."
        if part == MOST_FIGURES < len(starts):
            caption += " The rest are in the nested-loop plot."
        figure = _draw_curves(summary, measures, curves._replace(panels=shown))
        yield Plot(name if part == 1 else f"{name}_part_{part}", caption, figure)


def paper_plot(
    summary: Summary, measures: Sequence[Measure], curves: Curves, size: Inches | None
) -> Plot:
    """Draw all the panels of some curves in one figure for print."""
    if size is None:
        across = _panels_in_a_row(len(curves.panels), len(measures), MOST_ACROSS - 1)
        rows = -(-len(curves.panels) * len(measures) // across)
        size = ONE_COLUMN if across == 1 else TWO_COLUMNS, 0.5 + 2.0 * rows
    notes = [_caption(curves), summary.caveat(), *_explain_marks(summary, measures)]
    figure = _draw_curves(summary, measures, curves, size)
    return Plot(curves.name, " ".join(filter(None, notes)), figure)


def _caption(curves: Curves) -> str:
    along = f", with which {listed(curves.tied)} changes" if curves.tied else ""
    return f"Against {curves.heading}{along}. The bars are 95% Monte Carlo intervals."


def _panels_in_a_row(panels: int, measures: int, most: int) -> int:
    """Spread a measure's panels evenly over the fewest rows, or set the measures side by side."""
    if panels == 1:
        return min(panels_across(measures), measures, most)
    return -(-panels // -(-panels // most))


def _draw_curves(
    summary: Summary, measures: Sequence[Measure], curves: Curves, whole: Inches | None = None
) -> Figure:
    """Draw a panel of each measure for each of the curves' panels, in a figure `whole` inches."""
    count, study = len(curves.panels), summary.study
    most = MOST_ACROSS
    if whole:  # the panels are then about square
        most = max(1, round(math.sqrt(count * len(measures) * whole[0] / whole[1])))
    across = _panels_in_a_row(count, len(measures), most)
    slots = 1 if count == 1 else across * -(-count // across)  # each measure begins a row
    size = (2.6, 2.2) if count > 1 and across > 2 else (3.4, 2.6)
    letters = max(12, int(13 * size[0] if whole is None else 16 * (whole[0] - 0.5) / across))
    shares_labels = bool(whole) and count > 1 and len(measures) == 1  # to save room in print
    points = [point for own in curves.panels.values() for point in own]
    levels = _ordered_levels([point.x for point in points])
    with drawing(slots * len(measures), across, curves.styles, size, whole) as (figure, panels):
        for number, measure in enumerate(measures):
            own = panels[number * slots : (number + 1) * slots]
            for unused in own[count:]:
                unused.remove()
            for place, (title, axes) in enumerate(zip(curves.panels, own, strict=False)):
                _draw_lines(axes, summary, measure, curves.panels[title], curves.styles, levels)
                axes.set_title(_wrapped(title, letters))
                if not shares_labels and place + across >= count:
                    axes.set_xlabel(textwrap.fill(curves.heading, letters))
                if not shares_labels and place % across == 0:
                    label_measure(axes, study, measure)
                if shares_labels:
                    axes.tick_params(labelleft=place % across == 0)
                    axes.tick_params(labelbottom=place + across >= count)
            means = [summary.performance[one.design, one.estimator, measure] for one in points]
            _scale_measure(own[:count], study, measure, means)
        if shares_labels:
            figure.supxlabel(curves.heading, fontsize="medium")
            figure.supylabel(measure_heading(study, measures[0]), fontsize="medium")
    return figure


def _wrapped(title: str, letters: int) -> str:
    """Break a panel's title into lines, between its settings if that is enough."""
    parts = re.split(r", (?=[^,]* = )", title) if len(title) > letters else [title]
    return "\n".join(textwrap.fill(part, letters, break_long_words=False) for part in parts)


def _draw_lines(
    axes: Axes,
    summary: Summary,
    measure: Measure,
    points: list[Point],
    styles: dict[str, Look],
    levels: list[Any],
) -> None:
    """Draw one panel of a measure. Levels of x that are not numbers are not joined by lines."""
    for place, (line, look) in enumerate(styles.items()):
        own = sorted((one for one in points if one.line == line), key=lambda p: levels.index(p.x))
        means = [summary.performance[one.design, one.estimator, measure] for one in own]
        if _is_numeric(levels):
            plot_performance(axes, [one.x for one in own], means, look)
        else:
            x = [levels.index(one.x) + dodge(place, len(styles)) for one in own]
            plot_performance(axes, x, means, look | {"linestyle": "none"})
    _mark_levels(axes, levels)


def _nested_loop_plot(
    name: str, summary: Summary, measures: Sequence[Measure], settings: Columns
) -> Plot:
    """Draw every design side by side above its settings, after Rücker and Schwarzer (2014)."""
    study = summary.study
    styles, count = estimator_looks(study, summary.names), len(summary.numbers)
    as_points = count * len(styles) <= MOST_POINTS
    heights = [PANEL_INCHES for _ in measures] + [SETTING_INCHES * len(settings) + 0.1]
    width = float(np.clip(1.5 + 0.1 * count * len(styles), 6.4, 10.4))
    size = width, (sum(heights) + 0.4) / len(heights)
    grid: dict[str, Any] = {"sharex": True, "height_ratios": heights}
    with drawing(len(heights), 1, legend_of(study, styles), size, **grid) as (
        figure,
        (*panels, strip),
    ):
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
            label_measure(axes, summary.study, measure)
            _scale_measure(
                [axes], summary.study, measure, _means(summary, summary.numbers, measure)
            )
        _draw_settings(
            strip, {setting_heading(study, k): v for k, v in settings.items()}, int(15 * width)
        )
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
    line: Look = look | {"marker": "", "linewidth": 1, "drawstyle": "steps-mid"}
    axes.plot(x, values, **line)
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


def _scale_measure(
    panels: Sequence[Axes], study: Study, measure: Measure, means: Sequence[Performance]
) -> None:
    """Give one y axis to the plots of these means, and draw a line at the nominal value, if any.

    That is 0 for a bias, and the nominal level for coverage. The means alone decide whether the
    axis is logarithmic, so a wide interval cannot change it.
    """
    first, target = panels[0], measure.nominal(study)
    for axes in panels:
        if axes is not first:
            axes.sharey(first)
        if target is not None:
            axes.axhline(target, **NOMINAL)
    first.autoscale(axis="y")
    values, margins = values_and_margins(means)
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


def _mark_levels(axes: Axes, levels: list[Any]) -> None:
    """Set up the x axis for a setting that takes these values."""
    if not _is_numeric(levels):
        labels = ["not set" if level is None else setting_text(level) for level in levels]
        slanted: Look = {"rotation": 30, "ha": "right"} if len("".join(labels)) > 22 else {}
        axes.set_xticks(range(len(levels)), [textwrap.fill(text, 28) for text in labels], **slanted)
        axes.set_xlim(-0.5, len(levels) - 0.5)
        return
    is_log = levels[0] > 0 and levels[-1] > 10 * levels[0]
    places = np.log(levels) if is_log else np.array(levels, float)
    are_apart = len(levels) <= 6 and np.all(np.diff(places) >= np.ptp(places) / 8)
    if is_log:
        log_axis(axes, "x", levels if are_apart else None)
    elif levels[0] == 0 and len(levels) > 2 and levels[-1] > 3 * len(levels) * levels[1]:
        # A grid such as 0, 0.01, 0.1, 1 is logarithmic but for its zero.
        axes.set_xscale("symlog", linthresh=levels[1])
        ticks = levels[:: -(-len(levels) // 6)]
        axes.set_xticks(ticks, list(map(setting_text, ticks)))
    elif are_apart:
        axes.set_xticks(levels, list(map(setting_text, levels)))
    axes.update_datalim([(levels[0], 0), (levels[-1], 0)], updatey=False)
    axes.margins(x=0.08)


def _ordered_levels(values: Sequence[Any]) -> list[Any]:
    """List a setting's distinct values: numbers by size, anything else in the config's order."""
    levels = list(dict.fromkeys(values))
    return sorted(levels) if _is_numeric(levels) else levels


def _is_numeric(levels: Sequence[Any]) -> bool:
    return all(isinstance(level, int | float) and not isinstance(level, bool) for level in levels)
