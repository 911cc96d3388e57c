from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from threading import Barrier

import pytest

from db import Database, DatabaseError, timing
from db.errors import UnavailableError
from db.queue import Queue
from db.records import Batch
from tests.db.helpers import NOON, lost_acknowledgement, outage, write

HOUR = timedelta(hours=1)
CHANNELS = ("ch1", "ch2", "ch3")


def submit(queue, *channels, bench="bench", now=NOON, **options):
    serials = {channel: f"cell on {channel}" for channel in channels or ["ch1"]}
    return queue.submit("job", bench, serials, {"tests": []}, 3600.0, now=now, **options)


def claim(queue, now=NOON, free=CHANNELS, **options):
    job = queue.claim("bench", "host", free, now, **options)
    return job and job["id"]


def end(database, campaign_id, status="completed"):
    news = {"lane": {"status": status}, "campaign": {"status": status}}
    channels = database.campaign(campaign_id)["channels"]
    write(database, *(Batch(campaign_id, channel, **news) for channel in channels))


def shown(queue, campaign_id, now=NOON):
    return next(job for job in queue.forecast(now) if job["id"] == campaign_id)


def test_jobs_start_by_priority_then_age_when_due_and_on_their_own_bench(database, queue):
    old, young, urgent = submit(queue), submit(queue), submit(queue, priority=5)
    later = submit(queue, priority=9, start_at=NOON + HOUR)
    submit(queue, bench="other")
    simulated = submit(queue, virtual=True)
    for expected in (urgent, old, young):
        assert (claim(queue), claim(queue)) == (expected, None)
        end(database, expected)
    assert claim(queue) is None
    assert claim(queue, NOON + HOUR, free=["ch2"]) is None
    assert (claim(queue, NOON + HOUR), claim(queue, virtual=True)) == (later, simulated)


def test_small_jobs_do_not_starve_a_wide_one_of_higher_priority(database, queue):
    running = submit(queue, "ch1", owner="host")
    wide = submit(queue, "ch1", "ch2", priority=1)
    submit(queue, "ch2")
    apart = submit(queue, "ch3")
    assert (claim(queue), claim(queue)) == (apart, None)
    end(database, running)
    assert claim(queue) == wide


def test_a_trip_holds_its_channel_and_no_other_until_it_is_cancelled(database, queue):
    tripped = submit(queue, "ch1", owner="host")
    write(database, Batch(tripped, "ch1", 1, run={"status": "tripped"}))
    end(database, tripped, "tripped")
    wide, small = submit(queue, "ch1", "ch2", priority=1), submit(queue, "ch2")
    assert claim(queue) == small
    end(database, small)
    assert claim(queue, NOON + 9999 * HOUR) is None
    assert shown(queue, wide)["waiting"] == "ch1 is held by campaign 1, which is tripped"
    assert shown(queue, wide)["expected_start"] is None
    with pytest.raises(DatabaseError, match="rig resume 1"):
        queue.request(tripped, "resume")
    queue.request(tripped, "cancel")
    assert database.campaign(tripped)["status"] == "cancelled"
    assert database.run(1)["status"] == "tripped"
    assert claim(queue) == wide


def test_a_job_follows_another_only_once_that_has_completed(database, queue):
    first = submit(queue, "ch1", owner="host")
    second = submit(queue, "ch2", after_id=first)
    assert claim(queue) is None
    end(database, first)
    assert claim(queue) == second


@pytest.mark.parametrize("status", ["failed", "cancelled"])
def test_the_queue_says_when_a_job_follows_one_that_will_never_complete(sqlite, status):
    queue = Queue(sqlite)
    first = submit(queue, owner="host")
    second = submit(queue, after_id=first)
    end(sqlite, first, status)
    assert claim(queue) is None
    assert f"ended as {status}" in shown(queue, second)["waiting"]
    with pytest.raises(DatabaseError, match="nothing can follow it"):
        submit(queue, after_id=first)
    queue.request(second, "resume")
    assert claim(queue) == second


def test_missed_occurrences_run_once_and_cancelling_the_next_ends_the_series(database, queue):
    first = submit(queue, "ch2", "ch1", cron="0 6 * * *", timezone="Asia/Tokyo")
    assert database.campaign(first)["start_at"] == NOON + 9 * HOUR
    assert claim(queue) is None
    assert claim(queue, NOON + 240 * HOUR) == first
    end(database, first)
    (waiting,) = queue.forecast(NOON)
    assert (waiting["start_at"], waiting["channels"]) == (NOON + 249 * HOUR, ["ch2", "ch1"])
    assert database.lanes(waiting["id"])[0]["serial"] == "cell on ch1"
    assert "ends its schedule" in queue.request(waiting["id"], "cancel")
    assert (claim(queue, NOON + 999 * HOUR), queue.forecast(NOON)) == (None, [])


