import itertools
import json
import math
import subprocess
import sys
from collections import Counter
from contextlib import closing

import numpy as np
import psutil
import pytest

from db.records import Batch
from estimators import ESTIMATOR_NAMES
from estimators.methods.ah import AmpereHours
from rig.errors import InputError
from rig.estimation import worker
from rig.estimation.bank import Bank
from rig.estimation.journal import made_whole
from rig.estimation.names import check_estimators, label
from rig.estimation.scenario import Scenario
from tests.rig.estimation.states import saved

RESUMABLE = """
class Resumable(Counter):
    def state(self):
        return {"soc": self.soc}

    def restore(self, data):
        self.soc = data["soc"]
"""


@pytest.fixture
def bank_of(model):
    def build(*names, scenario=None, realtime=False, **options):
        scenario = scenario or Scenario.exact(soc0=0.9)
        return closing(Bank({n: {} for n in names}, model, scenario, 2.0, realtime, **options))

    return build


def feed(bank, seqs):
    """1C at 10 Hz, so each sample takes 1/36000 of the charge."""
    for seq in seqs:
        bank.step(seq, seq / 10, -2.0, 3.9, math.nan)


def finished(bank, seqs=()):
    batch = Batch(1, "ch1", 1)
    feed(bank, seqs)
    bank.finish(batch)
    return batch


def counted(seqs):
    return pytest.approx(np.array([(seq, 0.9 - seq / 36000) for seq in seqs]), abs=1e-12)


def soc_rows(batch, name):
    return np.array([row[:2] for row in batch.estimates[name]])


def test_every_sample_is_estimated_and_parameters_are_logged_once_a_second(bank_of):
    with bank_of("ah", "fbc-daekf", steering="ah") as bank:
        batch = finished(bank, range(35))
        assert bank.soc == bank.latest()["ah"]["soc"] == pytest.approx(0.9 - 34 / 36000)
    assert soc_rows(batch, "ah") == counted(range(35))
    assert [row[0] for row in batch.parameters["fbc-daekf"]] == [0, 10, 20, 30]
    assert "ah" not in batch.parameters


def test_thinning_stores_fewer_estimates_but_counts_every_sample(bank_of):
    with bank_of("ah", every=10) as bank:
        assert soc_rows(finished(bank, range(35)), "ah") == counted([0, 10, 20, 30])


def test_a_resumed_bank_goes_on_as_if_it_had_never_stopped(bank_of):
    with bank_of("fbc-daekf", scenario=Scenario(), every=3) as bank:
        finished(bank, range(25))
        state, unbroken = saved(bank), finished(bank, range(25, 50))
    with bank_of("fbc-daekf", scenario=Scenario(), every=3, state=state) as bank:
        resumed = finished(bank, range(25, 50))
    np.testing.assert_array_equal(resumed.estimates["fbc-daekf"], unbroken.estimates["fbc-daekf"])
    np.testing.assert_array_equal(resumed.parameters["fbc-daekf"], unbroken.parameters["fbc-daekf"])


def checkpoints(bank, seqs):
    """One after every fourth sample, each with the states that were last put in a batch."""
    states = None
    for first in seqs[::4]:
        batch = finished(bank, range(first, first + 4))
        state = bank.state(batch)
        states = batch.estimator_states or states
        yield json.loads(json.dumps([state, states], allow_nan=False))


@pytest.mark.parametrize("count", [4, 100, 156, 160, 400])
def test_a_small_checkpoint_and_the_last_saved_states_resume_exactly(bank_of, count):
    with bank_of("default", "ah", scenario=Scenario()) as bank:
        *_, (state, states) = checkpoints(bank, range(count))
        unbroken = finished(bank, range(count, count + 120))
    with bank_of("default", "ah", scenario=Scenario(), state=made_whole(state, states)) as bank:
        resumed = finished(bank, range(count, count + 120))
    for name in ("default", "ah"):
        np.testing.assert_array_equal(resumed.estimates[name], unbroken.estimates[name])


def test_states_are_saved_every_15_s_and_checkpoints_stay_small(bank_of):
    with bank_of("default") as bank:
        found = list(checkpoints(bank, range(600)))
    _, *later, _ = Counter(states["id"] for _, states in found).values()
    assert set(later) == {38}  # 152 samples; the first stretch is shorter
    assert max(len(json.dumps(state)) for state, _ in found) < 8000


def test_banks_that_begin_together_do_not_save_their_states_together(bank_of):
    def first_stretch():
        with bank_of("ah") as bank:
            ids = [states["id"] for _, states in checkpoints(bank, range(200))]
        return ids.count(ids[0])

    assert len({first_stretch() for _ in range(3)}) == 3


def test_an_estimator_is_retired_rather_than_resumed_from_another_checkpoint_s_state(bank_of):
    with bank_of("ah") as bank:
        (_, old_states), *_, (state, _) = checkpoints(bank, range(200))
    with bank_of("ah", state=made_whole(state, old_states)) as bank:
        batch = finished(bank, range(200, 210))
    assert not batch.estimates
    assert "saved state is missing" in batch.events[0].message


