"""A table of text, and its LaTeX and HTML."""

from pathlib import Path
from typing import Any

import pandas as pd

from rocreg._report import render
from rocreg._report.latex import latex_text


class TextTable(pd.DataFrame):
    """A DataFrame of text, whose LaTeX and HTML show every character as it is."""

    @property
    def _constructor(self) -> type["TextTable"]:
        return TextTable

    @property
    def _has_row_labels(self) -> bool:
        """Unnamed whole numbers only count the rows, and a manuscript does not want them."""
        return any(self.index.names) or self.index.dtype.kind not in "iu"

    def _section(self, index: bool) -> render.Section:
        table = self
        if index and self._has_row_labels:
            names = ["" if name is None else name for name in self.index.names]
            table = self.reset_index(names=names, allow_duplicates=True)
        rows = [list(map(str, row)) for row in table.to_numpy()]
        header = [" ".join(map(str, n)).strip() if isinstance(n, tuple) else str(n) for n in table]
        return render.Section("", header, rows, table.shape[1])

    def to_latex(self, buf: Any = None, *, index: bool = True, **options: Any) -> Any:  # type: ignore[override]
        """A tabular that needs no package. Further options go to pandas, which needs jinja2."""
        if set(options) - {"escape"} or self.columns.nlevels > 1:
            return self._by_pandas(buf, index and self._has_row_labels, options)
        text = render.latex_tabular(self._section(index)) + "\n"
        if buf is None:
            return text
        buf.write(text) if hasattr(buf, "write") else Path(buf).write_text(text, encoding="utf-8")
        return None

    def _by_pandas(self, buf: Any, index: bool, options: dict[str, Any]) -> Any:
        """With escape=False, a caption and a new header are LaTeX already."""
        table, escape = pd.DataFrame(self), latex_text if options.pop("escape", True) else str
        if (columns := options.pop("columns", None)) is not None:
            table = table[list(columns)]
        table = table.fillna(options.pop("na_rep", "–")).astype(str).map(latex_text)
        if isinstance(formatters := options.get("formatters"), dict):
            options["formatters"] = [formatters.get(name, str) for name in table]
        table.index, table.columns = _escaped(table.index), _escaped(table.columns)
        if isinstance(header := options.get("header"), list | tuple):
            table.columns, options["header"] = pd.Index(map(escape, header)), True
        if caption := options.get("caption"):  # a text, or a long and a short one
            is_one = isinstance(caption, str)
            options["caption"] = escape(caption) if is_one else tuple(map(escape, caption))
        return table.to_latex(buf, index=index, escape=False, **options)

    def _repr_html_(self) -> str:
        return render.as_html([self._section(index=True)])


def _escaped(labels: pd.Index) -> pd.Index:
    levels = [labels.get_level_values(level).map(latex_text) for level in range(labels.nlevels)]
    names = [None if name is None else latex_text(name) for name in labels.names]
    return (
        pd.MultiIndex.from_arrays(levels, names=names)
        if len(levels) > 1
        else levels[0].rename(names[0])
    )