@pytest.mark.parametrize(
    ("after", "expected"),
    [
        ("2030-03-30 12:00", "2030-03-31 01:00"),  # 02:30 does not exist: it runs at 03:00
        ("2030-03-31 01:00", "2030-04-01 00:30"),
        ("2030-10-26 12:00", "2030-10-27 00:30"),  # 02:30 comes twice: it runs at the first
        ("2030-10-27 00:30", "2030-10-28 01:30"),
        ("2030-10-27 01:10", "2030-10-28 01:30"),
    ],
)
def test_a_daily_job_runs_once_when_the_clocks_change(after, expected):
    after, expected = (datetime.fromisoformat(f"{text}Z") for text in (after, expected))
    assert timing.next_occurrence("30 2 * * *", "Europe/Berlin", after) == expected


def test_a_start_time_without_a_zone_is_in_the_given_one():
    start_at = timing.first_start(NOON.replace(tzinfo=None), None, "America/New_York", NOON)
    assert start_at == datetime(2030, 1, 7, 17, tzinfo=UTC)


def test_a_bad_submission_is_refused_and_stores_nothing(sqlite):
    for options, reason in (
        ({"cron": "61 * * * *"}, "not valid"),
        ({"cron": "0 0 30 2 *"}, "not valid|never"),
        ({"cron": "0 6 * * *", "timezone": "Mars/Olympus"}, "unknown time zone"),
        ({"timezone": "../Europe"}, "unknown time zone"),
        ({"after_id": 4}, "no campaign 4"),
        ({"priority": 10**12}, "priority"),
    ):
        with pytest.raises(DatabaseError, match=reason):
            submit(Queue(sqlite), **options)
    assert sqlite.campaigns() == []


def test_a_held_job_waits_without_holding_its_channel(database, queue):
    held, other = submit(queue), submit(queue)
    queue.request(held, "pause")
    assert claim(queue) == other
    end(database, other)
    assert claim(queue) is None
    assert "held" in shown(queue, held)["waiting"]
    queue.request(held, "resume")
    assert claim(queue) == held
    with pytest.raises(DatabaseError, match="nothing to pause"):
        queue.request(other, "pause")


def test_requests_reach_a_running_campaign_once_and_a_cancel_is_never_lost(database, queue):
    job = submit(queue, "ch1", "ch2", owner="host")
    queue.request(job, "cancel", "ch2")
    queue.request(job, "pause")
    expected = [(job, "ch1", "pause"), (job, "ch2", "cancel")]
    with outage(database):
        assert queue.take_requests([job]) == expected
    assert (queue.take_requests([job]), queue.take_requests([job])) == (expected, [])
    with pytest.raises(DatabaseError, match="no channel 'ch9'"):
        queue.request(job, "pause", "ch9")


def test_only_one_host_adopts_an_interrupted_campaign(database, queue):
    job = submit(queue, owner="dead")
    end(database, job, "interrupted")
    assert (queue.adopt(job, "dead", "one"), queue.adopt(job, "dead", "other")) == (True, False)
    assert [job["owner"] for job in queue.unfinished("bench")] == ["one"]
    queue.request(job, "cancel")
    assert (queue.adopt(job, "one", "other"), queue.unfinished()) == (False, [])


def test_a_claim_whose_acknowledgement_was_lost_goes_to_its_owner_alone(database, queue):
    job = submit(queue)
    with lost_acknowledgement(database, "deciding"), pytest.raises(UnavailableError):
        claim(queue)
    assert Queue(database).claim("bench", "rival", CHANNELS, NOON + 9999 * HOUR) is None
    assert [found["owner"] for found in Queue(database).unfinished("bench")] == ["host"]
    assert (claim(queue), claim(queue)) == (job, None)


def test_two_hosts_racing_for_100_jobs_run_each_once(url, queue):
    channels = [f"ch{n}" for n in range(100)]
    jobs = [submit(queue, channel) for channel in channels]
    together = Barrier(2, timeout=60)

    def host(name):
        with Database(url) as database:
            own = Queue(database)
            claims = [
                (together.wait(), own.claim("bench", name, channels, NOON)) for _ in range(51)
            ]
        return [job["id"] for _, job in claims if job]

    with ThreadPoolExecutor(2) as pool:
        one, other = pool.map(host, ["one", "other"])
    assert sorted(one + other) == jobs
    assert [job["id"] for job in queue.unfinished() if job["owner"] == "one"] == one


def test_the_forecast_lines_jobs_up_as_they_will_be_claimed(database, queue):
    running = submit(queue, "ch1", owner="host")
    write(database, Batch(running, "ch1", lane={"live": {"progress": 0.5}}))
    small = submit(queue, "ch2")
    wide = submit(queue, "ch1", "ch2", priority=1)
    following = submit(queue, bench="other", after_id=small)
    timed = submit(queue, "ch3", start_at=NOON + 9 * HOUR)
    hours = [
        (job["id"], (job["expected_start"] - NOON) / HOUR, (job["expected_end"] - NOON) / HOUR)
        for job in queue.forecast(NOON)
    ]
    assert hours == [
        (running, 0, 0.5),
        (wide, 0.5, 1.5),
        (small, 1.5, 2.5),
        (following, 2.5, 3.5),
        (timed, 9, 10),
    ]
