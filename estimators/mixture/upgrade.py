"""Carry `default` on from a state of format 1, which had three kinds and eight states."""

from estimators.columns import LAGS
from estimators.mixture import state as at
from estimators.parts import Record, layout
from estimators.trace import Array

_KINDS, _STATES = 3, 8
_HEAD = layout(
    "live rated_ah start_ah stored_v energy_v soc0_std slow_std"
    " temperature_c voltage_v branch heat_v started age_s idle_s misfit",
    currents_c=(1 + LAGS,),
    block=at.BLOCK,
    belief=layout("soc soc_variance gain offset_c fast"),
    work=(5, _STATES),
)
# The kinds that it lacked begin this far behind its best hypothesis, so that nothing jumps.
_LOG_ODDS = -3.0


def upgrade(s: Record, saved: Array) -> None:
    """`s` is a state that has just been started."""
    size = _HEAD.itemsize // saved.itemsize
    (old,) = saved[:size].view(_HEAD)
    bank = saved[size:].reshape(int(old["live"]), _STATES + 2, _STATES)
    fresh = s.bank[: at.KINDS].copy()
    best = bank[bank[:, -1, at.LOG_WEIGHT].argmax()]
    added = [(best, kind) for kind in range(_KINDS, at.KINDS)]
    for n, (h, kind) in enumerate([*((h, int(h[-1, at.KIND])) for h in bank), *added]):
        s.bank[n] = fresh[kind]
        s.bank[n, :_STATES, :_STATES], s.bank[n, at.MEAN, :_STATES] = h[:_STATES], h[-2]
        s.bank[n, at.NOTES, at.START_SOC] = h[-1, at.START_SOC]
        s.bank[n, at.NOTES, at.LOG_WEIGHT] = h[-1, at.LOG_WEIGHT] + _LOG_ODDS * (kind >= _KINDS)
        least_gain = min(fresh[kind, at.NOTES, at.LEAST_GAIN], h[-2, at.GAIN])
        s.bank[n, at.NOTES, at.LEAST_GAIN] = least_gain
    for name in set(s.dtype.names) & set(old.dtype.names) - {"belief", "work"}:
        s[name] = old[name]
    for name in old["belief"].dtype.names:
        s.belief[name] = old["belief"][name]
    s.live, s.belief.gain_variance = len(bank) + len(added), best[at.GAIN, at.GAIN]
    s.energy.heat_v = s.energy.deepest_heat_v = old["heat_v"]
    s.energy.deepest = max(1 - s.belief.soc, 0.0)
