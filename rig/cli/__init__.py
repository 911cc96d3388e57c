"""The `rig` command. Command modules import heavy packages inside their functions."""

import atexit
import gc
import io
import os
import sys
from typing import Annotated, NoReturn

import typer

from rig.cli import (
    cycles,
    estimation,
    firmware,
    instruments,
    logs,
    operating,
    queueing,
    records,
    running,
    viewing,
)
from rig.cli.progress import showing_progress

__all__ = ["main"]

app = typer.Typer(
    help="Run battery test campaigns on real or simulated instruments, and score estimators.",
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for _group in (
    running,
    instruments,
    queueing,
    operating,
    records,
    cycles,
    estimation,
    firmware,
    viewing,
    logs,
):
    app.add_typer(_group.commands)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"cellrig {version('cellrig')}")
        raise typer.Exit


@app.callback()
def _before(
    db: Annotated[
        str | None, typer.Option(metavar="URL", help="Database, as each command's --db.")
    ] = None,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    if db:
        os.environ["RIG_DB"] = db


def main() -> None:
    """Exit codes: 0 done, 1 a run failed or tripped, 2 bad input, 130 interrupted."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a pipe's code page may lack a character
            stream.reconfigure(errors="replace")
    atexit.register(gc.freeze)  # collecting all that the compiler left would be a silent wait
    try:
        with showing_progress():
            app(prog_name="rig")
    except KeyboardInterrupt:
        sys.exit(130)
    except Exception as error:
        _explain(error)


def _explain(error: Exception) -> NoReturn:
    from db import DatabaseError
    from drivers import DriverError
    from estimators import EstimatorError
    from profiles import ProfileError
    from rig.errors import InputError, RigError

    if isinstance(error, InputError | ProfileError | EstimatorError | DatabaseError):
        code, message = 2, str(error)
    elif isinstance(error, RigError | DriverError):
        code, message = 1, str(error)
    elif isinstance(error, OSError):
        code, message = 2, f"{error.filename}: {error.strerror}" if error.filename else str(error)
    else:
        raise error
    print(f"error: {message}", file=sys.stderr)
    sys.exit(code)
