"""One group is fitted in rounds, starting from a robust regression. Each round has three steps:

1. With μ and σ held, tell gross errors from real tails, and smooth the residuals to get the
   normal scores z (`_fit_round`).
2. With z held, maximise the penalised likelihood in the parameters α(x), choosing the penalties on
   the way (also `_fit_round`).
3. Hold the edges between recorded values to the counts, and spread tied rows over their intervals
   as the fit says. α's shift and spread go into the μ and σ that the next round holds
   (`_next_state`), except for what all rows share: `_standardised` pins that, and z takes up the
   rest.

Groups that share effects take each round in turn, so that each borrows from the others' latest fit.
The rounds go on until one moves the fit by less than `TOLERANCE`, or they come no closer to that.
If they are then still far from rest, they go on with shorter strides, and at last are refused.
A continuous marker is held to the counts once, at the end.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rocreg._distributions.conditional import Conditional
from rocreg._distributions.transformation_function import LOCATION, SPREAD
from rocreg._errors import RocregError
from rocreg._marker.latent_scale import Cutpoints, LatentScale, PiledEnds
from rocreg._models.base import TOLERANCE
from rocreg._models.transformation import latent, priors, recalibration
from rocreg._models.transformation.baseline import Baseline, Link
from rocreg._models.transformation.group_fit import (
    GroupRows,
    LatentResiduals,
    Start,
    TransformationFit,
)
from rocreg._models.transformation.likelihood import is_exact
from rocreg._models.transformation.maximum import Likelihood, Maximum, maximise
from rocreg._models.transformation.model_matrix import ModelMatrix
from rocreg._models.transformation.normal_prior import Prior
from rocreg._models.transformation.sharing import Sharing
from rocreg._regression.averages import MAD_FACTOR, median
from rocreg._regression.guards import TINY
from rocreg._support.types import Array

_MOST_ROUNDS = 100  # this only bounds the time: most fits take three or four
# The penalties are chosen in so many rounds, and then held. Choosing them on lets a lighter penalty
# and a bolder fit feed each other, as where σ can shrink without end within a pile.
_CHOOSING_ROUNDS = 3
# Once the penalties are held, the fit also stops after so many rounds that came no closer to rest.
_PATIENCE = 2
# A fit is refused if its best round moved it by more standard errors than this. A move of a third
# adds a tenth to the variance, and one of a half can leave an AUC a whole standard error off.
_HARMLESS_MOVE = 1 / 3
_LEAST_STRIDE = 0.25  # with less, a round would move too little to show whether it has settled
# Rounds that stall far from rest, as where a marker has two modes, settle with strides this short.
_LEAST_STRIDE_IF_STALLED = 0.05


class _Stride(NamedTuple):
    """A stride is the share of the proposed change in μ and σ that the next round takes.

    Where the shapes are strong a whole change overshoots, and the rounds swing to and fro.
    """

    share: float = 1.0
    proposal: Array | None = None  # the last whole change of μ at each row, in scales
    least_share: float = _LEAST_STRIDE

    def after(self, proposal: Array, *, may_shorten: bool) -> "_Stride":
        """Return the share of a newly proposed change of μ to take, so that the fit does not swing.

        `proposal` is that change, (rows,). If the last proposal was r, of which the share ω was
        taken, and the new one is r', Aitken's rule for relaxing a fixed-point iteration gives

            new ω = ω r·(r − r') / ‖r − r'‖².

        We keep it from `least_share` to 1. It is 1 at first, and unless `may_shorten`.
        """
        if not may_shorten or self.proposal is None:
            return self._replace(share=1.0, proposal=proposal)
        difference = self.proposal - proposal
        share = self.share * (self.proposal @ difference) / (difference @ difference + TINY)
        return self._replace(share=float(np.clip(share, self.least_share, 1)), proposal=proposal)


class _RoundState(NamedTuple):
    """This is all that one round hands to the next."""

    link: Link
    location: Array  # (rows,): the μ to start from
    values: Array  # (size,): coefficients, of which the mean's count only where no row can say
    precisions: Array  # (size,), of the priors
    latent_scale: LatentScale  # with the latest edges between recorded values
    guess: Array  # (rows,), at the continuous values behind the recorded ones
    stride: _Stride  # the one that led here


class GroupFits(NamedTuple):
    """These are the fits of the groups that were fitted together, and what they share."""

    of_groups: list[TransformationFit]
    sharing: Sharing | None


class _BestRound(NamedTuple):
    """This is the round that has moved the fits least so far."""

    number: int
    move: float  # in standard errors, had the whole of the proposed change been taken
    fits: GroupFits


def fit(starts: Sequence[Start], sharing: Sharing | None = None) -> GroupFits:
    """Fit the transformation model to some groups, in rounds that go on until all have settled.

    Rounds that never settle may drift far, so the one that moved the fits least is kept. If even
    that one moved some fit far, they are refused.
    """
    designs = [start.link.coefficients.design_from_bases(start.rows.bases) for start in starts]
    states = list(map(_initial_state, starts, designs))
    latest = _fit_round_of_each(states, starts, designs, sharing, number=1)
    best = _BestRound(number=1, move=np.inf, fits=latest)
    is_patient = False  # whether the rounds go on although they come no closer
    for number in range(2, _MOST_ROUNDS + 1):
        previous_maxima = [fit.maximum for fit in latest.of_groups]
        states = [
            _next_state(
                state.stride._replace(least_share=_LEAST_STRIDE_IF_STALLED)
                if is_patient
                else state.stride,
                fit,
                design,
                may_shorten=number > _CHOOSING_ROUNDS,
            )
            for state, fit, design in zip(states, latest.of_groups, designs, strict=True)
        ]
        latest = _fit_round_of_each(states, starts, designs, latest.sharing, number)
        move = max(
            _distance(previous, fit.maximum, fit.masses) / state.stride.share
            for previous, fit, state in zip(previous_maxima, latest.of_groups, states, strict=True)
        )
        if move < best.move:
            best = _BestRound(number, move, latest)
        has_stalled = number >= max(best.number, _CHOOSING_ROUNDS) + _PATIENCE
        is_patient |= has_stalled and best.move >= _HARMLESS_MOVE
        if move < TOLERANCE or (has_stalled and not is_patient):
            break
    if best.move >= _HARMLESS_MOVE:
        raise RocregError(
            f"the default model did not converge: each of its {_MOST_ROUNDS} rounds moved the "
            f"fit by {best.move:.2g} standard errors or more. Use fewer terms, or "
            "errors='empirical'."
        )
    return best.fits._replace(of_groups=list(map(_finished, best.fits.of_groups, designs)))


def _initial_state(start: Start, design: ModelMatrix) -> _RoundState:
    """Return the values from which the first round of the iterative fit starts.

    The spread's coefficients are fitted to the log σ of the robust regression, the shapes' are 0,
    and the penalties have their initial values.
    """
    link, coefficients = start.link, start.link.coefficients
    values = np.zeros(coefficients.size)
    values[coefficients.of_spread] = link.nearest_spread(start.scale, design)
    precisions = priors.initial_precisions(coefficients, start.rows.counts.sum())
    return _RoundState(
        link, start.location, values, precisions, start.latent_scale, start.guess, _Stride()
    )


def _fit_round_of_each(
    states: Sequence[_RoundState],
    starts: Sequence[Start],
    designs: Sequence[ModelMatrix],
    sharing: Sharing | None,
    number: int,
) -> GroupFits:
    """Run one round of each group in turn, handing the shared effects on from each to the next."""
    fits = []
    for place, (state, start, design) in enumerate(zip(states, starts, designs, strict=True)):
        fit, sharing = _fit_round(state, start.rows, design, number, sharing, place)
        fits.append(fit)
    return GroupFits(fits, sharing)


def _fit_round(
    state: _RoundState,
    rows: GroupRows,
    design: ModelMatrix,
    number: int,
    sharing: Sharing | None,
    place: int,
) -> tuple[TransformationFit, Sharing | None]:
    """Run one round of one group's fit: estimate the errors' distribution, then the coefficients.

    The rows are standardised by the last round's μ and σ, gross errors are down-weighted, and a
    kernel estimate of the residuals gives their normal scores. With all that fixed, as the
    "baseline", the penalised likelihood is maximised.

    Rounds are numbered from 1, and the first few choose the penalties anew. The result's
    `converged` speaks only of this round's maximum. Any shared effects are returned too, with the
    new evidence of this group, which has the `place` among those that share them.
    """
    link, fixed_values = _standardised(state, rows, design)
    (location,), (scale,) = link.location_and_scale(fixed_values[None], design)
    ends = _residual_ends(rows, state.latent_scale, location, scale)
    nearest_to_centre = np.clip(0, *ends)
    residuals = LatentResiduals(
        (state.guess - location) / scale, rows.weight(nearest_to_centre), rows.counts
    )
    weights = residuals.weights()
    baseline = Baseline(link, fixed_values, residuals.scores(weights), state.latent_scale)

    coefficients = link.coefficients
    likelihood = _likelihood(baseline, design, ends, rows.counts * weights)
    n_censored = rows.counts[likelihood.is_censored].sum()
    prior = Prior(priors.with_censored(coefficients, state.precisions, n_censored))
    # The search starts at the baseline's μ and σ, with the shapes of the last round.
    values = fixed_values.copy()
    values[coefficients.of_shapes] = state.values[coefficients.of_shapes]
    start = likelihood.linearised(values)

    is_choosing = number <= _CHOOSING_ROUNDS
    if sharing is not None:
        if is_choosing:
            sharing = sharing.with_evidence(place, start.evidence, prior.precisions)
            sharing = sharing.with_chosen_precisions()
        prior = Prior(prior.precisions, sharing.borrowed(place))
    if is_choosing:
        prior = priors.chosen_prior(coefficients, start.evidence, prior, likelihood.weights.sum())
    maximum = maximise(likelihood, start, prior)
    if sharing is not None:
        sharing = sharing.with_evidence(place, maximum.evidence, prior.precisions)
    fit = TransformationFit(
        rows, state.guess, baseline, residuals, weights, maximum, maximum.converged
    )
    return fit, sharing


def _standardised(state: _RoundState, rows: GroupRows, design: ModelMatrix) -> tuple[Link, Array]:
    """Recentre and rescale μ and σ, so that a round of the fit starts from standard residuals.

    The estimated distribution of the errors could absorb any shift or stretch that all the rows
    share, and the rounds would then drift. So the σ that the last round left in `state` is scaled
    until the residuals u have a MAD scale of 1, and μ takes a step towards the robust method's
    centre, where Σ ψ(u) = 0.

    Return the link, which turns coefficients into μ and σ, and the (size,) coefficients. Those are
    0 for the spread's intercept, whose place the link's scale takes, and for the shapes.
    """
    coefficients = state.link.coefficients
    values = state.values.copy()
    values[coefficients.of_spread.start] = 0
    values[coefficients.of_shapes] = 0
    scale = state.link.scales(values[None], design)[0]

    deviations = state.guess - state.location
    mad_scale = MAD_FACTOR * median(np.abs(deviations)[None] / scale, rows.counts[None]).item()
    stretch = mad_scale or 1  # the MAD is 0 if most rows lie exactly on μ
    link = replace(state.link, scale=state.link.scale * stretch)
    scale = scale * stretch

    shift = np.average(rows.psi(deviations / scale).value, weights=rows.counts)
    location = state.location + shift * scale
    values[coefficients.of_mean] = link.nearest_mean(values, location, scale, design)
    return link, values


def _next_state(
    stride: _Stride, fit: TransformationFit, design: ModelMatrix, *, may_shorten: bool
) -> _RoundState:
    """Return the values from which the next round of the fit starts, with μ and σ updated.

    A round keeps μ and σ fixed, and finds a shift α₀ and a log stretch α₁ of each row's normal
    score. These now move into μ and σ, and tied rows get new guesses at their exact values.

    The shift acts after the stretch e^α₁, so it is in units of the new σ: μ should move by α₀ σ
    e^α₁. In units of the old σ it would overshoot where the spread shrinks, and the rounds would
    diverge. With `may_shorten`, the `stride` may take only a share of the changes.
    """
    baseline, maximum = fit.baseline, fit.maximum
    latent_scale, guess = _respread_ties(fit, design)

    location, scale = baseline.location_and_scale(design)
    (new_location,), (new_scale,) = baseline.link.location_and_scale(maximum.values[None], design)
    location_change = (new_location - location) * new_scale / scale
    stride = stride.after(np.sqrt(fit.masses) * location_change / scale, may_shorten=may_shorten)
    location = location + stride.share * location_change

    of_spread = baseline.coefficients.of_spread
    spread_change = maximum.values[of_spread] - baseline.fixed[of_spread]
    values = maximum.values.copy()
    values[of_spread] = baseline.fixed[of_spread] + stride.share * spread_change
    return _RoundState(
        baseline.link, location, values, maximum.prior.precisions, latent_scale, guess, stride
    )


def _respread_ties(fit: TransformationFit, design: ModelMatrix) -> tuple[LatentScale, Array]:
    """Return the latent scale and the (rows,) guess at the latent values, updated by a fit.

    A discrete marker's edges move towards the counts of its levels. Then the rows of each level or
    pile are spread over their interval. A continuous marker without a pile needs neither.

    A latent value is the continuous one behind a rounded record, and the latent scale has the edges
    between which each record's lies. A pile is the rows tied at an end, as at a detection limit.
    The lowest and highest levels of a discrete marker count as piles, so only a continuous marker
    can have no finite `pile_edges`.
    """
    latent_scale = fit.baseline.latent_scale
    if not np.isfinite(latent_scale.pile_edges).any():
        return latent_scale, fit.guess
    if isinstance(latent_scale, Cutpoints):
        latent_scale = recalibration.with_counted_edges(latent_scale, _whole_group(fit, design))
    fitted = _latent_distribution(fit, design)
    return latent_scale, latent.next_guess(fit.rows.marker, latent_scale, fitted)


def _distance(previous: Maximum, latest: Maximum, masses: Array) -> float:
    """Return how far a round has moved the fit, in standard errors, as √(Σ mass × d² / edf).

    d is the change in a row's gradient in the shift α₀. That gradient is the row's normal score
    under the fit, or the score's mean over its interval. An error of one standard error in every
    direction would give Σ d² = edf, the effective degrees of freedom.
    """
    changes = latest.gradients[LOCATION] - previous.gradients[LOCATION]
    return float(np.sqrt(masses @ changes**2 / max(latest.edf.sum(), 1)))


def undersmoothed(fit: TransformationFit) -> TransformationFit:
    """Maximise a fit's likelihood again, with the lighter penalties that tests need.

    Full penalties would shrink the effect that is tested. The rows' weights stay as they are, and
    so does the baseline: the μ, σ and normal scores by which the rows are standardised.
    """
    design = fit.design()
    baseline = replace(fit.baseline, recalibration=None)
    ends = _residual_ends(fit.rows, baseline.latent_scale, *baseline.location_and_scale(design))
    likelihood = _likelihood(baseline, design, ends, fit.masses)
    del ends  # a cohort's memory is at its peak in this search
    prior = fit.maximum.prior
    lighter = priors.lightened(baseline.coefficients, prior.precisions, fit.rows.counts.sum())
    light_prior = Prior(lighter, prior.borrowed)
    maximum = maximise(likelihood, likelihood.linearised(fit.maximum.values), light_prior)
    converged = fit.converged and maximum.converged
    return _finished(replace(fit, baseline=baseline, maximum=maximum, converged=converged), design)


def _finished(fit: TransformationFit, design: ModelMatrix) -> TransformationFit:
    """Apply the two last corrections to a fit whose likelihood has been maximised.

    The spread is widened for the mean's overfitting. Then a continuous marker's distribution is
    recalibrated, where needed, towards the shares of rows counted between fixed values. A discrete
    marker has had that done in each round of the fit.
    """
    fit = _with_unbiased_spread(fit)
    latent_scale = fit.baseline.latent_scale
    if not isinstance(latent_scale, PiledEnds):
        return fit
    to_counts = recalibration.counted_recalibration(latent_scale, _whole_group(fit, design))
    return replace(fit, baseline=replace(fit.baseline, recalibration=to_counts))


def _with_unbiased_spread(fit: TransformationFit) -> TransformationFit:
    """Multiply a fit's variance by n / (n − edf of the mean), since the mean has followed the rows.

    edf is the effective degrees of freedom. The fitted share of censored rows is matched to their
    count elsewhere, so the factor is taken to the power of the share of rows that are not censored.
    All the levels of a rating are matched to their counts, so it gets no factor.
    """
    if fit.rows.is_rating:
        return fit
    coefficients, maximum = fit.baseline.coefficients, fit.maximum
    n_rows = fit.rows.counts.sum()
    mean_edf = maximum.edf[coefficients.of_mean].sum()
    log_factor = np.log(n_rows / max(n_rows - mean_edf, 1))
    log_factor *= np.average(~maximum.is_censored, weights=fit.rows.counts)
    intercept_column = np.sign(fit.rows.bases[SPREAD].constant)  # a basis may have it as −1
    values = maximum.values.copy()
    values[coefficients.of_spread.start] += intercept_column * log_factor / 2
    return replace(fit, maximum=replace(maximum, values=values))


def robust_aic(fit: TransformationFit) -> float:
    """Return the marginal AIC by which `select` compares formulas. Lower is better.

    It is −2 log likelihood on the scale of the measures, with the penalised coefficients
    integrated out by Laplace's method, plus a cost for each free one.

    We depart from the usual marginal AIC in three ways. A free coefficient costs 4 and not 2, and
    the penalties cost nothing (see `priors.complexity_cost`). And for robustness, no row counts as
    less likely than one stray row would be, anywhere in the range of the marker: a density is at
    least 1 / (n × range), and an interval's probability at least 1 / n².

    References
    ----------
    The marginal AIC, as described in the help page of `mgcv::logLik.gam`.
    """
    baseline, rows, maximum = fit.baseline, fit.rows, fit.maximum
    location, scale = baseline.location_and_scale(fit.design())
    lower, upper = _residual_ends(rows, baseline.latent_scale, location, scale)
    lower_score, upper_score = _score_ends(baseline, (lower, upper))
    is_measured = lower == upper

    # For an exact score the fit has a density, without its 1 / √(2π). Times dz/dy that is the
    # density of a measured value, and times its width the probability of a narrow interval.
    _, score_slopes = baseline.scores.with_slope(np.where(is_measured, lower, 0))
    stretches = np.where(is_measured, score_slopes / scale, upper_score - lower_score)
    factors = np.where(is_exact(lower_score, upper_score), stretches / np.sqrt(2 * np.pi), 1)
    log_likelihoods = maximum.log_likelihoods + np.log(factors + TINY)

    n_rows = rows.counts.sum()
    of_stray_row = -np.log(n_rows * np.where(is_measured, np.ptp(rows.marker), n_rows))
    cost = priors.complexity_cost(
        baseline.coefficients, maximum.information, maximum.prior, maximum.values
    )
    return float(cost - 2 * rows.counts @ np.maximum(log_likelihoods, of_stray_row))


def _residual_ends(
    rows: GroupRows, latent_scale: LatentScale, location: Array, scale: Array
) -> tuple[Array, Array]:
    """Return the lower and the upper end of each row's standardised residual (y − μ) / σ.

    They are equal for a row that was measured exactly, and one is infinite for a row in a pile.
    """
    lower, upper = latent_scale.ends(rows.marker)
    return (lower - location) / scale, (upper - location) / scale


def _score_ends(baseline: Baseline, ends: tuple[Array, Array]) -> list[Array]:
    """Return the normal scores z of the two ends of each residual. An infinite end stays so."""
    return [np.where(np.isinf(end), end, baseline.scores.at(end)) for end in ends]


def _likelihood(
    baseline: Baseline, design: ModelMatrix, ends: tuple[Array, Array], weights: Array
) -> Likelihood:
    """Return the weighted likelihood of the coefficients, for one round of the fit to maximise.

    The `baseline` has the μ, σ and normal scores that the round keeps fixed, and each row's
    standardised residual lies between its two `ends`. A row counts as censored if an end is
    infinite, as at a detection limit, or if the median at its covariates is beyond such a limit.
    """
    location, scale = baseline.location_and_scale(design)
    medians = location + scale * baseline.scores.inverse(np.zeros(1))
    low_edge, high_edge = baseline.latent_scale.pile_edges
    is_censored = np.isinf(ends).any(axis=0) | (medians < low_edge) | (medians > high_edge)
    scaled_design = design.with_mean_times(baseline.link.unit / scale)
    return Likelihood(baseline, _score_ends(baseline, ends), scaled_design, weights, is_censored)


def _whole_group(fit: TransformationFit, design: ModelMatrix) -> recalibration.WholeGroup:
    """Return a group's rows with their fitted distribution, to compare counts with expectations.

    Recalibration needs the fit averaged over the group's covariates. For speed, it is evaluated
    only at some typical rows, which lie at even quantiles of μ.
    """
    location, _ = fit.baseline.location_and_scale(design)
    masses = fit.masses
    typical_design = design.at(recalibration.typical_rows(location, masses))
    fitted = _latent_distribution(fit, typical_design)
    return recalibration.WholeGroup(fit.rows.marker, fit.guess, masses, fitted)


def _latent_distribution(fit: TransformationFit, design: ModelMatrix) -> Conditional:
    """Return the fitted distribution at each point of a design, before any rounding or piling."""
    location, scale, errors, _ = fit.baseline.parts(fit.maximum.values[None], design)
    return Conditional(location, scale, errors, tolerance=0 * scale)
