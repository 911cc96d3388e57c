"""The H-infinity filter: Kalman's, with information taken off again after each measurement.

    inverse(P) = inverse(P_kalman) - theta I

theta is the inverse of the bound on the worst-case error gain. At zero this is Kalman's filter.
"""

from estimators.filters.kalman import (
    correct_covariance,
    correct_state,
    find_gain,
    hold_covariance,
    project,
)
from estimators.parts import Record, part

_GAMMA_AT_VARIANCE = 0.01


@part
def trace(f: Record) -> float:
    """An upper bound on the largest eigenvalue of P."""
    P, total = f.P, 0.0
    for i in range(int(f.n)):
        total += P[i, i]
    return total


@part
def widen(f: Record, theta: float) -> None:
    """Take theta off each state's information, by one rank-one update for each.

    P is positive definite only while theta times its largest eigenvalue is under one, so theta
    is held to half of that.
    """
    n, P, column = int(f.n), f.P, f.work
    theta = min(theta, 0.5 / trace(f))
    for k in range(n):
        scale = theta / (1 - theta * P[k, k])
        for i in range(n):
            column[i] = P[i, k]
        for i in range(n):
            for j in range(n):
                P[i, j] += scale * (column[i] * column[j])
    hold_covariance(f)


@part
def widen_to_bound(f: Record, gamma: float) -> None:
    """Sang et al., eq. 19: the bound follows the covariance, and is `gamma` at a deviation of 0.1.

    A fixed bound that is safe at the start takes nothing off a filter that has settled.
    """
    widen(f, f.weight * _GAMMA_AT_VARIANCE / (gamma * trace(f)))


@part
def correct_h_infinity(f: Record, beta_v: float) -> None:
    """The measurement update of Liu and Dang's Table 1, with its tunable bound.

    Eqs. 17-18: gamma = alpha sqrt(largest eigenvalue), where alpha = 1 + beta / |e|.
    """
    find_gain(f)
    correct_covariance(f)
    inverse_alpha = abs(f.e) / (abs(f.e) + beta_v)
    widen(f, f.weight * inverse_alpha * inverse_alpha / trace(f))
    prior_Pyy = f.Pyy
    project(f)
    f.Pyy = prior_Pyy
    K, PH = f.K, f.Pxy
    for i in range(int(f.n)):
        K[i] = PH[i] * f.weight / f.R
    correct_state(f)
