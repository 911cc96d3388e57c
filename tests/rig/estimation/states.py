"""A bank's state as a resume gets it."""

import json

from db.records import Batch
from rig.estimation.journal import made_whole


def saved(bank):
    """For a bank that has not been saved before."""
    batch = Batch(1, "ch1", 1)
    stored = json.dumps([bank.state(batch), batch.estimator_states], allow_nan=False)
    return made_whole(*json.loads(stored))
