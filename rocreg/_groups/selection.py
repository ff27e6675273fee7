"""One group's choice among its candidates."""

from typing import NamedTuple

import numpy as np

from rocreg._distributions.axis import Axis
from rocreg._errors import RocregError
from rocreg._estimators.base import Options
from rocreg._groups.fitting import fit_group
from rocreg._groups.group import Group
from rocreg._input.candidates import Candidate
from rocreg._input.cohort import Sample
from rocreg._input.scope import Scope
from rocreg._support.parallel import run_tasks

_EQUAL_SCORES = 1e-8  # two ways to write one model differ by less, through rounding


class Selection(NamedTuple):
    group: Group
    candidates: list[Candidate]
    records: list[Scope]  # one for each candidate
    sizes: list[tuple[int, Candidate]]  # of those that fitted and have all of `group`'s covariates

    def richest(self, most: float) -> Candidate:
        """With at most so many coefficients or, failing that, with the fewest."""
        return min(self.sizes, key=lambda entry: (max(entry[0], most), -entry[0]))[1]


def select_group(
    sample: Sample, candidates: list[Candidate], options: Options, axis: Axis
) -> Selection:
    """The candidate with the lowest criterion; the first, if equal."""
    best: Group | None = None
    sizes = []

    def attempt(candidate: Candidate) -> tuple[float, str]:
        nonlocal best
        try:
            group = fit_group(sample, candidate, options, axis)
        except RocregError as error:
            return np.nan, str(error)
        if len(candidates) > 1 and np.isinf(group.score):
            return np.nan, "A coefficient rests on outliers alone, so the rAIC is undefined."
        if best is None or group.score < best.score - _EQUAL_SCORES:
            best = group
        sizes.append((group.estimator.n_parameters, set(group.covariates), candidate))
        return group.score, ""

    outcomes = run_tasks(attempt, candidates, label=f"Selecting ({sample.name})")
    if best is None:
        first = f"No candidate can be fitted. For {candidates[0].formula}: "
        raise RocregError(first * (len(candidates) > 1) + outcomes[0][1])
    records = [
        Scope(
            group=sample.name,
            formula=candidate.formula,
            **candidate.values,
            raic=score,
            selected=candidate is best.candidate,
            criterion=best.traits.criterion,
            skipped=reason,
        )
        for candidate, (score, reason) in zip(candidates, outcomes, strict=True)
    ]
    wide_enough = [(size, own) for size, names, own in sizes if names >= set(best.covariates)]
    return Selection(best, candidates, records, wide_enough)
