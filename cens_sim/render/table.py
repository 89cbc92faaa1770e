"""Tables of results, and writing them as plain text, Markdown, LaTeX or CSV.

A `PrintedTable` has one or more `Panel`s, each a grid of cells. A panel that is too wide for the
terminal or the page is cut into parts. Each format escapes the cells' text, so that a name which a
user chose cannot act as markup or as a spreadsheet's formula.
"""

import csv
import io
import re
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Literal, NamedTuple, Self

from tabulate import tabulate

from cens_sim.files import csv_cell

MOST_RESULTS = 8  # columns of results in one part, unless they all share one heading
ROWS_PER_PAGE = 36  # in LaTeX
LATEX_CHARACTERS = 104  # as many as fit an A4 page in \footnotesize, and a narrow article in \tiny
COLUMN_CHARACTERS = 64  # as many as fit one of a journal's two columns

_LATEX_FITTING = r"""% Each table is set in the largest type in which it fits the line.
\ifdefined\censsimbox\else\newsavebox\censsimbox\fi
\def\censsimshrink#1#2#3{\ifdim\wd\censsimbox>\linewidth\sbox\censsimbox{#1\tabcolsep=#2 #3}\fi}
\def\censsimfit#1{\sbox\censsimbox{\small#1}%
  \censsimshrink\footnotesize{4pt}{#1}\censsimshrink\scriptsize{2pt}{#1}%
  \censsimshrink\tiny{2pt}{#1}\censsimshrink\tiny{1pt}{#1}\usebox\censsimbox\par\medskip}
"""
_LATEX_ALONE = r"""% This file compiles alone, and can also be \input into a document.
\expandafter\ifx\csname @nodocument\endcsname\relax \def\censsimfinish{}\else
\documentclass{article}
\usepackage[a4paper, margin=20mm]{geometry}
\IfFileExists{lmodern.sty}{\usepackage[T1]{fontenc}\usepackage{lmodern}}{}
\pagestyle{empty}
\def\censsimfinish{\end{document}}
\begin{document}
\fi
"""
LATEX_START = _LATEX_ALONE + _LATEX_FITTING + r"\begin{center}\small"
_WITHOUT_BOOKTABS = r"""% The rules are plain ones unless your preamble has \usepackage{booktabs}.
\providecommand\toprule{\hline}\providecommand\midrule{\hline}\providecommand\bottomrule{\hline}
\providecommand\addlinespace{}\ifdefined\cmidrule\else\def\cmidrule(#1)#2{\cline{#2}}\fi
"""

_LATEX_SPELLINGS = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    "[": "{[}",  # after \\ it would open an argument, and so would a star
    "*": "{*}",
    "–": "--",
    "—": "---",
    "ℓ": r"$\ell$",
    "−": "$-$",
    "×": r"$\times$",
    "±": r"$\pm$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "∞": r"$\infty$",
    "²": r"\textsuperscript{2}",
    "³": r"\textsuperscript{3}",
    "µ": r"$\mu$",
    "°": r"$^\circ$",
    "‘": "`",
    "’": "'",
    "“": "``",
    "”": "''",
    "·": r"$\cdot$",
}
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
_ACCENTS = "\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327"


class Cell(NamedTuple):
    """One cell's text, and whether it is highlighted."""

    text: str
    marked: bool = False  # shown in bold, or with a star in plain text
    value: float | None = None  # the unrounded number, which a CSV file has in place of the text


class PrintedColumn(NamedTuple):
    """A named column of cells.

    Attributes:
        heading: A title above the name, shared with the neighbouring columns that have the same.
        role: The "key" column says which item each row is about, such as a design's number. An
            "attribute" column describes that item, so it can be moved to a table of its own.
    """

    name: str
    cells: Sequence[Cell]
    heading: str = ""
    role: Literal["", "key", "attribute"] = ""

    @classmethod
    def of(cls, name: str, cells: Iterable[str | Cell], heading: str = "") -> Self:
        return cls(name, [c if isinstance(c, Cell) else Cell(c) for c in cells], heading)

    def at(self, rows: Iterable[int]) -> "PrintedColumn":
        """Return the column with only these rows, in this order."""
        return self._replace(cells=[self.cells[row] for row in rows])

    @property
    def full_name(self) -> str:
        return f"{self.heading}: {self.name}" if self.heading else self.name

    @property
    def width(self) -> int:
        return max([len(self.name), *(len(cell.text) for cell in self.cells)])

    @property
    def holds_words(self) -> bool:
        """Whether the cells are words, to be aligned on the left, rather than numbers."""
        texts = (cell.text for cell in self.cells)
        return any(text[:1].isalpha() and not text.startswith(("inf", "nan")) for text in texts)


