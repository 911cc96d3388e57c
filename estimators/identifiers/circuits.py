"""Between an equivalent circuit and the coefficients of its difference equation.

With y = V - OCV and charge positive, which is the papers' equation with both signs turned:

    one pair, bilinear:       y(k) = -a y(k-1) + b I(k) + c I(k-1)
    two pairs, held current:  y(k) = a1 y(k-1) + a2 y(k-2) + b0 I(k) + b1 I(k-1) + b2 I(k-2)

theta holds the coefficients in that order. Those of the current are in units of `unit_ohm`.
"""

from math import exp, log, nan, sqrt

from estimators.parts import part
from estimators.trace import Array

# r0_ohm, r1_ohm, tau1_s, r2_ohm, tau2_s. With one pair, r2_ohm is zero.
Elements = tuple[float, float, float, float, float]


@part
def from_one_pair(theta: Array, circuit: Elements, T: float, unit_ohm: float) -> None:
    r0, r1, tau = circuit[0] / unit_ohm, circuit[1] / unit_ohm, circuit[2]
    theta[0] = (2 * tau - T) / (T + 2 * tau)
    theta[1] = ((r0 + r1) * T + 2 * tau * r0) / (T + 2 * tau)
    theta[2] = ((r0 + r1) * T - 2 * tau * r0) / (T + 2 * tau)


@part
def to_one_pair(theta: Array, T: float, unit_ohm: float) -> Elements:
    """All NaN unless the pole lies between 0 and 1."""
    a, b, c = -theta[0], theta[1] * unit_ohm, theta[2] * unit_ohm
    if not 0 < -a < 1:
        return nan, nan, nan, nan, nan
    r0, tau = (b - c) / (1 - a), T * (1 - a) / (2 * (1 + a))
    return r0, (b + c) / (1 + a) - r0, tau, 0.0, tau


@part
def from_two_pairs(theta: Array, circuit: Elements, T: float, unit_ohm: float) -> None:
    p1, p2 = exp(-T / circuit[2]), exp(-T / circuit[4])
    b0 = circuit[0] / unit_ohm
    g1, g2 = circuit[1] / unit_ohm * (1 - p1), circuit[3] / unit_ohm * (1 - p2)
    theta[0] = p1 + p2
    theta[1] = -p1 * p2
    theta[2] = b0
    theta[3] = g1 + g2 - b0 * (p1 + p2)
    theta[4] = b0 * p1 * p2 - g1 * p2 - g2 * p1


@part
def to_two_pairs(theta: Array, T: float, unit_ohm: float) -> Elements:
    """The faster pair comes first. All NaN unless the slow pole is real and between 0 and 1.

    Real cells often have a process that settles within one period. Its pole or its resistance
    then comes out negative, but its steady drop is right: that goes into R0, and R1 is zero.
    """
    a1, a2, b0 = theta[0], theta[1], theta[2] * unit_ohm
    gap = sqrt(max(a1 * a1 + 4 * a2, 0.0))
    p1, p2 = (a1 - gap) / 2, (a1 + gap) / 2
    if not (0 < p2 < 1 and -1 < p1 < p2):
        return nan, nan, nan, nan, nan
    u, v = theta[3] * unit_ohm + a1 * b0, theta[4] * unit_ohm + a2 * b0
    g1 = (p1 * u + v) / (p1 - p2)
    r1, r2, tau2 = g1 / (1 - p1), (u - g1) / (1 - p2), -T / log(p2)
    if p1 <= 0 or (r1 < 0 and p1 < exp(-1.0)):
        return b0 + r1, 0.0, T, r2, tau2
    return b0, r1, -T / log(p1), r2, tau2
