"""The `labd` command."""

import shlex
import signal
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

import labd
from labctl.cli.output import escape_what_cannot_be_printed, print_json
from labd.cli import file_commands
from labd.cli.remedies import REMEDIES
from labd.errors import LabError, printable, worded
from labd.platform.addresses import candidate_addresses, own_folder, user_socket
from labd.platform.folders import usual_inventory, usual_state
from labd.platform.processes import HANG_UP, STOP_SIGNALS
from labd.protocol.web import WEB_PORT

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False)
_FILES = "With no daemon"
_LAB = "A lab"
app.command(rich_help_panel=_FILES)(file_commands.fit)
app.command(rich_help_panel=_FILES)(file_commands.capture)
app.command(rich_help_panel=_FILES)(file_commands.chain)
app.command(rich_help_panel=_FILES)(file_commands.export)
app.command(rich_help_panel=_FILES)(file_commands.render)
app.command(rich_help_panel=_FILES)(file_commands.evaluate)

InventoryOption = Annotated[
    Path | None,
    typer.Option(
        envvar="LABD_INVENTORY",
        help="The folder with lab.toml.",
        show_default="this folder if it has one, else ~/.config/labd",
    ),
]
StateOption = Annotated[
    Path | None,
    typer.Option(envvar="LABD_STATE", help="The folder for the queue and results.", show_default="~/.local/share/labd"),
]


def _inventory_folder(given: Path | None) -> Path:
    return given or (Path.cwd() if Path("lab.toml").exists() else usual_inventory())


def _state_folder(given: Path | None) -> Path:
    return given or usual_state()


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"labd {labd.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Models guitar pedals and amplifiers: in a browser, from two recordings, or as a daemon that labctl drives."""


@app.command(rich_help_panel=_LAB)
def web(
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, show_default=f"the first free one from {WEB_PORT}")
    ] = None,
    browser: Annotated[bool, typer.Option(help="Open the link in your browser.")] = True,
    host: Annotated[
        str, typer.Option(metavar="IP", help="Where to listen. Beyond loopback it uses TLS.")
    ] = "127.0.0.1",
    url: Annotated[str | None, typer.Option(help="Its https:// address, behind a proxy or under another name.")] = None,
    certificate: Annotated[
        Path | None, typer.Option(help="A PEM file for TLS.", show_default="a self-signed one")
    ] = None,
    private_key: Annotated[Path | None, typer.Option(help="The certificate's key, if that is apart.")] = None,
    shared: Annotated[
        bool, typer.Option("--shared", help="Only serve other people's links: make none, and start no lab.")
    ] = False,
    connect: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A running lab.", show_default="as labctl finds it")
    ] = None,
    inventory: InventoryOption = None,
    state: StateOption = None,
) -> None:
    """Use the lab in a browser. If none is running, this starts your own."""
    from labctl.connection import find_daemon
    from labd.cli.personal_lab import is_answering, personal_lab
    from labweb import server

    options = server.Options(host, port, url, certificate, private_key, shared, browser)
    address = connect or find_daemon()
    # Closing the terminal must end the lab in good order too.
    if HANG_UP:
        signal.signal(HANG_UP, signal.getsignal(signal.SIGTERM))
    with ExitStack() as cleanup:
        if not (connect or shared or address.startswith("tcp://") or is_answering(address)):
            address = candidate_addresses()[0]
            log_path = own_folder() / "labd.log"
            cleanup.enter_context(personal_lab(address, _inventory_folder(inventory), _state_folder(state), log_path))
        elif (inventory or state) and not shared:
            print("A lab is running already, so it is used with its own folders.", file=sys.stderr)
        server.serve(address, options)


@app.command(rich_help_panel=_LAB)
def serve(
    inventory: InventoryOption = None,
    state: StateOption = None,
    listen: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ADDRESS", help="An ipc:// or tcp:// address. May be repeated.", show_default="your own socket"
        ),
    ] = None,
) -> None:
    """Run the lab until stopped."""
    from labd.platform.systemd import start_logging
    from labd.server import daemon

    start_logging()
    daemon.serve(_inventory_folder(inventory), _state_folder(state), listen or [f"ipc://{user_socket()}"])