@dataclass(frozen=True)
class Panel:
    """One grid of cells: the `labels` say what each row is, and the `results` follow them."""

    labels: Sequence[PrintedColumn]
    results: Sequence[PrintedColumn]

    @property
    def columns(self) -> list[PrintedColumn]:
        return [*self.labels, *self.results]

    @property
    def rows(self) -> list[tuple[Cell, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))

    @property
    def key(self) -> PrintedColumn | None:
        return next((label for label in self.labels if label.role == "key"), None)

    @property
    def blocks(self) -> list[list[PrintedColumn]]:
        """The columns of results, in groups of neighbours that share a heading."""
        return [list(block) for _, block in groupby(self.results, lambda column: column.heading)]

    @property
    def spans(self) -> list[tuple[str, int]]:
        """Each heading above the table's column names, with the number of columns it spans."""
        return [(block[0].heading, len(block)) for block in self.blocks]

    def characters(self, gap: int) -> int:
        """Return the grid's width in characters, with `gap` of them between columns."""
        blocks = [
            max(sum(column.width + gap for column in block), len(block[0].heading) + gap)
            for block in self.blocks
        ]
        return sum(column.width + gap for column in self.labels) + sum(blocks)


@dataclass(frozen=True)
class PrintedTable:
    """One or more panels, with a caption above them and notes below."""

    caption: str
    panels: Sequence[Panel]
    notes: Sequence[str] = ()

    @classmethod
    def of_rows(
        cls,
        caption: str,
        headers: Sequence[str | tuple[str, str]],
        rows: Iterable[Sequence[str | Cell]],
        notes: Sequence[str] = (),
        labels: int = 1,
    ) -> Self:
        """Build a table from rows of cells, whose first `labels` columns say what each row is.

        A header is a column's name, or a pair of a shared heading and the name.
        """
        rows = list(rows)
        pairs = [("", header) if isinstance(header, str) else header for header in headers]
        columns = [
            PrintedColumn.of(name, [row[place] for row in rows], heading)
            for place, (heading, name) in enumerate(pairs)
        ]
        return cls(caption, [Panel(columns[:labels], columns[labels:])], notes)


def as_text(table: PrintedTable, width: int | None = None, mark: str = "*") -> str:
    """Return the table as plain text, cut into parts no wider than `width` if that is given.

    `mark` is written after each highlighted cell, such as the best mean in a row.
    """

    def fits(panel: Panel) -> bool:
        return not width or max(map(len, _text_panel(panel, mark).split("\n"))) <= width

    parts = [_text_panel(panel, mark) for panel in _cut_to_fit(table.panels, fits)]
    notes = "\n".join(wrap(note, width) for note in table.notes)
    return "\n\n".join(filter(None, [wrap(table.caption, width), *parts, notes]))


