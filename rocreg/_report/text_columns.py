"""A table of text is laid out in columns, within the width of a page.

One that is too wide first gets its headings on several lines, then its intervals under their
estimates, and then its prose wrapped. If it is still too wide, its columns go on in a second part.
"""

import re
import textwrap
from collections.abc import Iterator, Sequence
from itertools import zip_longest

WIDTH = 88  # characters
_GAP = "  "  # between two columns
# Labels and prose are not wrapped to fewer characters than this, which could hardly be read.
_NARROWEST = 20

# An estimate and its interval. Each end may be a rating's level, with brackets of its own.
_END = r"(?:[^()]|\([^()]*\))+"
_WITH_INTERVAL = re.compile(rf"(.+) (\({_END}, {_END}\))")

Cell = list[str]  # its lines


def lines_of_table(
    header: Sequence[str] | None, rows: Sequence[Sequence[str]], n_labels: int
) -> list[str]:
    """Return a table's lines. Its first `n_labels` columns are aligned left, and the rest right."""
    for table in _ever_narrower(header, rows, n_labels):
        if _total(_widths(table)) <= WIDTH:
            return _aligned(table, n_labels)

    # Numbers at the left say which rows of the parts belong together.
    numbers = [[""]] * bool(header) + [[str(number + 1)] for number in range(len(rows))]
    widths, lines, start = _widths(table), [], 0
    room = WIDTH - len(str(len(rows)) + _GAP)
    while start < len(widths):
        stop = start + 1
        while stop < len(widths) and _total(widths[start : stop + 1]) <= room:
            stop += 1
        part = [[number, *cells[start:stop]] for number, cells in zip(numbers, table, strict=True)]
        lines += ["", *_aligned(part, 1 + max(n_labels - start, 0))]
        start = stop
    return lines[1:]


def _ever_narrower(
    header: Sequence[str] | None, rows: Sequence[Sequence[str]], n_labels: int
) -> Iterator[list[list[Cell]]]:
    """Yield ways to break a table's cells into lines, each with any header as its first row."""

    def laid_out(most_width: int | None, *, is_stacked: bool) -> list[list[Cell]]:
        body = [
            [
                _wrapped(text, most_width) if place < n_labels else _stacked(text, is_stacked)
                for place, text in enumerate(row)
            ]
            for row in rows
        ]
        if not header:
            return body
        headings = [
            textwrap.wrap(heading, max(width, _longest_word(heading)))
            for heading, width in zip(header, _widths(body) or [1] * len(header), strict=True)
        ]
        n_lines = max(map(len, headings))
        return [[[""] * (n_lines - len(lines)) + lines for lines in headings], *body]

    yield [[[text] for text in row] for row in ([header, *rows] if header else rows)]
    yield laid_out(None, is_stacked=False)
    for most_width in range(WIDTH, _NARROWEST - 1, -1):
        yield laid_out(most_width, is_stacked=True)


def _wrapped(text: str, width: int | None) -> Cell:
    """Return some prose in lines of at most this width, or in one line for None."""
    is_short = width is None or len(text) <= width
    return [text] if is_short else textwrap.wrap(text, width or 1, break_on_hyphens=False)


def _stacked(text: str, is_stacked: bool) -> Cell:
    """Return an estimate with any interval in brackets, which if `is_stacked` gets its own line."""
    parts = _WITH_INTERVAL.fullmatch(text)
    return list(parts.groups()) if parts and is_stacked else [text]


def _longest_word(heading: str) -> int:
    """Return the width that a heading needs if no word is broken, but no more than a label gets."""
    return min(max(map(len, heading.split()), default=1), _NARROWEST)


def _widths(table: Sequence[Sequence[Cell]]) -> list[int]:
    """Return the width of each column."""
    return [
        max(len(line) for cell in column for line in cell or [""])
        for column in zip(*table, strict=True)
    ]


def _total(widths: Sequence[int]) -> int:
    """Return the width of some columns side by side."""
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _aligned(table: Sequence[Sequence[Cell]], n_labels: int) -> list[str]:
    """Return the lines of a table whose cells may each have several."""
    widths = _widths(table)
    return [
        _GAP.join(
            text.ljust(width) if place < n_labels else text.rjust(width)
            for place, (text, width) in enumerate(zip(texts, widths, strict=True))
        ).rstrip()
        for cells in table
        for texts in zip_longest(*cells, fillvalue="")
    ]
