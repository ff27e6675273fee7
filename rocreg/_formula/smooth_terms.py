"""The s() terms of a formula. patsy sees s(x) as a line, and the other columns are added here."""

import ast
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from rocreg._errors import RocregError
from rocreg._formula.factors import SmoothFactor
from rocreg._formula.joint import LINE, MOST_COVARIATES, Argument, JointSmooth
from rocreg._formula.nodes import Crossed, Node, taken
from rocreg._formula.splines import END_NAMES, curve_parts
from rocreg._support.arguments import whole_number

_LEAST_KNOTS = 3  # with two, a natural spline is a line
_MOST_KNOTS = 100  # each knot is a column of the design, and costs time
# Without a full stop: `Design` adds one when it names the term.
_USAGE = "Write s(age), s(age, k=20) for more knots, or s(age, bmi, sex) for several covariates"


class Call(NamedTuple):
    """The arguments of s(*inner, k=n_knots, by=by); `inner` and `by` as code."""

    inner: tuple[str, ...]
    n_knots: int | None
    by: str | None


def read_call(code: str, variables: Mapping[str, Any]) -> Call | None:
    """The arguments of a factor that is the package's s(); None for any other factor."""
    tree = ast.parse(code.strip(), mode="eval").body
    calls = [n for n in ast.walk(tree) if isinstance(n, ast.Call) and ast.unparse(n.func) == "s"]
    if not calls or "s" in variables:
        return None
    keywords = {keyword.arg: ast.unparse(keyword.value) for keyword in calls[0].keywords}
    if calls != [tree] or not calls[0].args or not set(keywords) <= {"k", "by"}:
        raise RocregError(
            f"s() takes covariates, k and by, and stands in no other function. {_USAGE}"
        )
    n_knots = None
    if "k" in keywords:
        given = eval(keywords["k"], {"np": np, **variables})
        n_knots = whole_number("k", given, _LEAST_KNOTS, _MOST_KNOTS)
    if any(isinstance(argument, ast.Constant) for argument in calls[0].args):
        raise RocregError(f"s() takes columns without quotes, and its knots as k=. {_USAGE}")
    inner = tuple(dict.fromkeys(map(ast.unparse, calls[0].args)))
    if len(inner) > MOST_COVARIATES:
        raise RocregError(
            f"s() takes at most {MOST_COVARIATES} covariates, and this has {len(inner)}. Keep "
            "those that may interact in it, and add the others, as in "
            f"s({', '.join(inner[:MOST_COVARIATES])}) + "
            + " + ".join(f"s({code})" for code in inner[MOST_COVARIATES:])
        )
    return Call(inner, n_knots, keywords.get("by"))


class JointTerm(NamedTuple):
    """An s() that patsy does not see, since it has no unpenalised column."""

    call: Call
    crossed: tuple[Any, ...]  # patsy's factors, in each of whose cells it is fitted on its own


def with_smooths(
    terms: list[patsy.Term],
    variables: Mapping[str, Any],
    factor_of: Callable[[str], Any],
    is_factor: Callable[[str], bool],
) -> tuple[list[patsy.Term], list[JointTerm]]:
    """The terms with each s() of one number as a `SmoothFactor`; and every other s().

    s(x, by=g) becomes s(x):g. An interaction s(x):g also brings in the main effect g, so that each
    level's curve has its own intercept. `factor_of` makes patsy's factor from a piece of code.
    """
    found, joint, smooth_of = [], [], cache(SmoothFactor)
    for term in terms:
        calls, others = {}, []
        for factor in term.factors:
            if (call := read_call(factor.code, variables)) is None:
                others.append(factor_of(factor.code))
                continue
            calls[f"s({call.inner[0]})" if call.by else factor.code] = call
            others += [factor_of(call.by)] if call.by else []
        if len(calls) > 1:
            raise RocregError(
                f"two s() terms cannot interact; put both covariates in one. {_USAGE}"
            )
        if others or not calls:
            found.append(patsy.Term(others))
        for label, call in calls.items():
            if len(call.inner) > 1 or is_factor(call.inner[0]):
                joint.append(JointTerm(call._replace(by=None), tuple(others)))
            else:
                smooth = smooth_of(label, factor_of(call.inner[0]), call.n_knots)
                found.append(patsy.Term([smooth, *others]))
    if joint:  # its parts are departures from a common level
        found.insert(0, patsy.INTERCEPT)
    return list(dict.fromkeys(found)), list(dict.fromkeys(joint))


class Built(NamedTuple):
    """Some terms, on one group's rows."""

    info: patsy.DesignInfo
    columns: Node

    @property
    def is_factor(self) -> bool:
        return all(about.type == "categorical" for about in self.info.factor_infos.values())


Build = Callable[[list[patsy.Term]], Built]


class JointCurves:
    """The blocks of one `JointTerm`, in each cell that it is crossed with. See `Curves`."""

    def __init__(
        self, term: JointTerm, build: Build, factor_of: Any, rows: pd.DataFrame, is_fine: bool
    ) -> None:
        (inner, n_knots, _), crossed = term
        built = {code: build([patsy.Term([factor_of(code)])]) for code in inner}
        arguments = {code: Argument(own.columns, own.is_factor) for code, own in built.items()}
        label = f"s({', '.join(inner)})"
        self.name = ":".join([label, *(factor.name() for factor in crossed)])
        smooth = JointSmooth(label, arguments, rows, n_knots, is_fine)
        self.numbers, cells = smooth.numbers, _cells(build, crossed, "{}: ")
        self.blocks = {
            cell + name: _within(block, indicator)
            for name, block in smooth.blocks.items()
            for cell, indicator in cells.items()
        }
        self.parts = {cell + name: part for name, part in smooth.parts.items() for cell in cells}


class Curves:
    """The nonlinear part of one s() term: a block of columns for each level that it interacts with.

    A curve that `is_fine`, and has no k, gets more knots from more rows, and blocks of their own
    for its two ends.
    """

    def __init__(self, term: patsy.Term, build: Build, rows: pd.DataFrame, is_fine: bool) -> None:
        smooth, *others = term.factors
        line = build([patsy.Term([smooth])]).columns  # x, centred
        if line.width != 1 or not np.isfinite(x := line.at(rows)[:, 0]).all():
            raise RocregError("s() needs one finite number in each row (a log of zero?)")
        self.name, self.numbers = term.name(), [smooth.inner.code]
        cells = _cells(build, others, ":{}")
        self.blocks = {
            smooth.name() + cell + end: _within(part.of(line), indicator)
            for end, part in curve_parts(x, smooth.n_knots, is_fine).items()
            for cell, indicator in cells.items()
        }


def _cells(build: Build, factors: Sequence[Any], label: str) -> dict[str, Node | None]:
    """Each column of the rest of an interaction, such as a level's indicator, by its label."""
    if not factors:
        return {"": None}
    info, columns = build([patsy.Term(factors)])
    return {label.format(name): taken(columns, [i]) for i, name in enumerate(info.column_names)}


def _within(block: Node, cell: Node | None) -> Node:
    return block if cell is None else Crossed(block, cell)


def curve_name(block: str) -> str:
    """The name of the curve that a penalised block belongs to."""
    for end in [*END_NAMES.values(), LINE]:
        block = block.removesuffix(end)
    return block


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