@pytest.mark.parametrize("fail", [lambda: (math.nan,) * 8, lambda: 1 / 0])
def test_a_built_in_that_fails_is_retired_for_good(bank_of, monkeypatch, fail):
    steps, step = itertools.count(), AmpereHours.step
    monkeypatch.setattr(AmpereHours, "step", lambda *a: fail() if next(steps) == 5 else step(*a))
    with bank_of("ah", steering="ah") as bank:
        batch, state = finished(bank, range(9)), saved(bank)
        assert math.isnan(bank.soc) and not bank.latest()
    assert soc_rows(batch, "ah") == counted(range(5))
    assert [(event.kind, event.time_s) for event in batch.events] == [("estimator-retired", 0.5)]
    with bank_of("ah", state=state) as bank:
        assert not finished(bank, range(9, 12)).estimates


def test_each_way_of_failing_retires_only_that_estimator(bank_of, mine, monkeypatch):
    monkeypatch.setattr(worker, "ANSWER_LIMIT_S", 3.0)
    monkeypatch.setattr(worker, "LAG_LIMIT_S", 2.0)
    prefix = mine("""
        def failing(how):
            class Failing(Counter):
                def step(self, *sample):
                    return how() if self.steps == 600 else super().step(*sample)
            return Failing

        Raises, Nan = failing(lambda: 1 / 0), failing(lambda: float("nan"))
        Hangs, Exits = failing(lambda: time.sleep(1000)), failing(lambda: os._exit(3))

        class Slow(Counter):
            def step(self, *sample):
                time.sleep(0.4)
                return super().step(*sample)

        class Chatty(Counter):
            def step(self, *sample):
                print("hello", sys.stdin.read())
                os.write(1, b"hello")
                return super().step(*sample)
    """)
    reasons = {"Raises": "ZeroDivisionError", "Nan": "nan", "Hangs": "answer", "Exits": "code 3"}
    with bank_of(*(prefix + name for name in [*reasons, "Slow", "Chatty"]), "ah") as bank:
        batch = finished(bank, range(1200))
    *failed, slow = batch.events
    for (name, reason), event in zip(reasons.items(), failed, strict=True):
        assert f"mine.py:{name}" in event.message and reason in event.message
        assert (event.kind, event.time_s) == ("estimator-retired", 60.0)
        assert soc_rows(batch, f"mine.py:{name}") == counted(range(600))
    assert "mine.py:Slow" in slow.message and "behind" in slow.message
    assert soc_rows(batch, "mine.py:Chatty") == counted(range(1200))
    assert soc_rows(batch, "ah") == counted(range(1200))


def test_a_user_s_parameters_are_stored_only_if_they_are_a_circuit(bank_of, mine):
    prefix = mine("""
        import numpy

        def giving(make):
            class Giving(Counter):
                def parameters(self):
                    return make()
            return Giving

        Array, Short = giving(lambda: numpy.arange(6)), giving(lambda: (1, 2))
        Weights = giving(lambda: (weight for weight in range(9)))
    """)
    with bank_of(*(prefix + name for name in ("Array", "Short", "Weights"))) as bank:
        batch = finished(bank, range(3))
    assert len(batch.estimates) == 3 and not batch.events
    assert {name: rows[0][1:7] for name, rows in batch.parameters.items()} == {
        "mine.py:Array": (0, 1, 2, 3, 4, 5)
    }


def test_a_constructor_that_hangs_is_retired(bank_of, mine, monkeypatch):
    monkeypatch.setattr(worker, "START_LIMIT_S", 1.5)
    prefix = mine("""
        class Stuck(Counter):
            def __init__(self, *start):
                time.sleep(1000)
    """)
    with bank_of(prefix + "Stuck", "ah") as bank:
        batch = finished(bank, range(3))
    assert "did not start" in batch.events[0].message
    assert list(batch.estimates) == ["ah"]


def test_a_steering_estimator_is_up_to_date_on_the_virtual_clock(bank_of, mine):
    name = mine() + "Counter"
    with bank_of(name, steering=name) as bank:
        for seq in range(20):
            feed(bank, [seq])
            assert bank.soc == pytest.approx(0.9 - seq / 36000, abs=1e-12)


def test_a_frozen_child_holds_up_no_tick_and_loses_no_sample_over_a_resume(bank_of, mine):
    prefix, others = mine(RESUMABLE), set(psutil.Process().children(recursive=True))
    names = (prefix + "Resumable", prefix + "Counter")
    with bank_of(*names, realtime=True) as bank:
        finished(bank, range(10))
        for child in set(psutil.Process().children(recursive=True)) - others:
            child.suspend()
        feed(bank, range(10, 3000))  # far more than a pipe holds
        bank.collect(meanwhile := Batch(1, "ch1", 1))
        state = saved(bank)
    assert not meanwhile.estimates and not meanwhile.events
    with bank_of(*names, realtime=True, state=state) as bank:
        batch = finished(bank, range(3000, 3010))
    assert soc_rows(batch, "mine.py:Resumable") == counted(range(10, 3010))
    assert soc_rows(batch, "mine.py:Counter") == counted(range(10, 3010))
    [event] = batch.events
    assert event.kind == "estimator-restarted" and "mine.py:Counter" in event.message


