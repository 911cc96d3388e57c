"""What the architecture page says of the controller's rooms, beyond import-linter's reach."""

import ast

from tests.support import ROOT

ROOMS = ("scheduler", "channel", "plan", "safety", "bench")


def nodes(folder, kind):
    for path in (ROOT / "rig" / folder).rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        yield from ((path, node) for node in ast.walk(tree) if isinstance(node, kind))


def test_only_the_safety_room_makes_a_trip():
    calls = nodes("", ast.Call)
    rooms = {path.parent.name for path, call in calls if getattr(call.func, "id", "") == "Trip"}
    assert rooms == {"safety"}


def test_every_class_in_the_rooms_says_what_it_is():
    classes = [node for room in ROOMS for _, node in nodes(room, ast.ClassDef)]
    assert len(classes) > 30
    assert [node.name for node in classes if not ast.get_docstring(node)] == []