@app.command(rich_help_panel=_LAB)
def init(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Write a starter inventory that runs with no hardware."""
    from labd.inventory.create import create_inventory

    create_inventory(folder)
    print(f"Wrote a virtual lab to {folder}. Start it with\n  labd serve --inventory {shlex.quote(str(folder))}")
    print("and then, in another terminal,\n  labctl run overdrive --knob drive=0.7")


@app.command(rich_help_panel=_LAB)
def doctor(inventory: InventoryOption = None, state: StateOption = None) -> None:
    """Check the inventory, the audio interfaces and permissions, and say how to fix what is wrong."""
    from labd.cli.doctor import examine

    findings = list(examine(_inventory_folder(inventory), _state_folder(state)))
    for level, text in findings:
        print(f"{level:<8}{text}".replace("\n", "\n" + " " * 8))
    raise typer.Exit(any(level == "problem" for level, _ in findings))


@app.command(rich_help_panel=_LAB)
def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the lab and its results go.")] = Path("labd-demo"),
) -> None:
    """Run a virtual lab from start to finish, through the real daemon."""
    from labd.cli.demo import run_demo

    run_demo(out)


@app.command(rich_help_panel=_LAB)
def verify(state: StateOption = None) -> None:
    """Read every stored file and check it against its checksums and the index."""
    from labd.cli import maintenance

    count, problems = maintenance.verify(_state_folder(state))
    print(*problems, f"{count} files read, {len(problems)} problems.", sep="\n")
    raise typer.Exit(bool(problems))


@app.command(rich_help_panel=_LAB)
def reindex(state: StateOption = None) -> None:
    """Rebuild the index from the files. Stop the daemon first."""
    from labd.cli import maintenance

    count, remarks = maintenance.reindex(_state_folder(state))
    print(*remarks, f"{count} files indexed.", sep="\n")


@app.command(rich_help_panel=_LAB)
def backup(
    target: Annotated[Path, typer.Argument(metavar="DIR")],
    state: StateOption = None,
    inventory: InventoryOption = None,
    thorough: Annotated[bool, typer.Option("--thorough", help="Read the earlier copies again too.")] = False,
) -> None:
    """Copy the lab consistently, even while it runs. A second backup to the same folder adds only what is new."""
    from labd.cli import backup as backups

    folder = _state_folder(state)
    usual = _inventory_folder(None)
    inventory = inventory or backups.served_inventory(folder) or (usual if (usual / "lab.toml").exists() else None)
    copied = backups.backup(folder, target, inventory, thorough)
    summary = f"The backup holds the catalogue and {copied.files} files, with {len(copied.problems)} problems."
    advice = f"To restore, run `labd restore {shlex.quote(str(target))}`."
    print(*copied.problems, *copied.remarks, f"{summary} {advice}", sep="\n")
    raise typer.Exit(bool(copied.problems))


@app.command(rich_help_panel=_LAB)
def restore(
    source: Annotated[Path, typer.Argument(metavar="DIR")],
    state: StateOption = None,
    inventory: Annotated[
        Path | None, typer.Option(help="Where to put the backup's inventory, if no lab.toml is there.")
    ] = None,
    keep_keys: Annotated[
        bool, typer.Option("--keep-keys", help="Bring back the keys and tokens too, even revoked ones.")
    ] = False,
    undelete: Annotated[
        list[str] | None,
        typer.Option(metavar="ID|DEVICE", help="Also bring back this deleted result, deletion or device's results."),
    ] = None,
) -> None:
    """Bring back from a backup whatever the state folder lacks. Stop the daemon first."""
    from labd.cli import restore as restoring

    copied = restoring.restore(source, _state_folder(state), inventory, keep_keys, undelete or [])
    print(
        *copied.problems, *copied.remarks, f"{copied.files} files restored, {len(copied.problems)} problems.", sep="\n"
    )
    raise typer.Exit(bool(copied.problems))


def main() -> None:
    # Python's own handling of SIGTERM skips the cleaning up of temporary folders. The daemon sets its own.
    for stop in set(STOP_SIGNALS) - {signal.SIGINT}:
        signal.signal(stop, lambda number, _: sys.exit(128 + number))
    escape_what_cannot_be_printed()
    try:
        app(prog_name="labd")
        return
    except LabError as error:
        message = str(worded(error.message, REMEDIES))
    except OSError as error:
        message = f"{error}. Check the path, its permissions and the disk's free space."
    except MemoryError:
        message = "The machine ran out of memory. Use shorter audio."
    if "--json" in sys.argv:
        print_json({"error": printable(message), "code": None})
    sys.exit(f"labd: {message}")
