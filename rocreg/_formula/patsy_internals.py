"""All that the package takes from patsy beyond its documented interface."""

import ast
from collections.abc import Mapping
from typing import Any

import numpy as np
import patsy
from patsy.mgcv_cubic_splines import CC, CR
from patsy.parse_formula import parse_formula
from patsy.state import Center, Standardize
from scipy.interpolate import make_interp_spline

from rocreg._formula.nodes import Constant, Function, Node, Pieces, standardised


def is_one_expression(side: str) -> bool:
    """Whether a side of a formula is plain Python, with none of patsy's operators outside it."""
    return bool(parse_formula(f"{side} ~ 1").args[0].type == "PYTHON_EXPR")


def has_idle_power(formula: str) -> bool:
    """Whether a single term is raised to a power, which patsy reads as the term itself."""

    def search(node: Any) -> bool:
        if node.type == "**" and node.args[0].type == "PYTHON_EXPR":
            return True
        return any(search(child) for child in node.args)

    return search(parse_formula(formula))


def stateful_transforms(info: patsy.DesignInfo) -> list[tuple[str, Any]]:
    """Each stateful transform of a design, with the name of the factor that calls it."""
    return [
        (factor.name(), transform)
        for term in info.terms
        for factor in term.factors
        for transform in info.factor_infos[factor].state["transforms"].values()
    ]


def parsed(state: Mapping[str, Any]) -> tuple[ast.AST, Mapping[str, Any]]:
    """A factor's code as patsy runs it, and the stateful transforms that it names there."""
    return ast.parse(state["eval_code"].strip(), mode="eval").body, state["transforms"]


def as_node(transform: Any, x: Node, arguments: list[Any], keywords: dict[str, Any]) -> Node | None:
    """Of patsy's center, standardize, cr and cc. None for any other stateful transform."""
    if type(transform) is Center:
        return standardised(x, (transform._sum / transform._count).item())
    if type(transform) is Standardize:
        given = dict(zip(("center", "rescale", "ddof"), arguments, strict=False)) | keywords
        variance = transform.current_M2.item() / (transform.current_n - given.get("ddof", 0))
        centre = transform.current_mean.item() if given.get("center", True) else 0
        return standardised(x, centre, np.sqrt(variance) if given.get("rescale", True) else 1)
    if type(transform) not in (CR, CC):
        return None
    # Either is the one cubic spline of its kind that has these values at the knots.
    knots, is_cyclic = transform._all_knots, type(transform) is CC
    values = transform.transform(knots)
    if is_cyclic:
        values[-1] = values[0]
        x = Function("remainder", [standardised(x, knots[0]), Constant(float(np.ptp(knots)))])
        knots = knots - knots[0]
    spline = make_interp_spline(knots, values, bc_type="periodic" if is_cyclic else "natural")
    return Pieces.of_spline(x, spline, straight_beyond=not is_cyclic)
