from numba.core.caching import CacheImpl

from estimators.jit import jit


def test_a_kernel_runs_where_no_folder_can_hold_its_cache(monkeypatch):
    monkeypatch.setattr(CacheImpl, "_locator_classes", [])

    def double(value):
        return 2 * value

    assert jit(double)(2.0) == 4.0
