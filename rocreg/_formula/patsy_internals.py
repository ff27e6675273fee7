"""All that the package takes from patsy beyond its documented interface."""

from typing import Any

import patsy
from patsy.parse_formula import parse_formula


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
