"""The public surface as text. Run as a script, it lists that of the installed cellrig.

A line is a name, with what it takes in brackets. As in Python, `=` marks what is optional, and
what comes before `*` may be given by position. `/name` can only be given so.
"""

import dataclasses
import importlib
import inspect
import re
import tempfile
import typing
from pathlib import Path

PACKAGES = ("rig", "rig.files", "db", "drivers", "estimators", "estimators.identifiers", "profiles")


def listing():
    parts = (_python, _results, _commands, _files, _profiles, _estimators, _routes)
    return "".join(f"{line}\n" for part in parts for line in sorted(set(part())))


def broken(released, present):
    """What a program written against one listing would miss in another."""
    before, after = _parse(released), _parse(present)
    return [
        f"{name}: {problem}"
        for name, takes in before.items()
        for problem in (_changes(takes, after[name]) if name in after else ["gone"])
    ]


class Takes(typing.NamedTuple):
    positional: list[str]
    names: set[str]
    required: set[str]


def _parse(text):
    found = {}
    for line in text.splitlines():
        name, _, inside = line.removesuffix(")").partition("(")
        words = inside.split(", ") if inside else []
        names = [word.removesuffix("=") for word in words]
        positional = names[: names.index("*")] if "*" in names else names
        required = {word for word in words if not word.endswith("=")}
        found[name] = Takes(positional, set(names) - {"*"}, required - {"*"})
    return found


def _changes(old, new):
    pairs = zip(old.positional, new.positional, strict=False)
    renamed = {was: now for was, now in pairs if was.startswith("/")}
    for name in sorted(old.names - new.names - renamed.keys()):
        yield f"{name} is gone"
    for place, name in enumerate(old.positional):
        if name in new.names and new.positional[place : place + 1] != [name]:
            yield f"{name} has moved"
    for name in sorted(new.required - {renamed.get(name, name) for name in old.required}):
        yield f"{name} is newly required"


def _line(name, positional=(), named=()):
    """Both sequences hold pairs: a name, and whether it is required."""
    pairs = [*positional, *([("*", True), *sorted(named)] if named else [])]
    words = ", ".join(word + "=" * (not required) for word, required in pairs)
    return f"{name}({words})" if words else name


def _python():
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            thing = getattr(module, name)
            yield _callable(f"python {package}.{name}", thing)
            for member in _members(thing) if inspect.isclass(thing) else ():
                yield _callable(f"python {package}.{name}.{member}", getattr(thing, member, None))


def _callable(name, thing):
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return name
    positional, named = [], []
    for p in parameters:
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            named.append(("*args" if p.kind == p.VAR_POSITIONAL else "**keywords", False))
        else:
            word = "/" * (p.kind == p.POSITIONAL_ONLY) + p.name
            (named if p.kind == p.KEYWORD_ONLY else positional).append((word, p.default is p.empty))
    return _line(name, positional, named)


def _members(cls):
    """Those that the project defines, in the class or in a base."""
    ours = [base for base in cls.__mro__ if base.__module__.partition(".")[0] in PACKAGES]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    return [name for name in names if not name.startswith("_")]


def _results():
    import rig

    for name in ("run_campaign", "compare"):
        yield from _fields(
            f"result rig.{name}",
            inspect.signature(getattr(rig, name), eval_str=True).return_annotation,
        )


def _fields(name, kind):
    for inner in typing.get_args(kind):
        yield from _fields(name, inner)
    if dataclasses.is_dataclass(kind) or hasattr(kind, "_fields"):
        hints = typing.get_type_hints(kind)
        yield _line(name, [(field, False) for field in getattr(kind, "_fields", ())])
        for member in _members(kind):
            nested = list(_fields(f"{name}.{member}", hints.get(member)))
            yield from nested or [_callable(f"{name}.{member}", getattr(kind, member, None))]


def _commands():
    import typer.main

    from rig.cli import app

    return _command("command rig", typer.main.get_command(app))


