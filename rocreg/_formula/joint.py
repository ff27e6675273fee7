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
from typing import Any

import numpy as np
import patsy
from scipy.linalg import helmert

from rocreg._errors import RocregError
from rocreg._formula.factors import evaluate
from rocreg._formula.splines import Curvature, curve_parts
from rocreg._support.types import Array, JointPart

MOST_COVARIATES = 6  # with their 15 pairs, a fit takes some seconds
LINE = ", its line"  # added to the name of a number's effect, for the block of its line
PAIR = " × "
# A number's margin has at most the first of these columns, and fewer if the pair would otherwise
# have more than the second. More would cost time, and find nothing in a study of any usual size.
_MOST_MARGIN, _PAIR_COLUMNS = 7, 16
_MOST_CELLS = 400  # of two factors' interaction, each of which is a column


class _Number:
    def __init__(self, x: Array, n_knots: int | None, is_fine: bool) -> None:
        self._centre, self._spread = x.mean(), x.std() or 1.0
        self._curves = curve_parts(x, n_knots, is_fine)
        self.sizes = {LINE: 1} | {name: part.size for name, part in self._curves.items()}
        # Demmler and Reinsch's components of a spline with few knots: orthonormal, smoothest first.
        self._coarse = Curvature(x, _MOST_MARGIN + 1)
        columns = self._coarse.at(x)
        squares, vectors = np.linalg.eigh(columns.T @ columns / len(x))
        self._to_components = (vectors / np.sqrt(np.maximum(squares, 1e-300)))[:, ::-1]
        self.n_margin = 1 + self._coarse.size

    def blocks(self, x: Array) -> list[Array]:
        return [(x - self._centre) / self._spread, *(c.at(x[:, 0]) for c in self._curves.values())]

    def margin(self, x: Array) -> Array:
        line = (x - self._centre) / self._spread
        columns = np.hstack([line, self._coarse.at(x[:, 0]) @ self._to_components])
        return columns / np.arange(1, self.n_margin + 1)


class _Factor:
    def __init__(self, n_levels: int) -> None:
        self._contrasts = helmert(n_levels).T  # (levels, levels − 1)
        self.n_margin = n_levels - 1
        self.sizes = {"": self.n_margin}

    def blocks(self, indicators: Array) -> list[Array]:
        return [self.margin(indicators)]

    def margin(self, indicators: Array) -> Array:
        return indicators @ self._contrasts


class JointSmooth:
    """The blocks of one s(a, b, ...).

    `arguments` has patsy's design of each covariate, by its code: one column for a number, and the
    indicators of its levels for a factor. Those include any level that this group lacks.

    Attributes
    ----------
    sizes : dict
        The number of columns of each block, by its name.
    numbers : list
        The code of the covariates that are no factors.
    parts : dict
        What each block is, by its name.
    """

    def __init__(
        self,
        label: str,
        arguments: dict[str, patsy.DesignInfo],
        data: Any,
        n_knots: int | None,
        is_fine: bool,
    ) -> None:
        self._arguments = arguments
        self._covariates: dict[str, _Number | _Factor] = {}
        for code, info in arguments.items():
            x, (about,) = evaluate(info, data), info.factor_infos.values()
            if about.type == "categorical":
                self._covariates[code] = _Factor(x.shape[1])
            elif x.shape[1] == 1 and np.isfinite(x).all():
                self._covariates[code] = _Number(x[:, 0], n_knots, is_fine)
            else:
                raise RocregError(
                    f"s() needs {code} to be one finite number a row (a log of zero?)"
                )
        self._pairs = {pair: self._margins_of(*pair) for pair in combinations(arguments, 2)}

        factors = {code for code, own in self._covariates.items() if isinstance(own, _Factor)}
        self.numbers = [code for code in arguments if code not in factors]
        self.sizes: dict[str, int] = {}
        self.parts: dict[str, JointPart] = {}
        for code, own in self._covariates.items():
            for ending, size in own.sizes.items():
                name, is_curvature = f"{code} in {label}{ending}", ending != LINE
                self.sizes[name] = size
                self.parts[name] = JointPart(
                    label,
                    (code,),
                    has_factor=code in factors,
                    is_curve=is_curvature and code not in factors,
                )
        for pair, (first, second) in self._pairs.items():
            name = f"{PAIR.join(pair)} in {label}"
            self.sizes[name] = first * second
            self.parts[name] = JointPart(
                label, pair, has_factor=bool(factors & {*pair}), is_curve=False
            )

    def _margins_of(self, *pair: str) -> tuple[int, int]:
        """How many columns of each covariate's margin their interaction takes."""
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
        return a, b

    def at(self, data: Any) -> list[Array]:
        """One (rows, columns) block for each of `sizes`."""
        values = {code: evaluate(info, data) for code, info in self._arguments.items()}
        each = self._covariates.items()
        blocks = [block for code, own in each for block in own.blocks(values[code])]
        margins = {code: own.margin(values[code]) for code, own in each} if self._pairs else {}
        for (first, second), (a, b) in self._pairs.items():
            products = margins[first][:, :a, None] * margins[second][:, None, :b]
            blocks.append(products.reshape(len(products), a * b))
        return blocks
