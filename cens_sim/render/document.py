"""A page made of paragraphs, tables and figures, written as HTML or Markdown."""

import base64
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cens_sim.errors import InputError
from cens_sim.files import write_text
from cens_sim.render.table import (
    Panel,
    PrintedTable,
    as_csv,
    as_latex,
    as_latex_float,
    as_markdown,
    escape_markdown,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURES = "figures"  # the folder for figures, beside the page
TABLE_SUFFIXES = (".tex", ".md", ".html", ".csv")


@dataclass(frozen=True)
class Plot:
    name: str  # the stem of its PNG and PDF files
    caption: str
    figure: "Figure"


@dataclass(frozen=True)
class Statement:
    """A paragraph that opens with its main point, in bold."""

    point: str
    detail: str


@dataclass(frozen=True)
class Listing:
    """Text that keeps its line breaks, such as a traceback."""

    text: str


@dataclass(frozen=True)
class Section:
    """A titled part of a page. If it is `folded`, only the title shows until it is clicked."""

    title: str
    blocks: Sequence["Block"]
    folded: bool = False
    badge: str = ""  # a word beside the title, such as a verdict


Block = str | Statement | PrintedTable | Plot | Listing | Section


@dataclass(frozen=True)
class Document:
    """A page.

    Attributes:
        unshown: Figures that are saved with the others, but are not on the page.
        filters: A key column and its attribute columns. The HTML page has a menu for each
            attribute, which hides the rows about other keys in every table that has a key column.
    """

    title: str
    blocks: Sequence[Block]
    filters: Panel | None = None
    unshown: Sequence[Plot] = ()

    @property
    def plots(self) -> list[Plot]:
        return list(_plots_in(self.blocks))

    def write(self, page: Path, markdown: Path | None = None) -> None:
        """Write the page as one self-contained HTML file, and as Markdown if a path is given.

        Each figure is also saved as PNG and PDF in a folder beside it.
        """
        images = {plot.name: _save_plot(plot, page.with_name(FIGURES)) for plot in self.plots}
        for plot in self.unshown:
            _save_plot(plot, page.with_name(FIGURES))
        write_text(page, _render("page.html", document=self, images=images))
        if markdown:
            text = _render("page.md", document=self, figures=FIGURES)
            write_text(markdown, text.rstrip() + "\n")


def write_table(table: PrintedTable, path: Path, label: str = "") -> None:
    """Write a table as LaTeX, Markdown, HTML or CSV, by the path's suffix.

    With a `label`, the LaTeX is a numbered table for a paper, and otherwise it compiles alone.
    """
    writers = {".tex": as_latex, ".md": as_markdown, ".csv": as_csv}
    if label:
        writers[".tex"] = lambda table: as_latex_float(table, label)
    suffix = path.suffix.lower()
    if suffix not in TABLE_SUFFIXES:
        raise InputError(f"{path}: a table's name must end in {', '.join(TABLE_SUFFIXES)}")
    if suffix == ".html":
        Document("", [table]).write(path)
    else:
        write_text(path, writers[suffix](table))


def _plots_in(blocks: Sequence[Block]) -> Iterator[Plot]:
    for block in blocks:
        if isinstance(block, Plot):
            yield block
        elif isinstance(block, Section):
            yield from _plots_in(block.blocks)


def _save_plot(plot: Plot, folder: Path) -> str:
    """Save a figure as PNG and PDF, and return the PNG in base64."""
    from cens_sim.render.figures import save

    folder.mkdir(exist_ok=True)
    save(plot.figure, png := folder / f"{plot.name}.png")
    plot.figure.set_layout_engine("none")  # laying it out again would take as long as drawing it
    save(plot.figure, folder / f"{plot.name}.pdf")
    return base64.b64encode(png.read_bytes()).decode()


def _render(template: str, **values: Any) -> str:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    templates = Environment(
        loader=PackageLoader("cens_sim.render"),
        autoescape=template.endswith(".html"),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {
        "kind": lambda block: type(block).__name__,
        "md": escape_markdown,
        "md_table": as_markdown,
    }
    return templates.get_template(template).render(**values)
