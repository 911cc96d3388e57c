"""Switching a bench off from outside its controller. It needs no database, clock or free disk."""

import time
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor

from drivers.links import Wire
from drivers.protocols import BusyError, DriverError
from drivers.testers.base import force_off
from rig.bench import host
from rig.bench.cycler import cycler_of, end_direct_mode
from rig.config.bench import Bench
from rig.errors import RigError

TRY_S = 2.0
CONTROLLER_S = 15.0
"""How long a controller has to switch off and let go of its testers."""
_RETRY_S = 0.05


def switch_off(
    bench: Bench, channels: Collection[str], for_s: float, spare_schedules: bool = False
) -> dict[str, DriverError]:
    """Switch these testers off, all at once. Gives those that did not confirm it in that time.

    `spare_schedules` leaves a cycler to go on with a test of its own.
    """

    def attempt(channel: str) -> DriverError | None:
        tester, deadline = bench.channels[channel].build(Wire()), time.monotonic() + for_s
        spared = spare_schedules and cycler_of(bench.channels[channel])
        while True:
            try:
                (end_direct_mode if spared else force_off)(tester)
            except DriverError as error:
                if time.monotonic() >= deadline:
                    return error
                time.sleep(_RETRY_S)
            else:
                return None

    host.allow_open_files()
    with ThreadPoolExecutor(max(len(channels), 1)) as pool:
        errors = dict(zip(channels, pool.map(attempt, channels), strict=True))
    return {channel: error for channel, error in errors.items() if error}


def confirm_off(bench: Bench, channels: Collection[str], spare_schedules: bool = False) -> None:
    """Raises `RigError` unless these outputs are off, and have said so."""
    if errors := switch_off(bench, channels, TRY_S, spare_schedules):
        lines = (f"  {channel}: {error}" for channel, error in errors.items())
        raise RigError("\n".join(["OUTPUT MAY STILL BE ON; switch it off by hand", *lines]))


def stop_bench(bench: Bench) -> str:
    """`rig stop`: end the bench's controllers, switch every tester off, and say what happened."""
    controllers = host.controllers(bench.name, ask_to_stop=True)
    if controllers and all(each.virtual for each in controllers):
        return f"asked the simulated controller of bench {bench.name} to stop"
    errors = switch_off(bench, bench.channels, 0.0)
    owners = [each.owner for each in controllers if not each.virtual]
    deadline = time.monotonic() + CONTROLLER_S
    while not all(map(host.is_dead, owners)) and time.monotonic() < deadline:
        host.end_if_suspended(owners)
        time.sleep(_RETRY_S)
    # A controller that was just starting may have switched on in between.
    confirm_off(bench, bench.channels if owners else errors)
    return f"bench {bench.name} is stopped: the output of {', '.join(bench.channels)} is off"


def make_safe(bench: Bench) -> dict[str, DriverError]:
    """Switch off every tester that no other controller owns. Gives those that did not confirm."""
    errors = switch_off(bench, bench.channels, 0.0, spare_schedules=True)
    others = host.controllers(bench.name)
    if all(each.virtual or host.is_dead(each.owner) for each in others):
        return errors  # whoever holds one is a guardian that has not got through
    return {name: error for name, error in errors.items() if not isinstance(error, BusyError)}
