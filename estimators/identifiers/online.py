"""Identify a circuit from a stream of samples.

At 10 Hz, one millivolt of noise makes least squares find far too short a time constant. So
samples are averaged into blocks first, and the difference equation is fitted to the blocks.
"""

from math import exp

from estimators.identifiers.circuits import (
    Elements,
    from_one_pair,
    from_two_pairs,
    to_one_pair,
    to_two_pairs,
)
from estimators.identifiers.least_squares import LEAST_SQUARES, learn, reset
from estimators.lookup import circuit, ocv_of_soc
from estimators.parts import Record, configure, layout, part
from estimators.settings import Limits, Settings
from estimators.trace import Array

LIMITS: Limits = {
    "rc_pairs": (1, 2),
    "block_s": (0.01, 600),
    "forgetting": (0.5, 1),
    "forgetting_error_v": (0, 10),
    "inner_updates": (0, 64),
    "polarisation_limit": (0.1, 1e6),
}

REST_C_RATE = 0.04
# After this much rest the voltage holds only noise and the error of the OCV.
RELAXED_S = 60.0
# Shares of a block's length: beyond the first it is odd, and within the second two are alike.
JITTER, ALIKE = 0.15, 0.02
# An identified R0 is believed up to this multiple of the model's.
R0_MAX = 30.0
OCV_SMOOTHING_S = 30.0
# The incremental form's constant regressor, about as large as a block's change of OCV.
_CONSTANT_V = 1e-3

# y and current_a hold the means of the latest blocks, newest first; `blocks` of them are in a row.
# T is the period that theta stands for.
IDENTIFIER = layout(
    "rc_pairs incremental polarisation_limit block_s rest_a unit_ohm T blocks rested_s last_block_s"
    " elapsed_s sum_y sum_a r0_ohm r1_ohm tau1_s r2_ohm tau2_s ocv_v",
    y=4,
    current_a=4,
    ls=LEAST_SQUARES,
)


def set_up(identifier: Record, settings: Settings, capacity_ah: float) -> None:
    configure(identifier, settings)
    configure(identifier.ls, settings)
    identifier.ls.lags = identifier.rc_pairs
    identifier.ls.n = 2 * identifier.rc_pairs + 1 + identifier.incremental
    identifier.T = identifier.block_s
    identifier.rest_a = REST_C_RATE * capacity_ah


@part
def elements(c: Record) -> Elements:
    """The last physical circuit."""
    return c.r0_ohm, c.r1_ohm, c.tau1_s, c.r2_ohm, c.tau2_s


@part
def seed(c: Record, known: Elements) -> None:
    """Start again from a known circuit."""
    c.r0_ohm, c.r1_ohm, c.tau1_s, c.r2_ohm, c.tau2_s = known
    c.unit_ohm = c.unit_ohm or c.r0_ohm + c.r1_ohm + c.r2_ohm
    c.blocks = c.elapsed_s = c.sum_y = c.sum_a = 0.0
    if c.rc_pairs == 1:
        from_one_pair(c.ls.theta, known, c.T, c.unit_ohm)
    else:
        from_two_pairs(c.ls.theta, known, c.T, c.unit_ohm)
    reset(c.ls)


@part
def feed(
    c: Record,
    table: Array,
    soc: float,
    dt_s: float,
    current_a: float,
    voltage_v: float,
    celsius: float,
) -> None:
    """Take one sample. The incremental form fits V itself, and observes an OCV of its own."""
    if not c.incremental:
        c.ocv_v = ocv_of_soc(table, soc)[0]
    c.elapsed_s += dt_s
    c.sum_y += (voltage_v if c.incremental else voltage_v - c.ocv_v) * dt_s
    c.sum_a += current_a * dt_s
    if c.elapsed_s + dt_s / 2 < c.block_s:
        return
    close_block(c)
    if c.blocks > c.rc_pairs + c.incremental and c.rested_s < RELAXED_S:
        learn(c.ls, regress(c), c.rested_s == 0)
        adopt(c, circuit(table, soc, celsius))
    if c.incremental and c.blocks > 1:
        observe_ocv(c)


@part
def start(c: Record, table: Array, soc: float, celsius: float) -> None:
    """Start from what the model has at this SOC and temperature."""
    c.ocv_v = ocv_of_soc(table, soc)[0]
    seed(c, circuit(table, soc, celsius))


@part
def close_block(c: Record) -> None:
    """An odd block breaks the row. Two alike mean a new sampling period, which T then follows."""
    y, current_a, length_s = c.y, c.current_a, c.elapsed_s
    for k in range(3, 0, -1):
        y[k], current_a[k] = y[k - 1], current_a[k - 1]
    y[0], current_a[0] = c.sum_y / length_s, c.sum_a / length_s
    c.elapsed_s = c.sum_y = c.sum_a = 0.0
    c.rested_s = c.rested_s + length_s if abs(current_a[0]) < c.rest_a else 0.0
    is_odd = abs(length_s - c.T) > JITTER * c.T
    if is_odd and abs(length_s - c.last_block_s) < ALIKE * length_s:
        c.T = length_s
        seed(c, elements(c))
    c.blocks = 0.0 if is_odd else c.blocks + 1
    c.last_block_s = length_s


@part
def regress(c: Record) -> float:
    """Fill phi and return its y. The incremental form takes differences, and adds a constant."""
    lags, phi, y, current_a = int(c.rc_pairs), c.ls.phi, c.y, c.current_a
    for k in range(lags + 1):
        phi[lags + k] = c.unit_ohm * (current_a[k] - (current_a[k + 1] if c.incremental else 0.0))
    for k in range(lags):
        phi[k] = y[k + 1] - (y[k + 2] if c.incremental else 0.0)
    if c.incremental:
        phi[2 * lags + 1] = _CONSTANT_V
        return float(y[0] - y[1])
    return float(y[0])


@part
def adopt(c: Record, modelled: Elements) -> None:
    """Take the circuit that theta stands for, if it is a physical one.

    An error of SOC looks like a slow pair with a large resistance, which then makes the error
    grow. So the pairs' resistance is limited, and the slow one's capacitance kept.
    """
    if c.rc_pairs == 1:
        r0, r1, tau1, r2, tau2 = to_one_pair(c.ls.theta_c, c.T, c.unit_ohm)
    else:
        r0, r1, tau1, r2, tau2 = to_two_pairs(c.ls.theta_c, c.T, c.unit_ohm)
    if not (0 < r0 < R0_MAX * modelled[0] and r1 >= 0 and r2 >= 0):
        return
    limit_ohm = c.polarisation_limit * (modelled[1] + modelled[3]) * max(r0 / modelled[0], 1.0)
    if r1 + r2 > limit_ohm > 0:
        share = limit_ohm / (r1 + r2)
        r1, r2, tau2 = r1 * share, r2 * share, tau2 * share
        tau1 = min(tau1, tau2)
    c.r0_ohm, c.r1_ohm, c.tau1_s, c.r2_ohm, c.tau2_s = r0, r1, tau1, r2, tau2


@part
def observe_ocv(c: Record) -> None:
    """Liu and Dang's eq. 12, smoothed because it amplifies noise by 1 / (1 - p)."""
    v, i, p = c.y, c.current_a, exp(-c.T / c.tau1_s)
    w, last_w = v[0] - c.r0_ohm * i[0], v[1] - c.r0_ohm * i[1]
    ocv_v = (w - p * last_w) / (1 - p) - c.r1_ohm * i[1]
    c.ocv_v += (ocv_v - c.ocv_v) * c.T / (c.T + max(OCV_SMOOTHING_S, c.tau1_s))