def _text_panel(panel: Panel, mark: str) -> str:
    start, unmarked = len(panel.labels), " " * len(mark)
    rows = [
        [cell.text for cell in row[:start]]
        + [cell.text + (mark if cell.marked else unmarked) for cell in row[start:]]
        for row in panel.rows
    ]
    headers = [label.name for label in panel.labels]
    longest = max((len(heading) for heading, _ in panel.spans), default=0)
    for block in panel.blocks:  # padded, so that each block is as wide as its heading
        headers += [f"{column.name}{unmarked}".rjust(longest // len(block)) for column in block]
    sides = ["left" if label.holds_words else "right" for label in panel.labels]
    sides += ["right" for _ in panel.results]
    body = tabulate(
        rows or [["" for _ in headers]],
        headers,
        disable_numparse=True,
        colalign=sides,
        preserve_whitespace=True,
    )
    if not longest:
        return body
    rules = [rule.span() for rule in re.finditer("-+", body.split("\n")[1])]
    top = ""
    for heading, count in panel.spans:
        left, right = rules[start][0], rules[start + count - 1][1]
        top = top.ljust(left) + heading.center(right - left)
        start += count
    return f"{top.rstrip()}\n{body}"


def terminal_width() -> int | None:
    """Return the terminal's width, or None if the output is piped and must not depend on it."""
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else None


def wrap(text: str, width: int | None) -> str:
    return textwrap.fill(text, width) if width else text


def as_csv(table: PrintedTable) -> str:
    """Return the cells as CSV, with numbers unrounded. The caption and notes are left out."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for panel in table.panels:
        writer.writerow(csv_cell(column.full_name) for column in panel.columns)
        for row in panel.rows:
            writer.writerow(csv_cell(c.text if c.value is None else c.value) for c in row)
    return text.getvalue()


def as_markdown(table: PrintedTable) -> str:
    parts = map(_markdown_panel, _cut_to_fit(table.panels))
    caption, notes = escape_markdown(table.caption), escape_markdown(" ".join(table.notes))
    return "\n\n".join(filter(None, [caption, *parts, notes])) + "\n"


def _markdown_panel(panel: Panel) -> str:
    def show(cell: Cell) -> str:
        return f"**{escape_markdown(cell.text)}**" if cell.marked else escape_markdown(cell.text)

    headers = [escape_markdown(column.full_name) for column in panel.columns]
    lines = [headers, ["---" for _ in headers], *(map(show, row) for row in panel.rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def escape_markdown(text: str) -> str:
    markup = r"[\\`*_\[\]<>|&~$]|^(?=#+ |[-+] )"  # the second would begin a heading or a list
    return re.sub(markup, r"\\\g<0>", " ".join(text.splitlines()))


def as_latex(table: PrintedTable) -> str:
    r"""Return a LaTeX file that compiles alone, and can also be \input into a document."""
    parts = _cut_to_fit(table.panels, lambda panel: panel.characters(1) <= LATEX_CHARACTERS)
    caption = [escape_latex(table.caption) + r"\par\smallskip"] if table.caption else []
    lines = [line for panel in parts for line in _tabulars(panel)]
    notes = escape_latex(" ".join(table.notes))
    return "\n".join([LATEX_START, *caption, *lines, notes, r"\end{center}", r"\censsimfinish", ""])


def as_latex_float(table: PrintedTable, label: str) -> str:
    r"""Return a numbered table for a paper to \input, with a caption, a label and booktabs rules.

    It spans both of a journal's columns if it is wide, and is continued if it is larger still.
    """
    panels = _cut_to_fit(table.panels, lambda panel: panel.characters(1) <= LATEX_CHARACTERS)
    is_wide = any(panel.characters(1) > COLUMN_CHARACTERS for panel in panels)
    kind, lines = "table*" if is_wide else "table", [_WITHOUT_BOOKTABS + _LATEX_FITTING.rstrip()]
    pages = [page for panel in panels for page in _pages(panel)]
    for place, page in enumerate(pages):
        caption = rf"\caption{{{escape_latex(table.caption)}}}\label{{{label}}}"
        if place:
            caption = r"\addtocounter{table}{-1}\caption[]{(continued)}"
        lines += [rf"\begin{{{kind}}}", r"\centering", caption + r"\smallskip", *_booktabs(page)]
        if table.notes and place == len(pages) - 1:
            notes = escape_latex(" ".join(table.notes))
            lines.append(rf"\parbox{{\linewidth}}{{\footnotesize {notes}}}")
        lines.append(rf"\end{{{kind}}}")
    return "\n".join(lines) + "\n"


def _pages(panel: Panel) -> Iterator[Panel]:
    """Cut a grid of cells by row into parts that fit a page."""
    count = len(panel.rows)
    for first in range(0, count, ROWS_PER_PAGE):
        rows = range(first, min(first + ROWS_PER_PAGE, count))
        yield Panel([c.at(rows) for c in panel.labels], [c.at(rows) for c in panel.results])


def _tabulars(panel: Panel) -> Iterator[str]:
    """Yield the LaTeX lines for a ruled grid of cells, with one `tabular` for each page of rows."""
    alignment = "|".join(filter(None, _alignments(panel)))
    for page in _pages(panel):
        yield from (rf"\censsimfit{{\begin{{tabular}}{{{alignment}}}", r"\hline")
        yield from (*_latex_head(page), r"\hline", *map(_latex_row, page.rows))
        yield from (r"\hline", r"\end{tabular}}")


def _booktabs(panel: Panel) -> Iterator[str]:
    """Yield the LaTeX lines for a grid of cells. Rows about one item are grouped under its name."""
    *spans, names = _latex_head(panel)
    yield from (rf"\censsimfit{{\begin{{tabular}}{{{''.join(_alignments(panel))}}}", r"\toprule")
    yield from spans
    end = len(panel.labels)
    for heading, count in panel.spans:
        if heading:
            yield rf"\cmidrule(lr){{{end + 1}-{end + count}}}"
        end += count
    yield from (names, r"\midrule")
    items = sum(bool(label.role) for label in panel.labels)
    groups = [list(rows) for _, rows in groupby(panel.rows, lambda row: row[:items])]
    for place, (first, *others) in enumerate(groups):
        if place and len(groups) < len(panel.rows):
            yield r"\addlinespace"
        yield _latex_row(first)
        yield from (_latex_row([Cell("")] * items + list(row[items:])) for row in others)
    yield from (r"\bottomrule", r"\end{tabular}}")


def _alignments(panel: Panel) -> list[str]:
    """Return LaTeX's letters for the alignment of the labels, and then of each block of results."""
    labels = "".join("l" if label.holds_words else "r" for label in panel.labels)
    return [labels, *("r" * count for _, count in panel.spans)]


def _latex_head(panel: Panel) -> list[str]:
    """Return the line of shared headings, if there are any, and the line of the columns' names."""
    names = _latex_row([Cell(column.name) for column in panel.columns])
    if not any(heading for heading, _ in panel.spans):
        return [names]
    spans = [rf"\multicolumn{{{n}}}{{c}}{{{escape_latex(text)}}}" for text, n in panel.spans]
    return [" & ".join(["" for _ in panel.labels] + spans) + r" \\", names]


def _latex_row(cells: Sequence[Cell]) -> str:
    texts = [(escape_latex(cell.text), cell.marked) for cell in cells]
    return " & ".join(rf"\textbf{{{text}}}" if bold else text for text, bold in texts) + r" \\"


def escape_latex(text: str) -> str:
    text = re.sub(r"[\s\0-\x1f\x7f]+", " ", text)
    text = re.sub(r"(?<![\w-])-(?=\d)", "−", text)  # a minus sign, not a hyphen
    pieces = re.split(r"(?<=-)(?=-)", text)  # LaTeX would join two hyphens into a dash
    return "{}".join("".join(map(_latex_character, piece)) for piece in pieces)


def _latex_character(char: str) -> str:
    """Return the LaTeX for one character, or its code point if pdfLaTeX cannot print it."""
    if char in _LATEX_SPELLINGS or char.isascii():
        return _LATEX_SPELLINGS.get(char, char)
    if char in _GREEK:
        name = unicodedata.name(char).split()[-1].replace("LAMDA", "LAMBDA")
        return f"$\\{name.capitalize() if char.isupper() else name.lower()}$"
    base, *marks = list(unicodedata.normalize("NFD", char))
    if char in "ßøØæÆœŒłŁ" or (base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS):
        return char if ord(char) < 0x180 else base
    return f"{{[}}U+{ord(char):04X}]"


_IsNarrowEnough = Callable[[Panel], bool]


def _cut_to_fit(panels: Sequence[Panel], fits: _IsNarrowEnough = lambda _: True) -> list[Panel]:
    """Split wide grids of cells by column, into parts that are narrow enough to pass `fits`.

    Each part repeats the columns that label the rows. If those leave too little room, a part
    repeats only the identifier, such as a design's number, and an extra first part lists what each
    identifier stands for, such as that design's settings.
    """

    def is_small(panel: Panel) -> bool:
        return fits(panel) and (len(panel.results) <= MOST_RESULTS or len(panel.blocks) == 1)

    whole = [part for panel in panels for part in _split_panel(panel, is_small)]
    if not any(panel.key for panel in panels):
        return whole
    bare = [part for panel in panels for part in _split_panel(_without_attributes(panel), is_small)]
    if all(map(fits, whole)) and len(whole) <= len(bare) + 1:
        return whole
    attributes = _attribute_panel(panels)
    return [*(_split_panel(attributes, fits) if attributes else ()), *bare]


def _without_attributes(panel: Panel) -> Panel:
    return replace(panel, labels=[label for label in panel.labels if label.role != "attribute"])


def _attribute_panel(panels: Sequence[Panel]) -> Panel | None:
    """Return a grid that lists each row identifier once, with the columns that describe it.

    An example is each design's number with its settings. Return None if no column describes it.
    """
    labels = panels[0].labels
    places = [place for place, label in enumerate(labels) if label.role]
    if len(places) < 2:
        return None
    by_key = {row[places[0]].text: row for panel in panels for row in panel.rows}
    rows = [by_key[key] for key in sorted(by_key, key=lambda key: (len(key), key))]
    key, *attributes = (labels[j]._replace(cells=[row[j] for row in rows]) for j in places)
    return Panel([key], attributes)


def _split_panel(panel: Panel, fits: _IsNarrowEnough) -> Iterator[Panel]:
    """Split a grid of cells by column into parts that pass `fits`, each with the row labels.

    Columns under one heading stay together if they can.
    """
    taken: list[PrintedColumn] = []
    for block in panel.blocks:
        for piece in _equal_groups(block, lambda columns: fits(replace(panel, results=columns))):
            if taken and not fits(replace(panel, results=taken + piece)):
                yield replace(panel, results=taken)
                taken = []
            taken += piece
    yield replace(panel, results=taken)


def _equal_groups(
    block: list[PrintedColumn], fits: Callable[[list[PrintedColumn]], bool]
) -> list[list[PrintedColumn]]:
    """Split a table's columns into the fewest groups of about equal size that all pass `fits`.

    `fits` says whether a group is narrow enough. If no split passes, each column is its own group.
    """
    for count in range(1, len(block) + 1):
        size = -(-len(block) // count)
        pieces = [block[start : start + size] for start in range(0, len(block), size)]
        if all(map(fits, pieces)):
            break
    return pieces
