"""One printer for text, HTML and LaTeX. Everything that it is given is plain text."""

import html
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from rocreg._report.latex import latex_text

_WIDTH = 88  # characters at which notes wrap and rules stop; a table itself may be wider


class Section(NamedTuple):
    """One titled table of a summary, with every cell already formatted."""

    title: str
    header: Sequence[str] | None
    rows: Sequence[Sequence[str]]
    n_labels: int  # leading columns that are aligned left

    @property
    def lines(self) -> list[Sequence[str]]:
        return [self.header, *self.rows] if self.header else list(self.rows)


def as_text(sections: Sequence[Section], notes: Sequence[str]) -> str:
    """Each section as aligned columns under a ruled title, and then the notes."""
    blocks = []
    for section in sections:
        widths = [max(map(len, column)) for column in zip(*section.lines, strict=True)]
        lines = [
            "  ".join(
                cell.ljust(width) if place < section.n_labels else cell.rjust(width)
                for place, (cell, width) in enumerate(zip(line, widths, strict=True))
            ).rstrip()
            for line in section.lines
        ]
        rule = "-" * min(max(map(len, [section.title, *lines])), _WIDTH)
        blocks.append("\n".join([section.title, rule, *lines]))
    if notes:
        blocks.append("\n".join(textwrap.fill(f"Note: {note}", _WIDTH) for note in notes))
    return "\n\n".join(blocks)


def _html(text: str) -> str:
    # Notebooks typeset whatever stands between two dollar signs within one element.
    return html.escape(text).replace("$", "<span>$</span>")


def as_html(sections: Sequence[Section], notes: Sequence[str]) -> str:
    """Each section as a table with a caption, and then the notes, in one div."""
    parts = []
    for section in sections:
        parts.append('<table style="margin: 0 0 1em 0">')
        caption = "caption-side: top; text-align: left; font-weight: bold; white-space: nowrap"
        parts.append(f'<caption style="{caption}">{_html(section.title)}</caption>')
        for line in section.lines:
            tag = "th" if line is section.header else "td"
            cells = (
                f'<{tag} style="text-align: {"left" if place < section.n_labels else "right"}">'
                f"{_html(cell)}</{tag}>"
                for place, cell in enumerate(line)
            )
            parts.append(f"<tr>{''.join(cells)}</tr>")
        parts.append("</table>")
    parts += [f"<p>Note: {_html(note)}</p>" for note in notes]
    return "\n".join(["<div>", *parts, "</div>"])


def as_latex(sections: Sequence[Section], notes: Sequence[str]) -> str:
    """Each section as a tabular under a bold title, and then the notes."""
    blocks = [_latex_table(section) for section in sections]
    blocks += [rf"\noindent Note: {latex_text(note)}\par" for note in notes]
    return "\n\n".join(blocks) + "\n"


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
