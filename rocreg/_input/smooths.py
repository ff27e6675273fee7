"""The s() terms of a formula. patsy sees each as a line, and its bends are added here."""

import ast
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import patsy

from rocreg._errors import RocregError
from rocreg._input.factors import evaluate
from rocreg._input.splines import Bends
from rocreg._support.arguments import whole_number
from rocreg._support.types import Array

N_KNOTS = 10  # by default; the penalty sets the smoothness, and more knots allow finer detail
_LEAST_KNOTS = 3  # with two, a natural spline is a line
_MOST_KNOTS = 100  # each knot is a column of the design, and costs time
# Without a full stop: `Design` adds one when it names the term.
_USAGE = "Write s(age), s(age, k=20) for more knots, or s(age) * sex for a curve in each level"


class SmoothFactor(patsy.EvalFactor):
    """The linear part of s(x): x less the group's mean, under the name of the whole term."""

    def __init__(self, label: str, inner: patsy.EvalFactor, n_knots: int) -> None:
        super().__init__(label)
        self.inner, self.n_knots = inner, n_knots
        self.centre: float | None = None
        self.memorize_passes_needed = inner.memorize_passes_needed
        self.memorize_chunk, self.memorize_finish = inner.memorize_chunk, inner.memorize_finish

    def eval(self, memorize_state: Any, data: Any) -> Array:
        values = np.asarray(self.inner.eval(memorize_state, data), dtype=float)
        # The group's own rows come first. The other coefficients then hold at their mean.
        if self.centre is None:
            self.centre = values[np.isfinite(values)].mean()
        return values - self.centre


class Call(NamedTuple):
    """The arguments of s(inner, k=n_knots, by=by); `inner` and `by` as code."""

    inner: str
    n_knots: int
    by: str | None


def read_call(code: str, variables: Mapping[str, Any]) -> Call | None:
    """The arguments of a factor that is the package's s(); None for any other factor."""
    tree = ast.parse(code.strip(), mode="eval").body
    calls = [n for n in ast.walk(tree) if isinstance(n, ast.Call) and ast.unparse(n.func) == "s"]
    if not calls or "s" in variables:
        return None
    keywords = {keyword.arg: ast.unparse(keyword.value) for keyword in calls[0].keywords}
    if calls != [tree] or len(calls[0].args) != 1 or not set(keywords) <= {"k", "by"}:
        raise RocregError(f"s() takes one covariate and stands in no other function. {_USAGE}")
    n_knots = eval(keywords.get("k", str(N_KNOTS)), {"np": np, **variables})
    inner = ast.unparse(calls[0].args[0])
    return Call(inner, whole_number("k", n_knots, _LEAST_KNOTS, _MOST_KNOTS), keywords.get("by"))


def with_smooths(
    terms: list[patsy.Term], variables: Mapping[str, Any], factor_of: Callable[[str], Any]
) -> list[patsy.Term]:
    """The terms with each s() as a `SmoothFactor`.

    s(x, by=g) becomes s(x):g. An interaction s(x):g also brings in the main effect g, so that each
    level's curve has its own intercept. `factor_of` makes patsy's factor from a piece of code.
    """
    found, smooth_of = [], cache(SmoothFactor)
    for term in terms:
        smooth, others = [], []
        for factor in term.factors:
            if (call := read_call(factor.code, variables)) is None:
                others.append(factor_of(factor.code))
                continue
            label = f"s({call.inner})" if call.by else factor.code
            smooth.append(smooth_of(label, factor_of(call.inner), call.n_knots))
            others += [factor_of(call.by)] if call.by else []
        if len(smooth) > 1:
            raise RocregError(f"two s() terms cannot interact; add them instead. {_USAGE}")
        if smooth and others:
            found.append(patsy.Term(others))
        found.append(patsy.Term(smooth + others))
    return list(dict.fromkeys(found))


class Curves:
    """The bends of one s() term: a block of columns for each level that it interacts with.

    `build` makes patsy's design from a list of terms. `line` is the design of the centred x, and
    `cells` that of the rest of the interaction, such as the indicators of a factor's levels.
    """

    def __init__(self, term: patsy.Term, build: Callable[..., Any], data: Any) -> None:
        smooth, *others = term.factors
        self.line = build([patsy.Term([smooth])])
        self.cells = build([patsy.Term(others)]) if others else None
        x = evaluate(self.line, data)
        if x.shape[1] != 1 or not np.isfinite(x).all():
            raise RocregError("s() needs one finite number in each row (a log of zero?)")
        self.argument = smooth.inner.code
        self.bends = Bends(x[:, 0], smooth.n_knots)
        cells = [f":{name}" for name in self.cells.column_names] if self.cells else [""]
        self.names = [smooth.name() + cell for cell in cells]

    def at(self, data: Any) -> list[Array]:
        """One (rows, bends) block for each of `names`."""
        bends = self.bends.at(evaluate(self.line, data)[:, 0])
        if self.cells is None:
            return [bends]
        return [bends * cell[:, None] for cell in evaluate(self.cells, data).T]


def smooth_terms(info: patsy.DesignInfo) -> list[patsy.Term]:
    """The terms with s(), which `with_smooths` has put first among a term's factors."""
    return [
        term for term in info.terms if term.factors and isinstance(term.factors[0], SmoothFactor)
    ]


def finest_terms(info: patsy.DesignInfo) -> list[patsy.Term]:
    """The terms with s(), less those that another splits by more levels.

    So s(age) * sex penalises each sex's own curve, and the reference level cannot matter.
    """
    smooth = smooth_terms(info)

    def is_split(term: patsy.Term, other: patsy.Term) -> bool:
        more = set(other.factors) - set(term.factors)
        is_factor = (info.factor_infos[factor].type == "categorical" for factor in more)
        return set(term.factors) < set(other.factors) and all(is_factor)

    return [term for term in smooth if not any(is_split(term, other) for other in smooth)]
