"""The built-in estimators' states while a run goes on: saved seldom, with the samples since.

Together they can take 150 kB. In every checkpoint, that would be 30 GB a day for each channel.
"""

import base64
import struct
import uuid
from collections.abc import Callable, Iterator
from itertools import count
from typing import Any

from db.records import Batch, Record
from estimators.trace import Array
from rig.estimation.worker import Sample

_SAMPLE = struct.Struct("<4d")
_MOST_SAMPLES = 150
_made = count()


class Journal:
    """The samples that the estimators have taken since their states were last saved."""

    def __init__(self) -> None:
        self._states_id: str | None = None
        self._samples = bytearray()
        # The first stretch differs, or channels that end a soak together would save together.
        self._most = _MOST_SAMPLES - next(_made) * 37 % _MOST_SAMPLES

    def add(self, sample: Sample) -> None:
        self._samples += _SAMPLE.pack(*sample)

    def add_block(self, samples: Array) -> None:
        """A row for each part of a `Sample`."""
        self._samples += samples.T.astype("<f8").tobytes()

    def save(self, batch: Batch, states: Callable[[], Record]) -> Record:
        """Gives what the checkpoint holds. If that has grown long, the batch gets new states."""
        if self._states_id is None or len(self._samples) >= self._most * _SAMPLE.size:
            if self._states_id:
                self._most = _MOST_SAMPLES
            self._states_id, self._samples = uuid.uuid4().hex, bytearray()
            batch.estimator_states = {"id": self._states_id, "members": states()}
        return {"states": self._states_id, "samples": base64.b64encode(self._samples).decode()}


def made_whole(state: Record, stored: Record | None) -> Record:
    """A bank's state from a checkpoint, with the states that its journal refers to."""
    members, journal = dict(state["members"]), state.get("journal")
    if journal and stored and stored.get("id") == journal["states"]:
        for name, saved in stored["members"].items():
            if members[name] == {"state": None}:  # else it has retired since
                members[name] = saved | {"since": journal["samples"]}
    return state | {"members": members}


def samples_since(saved: Record) -> Iterator[tuple[Any, ...]]:
    """Those that one estimator's saved state has yet to take."""
    return _SAMPLE.iter_unpack(base64.b64decode(saved.get("since", "")))