def _command(name, command):
    positional, flags = [], []
    for p in command.params:
        if p.param_type_name == "argument":
            positional.append((p.name, p.required))
            spellings = [p.name]
        else:
            spellings = [*p.opts, *p.secondary_opts]
            flags += [(s, p.required and s == max(spellings, key=len)) for s in spellings]
        label = max(spellings, key=len)
        if p.multiple or p.nargs == -1:
            yield f"{name} {label} repeats"
        if getattr(p, "is_flag", False):
            yield f"{name} {label} takes no value"
    yield _line(name, positional, flags)
    for word, inner in getattr(command, "commands", {}).items():
        yield from _command(f"{name} {word}", inner)


def _files():
    from drivers import lookup
    from drivers.registry import driver_names
    from rig.config.bench import Bench
    from rig.config.campaign import CampaignFile
    from rig.config.cell import BUILT_IN, Cell
    from rig.config.faults import FaultFile

    models = {"bench": Bench, "campaign": CampaignFile, "cell": Cell, "faults": FaultFile}
    for kind, table in {"tester": "channels", "chamber": "chambers", "sensor": "sensors"}.items():
        for name in driver_names(kind):
            models[f"bench.{table}.*[{name}]"] = lookup(kind, name).options
    for name, model in models.items():
        schema = model.model_json_schema()
        yield from _keys(f"file {name}", schema, schema.get("$defs", {}))
    yield from (f"file campaign.cell = {name}" for name in BUILT_IN)


def _keys(path, schema, definitions, within=()):
    """A line for each table and each fixed choice. A table that nests itself is followed once."""
    if reference := schema.get("$ref"):
        if within.count(reference) < 2:
            target = definitions[reference.rpartition("/")[2]]
            yield from _keys(path, target, definitions, (*within, reference))
        return
    if keys := schema.get("properties"):
        yield _line(path, named=[(key, key in schema.get("required", ())) for key in keys])
    for choice in schema.get("enum", [schema["const"]] if "const" in schema else []):
        yield f"{path} = {choice}"
    inside = [(f"{path}.{key}", inner) for key, inner in (keys or {}).items()]
    inside += [(path, inner) for word in ("anyOf", "oneOf") for inner in schema.get(word, ())]
    inside += [(path, schema.get("items")), (f"{path}.*", schema.get("additionalProperties"))]
    for place, inner in inside:
        if isinstance(inner, dict):
            yield from _keys(place, inner, definitions, within)


def _profiles():
    from profiles import PROFILE_NAMES, CellSpec, standard_profile

    cell = CellSpec(2.9, 10.4, 2.5, 4.2, 1.45, 0.05)
    for name in PROFILE_NAMES:
        parameters = standard_profile(name, cell).parameters
        yield _line(f"profile {name}", named=[(key, False) for key in parameters])


def _estimators():
    from estimators import ESTIMATOR_NAMES, CellModel, create_estimator

    model = CellModel.generic("nmc", 2.9)
    for name in ESTIMATOR_NAMES:
        settings = create_estimator(name, model, 0.5, 2.9).settings
        yield _line(f"estimator {name}", named=[(key, False) for key in settings])


def _routes():
    from db import Database
    from rig.web.access import Access
    from rig.web.app import create_app

    with tempfile.TemporaryDirectory() as folder, Database(Path(folder, "rig.db")) as database:
        paths = create_app(database, Access("token", False)).openapi()["paths"]
    for path, methods in paths.items():
        for method, route in methods.items():
            parameters = route.get("parameters", [])
            query = [(p["name"], p["required"]) for p in parameters if p["in"] == "query"]
            for spelt in _spellings(path, parameters):
                yield _line(f"route {method.upper()} {spelt}", named=query)


def _spellings(path, parameters):
    """A path with each of its fixed choices. A client never sees the names of the other parts."""
    paths = [path]
    for p in parameters:
        if p["in"] == "path" and (choices := p["schema"].get("enum")):
            paths = [each.replace(f"{{{p['name']}}}", c) for each in paths for c in choices]
    return [re.sub(r"\{\w+\}", "{}", each) for each in paths]


if __name__ == "__main__":
    print(listing(), end="")
