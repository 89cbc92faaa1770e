"""A report as plain blocks of text, tables and figures, written out as HTML or Markdown."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from cens_sim.files import write_text
from cens_sim.report import markup
from cens_sim.report.figures import save
from cens_sim.report.table import Cell

FIGURES = "figures"


@dataclass(frozen=True)
class Table:
    caption: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str | Cell]]
    folded: bool = False  # long, and shown only on request
    spans: Sequence[tuple[str, int]] = ()  # headings over several columns each

    @property
    def cells(self) -> list[list[Cell]]:
        return [[c if isinstance(c, Cell) else Cell(c) for c in row] for row in self.rows]

    @property
    def is_prose(self) -> list[bool]:
        """For each column, whether it holds words and not numbers."""
        return [
            any(cell.text[:1].isalpha() for cell in column)
            for column in zip(*self.cells, strict=True)
        ]

    def as_markdown(self) -> str:
        above = [f"{text}: " * bool(text) for text, width in self.spans for _ in range(width)]
        headers = map(str.__add__, above or [""] * len(self.headers), self.headers)
        rows = [
            [("**{}**" if cell.best else "{}").format(markup.markdown(cell.text)) for cell in row]
            for row in self.cells
        ]
        return markup.markdown_table(list(map(markup.markdown, headers)), rows)


@dataclass(frozen=True)
class Plot:
    name: str
    caption: str
    figure: Figure


Block = str | Table | Plot


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    verdict: str = ""


@dataclass(frozen=True)
class Document:
    title: str
    lead: Sequence[Block]
    sections: Sequence[Section] = field(default_factory=list)

    def write(self, folder: Path, markdown_name: str | None = None) -> Path:
        """Write the figures and report.html, which holds them. Returns its path."""
        blocks = [*self.lead, *(block for section in self.sections for block in section.blocks)]
        images = {b.name: _embed(b, folder / FIGURES) for b in blocks if isinstance(b, Plot)}
        templates = Environment(
            loader=PackageLoader("cens_sim.report"),
            autoescape=lambda name: name == "page.html",
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        templates.tests["table"] = lambda block: isinstance(block, Table)
        templates.filters["md"] = markup.markdown
        page = folder / "report.html"
        write_text(page, templates.get_template("page.html").render(document=self, images=images))
        if markdown_name:
            text = templates.get_template("page.md").render(document=self, figures=FIGURES)
            write_text(folder / markdown_name, text.rstrip() + "\n")
        return page


def _embed(plot: Plot, folder: Path) -> str:
    """Save as PDF and PNG, and return the PNG in base64."""
    folder.mkdir(exist_ok=True)
    save(plot.figure, folder / f"{plot.name}.pdf")
    save(plot.figure, png := folder / f"{plot.name}.png")
    return base64.b64encode(png.read_bytes()).decode()
