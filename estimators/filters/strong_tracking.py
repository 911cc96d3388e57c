"""Strong tracking: inflate the prior covariance when the innovations outgrow it."""

from estimators.filters.kalman import hold_covariance, project
from estimators.parts import Record, layout, part

TRACKING = layout("strong_tracking softening V mean_e usual_V")

# An innovation must last about this long to count, and is compared with those of this long before.
LASTING_S, USUAL_S = 10.0, 1000.0
# Where the measurement hardly depends on the state, N / M has no bound.
_MU_MAX_A_SECOND = 4.0


@part
def fade(f: Record, tracking: Record, dt_s: float) -> None:
    """Liu and Dang, eqs. 27-30. Call it between `project` and the measurement update.

    Their V holds the last two innovations, which a step in current is enough to raise; here it is
    the square of their recent mean. Their R is the learnt one, which grows with the very error
    that is to be tracked; here it is the mean square of the time before.
    """
    if not tracking.strong_tracking:
        return
    n, P, Q, H = int(f.n), f.P, f.Q, f.H
    tracking.mean_e += (f.e - tracking.mean_e) * dt_s / (dt_s + LASTING_S)
    tracking.V = tracking.mean_e * tracking.mean_e
    tracking.usual_V += (f.e * f.e - tracking.usual_V) * dt_s / (dt_s + USUAL_S)
    HQH = 0.0
    for i in range(n):
        HQH += H[i] * H[i] * Q[i] * dt_s
    N, M = tracking.V - HQH - tracking.softening * tracking.usual_V, f.Pyy - HQH
    if N > M > 0:
        mu = min(N / M, _MU_MAX_A_SECOND ** min(dt_s, 10.0))
        for i in range(n):
            for j in range(n):
                P[i, j] *= mu
            P[i, i] -= (mu - 1) * Q[i] * dt_s
        hold_covariance(f)
        project(f)
