"""The commands for a shared lab: bookings, keys, tokens, lockouts and the audit log."""

import socket
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from labctl.cli import options as o
from labctl.cli.formatting import local_time
from labctl.cli.output import emit, print_table, say
from labctl.client import Client
from labd.protocol.replacing import LISTING, require_room_for_file
from labd.protocol.replies import AuditEntry, Booking, Key, Lockout, Token
from labd.protocol.times import parse_duration, parse_time
from labd.protocol.web import WEB_PORT, web_link

app = typer.Typer()
key_app = typer.Typer(help="Keys for connecting over TCP.", no_args_is_help=True)
token_app = typer.Typer(help="Links that let a browser in.", no_args_is_help=True)
Override = Annotated[bool, typer.Option("--override", help="Admins only: take the time from whoever holds it.")]
Until = Annotated[str | None, typer.Option(metavar="WHEN", help='Such as "tomorrow 8am".')]


def _print_bookings(bookings: list[Booking]) -> None:
    rows = [(b.id, b.user, b.subject, local_time(b.start), local_time(b.end), b.note) for b in bookings]
    print_table(("booking", "user", "of", "from", "until", "note"), rows, "There are no bookings.")


def _end(start: datetime, until: str | None, length: str | None, length_option: str) -> datetime:
    if (until is None) == (length is None):
        raise typer.BadParameter(f"give either --until or {length_option}.")
    if until is None:
        return (start.astimezone(UTC) + parse_duration(str(length))).astimezone()
    # A bare time is the next one after the start, but "tomorrow" counts from today.
    return parse_time(until, after=start)


