"""From patsy's description of a design to nodes.

A term that has no translation, such as one that calls the user's own function, stays with patsy.
Its design can be fitted like any other, but not saved.
"""

import ast
import builtins
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import patsy

from rocreg._errors import RocregError
from rocreg._formula import nodes, patsy_internals
from rocreg._formula.factors import Data, SmoothFactor, evaluate
from rocreg._formula.nodes import Among, Column, Constant, Function, Node
from rocreg._formula.scope import PROVIDED
from rocreg._formula.splines import Spline
from rocreg._formula.terms import Terms, quoted_name
from rocreg._support.types import Array, Limits

_OPERATORS = {
    ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide", ast.Pow: "power",
    ast.FloorDiv: "floor_divide", ast.Mod: "remainder", ast.USub: "negative",
    ast.BitAnd: "logical_and", ast.BitOr: "logical_or", ast.Invert: "logical_not",
    ast.Lt: "less", ast.LtE: "less_equal", ast.Gt: "greater", ast.GtE: "greater_equal",
    ast.Eq: "equal", ast.NotEq: "not_equal",
}  # fmt: skip
_NAMES = {function: name for name, function in nodes.FUNCTIONS.items()}
_NAMES |= {abs: "absolute", np.round: "rint"}
_AGREEMENT = 1e-9  # of a column's largest absolute value: above rounding, below any effect


class _Untranslatable(Exception):
    pass


@dataclass(frozen=True, eq=False)
class ByPatsy:
    """A node that runs a formula's own code. `code` is the part that needs it."""

    info: patsy.DesignInfo
    data_of: Callable[[pd.DataFrame], Data]
    code: str

    @property
    def width(self) -> int:
        return len(self.info.column_names)

    def at(self, rows: pd.DataFrame) -> Array:
        matrix = evaluate(self.info, self.data_of(rows))
        if len(matrix) != len(rows):
            raise RocregError(
                f"it gives {len(matrix)} values for {len(rows)} rows. Values for each row must be "
                "columns of the table"
            )
        return matrix


