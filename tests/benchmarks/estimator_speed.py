"""The cost of a sample in `ekf` and `ffrls-asrukf`, beside filterpy's EKF and UKF.

The peers filter the same three states on the same log, with our compiled look-ups. The UKF peer
follows SOC alone, where `ffrls-asrukf` also identifies, adapts its noise and follows SOE.
"""

import time

import numba

from estimators import CellModel, create_estimator, lookup
from tests.benchmarks.result import Result
from tests.estimators.filterpy_peers import ExtendedPeer, UnscentedPeer, peer_of
from tests.estimators.known_cell import columns, like_the_model, pulses

circuit = numba.njit(lookup.circuit)

CAPACITY_AH = 2.9
ROUNDS = 7
PEER_SAMPLES = 1500
CASES = (("ekf", ExtendedPeer, "EKF", 10), ("ffrls-asrukf", UnscentedPeer, "UKF", 30))
REPLAY_TARGET = 100


def run() -> list[Result]:
    model = CellModel.generic("nmc", CAPACITY_AH)
    log = columns(like_the_model(model, *pulses(4000, 10, CAPACITY_AH), soc0=0.95)[0])
    results = []
    for name, kind, peer_name, step_target in CASES:
        rounds = [_time_round(name, kind, model, log) for _ in range(ROUNDS)]
        peer_us, step_us, replay_us = map(min, zip(*rounds, strict=True))
        for how, us, target in ("step", step_us, step_target), ("replay", replay_us, REPLAY_TARGET):
            what = f"{name} {how}, against filterpy's {peer_name}"
            measured = f"{peer_us / us:.0f}× ({us:.2f} µs against {peer_us:.1f} µs)"
            results.append(Result(what, measured, f"{target}×", peer_us / us >= target))
    return results


def _time_round(name, kind, model, log):
    """Microseconds of CPU a sample: for the peer, for our step and for our replay."""
    online, replayed = (create_estimator(name, model, 0.6, CAPACITY_AH) for _ in range(2))
    first, *samples = zip(*(column.tolist() for column in log), strict=True)
    online.step(*first)
    replayed.replay(*(column[:1] for column in log))
    peer = peer_of(kind, online)
    settings = online.settings
    variance_s = settings["voltage_std_v"] ** 2 * settings["correlation_s"]

    def step_peer():
        soc = peer.filter.x[0]
        for dt_s, current_a, voltage_v, temperature_c in samples[:PEER_SAMPLES]:
            rc = circuit(online.table, soc, temperature_c)
            soc = peer.step(rc, dt_s, current_a, voltage_v, variance_s / dt_s)

    def step_ours():
        for dt_s, current_a, voltage_v, temperature_c in samples:
            online.step(dt_s, current_a, voltage_v, temperature_c)

    return (
        _cpu_us(step_peer) / PEER_SAMPLES,
        _cpu_us(step_ours) / len(samples),
        _cpu_us(lambda: replayed.replay(*(column[1:] for column in log))) / len(samples),
    )


def _cpu_us(work):
    began = time.process_time()
    work()
    return (time.process_time() - began) * 1e6


if __name__ == "__main__":
    for result in run():
        print(*result, sep="  |  ")
