"""Schedules that a cycler goes on with after their lanes have stopped following them."""

import threading
import time
from collections.abc import Callable

from db.records import Record
from drivers.protocols import DriverError
from rig.bench.bench import OpenBench
from rig.bench.cycler import cycler_of, stop_test
from rig.bench.stopping import TRY_S
from rig.channel.checkpoint import Checkpoint
from rig.channel.followed_samples import Following, LastAction
from rig.config.bench import Bench
from rig.config.campaign import CampaignFile
from rig.errors import RigError

_AGAIN_S = 1.0


def is_followed(campaign: Record) -> bool:
    file = campaign["config"].get("file")  # `Queue.submit` takes any `config`
    return bool(file) and CampaignFile.model_validate(file).followed


def following_of(lane: Record) -> Following | None:
    run = Checkpoint.load(lane["checkpoint"]).run if lane["checkpoint"] else None
    return run.following if run else None


def was_following(lane: Record) -> bool:
    """Then taking it up again starts nothing."""
    following = following_of(lane)
    return following is not None and following.last_action == LastAction.FOLLOWING


def stop_cancelled(bench: Bench, lanes: list[Record]) -> str:
    """Stop those schedules that the rig started, and say what became of each."""
    said, failures = [], []
    for lane in lanes:
        channel, following = lane["channel"], following_of(lane)
        cycler = cycler_of(bench.channels[channel])
        if following and following.joined and following.last_action != LastAction.STOPPED:
            said.append(f"the schedule that {channel} had joined is left to the cycler")
        elif following and cycler and following.last_action != LastAction.NOTHING:
            try:
                test = None if following.last_action == LastAction.ASKED else following.test
                stop_test(cycler, test, TRY_S)
                said.append(f"its schedule on {channel} is stopped")
            except DriverError as error:
                failures.append(f"  {channel}: {error}")
    if failures:
        raise RigError("\n".join(["OUTPUT MAY STILL BE ON; stop it at the cycler", *failures]))
    return "".join(f"; {each}" for each in said)


def stop_for_trip(bench: OpenBench, channel: str, alarm: Callable[[str], None]) -> None:
    """For a cell that overheats while it is only watched. Keeps trying, and says so once."""
    cycler = cycler_of(bench.config.channels[channel], bench.wire)
    assert cycler

    def attempt(for_s: float) -> DriverError | None:
        try:
            stop_test(cycler, None, for_s)
        except DriverError as error:
            return error
        return None

    def insist() -> None:
        if error := attempt(0.0 if bench.clock.virtual else TRY_S):
            alarm(f"OUTPUT MAY STILL BE ON; stop it at the cycler. Still trying: {error}")
            while not bench.clock.virtual and attempt(0.0):
                time.sleep(_AGAIN_S)

    if bench.clock.virtual:
        insist()
    else:
        threading.Thread(target=insist, name=f"stopping {channel}", daemon=True).start()
