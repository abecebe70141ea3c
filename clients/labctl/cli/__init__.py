"""The `labctl` command."""

import gc
import sys
from typing import Annotated

import typer

import labd
from labctl.cli.commands import queue
from labctl.cli.output import escape_what_cannot_be_printed, print_json
from labctl.cli.overview import HELP, GroupedCommands
from labctl.remedies import COMMANDS
from labd.errors import LabError, worded
from labd.protocol.errors import RpcError


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"labctl {labd.__version__}")
        raise typer.Exit


def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


def _app_for(command: str) -> typer.Typer:
    app = typer.Typer(
        help=HELP,
        cls=GroupedCommands,
        callback=_options,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    # Scripts poll these three, and loading the other commands is a fifth of their time.
    if command not in ("status", "queue"):
        from labctl.cli.commands import listing

        app.add_typer(listing.app)
    if command not in ("status", "queue", "list"):
        from labctl.cli.commands import (
            bench,
            checks,
            datasheets,
            deleting,
            importing,
            nights,
            people,
            results,
            rigs,
            work,
        )

        for commands in (work, importing, bench, results, datasheets, rigs, deleting, nights, people):
            app.add_typer(commands.app)
        app.add_typer(checks.app, name="check")
        app.add_typer(nights.schedule_app, name="schedule")
        app.add_typer(people.key_app, name="key")
        app.add_typer(people.token_app, name="token")
    app.add_typer(queue.app)
    return app


def main() -> None:
    # Searching the modules for garbage, again and again and once more at exit, is a quarter of a short command's time.
    gc.freeze()
    escape_what_cannot_be_printed()
    try:
        _app_for("".join(sys.argv[1:2]))(prog_name="labctl")
    except BrokenPipeError:
        sys.exit(1)
    except (LabError, OSError) as error:
        if isinstance(error, LabError):
            message = str(worded(error.message, COMMANDS))
        else:
            message = f"{error.filename}: {error.strerror}. Check the path and its permissions."
        if "--json" in sys.argv:
            print_json({"error": message, "code": error.code if isinstance(error, RpcError) else None})
        sys.exit(f"labctl: {message}")
    finally:
        gc.freeze()
