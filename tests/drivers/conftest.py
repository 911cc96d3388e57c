from contextlib import ExitStack

import pytest

from tests.drivers.benches import simulated


@pytest.fixture
def bench_for(tmp_path):
    """Makes simulated benches, and takes them down afterwards."""
    with ExitStack() as stack:
        yield lambda variant, **keys: stack.enter_context(simulated(variant, tmp_path, **keys))


@pytest.fixture(params=[False, True], ids=["in-process", "served"])
def bench(request, bench_for, variant):
    """The test's `variant`, in process and then over a real socket or pseudo-terminal."""
    return bench_for(variant, served=request.param)
