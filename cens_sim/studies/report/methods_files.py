"""Setting a study's written methods as Markdown, as LaTeX and as the blocks of a page.

The text is in the notation of `simulation.notation`, with its formulas between dollar signs.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from cens_sim.render.document import Block, Statement
from cens_sim.render.table import (
    ROWS_PER_PAGE,
    PrintedTable,
    as_markdown,
    escape_latex,
    escape_markdown,
)
from cens_sim.studies.simulation.notation import DOLLAR


class Paragraph(NamedTuple):
    """Some sentences, perhaps after a few words in bold. It may be an item of a list."""

    text: str
    lead: str = ""
    is_item: bool = False


Passage = Paragraph | PrintedTable
Sections = Mapping[str, Sequence[Passage]]

_SCRIPTS = {
    "_": str.maketrans("0123456789jk−", "₀₁₂₃₄₅₆₇₈₉ⱼₖ₋"),
    "^": str.maketrans("0123456789−", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"),
}
_TEX_SYMBOLS = {
    "−": "-",
    "·": r"\cdot ",
    "‖": r"\|",
    "√": r"\sqrt",
    "≠": r"\ne ",
    "ε": r"\varepsilon ",
}
_TEX_SYMBOLS |= {"±": r"\pm ", "…": r"\dots "}
_TEX_SYMBOLS |= {"⌊": r"\lfloor ", "⌋": r"\rfloor ", "⌈": r"\lceil ", "⌉": r"\rceil "}
_LATEX_START = r"""% This file compiles alone, and can also be \input into a document.
\expandafter\ifx\csname @nodocument\endcsname\relax \def\censsimmethodsend{}\else
\documentclass[a4paper]{article}
\usepackage[margin=25mm]{geometry}
\usepackage{booktabs,graphicx}
\IfFileExists{lmodern.sty}{\usepackage[T1]{fontenc}\usepackage{lmodern}}{}
\def\censsimmethodsend{\end{document}}
\begin{document}
\section*{TITLE}
\fi
\providecommand\toprule{\hline}\providecommand\midrule{\hline}\providecommand\bottomrule{\hline}
\begingroup\emergencystretch=3em
% A table that is wider than the column is shrunk to fit, if graphicx is loaded.
\def\censsimtable#1{\begin{center}\small\tabcolsep=4pt\sbox0{#1}%
\ifdim\wd0>\linewidth\ifdefined\resizebox\sbox0{\resizebox{\linewidth}{!}{#1}}\fi\fi
\usebox0\end{center}}"""


def _typeset(text: str, words: Callable[[str], str], formula: Callable[[str], str]) -> str:
    parts = enumerate(text.split("$"))
    return "".join(
        formula(part) if i % 2 else words(part.replace(DOLLAR, "$")) for i, part in parts
    )


def plain(text: str) -> str:
    """Return a description as plain text, with its scripts in Unicode where that has them."""
    return _typeset(text, str, _plain_formula)


def _plain_formula(formula: str) -> str:
    def script(match: re.Match[str]) -> str:
        small = match[2].translate(_SCRIPTS[match[1]])
        return match[0] if set(small) & set(match[2]) else small

    formula = re.sub(r"√\{(\w)\}", r"√\1", formula)
    formula = re.sub(r"([_^])\{([^{}]*)\}", script, formula.replace("^*", "*"))
    return formula.replace("{", "(").replace("}", ")")


def _latex_formula(formula: str) -> str:
    def symbol(match: re.Match[str]) -> str:
        return _TEX_SYMBOLS.get(match[0]) or f"{escape_latex(match[0]).strip('$')} "

    formula = re.sub(r"[a-z]{2}[a-z0-9]*", r"\\mathop{\\mathrm{\g<0>}}\\nolimits", formula)
    formula = re.sub("(.)\u0302", r"\\hat{\1}", formula).replace("1(", r"\mathbf{1}(")
    return f"${re.sub(r'[^ -~]', symbol, formula)}$"


def as_blocks(passages: Iterable[Passage]) -> Iterator[Block]:
    """Yield paragraphs and tables for the HTML report."""
    for one in passages:
        if isinstance(one, PrintedTable):
            yield one
        else:
            yield Statement(plain(one.lead), plain(one.text)) if one.lead else plain(one.text)


def methods_markdown(title: str, sections: Sections) -> str:
    def passage(one: Passage) -> str:
        if isinstance(one, PrintedTable):
            return as_markdown(one).rstrip()
        lead, text = (escape_markdown(plain(part)) for part in (one.lead, one.text))
        return f"{'- ' * one.is_item}{lead and f'**{lead}** '}{text}".rstrip()

    parts = [f"# {escape_markdown(title)}"]
    for heading, passages in sections.items():
        parts += [f"## {heading}", *map(passage, passages)]
    return re.sub(r"(?m)^(- .*\n)\n(?=- )", r"\1", "\n\n".join(parts)) + "\n"  # lists are tight


def methods_latex(title: str, sections: Sections) -> str:
    def passage(one: Passage) -> str:
        if isinstance(one, PrintedTable):
            return "\n".join(_tabulars(one))
        lead, text = (_typeset(part, escape_latex, _latex_formula) for part in (one.lead, one.text))
        text = rf"\textbf{{{lead}}} {text}" if lead else text
        return f"\\begin{{itemize}}\n\\item {text}\n\\end{{itemize}}" if one.is_item else text

    parts = [_LATEX_START.replace("TITLE", escape_latex(title))]
    for heading, passages in sections.items():
        parts += [rf"\subsection*{{{heading}}}", *map(passage, passages)]
    text = "\n\n".join([*parts, r"\endgroup\censsimmethodsend"]) + "\n"
    return text.replace("\\end{itemize}\n\n\\begin{itemize}\n", "")  # successive items are one list


def _tabulars(table: PrintedTable) -> Iterator[str]:
    """Yield a table's lines. It stays where it is in the text, and is cut to fit the pages."""
    (panel,) = table.panels
    alignment = "".join("l" if column.holds_words else "r" for column in panel.columns)
    head = " & ".join(escape_latex(column.name) for column in panel.columns)
    rows = [" & ".join(escape_latex(cell.text) for cell in row) + r" \\" for row in panel.rows]
    for first in range(0, len(rows), ROWS_PER_PAGE):
        yield rf"\censsimtable{{\begin{{tabular}}{{{alignment}}}"
        yield from (r"\toprule", rf"{head} \\", r"\midrule", *rows[first : first + ROWS_PER_PAGE])
        yield r"\bottomrule\end{tabular}}"
