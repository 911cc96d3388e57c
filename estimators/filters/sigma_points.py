"""Carry the state through the measurement on sigma points, in place of a gradient.

The measurement is a curve of the first state plus the sum of the others and an offset. Both rules
set y, Pyy and Pxy from x and S. The state equation is linear, so the time update needs no points.
"""

from math import sqrt

from estimators.columns import OCV
from estimators.lookup import curve
from estimators.parts import Record, layout, part
from estimators.trace import Array

UNSCENTED = layout("alpha beta kappa")

# The squared step that suits a Gaussian.
_H2 = 3.0
_TINY = 1e-30


@part
def factorise(f: Record) -> None:
    """S from P. A pivot that rounding has made negative is taken as nearly zero."""
    P, S = f.P, f.S
    for i in range(int(f.n)):
        for j in range(i + 1):
            rest = P[i, j]
            for k in range(j):
                rest -= S[i, k] * S[j, k]
            S[i, j] = sqrt(max(rest, _TINY)) if i == j else rest / S[j, j]


@part
def differences(f: Record, table: Array, given: int, offset_v: float, h: float) -> float:
    """Evaluate the measurement at x and at x ± h S[:, j].

    Leaves the centre's value in y, and sets Pyy and Pxy from the first differences. Returns the
    second difference along the first column: S is triangular, so no other one moves on the curve.
    """
    n, x, S, Pxy, slope = int(f.n), f.x, f.S, f.Pxy, f.work
    centre = curve(table, given, OCV, x[0])[0]
    above = curve(table, given, OCV, x[0] + h * S[0, 0])[0]
    below = curve(table, given, OCV, x[0] - h * S[0, 0])[0]
    f.y, f.Pyy = centre + offset_v, 0.0
    for j in range(n):
        slope[j] = (above - below) / (2 * h) if j == 0 else 0.0
        for i in range(max(j, 1), n):
            slope[j] += S[i, j]
        f.Pyy += slope[j] * slope[j]
        f.y += x[j] if j else 0.0
        Pxy[j] = 0.0
        for k in range(j + 1):
            Pxy[j] += S[j, k] * slope[k]
    return above + below - 2 * centre


@part
def unscented(f: Record, rule: Record, table: Array, given: int, offset_v: float) -> None:
    """Van der Merwe's scaled unscented transform, with its weighted sums written out."""
    alpha2 = rule.alpha * rule.alpha
    h2 = alpha2 * (f.n + rule.kappa)
    shift = differences(f, table, given, offset_v, sqrt(h2)) / (2 * h2)
    f.y += shift
    f.Pyy += (h2 + rule.beta - alpha2) * shift * shift


@part
def central_difference(f: Record, table: Array, given: int, offset_v: float) -> None:
    """Stirling's interpolation to second order."""
    shift = differences(f, table, given, offset_v, sqrt(_H2)) / (2 * _H2)
    f.y += shift
    f.Pyy += (_H2 - 1) * shift * shift
