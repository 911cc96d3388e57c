"""A large bench under the 256 open files that a macOS shell allows."""

import pytest

from rig.bench.bench import OpenBench
from rig.bench.stopping import switch_off
from rig.clock import RealClock
from rig.config.bench import load_bench
from tests.rig.benches import write_bench

resource = pytest.importorskip("resource")


@pytest.mark.parametrize(
    "use", [lambda bench: OpenBench(bench, RealClock()), lambda bench: switch_off(bench, [], 0.0)]
)
def test_working_or_stopping_a_bench_raises_a_low_limit(tmp_path, use):
    write_bench(tmp_path)
    bench = load_bench(tmp_path / "bench.toml")
    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, before[1]))
    try:
        use(bench)
        assert resource.getrlimit(resource.RLIMIT_NOFILE)[0] >= 1024
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, before)
