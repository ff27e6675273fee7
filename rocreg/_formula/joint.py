"""s(a, b, ...): each covariate's own effect and each pair's interaction, all of them penalised.

It is a smoothing-spline ANOVA (Gu, 2013) in a few columns. Each *part* is a block of columns whose
coefficients have one normal prior, so a part vanishes unless the data ask for it:

    a number      its line, and its curvature as in s(x)
    a factor      orthonormal contrasts of its levels, which makes them random effects
    a pair        the products of the two covariates' *margins*

A factor's margin is its contrasts. A number's is its line and its smoothest components, each with a
root mean square of 1 / j for the j-th, so an interaction is expected to be near a line.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag, helmert

from rocreg._errors import RocregError
from rocreg._formula.nodes import Combined, Crossed, Joined, Node, standardised
from rocreg._formula.splines import Curvature, at_values, curve_parts
from rocreg._support.types import Array, JointPart

MOST_COVARIATES = 6  # with their 15 pairs, a fit takes some seconds
LINE = ", its line"  # added to the name of a number's effect, for the block of its line
PAIR = " × "
# A number's margin has at most the first of these columns, and fewer if the pair would otherwise
# have more than the second. More would cost time, and find nothing in a study of any usual size.
_MOST_MARGIN, _PAIR_COLUMNS = 7, 16
_MOST_CELLS = 400  # of two factors' interaction, each of which is a column


class Argument(NamedTuple):
    """Of s(): one column for a number, or the indicators of a factor's levels."""

    columns: Node
    is_factor: bool


class _Number:
    def __init__(self, node: Node, x: Array, n_knots: int | None, is_fine: bool) -> None:
        line = standardised(node, x.mean(), x.std() or 1.0)
        curves = curve_parts(x, n_knots, is_fine)
        self.blocks = {LINE: line} | {name: part.of(node) for name, part in curves.items()}
        # Demmler and Reinsch's components of a spline with few knots: orthonormal, smoothest first.
        coarse = Curvature(x, _MOST_MARGIN + 1)
        columns = at_values(coarse.of, x)
        squares, vectors = np.linalg.eigh(columns.T @ columns / len(x))
        to_components = (vectors / np.sqrt(np.maximum(squares, 1e-300)))[:, ::-1]
        self.n_margin = 1 + coarse.size
        self._columns = Joined([line, coarse.of(node)])
        self._to_margin = block_diag(1, to_components) / np.arange(1, self.n_margin + 1)

    def margin(self, size: int) -> Node:
        return Combined(self._columns, self._to_margin[:, :size])


class _Factor:
    def __init__(self, indicators: Node) -> None:
        self.n_margin = indicators.width - 1
        self.blocks: dict[str, Node] = {"": Combined(indicators, helmert(indicators.width).T)}

    def margin(self, size: int) -> Node:
        return self.blocks[""]  # a factor's is always whole


class JointSmooth:
    """The blocks of one s(a, b, ...).

    `arguments` has each covariate by its code. A factor's levels include any that this group lacks.

    Attributes
    ----------
    blocks : dict
        The columns of each block, by its name.
    numbers : list
        The code of the covariates that are no factors.
    parts : dict
        What each block is, by its name.
    """

    def __init__(
        self,
        label: str,
        arguments: dict[str, Argument],
        rows: pd.DataFrame,
        n_knots: int | None,
        is_fine: bool,
    ) -> None:
        self._covariates: dict[str, _Number | _Factor] = {}
        for code, (node, is_factor) in arguments.items():
            if is_factor:
                self._covariates[code] = _Factor(node)
            elif node.width == 1 and np.isfinite(x := node.at(rows)[:, 0]).all():
                self._covariates[code] = _Number(node, x, n_knots, is_fine)
            else:
                raise RocregError(
                    f"s() needs {code} to be one finite number a row (a log of zero?)"
                )

        factors = {code for code, own in arguments.items() if own.is_factor}
        self.numbers = [code for code in arguments if code not in factors]
        self.blocks: dict[str, Node] = {}
        self.parts: dict[str, JointPart] = {}
        for code, own in self._covariates.items():
            for ending, block in own.blocks.items():
                name, is_curvature = f"{code} in {label}{ending}", ending != LINE
                self.blocks[name] = block
                self.parts[name] = JointPart(
                    label,
                    (code,),
                    has_factor=code in factors,
                    is_curve=is_curvature and code not in factors,
                )
        for pair in combinations(arguments, 2):
            name = f"{PAIR.join(pair)} in {label}"
            self.blocks[name] = self._interaction(*pair)
            self.parts[name] = JointPart(
                label, pair, has_factor=bool(factors & {*pair}), is_curve=False
            )

    def _interaction(self, *pair: str) -> Node:
        """The products of the first columns of two covariates' margins."""
        first, second = (self._covariates[code] for code in pair)
        whole = [own.n_margin for own in (first, second) if isinstance(own, _Factor)]
        if len(whole) == 2 and whole[0] * whole[1] > _MOST_CELLS:
            raise RocregError(
                f"{pair[0]} and {pair[1]} have too many levels to interact. Merge levels, or add "
                f"one of them on its own, as in s(...) + s({pair[1]})"
            )
        most = _PAIR_COLUMNS // max(whole[0], 1) if whole else int(np.sqrt(_PAIR_COLUMNS))
        a, b = (
            own.n_margin if isinstance(own, _Factor) else min(own.n_margin, max(most, 1))
            for own in (first, second)
        )
        return Crossed(first.margin(a), second.margin(b))
