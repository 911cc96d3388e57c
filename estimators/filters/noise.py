"""Noise rules: how much a sample counts, and how R and Q are learnt from the innovations.

A circuit's voltage error lasts for many samples. Taken as white noise it makes a filter
overconfident, the more so the faster it is sampled. So a sample counts as the share
dt / `correlation_s` of one measurement; with `correlation_s` = 0 each counts in full.
"""

from math import isfinite, sqrt

from estimators.parts import Record, part

# Both rules subtract, and can go negative or run away. R is held from (2 mV)² to (1 V)², and Q
# within a factor of its setting.
R_MIN, R_MAX = 4e-6, 1.0
Q_BAND = 10.0
# A learnt mean can stand in for any error of SOC, and winds up at its bound. So r is held to this,
# and q to its state's drift in an hour.
MEAN_MAX_V = 0.01


@part
def innovate(f: Record, dt_s: float, measured: float) -> bool:
    """Set the innovation and the sample's weight. False if the sample tells nothing."""
    noise = f.noise
    f.e = measured - f.y - noise.r
    f.weight = 1.0 if dt_s >= noise.correlation_s else dt_s / noise.correlation_s
    return dt_s > 1e-6 and isfinite(f.e)


@part
def discount(f: Record, doubt_v: float) -> None:
    """Count the sample for less, by an error of the model that the innovations need not show."""
    f.weight *= f.R / (f.R + doubt_v * doubt_v)


@part
def step_size(noise: Record, dt_s: float) -> float:
    """d = (1 - b) / (1 - b^(k+1)) for samples 1 s apart, and the same memory at any other rate."""
    noise.memory_s = noise.memory_s / (1 + dt_s * (1 / noise.noise_forgetting - 1)) + dt_s
    d: float = dt_s / noise.memory_s
    return d


@part
def hold_in_band(f: Record) -> None:
    Q, Q_set = f.Q, f.noise.Q_set
    f.R = min(max(f.R, R_MIN), R_MAX)
    for i in range(int(f.n)):
        Q[i] = min(max(Q[i], Q_set[i] / Q_BAND), Q_set[i] * Q_BAND)


@part
def sage_husa(f: Record, dt_s: float) -> None:
    """Sage and Husa's estimates of R and Q, and on request of the noises' means r and q.

    Q's term K e² K' + P - A P_prev A' is computed as its equal, Q + K (e² - Pyy - R) K'.
    """
    noise, Q, K, q = f.noise, f.Q, f.K, f.noise.q
    if not noise.adaptive:
        return
    d = step_size(noise, dt_s)
    surplus = f.e * f.e - f.Pyy - f.R
    f.R += d * surplus
    noise.r += noise.noise_means * d * f.e
    if noise.adapt_process:
        for i in range(int(f.n)):
            Q[i] += d * K[i] * K[i] * surplus / (f.weight * dt_s)
            q[i] += noise.noise_means * d * K[i] * f.e / dt_s
            most = sqrt(noise.Q_set[i] / 3600)
            q[i] = min(max(q[i], -most), most)
    noise.r = min(max(noise.r, -MEAN_MAX_V), MEAN_MAX_V)
    hold_in_band(f)


@part
def match_covariance(f: Record, dt_s: float) -> None:
    """R = C - H P H' and Q = K C K', where C is the recent mean of e² (Liu and Dang, eqs. 21-25).

    The window fades, where theirs is a fixed number of samples.
    """
    noise, Q, K = f.noise, f.Q, f.K
    if not noise.adaptive:
        return
    noise.C += step_size(noise, dt_s) * (f.e * f.e - noise.C)
    f.R = noise.C - f.Pyy
    for i in range(int(f.n)):
        Q[i] = K[i] * K[i] * noise.C / (f.weight * dt_s)
    hold_in_band(f)
