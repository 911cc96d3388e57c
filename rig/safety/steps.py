"""The trips on a step that cannot end as its author wrote it."""

from rig.status import Cause, Trip


def timed_out(text: str, duration_s: float) -> Trip:
    message = (
        f"'{text}' has not met its condition in {duration_s / 3600:.1f} h. Check the cell; if the "
        "step needs longer, give it a time with 'for'"
    )
    return Trip(Cause.STEP_TIMEOUT, message, duration_s)


def soc_unknown(text: str) -> Trip:
    message = f"'{text}' ends on the SOC, which is not known until the next full charge"
    return Trip(Cause.UNKNOWN_CONDITION, message)


def estimate_missing(text: str) -> Trip:
    message = f"'{text}' ends on the estimated SOC, and its estimator gives none"
    return Trip(Cause.UNKNOWN_CONDITION, message)


def branch_unknown(text: str) -> Trip:
    message = f"the branch on '{text}' cannot be chosen, since that value is not known"
    return Trip(Cause.UNKNOWN_CONDITION, message)
