"""What the summary says of follow-up."""

from rocreg._cohort.cohort import Cohort
from rocreg._data.outcomes import Ending
from rocreg._survival.follow_up import FollowUp


def follow_up_lines(cohort: Cohort, follow_up: FollowUp) -> dict[str, str]:
    """They replace the lines on who is diseased and on the rows, and add to them."""
    outcomes = follow_up.outcomes
    used = outcomes.only(follow_up.places_of(cohort.positions))
    n_early = int(outcomes.is_censored_early.sum())
    n_dropped = len(cohort.table.frame) - cohort.nobs - n_early
    why = "missing values" + (" or a weight of zero" if cohort.weights else "")
    of_groups = [sample.n_dropped for sample in cohort.samples]
    if n_dropped:
        why += " ({} nondiseased, {} diseased, {} with no status at the horizon)".format(
            *of_groups, n_dropped - sum(of_groups)
        )
    kinds = f" ({outcomes.competing})" if outcomes.competing else ""
    weights = "Kaplan-Meier" if follow_up.formula == "1" else f"Cox model, ~ {follow_up.formula}"
    return {
        "Diseased": f"{cohort.disease} = {cohort.samples[1].label}",
        "Rows": f"{cohort.nobs} used, {n_early} censored early, {n_dropped} dropped for {why}",
        "Horizon": f"{outcomes.column} = {outcomes.horizon:g}",
        "By the horizon": (
            f"{used.by_horizon(Ending.EVENT).sum()} events, "
            f"{used.by_horizon(Ending.COMPETING).sum()} competing events{kinds}, "
            f"{used.is_event_free.sum()} event-free, {n_early} censored early"
        ),
        "Risk by the horizon": f"{follow_up.risk:.3g}, allowing for censoring",
        "Censoring weights": weights if follow_up.needs_weights else "none needed",
    }
