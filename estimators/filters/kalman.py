"""The Kalman filter, and the record that every filter works on."""

from math import sqrt

from estimators.parts import Record, layout, part

STATES = 4
_LEAST_VARIANCE = 1e-18

# How a filter weighs its samples and learns its noise: see `noise.py`.
NOISE = layout(
    "correlation_s adaptive adapt_process noise_forgetting noise_means memory_s C r",
    Q_set=STATES,
    q=STATES,
)

# The first n states are in use:  x(k) = A x(k-1) + Bu + w,  z = y(x) + v.
# A and Q are diagonal, and Q is per second. Pyy leaves out R, which counts as R / weight.
# S is the lower Cholesky factor of P. The first state stays within `low` and `high`;
# `rate` is its latest rise an hour, and `doubt` how wrong its latest count may be.
FILTER = layout(
    "n started y e Pyy R weight low high rate doubt",
    x=STATES,
    P=(STATES, STATES),
    S=(STATES, STATES),
    P_max=STATES,
    A=STATES,
    Bu=STATES,
    Q=STATES,
    H=STATES,
    Pxy=STATES,
    K=STATES,
    work=STATES,
    noise=NOISE,
)


@part
def predict_state(f: Record, dt_s: float) -> None:
    x, A, Bu, q = f.x, f.A, f.Bu, f.noise.q
    for i in range(int(f.n)):
        x[i] = A[i] * x[i] + Bu[i] + q[i] * dt_s
    x[0] = min(max(x[0], f.low), f.high)


@part
def predict(f: Record, dt_s: float) -> None:
    """The time update."""
    predict_state(f, dt_s)
    n, P, A, Q = int(f.n), f.P, f.A, f.Q
    for i in range(n):
        for j in range(n):
            P[i, j] *= A[i] * A[j]
        P[i, i] += Q[i] * dt_s


@part
def hold_covariance(f: Record) -> None:
    """No variance grows past `P_max`, as one that is unobservable would, nor falls to nothing."""
    n, P, P_max = int(f.n), f.P, f.P_max
    for k in range(n):
        if not P[k, k] > _LEAST_VARIANCE:
            for i in range(n):
                P[i, k] = P[k, i] = 0.0
            P[k, k] = _LEAST_VARIANCE
        elif P[k, k] > P_max[k]:
            shrink = sqrt(P_max[k] / P[k, k])
            for i in range(n):
                P[i, k] = P[k, i] = P[i, k] * shrink
            P[k, k] = P_max[k]


@part
def couple(f: Record, gain: float) -> None:
    """Add `gain` times the first state to the second: A's one term off its diagonal."""
    n, x, P = int(f.n), f.x, f.P
    x[1] += gain * x[0]
    for j in range(n):
        P[1, j] += gain * P[0, j]
    for i in range(n):
        P[i, 1] += gain * P[i, 0]


@part
def project(f: Record) -> None:
    """Pxy and Pyy of a measurement whose gradient is H."""
    n, P, H, Pxy = int(f.n), f.P, f.H, f.Pxy
    f.Pyy = 0.0
    for i in range(n):
        total = 0.0
        for j in range(n):
            total += P[i, j] * H[j]
        Pxy[i] = total
        f.Pyy += H[i] * total


@part
def find_gain(f: Record) -> None:
    K, Pxy = f.K, f.Pxy
    scale = f.weight / (f.weight * f.Pyy + f.R)
    for i in range(int(f.n)):
        K[i] = Pxy[i] * scale


@part
def correct_state(f: Record) -> None:
    """A correction stops, for all states, where the first meets a bound.

    Clipping the first alone would leave the others moving against it, which can run away.
    """
    x, K, e = f.x, f.K, f.e
    wanted = x[0] + K[0] * e
    allowed = min(max(wanted, f.low), f.high)
    if allowed != wanted:
        e = (allowed - x[0]) / K[0]
    x[0] = allowed
    for i in range(1, int(f.n)):
        x[i] += K[i] * e


@part
def correct_covariance(f: Record) -> None:
    n, P, K, Pxy = int(f.n), f.P, f.K, f.Pxy
    for i in range(n):
        for j in range(i + 1):
            P[i, j] = P[j, i] = P[i, j] - K[i] * Pxy[j]


@part
def correct(f: Record) -> None:
    """The measurement update for the innovation e."""
    find_gain(f)
    correct_state(f)
    correct_covariance(f)