@app.command()
def book(
    device: Annotated[str | None, typer.Argument(metavar="[DEVICE]", help="The whole rig by default.")] = None,
    start: Annotated[str, typer.Option("--from", metavar="WHEN", help='Such as "22:00".')] = "now",
    until: Until = None,
    length: Annotated[str | None, typer.Option("--for", metavar="DURATION", help="Such as 2h.")] = None,
    rig: o.Rig = None,
    note: str = "",
    override: Override = False,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Reserve the rig, or one device."""
    begins = parse_time(start)
    ends = _end(begins, until, length, "--for")
    with Client(connect) as client:
        emit(
            client.book(begins, ends, device, note, override, rig), as_json, lambda booking: _print_bookings([booking])
        )


@app.command()
def bookings(
    ical: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write them as iCalendar.")] = None,
    force: o.Force = False,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """The present and future bookings."""
    with Client(connect) as client:
        found = client.bookings()
    if ical:
        from labctl.calendars import to_icalendar

        require_room_for_file(ical, LISTING, force)
        ical.write_bytes(to_icalendar(found))
    emit(found, as_json, _print_bookings)


@app.command()
def extend(
    booking_id: o.Id,
    until: Until = None,
    length: Annotated[str | None, typer.Option("--by", metavar="DURATION", help="Such as 30min.")] = None,
    override: Override = False,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Make a booking end later."""
    with Client(connect) as client:
        old_end = next((b.end for b in client.bookings() if b.id.startswith(booking_id)), datetime.now(UTC))
        extended = client.extend_booking(booking_id, _end(old_end, until, length, "--by"), override)
    emit(extended, as_json, lambda booking: _print_bookings([booking]))


@app.command()
def release(booking_id: o.Id, as_json: o.Json = False, connect: o.Connect = None) -> None:
    """Give a booking up."""
    with Client(connect) as client:
        emit(client.release_booking(booking_id), as_json, lambda booking: say(f"Released booking {booking.id}."))


@app.command()
def audit(
    user: Annotated[str | None, typer.Option(help="Only what this user did.")] = None,
    limit: Annotated[int, typer.Option(min=1, max=10000)] = 50,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Who changed what, newest last."""

    def view(entries: list[AuditEntry]) -> None:
        rows = [(local_time(e.time), e.user, e.method, " ".join(e.subjects), e.detail) for e in entries]
        print_table(("time", "user", "did", "to", "with"), rows, "Nothing has been done yet.", ("with", "to"))

    with Client(connect) as client:
        emit(client.audit(user, limit)[::-1], as_json, view)


def _print_lockouts(lockouts: list[Lockout]) -> None:
    rows = [(one.user, one.locked_by, local_time(one.time), one.reason) for one in lockouts]
    print_table(("locked out", "by", "at", "reason"), rows, "Nobody is locked out.")


@app.command()
def lock(
    user: Annotated[str | None, typer.Argument(metavar="[USER]", help="With none, list who is locked out.")] = None,
    reason: str = "",
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Admins only: lock a user out."""
    with Client(connect) as client:
        if user is None:
            emit(client.lockouts(), as_json, _print_lockouts)
            return
        done = f"{user} is locked out. Their keys and tokens are revoked, their jobs paused and their bookings ended."
        emit(client.lock_out(user, reason), as_json, lambda _: say(done))


@app.command()
def unlock(
    user: Annotated[str, typer.Argument(metavar="USER")], as_json: o.Json = False, connect: o.Connect = None
) -> None:
    """Admins only: let a user in again."""
    with Client(connect) as client:
        done = f"{user} may come in again. They need a new key for TCP, and their jobs wait for `labctl resume ID`."
        emit(client.unlock(user), as_json, lambda _: say(done))


def _print_keys(keys: list[Key]) -> None:
    rows = [(key.id, key.user, local_time(key.created_at), key.public_key) for key in keys]
    print_table(("key", "user", "made", "public key"), rows, "There are no keys.")


@key_app.command("create")
def create_key(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The new key file, which only its owner can read.")],
    user: Annotated[str | None, typer.Argument(metavar="[USER]", help="Yourself by default.")] = None,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Make a key. Its secret half goes into the file, and never to the daemon."""
    # The client itself refuses any file that is there.
    require_room_for_file(out, None, force=True)
    with Client(connect) as client:
        key = client.create_key(out, user)
    use = f"LABD_KEY={out} labctl status --connect tcp://HOST:PORT"
    emit(key, as_json, lambda _: say(f"Wrote {key.user}'s key {key.id} to {out}. Use it like this:\n  {use}"))


@key_app.command("list")
def list_keys(as_json: o.Json = False, connect: o.Connect = None) -> None:
    """Your keys or, for an admin, everybody's."""
    with Client(connect) as client:
        emit(client.keys(), as_json, _print_keys)


@key_app.command("revoke")
def revoke_key(
    name: Annotated[str, typer.Argument(metavar="ID|USER")], as_json: o.Json = False, connect: o.Connect = None
) -> None:
    """Revoke a key, or all of a user's. Open connections lose it too."""
    with Client(connect) as client:
        emit(client.revoke_key(name), as_json, lambda keys: say(f"Revoked {', '.join(key.id for key in keys)}."))


@token_app.command("create")
def create_token(
    user: Annotated[str | None, typer.Argument(metavar="[USER]", help="Yourself by default.")] = None,
    length: Annotated[str, typer.Option("--for", metavar="DURATION", help="How long it lasts, up to 90d.")] = "7d",
    label: Annotated[str, typer.Option(help="What it is for, such as phone.")] = "",
    url: Annotated[
        str | None,
        typer.Option(help="Where browsers reach the lab.", show_default=f"https://THIS-COMPUTER:{WEB_PORT}"),
    ] = None,
    as_json: o.Json = False,
    connect: o.Connect = None,
) -> None:
    """Print a link with which a browser acts as that user."""
    with Client(connect) as client:
        token = client.create_token(user, parse_duration(length).total_seconds() / 3600, label)
    link = web_link(url or f"https://{socket.gethostname()}:{WEB_PORT}", str(token.secret))
    emit(token, as_json, lambda _: say(f"This link acts as {token.user} until {local_time(token.expires_at)}:\n{link}"))


def _print_tokens(tokens: list[Token]) -> None:
    rows = [(one.id, one.user, one.label, one.made_by, local_time(one.expires_at)) for one in tokens]
    print_table(("token", "user", "for", "made by", "until"), rows, "There are no tokens.")


@token_app.command("list")
def list_tokens(as_json: o.Json = False, connect: o.Connect = None) -> None:
    """Your tokens or, for an admin, everybody's."""
    with Client(connect) as client:
        emit(client.tokens(), as_json, _print_tokens)


@token_app.command("revoke")
def revoke_token(
    name: Annotated[str, typer.Argument(metavar="ID|USER")], as_json: o.Json = False, connect: o.Connect = None
) -> None:
    """Revoke a token, or all of a user's. Open pages lose it too."""
    with Client(connect) as client:
        emit(client.revoke_token(name), as_json, lambda gone: say(f"Revoked {', '.join(one.id for one in gone)}."))
