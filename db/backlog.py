"""Who goes next on a bench, and when the rest can expect to. No I/O."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from db.records import Record
from db.status import LIVE, RESUMABLE, Status

_NEVER = datetime.max.replace(tzinfo=UTC)

BenchChannel = tuple[str, bool, str]  # Bench, whether it is the simulated one, channel.


@dataclass
class Backlog:
    """Campaigns that have not ended, each with `after_status`, and the lanes that hold channels."""

    jobs: list[Record]
    lanes: list[Record]

    def next_job(self, free_channels: Collection[str], now: datetime) -> Record | None:
        """The job to start now, in a backlog of one bench.

        One that waits for running work keeps its channels from those behind it, or small jobs
        would starve it. One that waits for a person keeps none.
        """
        free = set(free_channels) - {lane["channel"] for lane in self.lanes}
        latched = {lane["channel"] for lane in self.lanes if _halt(lane) in RESUMABLE}
        for job in self._queued():
            channels = set(job["channels"])
            if (job["start_at"] or now) > now or job["after_status"] not in (
                None,
                Status.COMPLETED,
            ):
                continue
            if channels <= free:
                return job
            if not channels & latched:
                free -= channels
        return None

    def forecast(self, now: datetime) -> list[Record]:
        """Every job with `expected_start`, `expected_end` and `waiting`, the soonest first."""
        free_at = {_bench_channel(lane, lane["channel"]): _NEVER for lane in self.lanes}
        spans: dict[int, tuple[datetime, datetime]] = {}
        for job in self.jobs:
            if job["started_at"]:
                own = [lane for lane in self.lanes if lane["campaign_id"] == job["id"]]
                ends = {
                    _bench_channel(job, lane["channel"]): _lane_end(job, lane, now) for lane in own
                }
                spans[job["id"]] = job["started_at"], max(ends.values(), default=now)
                free_at |= ends
        self._play_queue(free_at, spans, now)
        shown = [(spans.get(job["id"], (_NEVER, _NEVER)), job) for job in self.jobs]
        return [
            job
            | {"expected_start": _known(start), "expected_end": _known(end)}
            | {"waiting": self._reason(job, now)}
            for (start, end), job in sorted(shown, key=lambda pair: (pair[0][0], pair[1]["id"]))
        ]

    def _queued(self) -> list[Record]:
        queued = [job for job in self.jobs if job["status"] == Status.QUEUED]
        return sorted(queued, key=lambda job: (-job["priority"], job["id"]))

    def _play_queue(
        self,
        free_at: dict[BenchChannel, datetime],
        spans: dict[int, tuple[datetime, datetime]],
        now: datetime,
    ) -> None:
        """Place the queued jobs as `next_job` would, if each takes as long as expected."""

        def due(job: Record) -> datetime:
            done = job["after_status"] in (None, Status.COMPLETED)
            after = now if done else spans.get(job["after_id"], (_NEVER, _NEVER))[1]
            return max(now, job["start_at"] or now, after)

        def start(job: Record) -> datetime:
            return max([due(job), *(free_at.get(place, now) for place in _bench_channels(job))])

        waiting = self._queued()
        while waiting := [job for job in waiting if job["id"] not in spans]:
            chosen = min(waiting, key=start)
            if (moment := start(chosen)) == _NEVER:
                return
            for rival in reversed(waiting[: waiting.index(chosen)]):
                if (
                    due(rival) <= moment
                    and start(rival) < _NEVER
                    and _bench_channels(rival) & _bench_channels(chosen)
                ):
                    chosen, moment = rival, start(rival)
            end = _later(moment, chosen["duration_s"])
            spans[chosen["id"]] = moment, end
            free_at |= dict.fromkeys(_bench_channels(chosen), end)

    def _reason(self, job: Record, now: datetime) -> str | None:
        """Why a job that has not started does not start."""
        if job["started_at"]:
            return None
        if job["status"] == Status.PAUSED:
            return f"held; `rig resume {job['id']}` releases it"
        after = f"campaign {job['after_id']}"
        if job["after_status"] in (Status.FAILED, Status.CANCELLED):
            return (
                f"{after}, which it follows, ended as {job['after_status']}; "
                f"`rig resume {job['id']}` lets it start all the same"
            )
        if job["after_status"] not in (None, Status.COMPLETED):
            return f"follows {after}, which is {job['after_status']}"
        if (job["start_at"] or now) > now:
            return "not due yet"
        holders = [
            lane
            for lane in self.lanes
            if _bench_channel(lane, lane["channel"]) in _bench_channels(job)
        ]
        if lane := max(holders, key=lambda lane: _halt(lane) is not None, default=None):
            state = _halt(lane) or Status.RUNNING
            return f"{lane['channel']} is held by campaign {lane['campaign_id']}, which is {state}"
        return f"for its turn, and for `rig serve` on bench {job['bench']}"


def holds_channel(lane: Record) -> bool:
    """A trip holds its channel until someone resumes or cancels it, whatever else has ended."""
    unfinished = LIVE + RESUMABLE
    return bool(
        lane["status"] == Status.TRIPPED
        or (lane["status"] in unfinished and lane["campaign_status"] in unfinished)
    )


def _halt(lane: Record) -> str | None:
    """The status that keeps a lane from making progress, if any."""
    statuses = (lane["status"], lane["campaign_status"])
    halts = (status for status in (*RESUMABLE, Status.PAUSED) if status in statuses)
    return lane.get("absent") or next(halts, None)


def _lane_end(job: Record, lane: Record, now: datetime) -> datetime:
    if _halt(lane) or job["duration_s"] is None:
        return _NEVER
    progress = (lane["live"] or {}).get("progress")
    if progress is not None and 0 < progress <= 1:
        return _later(now, job["duration_s"] * (1 - progress))
    return max(now, _later(job["started_at"], job["duration_s"]))


def _later(moment: datetime, duration_s: float | None) -> datetime:
    try:
        return _NEVER if duration_s is None else moment + timedelta(seconds=duration_s)
    except OverflowError:
        return _NEVER


def _known(moment: datetime) -> datetime | None:
    return None if moment == _NEVER else moment


def _bench_channel(record: Record, channel: str) -> BenchChannel:
    return record["bench"], record["virtual"], channel


def _bench_channels(job: Record) -> set[BenchChannel]:
    return {_bench_channel(job, channel) for channel in job["channels"]}
