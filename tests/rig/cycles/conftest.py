from tests.rig.report.conftest import lab

__all__ = ["lab"]
