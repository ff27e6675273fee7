"""This class describes a fit of the transformation model."""

import re
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rocreg._distributions.transformation_function import LOCATION, SPREAD
from rocreg._formula.smooth_terms import curve_name
from rocreg._models.description import AIC_NOISE, CLEAR_EVIDENCE, Change, Description, EffectiveDf
from rocreg._models.hat import FOLLOWED_BY_KERNEL, N_ORDERS, Hat, HatOrder
from rocreg._models.regression import Regression
from rocreg._models.transformation import rounds
from rocreg._models.transformation.posterior import Posterior
from rocreg._models.transformation.rounds import TransformationFit
from rocreg._regression.working import SCALE_PREFIX
from rocreg._support.types import Array

_LEVEL = re.compile(r"\[.*?\]")  # a factor's level in the name of a term, as in "sex[T.M]"
_PART_OF_PARAMETER = {LOCATION: "mean", SPREAD: "spread"}  # all other parameters are shapes


@dataclass(frozen=True)
class TransformationDescription(Description):
    """This says what a fit of the default model found, for the selection and the summary."""

    fit: TransformationFit = field(repr=False)
    start: Regression  # the fit began from it, and has its designs
    sign: int  # the fit is of the marker times this

    free_parts = ("spread", "shape")

    @property
    def converged(self) -> bool:
        """Say whether both the starting regression and the fit itself reached their tolerance."""
        return self.start.converged and self.fit.converged

    @property
    def is_penalised(self) -> bool:
        """Say that the fit is penalised, since its spread and shapes are, whatever the formula."""
        return True

    @cached_property
    def edf(self) -> dict[str, float]:
        """Return the effective degrees of freedom of each s() curve, by its name.

        They are the sum over its penalised blocks, with 1 more if it has an unpenalised line.
        """
        prefixes = ("", SCALE_PREFIX)[: len(self.start.designs)]
        by_curve = {
            prefix + curve_name(name): float(basis.has_line(name))
            for prefix, basis in zip(prefixes, self.fit.rows.bases, strict=False)
            for name in basis.blocks
        }
        by_coefficient = self.fit.maximum.edf
        for block in self.fit.baseline.coefficients.blocks:
            if block.is_in_formula:
                prefix = SCALE_PREFIX if block.parameter == SPREAD else ""
                name = prefix + curve_name(block.term)
                by_curve[name] += float(by_coefficient[block.where].sum())
        return by_curve

    @cached_property
    def effective_df(self) -> EffectiveDf:
        """Return the effective degrees of freedom of the mean and of the whole model.

        Each is a sum over the diagonal of (H + P)⁻¹H, for the information H and the penalty P, and
        is at least 1. Intervals and the validation use them to allow for overfitting.
        """
        by_coefficient = self.fit.maximum.edf
        of_mean = by_coefficient[self.fit.baseline.coefficients.of_mean]
        return EffectiveDf(max(float(of_mean.sum()), 1), max(float(by_coefficient.sum()), 1))

    @cached_property
    def criterion(self) -> float:
        """Return the fit's robust AIC, which `select` minimises."""
        return rounds.robust_aic(self.fit)

    @property
    def noise_of_criterion(self) -> float:
        """Return the lead over another formula's criterion that chance may well give."""
        return 2 * AIC_NOISE  # this criterion charges twice as much for a coefficient as AIC does

    @cached_property
    def changes(self) -> list[Change]:
        """Return the ways in which the covariates clearly change the mean, spread or shape.

        The summary reports these. The candidates are the penalised terms that could have been
        shrunk to nothing: each line, curve, factor or interaction within an s(a, b, ...), and each
        term that the model itself allows in the spread or the shapes. One is listed, with its
        covariates, if its log Bayes factor against being 0 is above `CLEAR_EVIDENCE`.
        """
        maximum = self.fit.maximum
        # A change is of the whole effect, shared or not, so the priors are widened to centre on 0.
        mean_squares = maximum.prior.variances + maximum.prior.mean**2
        posterior = Posterior(*maximum.evidence, 1 / mean_squares)
        changes = []
        for block in self.fit.baseline.coefficients.blocks:
            may_vanish = block.covariates or not block.is_in_formula
            if may_vanish and posterior.log_bayes_factor(block) > CLEAR_EVIDENCE:
                code = _LEVEL.sub("", " ".join(block.covariates) or block.term)
                is_in_scale_formula = block.is_in_formula and block.parameter == SPREAD
                terms = self.start.designs[1 if is_in_scale_formula else 0].terms
                part = _PART_OF_PARAMETER.get(block.parameter, "shape")
                changes.append(Change(part, tuple(terms.columns_in(code))))
        return list(dict.fromkeys(changes))

    def coefficients(self, states: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return the named (batch,) coefficients of the mean, and those of any scale formula.

        The (batch, k) states are in the fit's own basis, origin and unit. They are carried from
        there to the formulas' columns and the model's scale.
        """
        link, basis = self.fit.baseline.link, self.fit.rows.bases[0]
        mean_design, *scale_designs = self.start.designs
        # These coefficients give 1 in every row: the intercept, or all the levels of a factor.
        of_constant = basis.to_design[:, : basis.n_free] @ basis.rows[: basis.n_free].sum(axis=1)
        in_fitted_unit = link.coefficients.on_formula_columns(states, LOCATION)
        mean = link.origin * of_constant + link.unit * in_fitted_unit
        of_mean = dict(zip(mean_design.names, self.sign * mean.T, strict=True))
        if not scale_designs:
            return of_mean, {}
        log_scale = link.coefficients.on_formula_columns(states, SPREAD)
        log_scale[:, 0] += np.log(link.scale)
        return of_mean, dict(zip(scale_designs[0].names, log_scale.T, strict=True))

    def hat(self) -> Hat:
        """Return the hat matrices by which `check` allows for the fit's having followed its rows.

        `check` splits a misfit into "orders", the Hermite polynomials of the rows' normal scores:
        order 1 is a shift, order 2 a change of spread, and the higher ones changes of shape. The
        model's shift, log spread and six shapes each act much as one order does, so each parameter
        supplies that order's matrix.

        It is the hat matrix of a ridge regression on the parameter's columns. The penalties are its
        prior precisions, divided by the information that one row has on it. The shapes' intercepts
        count as unpenalised, because the kernel estimate of the errors follows whatever shape all
        the rows share.
        """
        coefficients, maximum = self.fit.baseline.coefficients, self.fit.maximum
        design = self.fit.baseline.scaled_design(self.fit.design())
        products = design.gram(np.ones(len(self.start.y)))
        precisions = 1 / maximum.prior.variances
        unpenalised_precision = precisions[0]  # the mean's first coefficient has no penalty
        precisions[coefficients.of_constant_shapes] = unpenalised_precision
        orders = []
        for parameter in range(N_ORDERS):
            is_of_parameter = coefficients.parameters == parameter
            places = coefficients.columns[is_of_parameter]
            information = maximum.information.diagonal()[is_of_parameter].sum()
            information_of_row = information / products[places, places].sum()
            order = HatOrder.of_penalised(
                places,
                products[np.ix_(places, places)],
                precisions[is_of_parameter] / information_of_row,
            )
            # An eigenvalue, or share, s of the hat matrix leaves (1 − s)² of a residual's variance
            # as noise, and the penalty's bias adds s (1 − s). `check` reckons only with noise, so
            # it is given the share s' for which (1 − s')² is their sum, 1 − s.
            orders.append(order._replace(shares=1 - np.sqrt(1 - order.shares)))
        return Hat(lambda rows: design.at(rows).written_out(), orders, beyond=FOLLOWED_BY_KERNEL)