def test_a_child_ignores_ctrl_c_and_ends_with_its_parent_even_when_hung(mine, model_file):
    prefix = mine("""
        import signal

        class Hangs(Counter):
            def step(self, *sample):
                signal.raise_signal(signal.SIGINT)
                print(os.getpid())
                time.sleep(1000)
    """)
    script = f"""if True:
        import sys
        from rig.estimation.worker import Recipe
        from rig.estimation.worker import Worker

        worker = Worker(Recipe({prefix + "Hangs"!r}, {{}}, sys.stdin.read(), 0.5, 2.0), "online")
        worker.feed([(0.0, 0.0, 3.7, 25.0)])
        list(worker.answers(wait=True))
    """
    command = [sys.executable, "-c", script]
    with (
        model_file.open() as model,
        subprocess.Popen(command, stdin=model, stderr=subprocess.PIPE) as parent,
    ):
        int(parent.stderr.readline())
        parent.kill()
        assert parent.communicate(timeout=60)[1] == b""  # the child holds this pipe while it lives


def test_a_label_drops_the_folder_on_any_system():
    names = ["ekf", "/lab/my.py:Mine", r"C:\lab\my.py:Mine"]
    assert [label(name) for name in names] == ["ekf", "my.py:Mine", "my.py:Mine"]


@pytest.mark.parametrize(
    ("estimators", "cause"),
    [
        ({"defualt": {}}, "did you mean 'default'"),
        ({"ah": {"gain": 2}}, "unknown setting 'gain'"),
        ({"ekf": {"soc0": 0.5}}, "set by the scenario"),
        ({"absent.py:Mine": {}}, "no file"),
        ({"a/my.py:Mine": {}, "b/my.py:Mine": {}}, "rename one"),
    ],
)
def test_bad_names_and_settings_are_refused_beforehand(estimators, cause):
    with pytest.raises(InputError, match=cause):
        check_estimators(estimators)


def test_a_setting_that_a_users_class_does_not_take_is_refused_beforehand(mine):
    with pytest.raises(InputError, match="bais"):
        check_estimators({mine() + "Counter": {"bais": 0.1}})


@pytest.mark.parametrize("every", [1, 7])
def test_a_simulation_s_blocks_give_the_rows_of_real_time_to_the_bit(bank_of, every):
    random = np.random.default_rng(1)
    time_s = np.cumsum(random.choice([0.1, 0.1, 0.13, 2.5], 2400)).tolist()
    current_a = np.repeat(random.uniform(-4, 2, 60), 40).tolist()
    readings = [
        (n + 1900, time_s[n], amps, 3.8 + 0.04 * amps, math.nan if n % 500 < 3 else 24.0)
        for n, amps in enumerate(current_a)
    ]

    def stored(realtime):
        with bank_of(*ESTIMATOR_NAMES, scenario=Scenario(), realtime=realtime, every=every) as bank:
            for start, end in itertools.pairwise([0, 700, 704, 810, 2400]):
                for reading in readings[start:end]:
                    bank.step(*reading)
                bank.collect(batch := Batch(1, "ch1", 1))
                members = bank.state(batch)["members"], bank.latest(), bank.health()
                yield repr((batch.estimates, batch.parameters, batch.events, members))
            yield batch.estimator_states["members"]

    assert list(stored(realtime=False)) == list(stored(realtime=True))


def test_a_resume_after_a_short_block_is_exact(bank_of):
    with bank_of("default", scenario=Scenario()) as bank:
        for first in (0, 200):  # after which the states are saved every 150 samples
            bank.state(batch := finished(bank, range(first, first + 200)))
        state = bank.state(short := finished(bank, range(400, 520)))
        unbroken = finished(bank, range(520, 700))
    assert short.estimator_states is None
    whole = made_whole(state, batch.estimator_states)
    with bank_of("default", scenario=Scenario(), state=whole) as bank:
        assert finished(bank, range(520, 700)).estimates == unbroken.estimates


def test_a_built_in_whose_soc_is_lost_inside_a_block_is_retired_there(bank_of, monkeypatch):
    def losing(self, *samples):
        estimates = replay(self, *samples)
        estimates[120:130, 0] = math.nan
        return estimates

    replay = AmpereHours.replay
    monkeypatch.setattr(AmpereHours, "replay", losing)
    with bank_of("ah") as bank:
        batch = finished(bank, range(200))
        assert not bank.latest() and not finished(bank, range(200, 400)).estimates
    assert soc_rows(batch, "ah") == counted(range(120))
    assert [(event.kind, event.time_s) for event in batch.events] == [("estimator-retired", 12.0)]
