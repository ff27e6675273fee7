"""One printer for text, HTML and LaTeX. Everything that it is given is plain text."""

import html
import textwrap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rocreg._report.latex import latex_text

_WIDTH = 88  # characters at which notes wrap and rules stop; a table itself may be wider
# Notebooks and manuals set their own styles, in which a long cell would be cut off.
_PROSE = "text-align: left; vertical-align: top; white-space: normal; max-width: 50em"


class Section(NamedTuple):
    """One titled table of a summary, with every cell already formatted."""

    title: str
    header: Sequence[str] | None
    rows: Sequence[Sequence[str]]
    n_labels: int  # leading columns that are aligned left

    @property
    def lines(self) -> list[Sequence[str]]:
        return [self.header, *self.rows] if self.header else list(self.rows)


class Notes(NamedTuple):
    """Paragraphs between the tables."""

    texts: Sequence[str]


Block = Section | Notes


def as_text(blocks: Sequence[Block]) -> str:
    """Each section as aligned columns under a ruled title."""
    texts = (
        _text_table(own)
        if isinstance(own, Section)
        else "\n".join(textwrap.fill(f"Note: {note}", _WIDTH) for note in own.texts)
        for own in blocks
    )
    return "\n\n".join(filter(None, texts))


def _text_table(section: Section) -> str:
    widths = [max(map(len, column)) for column in zip(*section.lines, strict=True)]
    lines = [
        "  ".join(
            cell.ljust(width) if place < section.n_labels else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in section.lines
    ]
    rule = "-" * min(max(map(len, [section.title, *lines])), _WIDTH)
    return "\n".join([section.title, rule, *lines])


def _html(text: str) -> str:
    # Notebooks typeset whatever stands between two dollar signs within one element.
    return html.escape(text).replace("$", "<span>$</span>")


def as_html(blocks: Sequence[Block]) -> str:
    """Each section as a table with a caption, all in one div."""
    parts: list[str] = []
    for own in blocks:
        if isinstance(own, Section):
            parts += _html_table(own)
        else:
            parts += [f'<p style="{_PROSE}">Note: {_html(note)}</p>' for note in own.texts]
    return "\n".join(["<div>", *parts, "</div>"])


def _html_table(section: Section) -> Iterator[str]:
    yield '<table style="margin: 0 0 1em 0; table-layout: auto">'
    caption = "caption-side: top; text-align: left; font-weight: bold; white-space: nowrap"
    yield f'<caption style="{caption}">{_html(section.title)}</caption>'
    for line in section.lines:
        tag = "th" if line is section.header else "td"
        looks = (_PROSE if i < section.n_labels else "text-align: right" for i in range(len(line)))
        cells = zip(looks, map(_html, line), strict=True)
        yield "<tr>" + "".join(f'<{tag} style="{a}">{b}</{tag}>' for a, b in cells) + "</tr>"
    yield "</table>"


def as_latex(blocks: Sequence[Block]) -> str:
    """Each section as a tabular under a bold title."""
    parts = []
    for own in blocks:
        if isinstance(own, Section):
            parts.append(_latex_table(own))
        else:
            parts += [rf"\noindent Note: {latex_text(note)}\par\medskip" for note in own.texts]
    return "\n\n".join(parts) + "\n"


def latex_tabular(section: Section) -> str:
    alignment = ("l" * section.n_labels).ljust(len(section.lines[0]), "r")
    rows = [" & ".join(map(latex_text, line)) + r" \\" for line in section.lines]
    if section.header:
        rows.insert(1, r"\hline")
    lines = [r"\begin{tabular}{" + alignment + "}", r"\hline", *rows, r"\hline", r"\end{tabular}"]
    return "\n".join(lines)


def _latex_table(section: Section) -> str:
    lines = [
        r"\noindent\textbf{" + latex_text(section.title) + r"}\par\nopagebreak\smallskip",
        r"\noindent{\footnotesize\setlength{\tabcolsep}{3pt}\renewcommand{\arraystretch}{1.15}%",
        latex_tabular(section) + r"}\par\bigskip",
    ]
    return "\n".join(lines)
