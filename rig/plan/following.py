"""Holds a campaign against the cyclers that its channels are on."""

from rig.bench.cycler import cycler_of, only_follows
from rig.config.campaign import Campaign
from rig.errors import InputError

UNCHECKED = (
    "the cycler's own schedule cannot be checked or timed beforehand. The rig trips at the cell's "
    "limits while it runs, and leaves the schedule running when it exits"
)


def check_driven(campaign: Campaign, channel: str, where: str) -> None:
    """For steps of the rig's own."""
    table = campaign.bench.channels[channel]
    if only_follows(table):
        raise InputError(
            f"{where}: channel {channel}'s driver, {table.driver}, takes no set points; give "
            'schedule = "..." to start one of the cycler\'s own, or follow = true to join one'
        )
    if campaign.file.followed:
        raise InputError(
            f"{where}: a campaign cannot mix the rig's steps with a cycler's schedules; "
            "queue them as two campaigns"
        )


def check_followed(campaign: Campaign, channel: str, schedule: str | None, where: str) -> None:
    table = campaign.bench.channels[channel]
    if (cycler := cycler_of(table)) is None:
        raise InputError(
            f"{where}: channel {channel}'s driver, {table.driver}, has no schedules of its own; "
            "those are for arbin-cti, maccor and neware-bts"
        )
    if sensor := campaign.bench.sensor(channel, "voltage"):
        raise InputError(
            f"{where}: a followed channel's voltage is the cycler's; to record and guard sensor "
            f"{sensor} beside it, give it on_cell = false, trip_below and trip_above"
        )
    try:
        cycler.check_schedule(schedule or "")
    except ValueError as error:
        raise InputError(f"{where}: {error}") from None
