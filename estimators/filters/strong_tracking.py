"""Strong tracking: inflate the prior covariance when the innovations outgrow it."""

from estimators.filters.kalman import project
from estimators.parts import Record, layout, part

TRACKING = layout("strong_tracking softening V")

RHO = 0.95
# Where the measurement hardly depends on the state, N / M has no bound.
_MU_MAX = 4.0


@part
def fade(f: Record, tracking: Record, dt_s: float) -> None:
    """Liu and Dang, eqs. 27-30. Call it between `project` and the measurement update."""
    if not tracking.strong_tracking:
        return
    n, P, Q, H = int(f.n), f.P, f.Q, f.H
    tracking.V = (RHO * tracking.V + f.e * f.e) / (1 + RHO)
    HQH = 0.0
    for i in range(n):
        HQH += H[i] * H[i] * Q[i] * dt_s
    N, M = tracking.V - HQH - tracking.softening * f.R, f.Pyy - HQH
    if N > M > 0:
        mu = 1 + f.weight * (min(N / M, _MU_MAX) - 1)
        for i in range(n):
            for j in range(n):
                P[i, j] *= mu
            P[i, i] -= (mu - 1) * Q[i] * dt_s
        project(f)
