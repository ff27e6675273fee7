"""From one group's rows to its model with errors="varying"."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rocreg._distributions.axis import Axis
from rocreg._errors import RocregError
from rocreg._estimators.base import Columns, Options
from rocreg._estimators.basis import Basis
from rocreg._estimators.linear import Linear
from rocreg._groups.binding import inner_ranges, observed
from rocreg._groups.group import Group
from rocreg._groups.varying import VaryingGroup
from rocreg._input.candidates import Candidate
from rocreg._input.cohort import Sample
from rocreg._input.design import Design
from rocreg._varying import latent, rounds
from rocreg._varying.coefficients import Coefficients, Formula

# The spread and the shape are constant over this share of the rows at each end of a covariate, and
# over at least so many. A line would otherwise let a few far rows set them, or run off beyond them.
_HELD_SHARE, _LEAST_HELD_ROWS = 0.01, 5


def fit_varying(
    sample: Sample,
    candidate: Candidate,
    options: Options,
    axis: Axis,
    regress: Callable[[Sample, Candidate, Options, Axis], Group],
) -> VaryingGroup:
    """`regress` fits the method's own regression, which gives a start that outliers cannot lead."""
    y = observed(sample, axis).y
    marker, counts = axis.sign * y, np.ones(len(sample))
    if sample.weights is not None:
        counts = sample.weights * (sample.size / sample.weights.sum())
    guess = latent.first_guess(marker, axis.recording, counts)
    start = regress(replace(sample, marker=axis.sign * guess), candidate, options, Axis(axis.sign))

    shape_design, shape = _shape_formula(sample, candidate)
    assert isinstance(start.estimator, Linear)
    bases = start.estimator.basis, start.estimator.spread  # a constant spread has none
    mean, *spread = (
        Formula(basis, design.term_columns) if basis else _formula(design)
        for design, basis in zip(start.designs, bases, strict=False)
    )
    weight = np.ones_like if axis.is_rating else start.estimator.weights
    fit = rounds.fit(
        Coefficients(mean, spread[0] if spread else None, shape),
        rounds.Rows(marker, counts, weight),
        axis.recording,
        guess,
        (axis.sign * start.prediction[0], start.prediction[1]),
    )
    if options.undersmoothed:
        fit = rounds.undersmoothed(fit)
    return VaryingGroup(
        sample=sample,
        candidate=candidate,
        options=options,
        axis=axis,
        y=y,
        designs=start.designs,
        estimator=start.estimator,
        state=start.state,
        converged=fit.maximum.converged,
        regression=start,
        shape_design=shape_design,
        fit=fit,
    )


def mean_design(sample: Sample, candidate: Candidate) -> Design:
    """With fine curves. It has an intercept unless its terms span one: the errors have a level."""
    design = Design(candidate.mean, sample.covariates, fine_curves=True)
    if "Intercept" in design.names or (
        design.names and _formula(design).basis.spans(np.ones(len(sample)))
    ):
        return design
    return Design(candidate.mean, sample.covariates, intercept="+ 1", fine_curves=True)


def _formula(design: Design) -> Formula:
    basis = Basis(design.matrix(), Columns(design.names, design.smooths))
    return Formula(basis, design.term_columns)


def _shape_formula(sample: Sample, candidate: Candidate) -> tuple[Design, Formula]:
    """The mean's terms, held constant at the ends of each covariate if they can bear it."""
    n_held = min(max(int(_HELD_SHARE * len(sample)), _LEAST_HELD_ROWS), len(sample))
    design = Design(
        candidate.mean,
        sample.covariates,
        intercept="+ 1",
        held=inner_ranges(sample, candidate.mean, n_held),
    )
    try:
        return design, _formula(design)
    except RocregError:  # a term such as I(age > 90), or a knot, lies wholly within an end
        design = Design(candidate.mean, sample.covariates, intercept="+ 1")
        return design, _formula(design)
