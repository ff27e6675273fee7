"""One group's choice among its candidates."""

from typing import NamedTuple

import numpy as np

from rocreg._distributions.transform import Axis
from rocreg._errors import RocregError
from rocreg._estimators.base import Options
from rocreg._groups.fitting import fit_group
from rocreg._groups.group import Group
from rocreg._input.candidates import Candidate
from rocreg._input.cohort import Sample
from rocreg._input.scope import Scope
from rocreg._support.parallel import run_tasks


class Selection(NamedTuple):
    group: Group
    candidates: list[Candidate]
    records: list[Scope]  # one for each candidate
    richest: Candidate  # the one with the most coefficients that has all of `group`'s covariates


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
        if best is None or group.score < best.score - 1e-8:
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
    wide_enough = [entry for entry in sizes if entry[1] >= set(best.covariates)]
    return Selection(best, candidates, records, max(wide_enough, key=lambda entry: entry[0])[2])
