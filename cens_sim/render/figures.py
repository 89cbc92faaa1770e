"""The style that every figure shares, and saving a figure to a file."""

import io
import itertools
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from statistics import fmean
from typing import Any

from matplotlib import rc_context, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cens_sim.files import replacing

STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "legend.handlelength": 2.8,  # enough to show a line's dashes beside its marker
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "savefig.dpi": 170,
    "pdf.fonttype": 42,
    "svg.hashsalt": "cens-sim",  # in place of random identifiers
    "text.parse_math": False,  # a $ in a user's name is a dollar sign
}
# For a figure that is printed at its own size, where journals ask for type of 7 points or more.
PRINT_STYLE = {
    **dict.fromkeys(["font.size", "axes.titlesize"], 8),
    **dict.fromkeys(["xtick.labelsize", "ytick.labelsize"], 7.5),
    "legend.columnspacing": 1.0,
    "legend.borderaxespad": 0.1,
    "lines.linewidth": 1.0,
    "lines.markersize": 3.5,
}
LEGEND_ROW = 0.3  # inches
# Leaving the date out makes equal figures equal files.
_METADATA: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}

# From Okabe and Ito's palette and Paul Tol's muted one, which colour-blind readers can tell apart.
PALETTE = [
    *("#0072B2", "#D55E00", "#009E73", "#56B4E9", "#332288", "#CC79A7"),
    *("#E69F00", "#882255", "#000000", "#117733", "#999933", "#AA4499"),
]
MARKERS = "os^vDPX*dhp<>"  # they differ too, for print in grey
LINES = ["-", "--", ":", "-.", (0, (6, 1.5, 1, 1.5, 1, 1.5))]

Look = dict[str, Any]  # matplotlib's keywords for a line or a marker
Inches = tuple[float, float]  # a width and a height


def looks(names: Iterable[str]) -> dict[str, Look]:
    """Give each name a colour, a marker and a line, in order."""
    styles = zip(names, *map(itertools.cycle, (PALETTE, MARKERS, LINES)), strict=False)
    return {
        name: {"color": colour, "marker": marker, "linestyle": line}
        for name, colour, marker, line in styles
    }


@contextmanager
def drawing(
    panels: int,
    columns: int,
    legend: dict[str, Look],
    size: Inches = (3.6, 2.9),
    whole: Inches | None = None,
    **grid: Any,
) -> Iterator[tuple[Figure, list[Axes]]]:
    """Yield a new figure and its grid of axes, and afterwards add one legend above them.

    There are `panels` axes of `size` inches each, in rows of `columns`, and the figure grows to
    hold the legend. A figure for print instead has exactly the size `whole`, and smaller type.
    """
    columns = min(columns, panels)
    rows, width = -(-panels // columns), max(size[0] * columns, 4.8)
    with rc_context(STYLE | PRINT_STYLE if whole else STYLE):
        figure = Figure(whole or (width, size[1] * rows + LEGEND_ROW), layout="constrained")
        axes = list(figure.subplots(rows, columns, squeeze=False, **grid).flat)
        for unused in axes[panels:]:
            unused.remove()
        yield figure, axes[:panels]
        if legend:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing")
                height = _add_legend(figure, legend)
            if not whole:
                figure.set_figheight(size[1] * rows + max(height, LEGEND_ROW))
        if whole:
            for one in figure.axes:  # ticks that are made later would take the ordinary size
                one.tick_params(labelsize=PRINT_STYLE["xtick.labelsize"])


def _add_legend(figure: Figure, legend: dict[str, Look]) -> float:
    """Add a legend in the fewest rows that fit across the figure, and return its height."""
    handles, inches = [Line2D([], [], **look) for look in legend.values()], figure.get_figwidth()
    names = [textwrap.fill(name, max(10, int(13 * inches))) for name in legend]
    most = max(1, int(inches / (0.4 + 0.04 * fmean(map(len, names)))))
    layouts = {-(-len(names) // across): across for across in range(most, 0, -1)}  # by their rows
    for across in layouts.values():
        box = figure.legend(handles, names, loc="outside upper center", ncols=across)
        extent = box.get_window_extent()
        if across == 1 or extent.width / figure.dpi < inches - 0.1:
            break
        box.remove()
    return float(extent.height / figure.dpi)


def smallest_panel(figure: Figure) -> float:
    """Return the shortest side of any panel in inches, or 0 if the labels leave them no room."""
    with rc_context(STYLE), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.draw_without_rendering()
    if any("collapsed" in str(warning.message) for warning in caught):
        return 0.0
    return float(min(min(axes.get_window_extent().size) for axes in figure.axes) / figure.dpi)


def save(figure: Figure, path: Path, dpi: int | None = None) -> None:
    """Write a figure in the format that the path's suffix names."""
    # It is drawn in memory, since matplotlib hides a full disk behind other errors.
    kind, image = path.suffix[1:].lower(), io.BytesIO()
    with rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        warnings.filterwarnings("ignore", "constrained_layout not applied")  # see smallest_panel
        figure.savefig(image, format=kind, dpi=dpi, metadata=_METADATA.get(kind))
    with replacing(path) as draft:
        draft.write_bytes(image.getvalue())


def dodge(place: int, count: int) -> float:
    """Return the sideways offset, within ±0.4, of marker `place` of `count` at the same x."""
    return 0.8 * ((place + 0.5) / count - 0.5)


def log_axis(axes: Axes, which: str, ticks: Sequence[float] | None = None) -> None:
    """Make the "x" or "y" axis logarithmic, and label it with plain numbers."""
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    steps = (1, 2, 3, 5, 7) if high < 8 * low else (1, 2, 5) if high < 300 * low else (1,)
    axis.set_major_locator(ticker.FixedLocator(ticks) if ticks else ticker.LogLocator(subs=steps))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())
