from hypothesis import given
from hypothesis import strategies as st

from rig.bench.chamber import ChamberTurns


def test_a_chamber_moves_only_when_its_last_holder_lets_go():
    queue = ChamberTurns(patience_s=100)
    for channel, temperature_c in (("a", 25), ("b", 25), ("c", 5)):
        queue.request(channel, temperature_c, 0)
    queue.release("a", 1)
    assert (queue.target_c, queue.holds("c")) == (25, False)
    queue.release("b", 2)
    assert (queue.target_c, queue.holds("c")) == (5, True)


def test_work_at_the_present_temperature_goes_first_until_patience_runs_out():
    queue = ChamberTurns(patience_s=100)
    queue.request("busy", 25, 0)
    queue.request("cold", 5, 10)
    queue.request("busy", 25, 109)
    assert queue.holds("busy")
    queue.request("busy", 25, 111)
    assert (queue.holds("busy"), queue.holds("cold"), queue.target_c) == (False, True, 5)


@given(st.lists(st.tuples(st.sampled_from("abcd"), st.sampled_from([5, 15, 25, None]))))
def test_holders_always_agree_and_every_waiter_gets_a_turn(requests):
    queue, wanted = ChamberTurns(patience_s=3), {}
    for now, (channel, temperature_c) in enumerate(requests):
        wanted[channel] = temperature_c
        queue.request(channel, temperature_c, now)
        assert all(wanted[c] in (None, queue.target_c) for c in wanted if queue.holds(c))
    # Each holder comes straight back for more of the same, which starves a naive queue.
    unserved = set(wanted)
    for now in range(len(requests), len(requests) + 30):
        for channel in [c for c in wanted if queue.holds(c)]:
            unserved.discard(channel)
            queue.request(channel, wanted[channel], now)
    assert not unserved
