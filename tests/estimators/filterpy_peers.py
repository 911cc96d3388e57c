"""The filters of `ekf` and `ukf` written with filterpy: an outside check, and the peer for speed.

The state is [SOC, U1, U2]. A step takes the circuit, and the variance R of its voltage.
"""

from math import exp

import numba
import numpy as np
from filterpy.kalman import ExtendedKalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter

from estimators import lookup

ocv_of_soc = numba.njit(lookup.ocv_of_soc)


class Peer:
    def __init__(self, table, capacity_ah, x, P, Q_per_s):
        self.table, self.capacity_ah, self.Q_per_s = table, capacity_ah, np.diag(Q_per_s)
        self.filter = self.build()
        self.filter.x, self.filter.P = np.array(x), np.array(P)

    def transition(self, rc, dt_s):
        p1, p2 = exp(-dt_s / rc[2]), exp(-dt_s / rc[4])
        B = np.array([dt_s / 3600 / self.capacity_ah, rc[1] * (1 - p1), rc[3] * (1 - p2)])
        return np.array([1.0, p1, p2]), B

    def voltage(self, x, ohmic_v):
        return np.array([ocv_of_soc(self.table, x[0])[0] + x[1] + x[2] + ohmic_v])


class ExtendedPeer(Peer):
    def build(self):
        return ExtendedKalmanFilter(dim_x=3, dim_z=1)

    def gradient(self, x):
        return np.array([[ocv_of_soc(self.table, x[0])[1], 1.0, 1.0]])

    def step(self, rc, dt_s, current_a, voltage_v, R):
        f = self.filter
        A, f.B = self.transition(rc, dt_s)
        f.F, f.Q = np.diag(A), self.Q_per_s * dt_s
        f.predict(u=current_a)
        f.update(voltage_v, self.gradient, self.voltage, R, hx_args=rc[0] * current_a)
        return f.x[0]


class UnscentedPeer(Peer):
    def __init__(self, *problem, alpha=1.0, beta=2.0, kappa=0.0):
        self.points = MerweScaledSigmaPoints(3, alpha, beta, kappa)
        super().__init__(*problem)

    def build(self):
        return UnscentedKalmanFilter(
            3, 1, 1.0, self.voltage, lambda x, dt, A, Bu: A * x + Bu, self.points
        )

    def step(self, rc, dt_s, current_a, voltage_v, R):
        f = self.filter
        A, B = self.transition(rc, dt_s)
        f.Q = self.Q_per_s * dt_s
        f.predict(A=A, Bu=B * current_a)
        # filterpy would reuse points that were drawn before Q was added.
        f.sigmas_f = self.points.sigma_points(f.x, f.P)
        f.update(voltage_v, R, ohmic_v=rc[0] * current_a)
        return f.x[0]


def peer_of(kind, estimator, **options):
    """A peer in the state that `estimator` is in."""
    memory = estimator.memory[0]
    f = memory["soc"]
    problem = (estimator.table, float(memory["capacity_ah"]), f["x"][:3], f["P"][:3, :3])
    return kind(*problem, f["Q"][:3], **options)
