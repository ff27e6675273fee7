"""Tables and notes are printed here as text, HTML or LaTeX.

Everything that comes in is plain text, and is escaped here, so that no name of a user's column or
level is read as markup.
"""

import html
import os
import sys
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pandas as pd

from rocreg._report.latex import latex_text
from rocreg._report.text_columns import WIDTH, lines_of_table

# Notebooks and manuals set their own styles, in which a long cell would be cut off.
_PROSE = "text-align: left; vertical-align: top; white-space: normal; max-width: 50em"
# A user may have set these options of pandas for other tables. Ours stay whole, in a bare tabular.
_WHOLE_TABULAR = (
    *("styler.render.max_rows", None),
    *("styler.render.max_columns", None),
    *("styler.render.max_elements", sys.maxsize),
    *("styler.latex.environment", None),
)


class Section(NamedTuple):
    """A section is one titled table of a summary, with every cell already formatted."""

    title: str
    header: Sequence[str] | None
    rows: Sequence[Sequence[str]]
    n_labels: int  # leading columns that are aligned left

    @property
    def lines(self) -> list[Sequence[str]]:
        """Return the header, if there is one, and then the rows."""
        return [self.header, *self.rows] if self.header else list(self.rows)


class Notes(NamedTuple):
    """These paragraphs stand between the tables of a summary."""

    texts: Sequence[str]


Block = Section | Notes


def as_text(blocks: Sequence[Block]) -> str:
    """Return the tables and notes as plain text, with an empty line between the blocks."""
    texts = []
    for block in blocks:
        if isinstance(block, Section):
            texts.append(_text_table(block))
        elif block.texts:
            texts.append("\n".join(textwrap.fill(f"Note: {note}", WIDTH) for note in block.texts))
    return "\n\n".join(texts)


def _text_table(section: Section) -> str:
    """Return a section as aligned columns of text under a ruled title."""
    title = textwrap.wrap(section.title, WIDTH)
    lines = lines_of_table(section.header, section.rows, section.n_labels)
    return "\n".join([*title, "-" * max(map(len, [*title, *lines])), *lines])


def as_html(blocks: Sequence[Block]) -> str:
    """Return the tables and notes as one HTML div."""
    lines: list[str] = []
    for block in blocks:
        if isinstance(block, Section):
            lines += _html_table(block)
        else:
            lines += [f'<p style="{_PROSE}">Note: {_html_text(note)}</p>' for note in block.texts]
    return "\n".join(["<div>", *lines, "</div>"])


def _html_table(section: Section) -> Iterator[str]:
    """Yield the lines of an HTML table that has the section's title as its caption."""
    yield '<table style="margin: 0 0 1em 0; table-layout: auto">'
    caption_style = "caption-side: top; text-align: left; font-weight: bold; white-space: nowrap"
    yield f'<caption style="{caption_style}">{_html_text(section.title)}</caption>'
    for cells in section.lines:
        tag = "th" if cells is section.header else "td"
        elements = []
        for place, cell in enumerate(cells):
            style = _PROSE if place < section.n_labels else "text-align: right"
            elements.append(f'<{tag} style="{style}">{_html_text(cell)}</{tag}>')
        yield f"<tr>{''.join(elements)}</tr>"
    yield "</table>"


def _html_text(text: str) -> str:
    """Return HTML that shows this text, with none of it read as a tag or as mathematics."""
    # Notebooks typeset whatever stands between two dollar signs within one element.
    return html.escape(text).replace("$", "<span>$</span>")


def as_latex(blocks: Sequence[Block]) -> str:
    """Return the tables and notes as a LaTeX fragment that needs no package."""
    paragraphs = []
    for block in blocks:
        if isinstance(block, Section):
            paragraphs.append(_latex_table(block))
        else:
            for note in block.texts:
                paragraphs.append(rf"\noindent Note: {latex_text(note)}\par\medskip")
    return "\n\n".join(paragraphs) + "\n"


def _latex_table(section: Section) -> str:
    """Return a section as a compact LaTeX tabular under a bold title."""
    lines = [
        r"\noindent\textbf{" + latex_text(section.title) + r"}\par\nopagebreak\smallskip",
        r"\noindent{\footnotesize\setlength{\tabcolsep}{3pt}\renewcommand{\arraystretch}{1.15}%",
        latex_tabular(section).rstrip() + r"}\par\bigskip",
    ]
    return "\n".join(lines)


def latex_tabular(section: Section, buf: Any = None) -> Any:
    r"""Return a section's cells as a LaTeX tabular, or write it to the path or open file `buf`.

    The rules are \hline, because those that pandas would draw need the package booktabs.
    """
    header = [latex_text(name) for name in section.header] if section.header else None
    cells = pd.DataFrame(list(section.rows), columns=header)
    styler = cells.style.format(latex_text).hide(axis="index")
    rules = ["toprule", "bottomrule"]
    if header:
        rules.append("midrule")
    else:
        styler.hide(axis="columns")
    styler.set_table_styles([{"selector": rule, "props": ":hline;"} for rule in rules])
    alignment = ("l" * section.n_labels).ljust(cells.shape[1], "r")
    encoding = "utf-8" if isinstance(buf, str | os.PathLike) else None  # only a path may have one
    with pd.option_context(*_WHOLE_TABULAR):
        return styler.to_latex(buf, column_format=alignment, hrules=False, encoding=encoding)
