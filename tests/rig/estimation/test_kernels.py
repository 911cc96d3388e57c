from types import SimpleNamespace

from estimators.methods.ah import AmpereHours
from rig.estimation import kernels
from rig.estimation.processes import Child


def test_a_child_compiles_the_kernels_that_this_process_has_not_loaded(monkeypatch):
    done, do = [], Child.do
    monkeypatch.setattr(Child, "do", lambda child, name: done.append((name, do(child, name))))
    kernels.compile_kernel("ah")
    with kernels._one_child:  # as while another channel's child is at work
        kernels.compile_apart(["ah", "mine.py:Mine"])
    assert not done
    monkeypatch.setattr(AmpereHours, "kernel", SimpleNamespace(signatures=[]))
    kernels.compile_apart(["ah", "mine.py:Mine"])
    assert done == [("ah", None)]