@dataclass(frozen=True)
class Translator:
    """For one side of a formula, with a group's `rows`. A column in `held` is clipped."""

    terms: Terms
    held: Mapping[str, Limits]
    rows: pd.DataFrame
    data_of: Callable[[pd.DataFrame], Data]

    def design(self, info: patsy.DesignInfo) -> Node:
        factors = {}
        for factor, about in info.factor_infos.items():
            try:
                factors[factor] = self._factor(factor, about.state)
            except (_Untranslatable, ValueError, TypeError):  # also from an unusual argument
                return ByPatsy(info, self.data_of, factor.name())
        parts = [part for term in info.terms for part in info.term_codings[term]]
        found = nodes.Joined([_coded(part, factors, info) for part in parts])
        # Python's operators mean more than NumPy's functions do: to it, True + True may be True.
        unsure = [own.name() for own in factors if not self._is_plain(own, info)]
        if unsure and not self._agree(found, by_patsy := ByPatsy(info, self.data_of, unsure[0])):
            return by_patsy
        return found

    def _is_plain(self, factor: Any, info: patsy.DesignInfo) -> bool:
        """Whether it is a column, or a spline of one."""
        tree, transforms = patsy_internals.parsed(info.factor_infos[factor].state)
        if isinstance(tree, ast.Call) and isinstance(_transform_of(tree, transforms), Spline):
            tree = tree.args[0]
        return self._column_in(tree) is not None

    def _agree(self, first: Node, second: Node) -> bool:
        try:
            ours, theirs = first.at(self.rows), second.at(self.rows)
        except ValueError:
            return False
        slack = _AGREEMENT * np.abs(theirs).max(axis=0)
        return ours.shape == theirs.shape and bool((np.abs(ours - theirs) <= slack).all())

    def _factor(self, factor: Any, state: Any) -> Node:
        node = self._node(*patsy_internals.parsed(state))
        if isinstance(factor, SmoothFactor):
            assert factor.centre is not None
            return nodes.standardised(node, factor.centre)
        return node

    def _column_in(self, tree: ast.AST) -> str | None:
        return self.terms.spellings.get(quoted_name(tree) or getattr(tree, "id", ""))

    def _node(self, tree: ast.AST, transforms: Mapping[str, Any]) -> Node:
        def each(*parts: ast.AST) -> list[Node]:
            found = [self._node(part, transforms) for part in parts]
            if any(own.width != 1 for own in found):
                raise _Untranslatable
            return found

        if (name := self._column_in(tree)) is not None:
            ends = [Constant(float(end)) for end in self.held.get(name, ())]
            return nodes.clipped_to(Column(name), *ends) if ends else Column(name)
        match tree:
            case ast.Call():
                return self._call(tree, transforms, each)
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return Function(_OPERATORS[type(op)], each(left, right))
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return Function(_OPERATORS[type(op)], each(operand))
            case ast.Compare(left, [ast.Eq() | ast.NotEq() as op], [right]):
                if self._column_in(left) is None:
                    left, right = right, left
                if self._column_in(left) is not None and not self._uses_a_column(right):
                    found = Among(each(left)[0], [_label(self._value(right))])
                    return found if isinstance(op, ast.Eq) else Function("logical_not", [found])
                return Function(_OPERATORS[type(op)], each(left, right))
            case ast.Compare(left, [op], [right]) if type(op) in _OPERATORS:
                return Function(_OPERATORS[type(op)], each(left, right))
        if not isinstance(value := self._value(tree), Real) or not np.isfinite(float(value)):
            raise _Untranslatable
        return Constant(float(value))

    def _call(
        self, call: ast.Call, transforms: Mapping[str, Any], each: Callable[..., list[Node]]
    ) -> Node:
        if (transform := _transform_of(call, transforms)) is not None and call.args:
            (x,) = each(call.args[0])
            if isinstance(transform, Spline):
                return transform.of(x)
            arguments = [self._value(own) for own in call.args[1:]]
            keywords = {str(own.arg): self._value(own.value) for own in call.keywords}
            if (found := patsy_internals.as_node(transform, x, arguments, keywords)) is None:
                raise _Untranslatable
            return found
        arguments = list(call.args)
        function: Any
        if isinstance(call.func, ast.Attribute) and self._uses_a_column(call.func.value):
            methods = {"isin": np.isin, "clip": np.clip, "abs": abs, "round": np.round}
            function, arguments = methods.get(call.func.attr), [call.func.value, *arguments]
        else:
            function = self._value(call.func)
        if function is PROVIDED["C"] and arguments:  # patsy has read its levels and contrasts
            return each(arguments[0])[0]
        if call.keywords:
            raise _Untranslatable
        match arguments:
            case [x] if function is PROVIDED["I"]:
                return self._node(x, transforms)
            case [x, levels] if function is np.isin:
                return Among(each(x)[0], [_label(own) for own in self._value(levels)])
            case [x, edges] if function is np.digitize:
                ends = [Constant(float(edge)) for edge in self._value(edges)]
                past = [Function("greater_equal", [*each(x), end]) for end in ends]
                return nodes.Combined(nodes.Joined(past), np.ones((len(past), 1)))
            case [_, _, _] if function is np.clip:
                return nodes.clipped_to(*each(*arguments))
        if nodes.N_ARGUMENTS.get(name := _NAMES.get(function, "")) != len(arguments):
            raise _Untranslatable
        return Function(name, each(*arguments))

    def _uses_a_column(self, tree: ast.AST) -> bool:
        return any(self._column_in(part) is not None for part in ast.walk(tree))

    def _value(self, tree: ast.AST) -> Any:
        """Of a literal, a variable, or a member of NumPy. Nothing is called."""
        if isinstance(tree, ast.Name) and self._column_in(tree) is None:
            known = vars(builtins) | PROVIDED | self.terms.variables
            return known.get(tree.id)
        if isinstance(tree, ast.Attribute) and self._value(tree.value) is np:
            return getattr(np, tree.attr, None)
        if isinstance(tree, ast.List | ast.Tuple):
            return [self._value(own) for own in tree.elts]
        return ast.literal_eval(tree)  # type: ignore[arg-type]


def _transform_of(call: ast.Call, transforms: Mapping[str, Any]) -> Any:
    """patsy writes a stateful transform, such as bs(x), as name.transform(x)."""
    return transforms.get(getattr(getattr(call.func, "value", None), "id", ""))


def _label(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, str | int | float):
        raise _Untranslatable
    return value


def _coded(part: Any, factors: Mapping[Any, Node], info: patsy.DesignInfo) -> Node:
    """The columns of one of patsy's subterms, in which the first factor varies fastest."""
    found = []
    for factor in part.factors:
        node = factors[factor]
        if (coding := part.contrast_matrices.get(factor)) is not None:
            node = nodes.Indicators(node, list(info.factor_infos[factor].categories))
            node = nodes.Combined(node, np.asarray(coding.matrix, dtype=float))
        found.append(node)
    return reduce(nodes.Crossed, reversed(found)) if found else Constant(1.0)
