"""Formulas that mean something else to patsy than to their writer, and how to spell them."""

import re

from rocreg._data.table import Table, spelt
from rocreg._errors import RocregError
from rocreg._formula import scope
from rocreg._formula.patsy_internals import has_idle_power

QUOTED = r"""'[^']*'|"[^"]*\""""
_SPLINE = "s(x) for a penalised spline, bs(x, df=4), or ns(x, df=4) for a natural spline"
FROM_R = {
    **dict.fromkeys(["f", "rcs", "pspline"], _SPLINE),
    **dict.fromkeys(["factor", "ordered"], "C(x)"),
    "relevel": "C(x, Treatment('level'))",
    "poly": "x + I(x**2), or bs(x, degree=2)",
    "c": "a list, such as [50, 60]",
    "ifelse": "np.where(condition, a, b)",
    "cut": "C(np.digitize(x, [50, 60]))",
    "TRUE": "True",
    "FALSE": "False",
}
_POWER = "patsy writes a power as I(x**2), and all pairwise interactions as (a + b)**2."


def check_spelling(text: str, table: Table) -> None:
    """Catch R's notation, and column names that need quoting."""
    bare = re.sub(QUOTED, "", text)
    for name in table.names:
        needs_quotes = spelt(name) != name and re.match(r"[^\W\d]", name)
        if needs_quotes and name in bare and not _is_code(name, table):
            whole = re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", bare)
            if whole:
                raise RocregError(
                    f"Column {name!r} is not a Python name. In the formula write {spelt(name)}."
                )
    if re.search(r"\(\s*1\s*\|", bare):
        raise RocregError(
            f"{text!r} has a random effect. Leave it out, and use bootstrap(cluster=...)."
        )
    if "^" in bare:
        raise RocregError(f"{text!r} uses R's ^. {_POWER}")
    if "`" in bare:
        raise RocregError(f'{text!r} uses R\'s backticks. patsy writes Q("column name").')
    if re.search(r"\bas\.factor\(", bare):
        raise RocregError(f"{text!r} uses R's as.factor. patsy writes C(x).")
    if re.search(r"(^|[+*\s])\.($|[-+*\s])", bare):
        raise RocregError(f"{text!r} uses R's '.' for all columns. Name the covariates.")


def _is_code(name: str, table: Table) -> bool:
    """Whether a column name such as 'log(psa)' also works as it stands."""
    words = re.findall(r"[^\W\d]\w*", name)
    return bool(re.search(r"[(:*+]", name)) and all(
        word in table or word in scope.PROVIDED for word in words
    )


def check_powers(text: str, formula: str) -> None:
    if "**" in text and has_idle_power(formula):
        raise RocregError(f"In {text!r}, ** outside I() leaves the term linear. {_POWER}")
