"""The figures that suit a study's grid."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from cens_sim.report.document import Plot
from cens_sim.report.figures import drawing, log_axis, looks, plot_means
from cens_sim.report.settings import as_text, display_columns
from cens_sim.report.statistics import combine, mean_score
from cens_sim.simulation.metrics import METRICS
from cens_sim.study.results import DesignResults

BOXES_PER_ROW = 48
MOST_ROWS = 12

Levels = dict[Any, list[DesignResults]]


def trend_plots(results: Sequence[DesignResults]) -> Iterator[Plot]:
    """Each metric against each setting that varies."""
    columns = display_columns([one.design for one in results])
    for setting, values in columns.items():
        if len(set(values)) > 1:
            others = [column for name, column in columns.items() if name != setting]
            levels, matched = _matched_levels(results, values, others)
            numbers = sorted(one.number for group in levels.values() for one in group)
            basis = "alike" if matched else "not alike"
            which = f"designs {', '.join(map(str, numbers))}" if len(numbers) <= 24 else "designs"
            caption = (
                f"Means against {setting}, with 95% intervals, averaged over {which} at each "
                f"level. From level to level the other settings are {basis}."
            )
            yield trend_plot(f"by_{setting.replace('.', '_').lower()}", caption, setting, levels)


def _matched_levels(
    results: Sequence[DesignResults], values: list[Any], others: list[list[Any]]
) -> tuple[Levels, bool]:
    """The largest set of designs in which each level meets the same other settings, if any."""
    slices: dict[Any, Levels] = defaultdict(dict)
    everything: Levels = defaultdict(list)
    for one, value, *rest in zip(results, values, *others, strict=True):
        slices[tuple(rest)].setdefault(value, [one])
        everything[value].append(one)
    groups: dict[frozenset[Any], list[Levels]] = defaultdict(list)
    for levels in slices.values():
        if len(levels) > 1:
            groups[frozenset(levels)].append(levels)
    if not groups:
        return everything, False
    best = max(groups.values(), key=lambda group: (len(group[0]), len(group)))
    return {value: [levels[value][0] for levels in best] for value in best[0]}, True


def trend_plot(name: str, caption: str, label: str, levels: Levels) -> Plot:
    first = next(iter(levels.values()))[0]
    metrics, styles = first.study.metrics, looks(first.names)
    numeric = all(isinstance(level, int | float) for level in levels)
    order = sorted(levels) if numeric else list(levels)
    with drawing(len(metrics), 2 if len(metrics) == 4 else 3, styles) as (figure, panels):
        for metric, axes in zip(metrics, panels, strict=True):
            for place, (estimator, look) in enumerate(styles.items()):
                means = [
                    combine([mean_score(r, estimator, metric) for r in levels[v]]) for v in order
                ]
                x = order if numeric else np.arange(len(order)) + _offset(place, len(styles))
                plot_means(axes, x, means, look, linestyle="-" if numeric else "none")
            axes.set(xlabel=label, ylabel=METRICS[metric].heading)
            _scale_errors(axes)
            _mark_levels(axes, order, numeric)
    return Plot(name, caption, figure)


def _scale_errors(axes: Axes) -> None:
    low, high = axes.dataLim.intervaly
    if 0 < 8 * low < high < np.inf:
        log_axis(axes, "y")
    else:
        axes.set_ylim(bottom=0)


def _mark_levels(axes: Axes, order: list[Any], numeric: bool) -> None:
    if not numeric:
        labels = ["not set" if level is None else as_text(level) for level in order]
        slanted: Any = {"rotation": 30, "ha": "right"} if len("".join(labels)) > 30 else {}
        axes.set_xticks(range(len(order)), labels, **slanted)
    elif order[0] > 0 and order[-1] > 10 * order[0]:
        log_axis(axes, "x", order if len(order) <= 8 else None)
    elif len(order) <= 9:
        axes.set_xticks(order, list(map(as_text, order)))


def _offset(place: int, count: int) -> float:
    return 0.8 * ((place + 0.5) / count - 0.5)


def distribution_plot(results: Sequence[DesignResults], metric: str) -> Plot:
    """Box plots of one metric, by design."""
    styles, heading = looks(results[0].names), METRICS[metric].heading
    per_row = max(1, BOXES_PER_ROW // len(styles))
    shown = results[: per_row * MOST_ROWS]
    rows = -(-len(shown) // per_row)
    per_row = -(-len(shown) // rows)
    size = max(4.8, 1 + 0.17 * per_row * len(styles)), 2.4
    with drawing(rows, 1, styles, size) as (figure, panels):
        for row, axes in enumerate(panels):
            designs = shown[row * per_row : (row + 1) * per_row]
            numbers = np.array([one.number for one in designs])
            for place, (estimator, look) in enumerate(styles.items()):
                values = [one.of(estimator, metric) for one in designs]
                line = {"color": look["color"], "linewidth": 0.9}
                axes.boxplot(
                    [column[~np.isnan(column)] for column in values],
                    positions=numbers + _offset(place, len(styles)),
                    widths=0.65 / len(styles),
                    manage_ticks=False,
                    showcaps=False,
                    boxprops=line,
                    whiskerprops=line,
                    medianprops=line | {"linewidth": 2},
                    flierprops={"marker": ".", "markersize": 1.5, "markeredgecolor": look["color"]},
                )
            axes.set(xticks=numbers, xlabel="Design", ylabel=heading)
            axes.set_xlim(numbers[0] - 0.5, numbers[0] + per_row - 0.5)
            axes.grid(axis="x", visible=False)
    cut = f" Only the first {len(shown)} designs are shown." * (len(shown) < len(results))
    caption = f"{heading} in each replicate: medians, quartiles and outliers.{cut}"
    return Plot(f"distribution_{metric}", caption, figure)
