"""The filter's two updates on the Cholesky factor S, so that P stays positive definite."""

from math import sqrt

from estimators.filters.kalman import correct_state, find_gain, predict_state
from estimators.parts import Record, part


@part
def cholupdate(f: Record, sign: float) -> bool:
    """Make S the factor of S S' + sign u u', where u is `work`, which is used up.

    A downdate that would leave no positive definite matrix stops at that column and returns
    False. S is then still a factor, of a covariance that errs on the large side.
    """
    n, S, u = int(f.n), f.S, f.work
    for k in range(n):
        if u[k] == 0:
            continue
        square = S[k, k] * S[k, k] + sign * u[k] * u[k]
        if not square > 0:
            return False
        pivot = sqrt(square)
        cos, sin = S[k, k] / pivot, u[k] / pivot
        S[k, k] = pivot
        for i in range(k + 1, n):
            S[i, k], u[i] = cos * S[i, k] + sign * sin * u[i], cos * u[i] - sin * S[i, k]
    return True


@part
def predict_root(f: Record, dt_s: float) -> None:
    """The time update: the QR decomposition of [A S, sqrt Q], by Givens rotations."""
    predict_state(f, dt_s)
    n, S, A, Q, u = int(f.n), f.S, f.A, f.Q, f.work
    for i in range(n):
        for j in range(i + 1):
            S[i, j] *= A[i]
    for i in range(n):
        for j in range(n):
            u[j] = sqrt(Q[i] * dt_s) if i == j else 0.0
        cholupdate(f, 1.0)


@part
def correct_root(f: Record) -> None:
    """The measurement update: a downdate by K Sy."""
    find_gain(f)
    correct_state(f)
    K, u = f.K, f.work
    Sy = sqrt(f.Pyy + f.R / f.weight)
    for i in range(int(f.n)):
        u[i] = K[i] * Sy
    cholupdate(f, -1.0)
