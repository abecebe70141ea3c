"""A typed call for each method of the protocol."""

import functools
import os
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, Self, TypeVar

import msgspec
import zmq
from msgspec.structs import asdict, replace

from labctl.connection import Connection, DaemonAway, find_daemon
from labctl.keys import KeyFile, write_key
from labctl.remedies import COMMANDS, add_remedies
from labd.errors import LabError, Remedies, wording_errors
from labd.protocol import limits, parameters, requests
from labd.protocol.formats import PLUGIN_FORMATS
from labd.protocol.replies import (
    Artifact,
    AuditEntry,
    Booking,
    DeviceInfo,
    Estimate,
    Event,
    EventPage,
    Job,
    Key,
    LabSettings,
    Lineage,
    Lockout,
    OperatorStep,
    Removal,
    Row,
    Schedule,
    Status,
    SweepInfo,
    Tally,
    Token,
    Transfer,
    Usage,
)

T = TypeVar("T")
R = TypeVar("R", bound=requests.JobRequest)
FilePath = str | os.PathLike[str]
_RESTART_LIMIT_S = 120.0
_PAGE = 1000
_fields = functools.cache(msgspec.structs.fields)
Results = Sequence[Job | Artifact | Row | str]
"""A job or a sweep stands for all that it made."""


def _with_key(request: R) -> R:
    """Return the request with a request key, so that sending it twice makes one job."""
    requests.require_numbers(request)
    return replace(request, request_key=request.request_key or _new_request_key())


def _new_request_key() -> str:
    return os.urandom(12).hex()


def _without_defaults(request: requests.JobRequest) -> dict[str, object]:
    """Return only the fields that are set, since a plan of thousands of rows must fit in one request."""
    defaults = {
        field.name: field.default if field.default_factory is msgspec.NODEFAULT else field.default_factory()
        for field in _fields(type(request))
    }
    given = {name: value for name, value in asdict(request).items() if value != defaults[name]}
    return {"kind": request.kind, **given}


def _compact(sweeps: Sequence[requests.Sweep]) -> list[dict[str, object]]:
    return [
        {"request": _without_defaults(one.request)} | ({"values": one.values} if one.values else {}) for one in sweeps
    ]


def id_of(item: Artifact | Row | SweepInfo | msgspec.Raw) -> str:
    return str(msgspec.json.decode(item)["id"]) if isinstance(item, msgspec.Raw) else item.id


def _ids(things: Results) -> list[str]:
    return [things] if isinstance(things, str) else [one if isinstance(one, str) else one.id for one in things]


def _id(job: Job | str) -> dict[str, str]:
    return {"id": job if isinstance(job, str) else job.id}


class Client:
    """A connection to a daemon, for one thread.

    With no address it uses LABD_CONNECT, else your own daemon, else the system's. A call raises `DaemonAway` if
    none is there within `patience_s`, and `RpcError` if the daemon refuses. TCP needs a `key` file, by default
    LABD_KEY or ~/.config/labctl/key.json. Errors and warnings get a sentence from `remedies` for their code,
    by default the `labctl` command that helps.
    """

    def __init__(
        self,
        address: str | None = None,
        *,
        key: FilePath | None = None,
        patience_s: float = 1.0,
        remedies: Remedies = COMMANDS,
    ) -> None:
        with wording_errors(remedies):
            self._connection = Connection(address or find_daemon(), patience_s, Path(key) if key else None, remedies)

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def act_as(self, token: str | None) -> None:
        """Make the further calls as the user of this token's secret. With None, they are your own again."""
        self._connection.token = token

    def call_as_json(self, method: str, params: object, frames: Sequence[bytes] = (), wait_s: float = 0.0) -> bytes:
        """Call any method of the protocol, and return its result undecoded, for passing on."""
        return bytes(self._connection.call(method, params, msgspec.Raw, frames, wait_s)[0])

    def _call(self, reply_type: type[T], method: str, params: object = None) -> T:
        result: T = self._connection.call(method, params or {}, reply_type)[0]
        return result

    def status(self) -> Status:
        return self._call(Status, "status")

    def devices(self) -> list[DeviceInfo]:
        return self._call(list[DeviceInfo], "devices")

    def reload(self) -> list[DeviceInfo]:
        return self._call(list[DeviceInfo], "reload")

    def settings(self) -> LabSettings:
        return self._call(LabSettings, "settings")

    def rename_lab(self, name: str) -> LabSettings:
        return self._call(LabSettings, "rename_lab", {"name": name})

    def set_interface(self, **keys: Any) -> LabSettings:
        """Change keys of lab.toml's [interface], or with `rig` of that rig's table, and reload. None removes a key."""
        return self._call(LabSettings, "set_interface", keys)

    def set_device(self, device: str, **keys: Any) -> list[DeviceInfo]:
        """Change a patched device's file, or with `is_new=True` write one, and reload."""
        return self._call(list[DeviceInfo], "set_device", {"id": device} | keys)

    def remove_device(self, device: str) -> list[DeviceInfo]:
        return self._call(list[DeviceInfo], "remove_device", {"id": device})

    def set_role(self, user: str, role: str) -> LabSettings:
        return self._call(LabSettings, "set_role", {"user": user, "role": role})

    def state_volts(self, output_dbu: float, rig: str | None = None) -> Status:
        """Tells the lab the maximum output of its interface, as the data sheet gives it."""
        return self._call(Status, "state_volts", {"output_dbu": output_dbu, "rig": rig})

    def preview(self, request: requests.AnyJobRequest) -> Job:
        """Return the job that `submit` would queue, with what its names stand for. Nothing is queued."""
        return self._call(Job, "preview", _with_key(request))

    def submit(self, request: requests.AnyJobRequest) -> Job:
        """Queues a job. It is on the disk when this returns."""
        return self._call(Job, "submit", _with_key(request))

    def sweep(self, request: requests.RigRequest, values: Mapping[str, Sequence[requests.KnobValue]]) -> list[Job]:
        """Queues a job for every combination of knob values: all of them, or none."""
        return self._call(list[Job], "sweep", {"request": _with_key(request), "values": dict(values)})

    def plan(self, sweeps: Sequence[requests.Sweep]) -> list[Job]:
        """Queues several sweeps as one."""
        return self._call(list[Job], "plan", {"sweeps": _compact(sweeps), "request_key": _new_request_key()})

    def estimate(self, sweeps: Sequence[requests.Sweep]) -> Estimate:
        """Return what `plan` would take. Nothing is queued."""
        return self._call(Estimate, "estimate", {"sweeps": _compact(sweeps)})

    def schedules(self) -> list[Schedule]:
        return self._call(list[Schedule], "schedules")

    def add_schedule(
        self, request: requests.RigRequest, every: str | None = None, cron: str | None = None, zone: str | None = None
    ) -> Schedule:
        return self._call(Schedule, "add_schedule", {"request": request, "every": every, "cron": cron, "zone": zone})

    def remove_schedule(self, schedule_id: str) -> Schedule:
        return self._call(Schedule, "remove_schedule", {"id": schedule_id})

    def bookings(self) -> list[Booking]:
        return self._call(list[Booking], "bookings")

    def book(
        self,
        start: datetime | None,
        end: datetime,
        device: str | None = None,
        note: str = "",
        override: bool = False,
        rig: str | None = None,
    ) -> Booking:
        """Reserves the rig, or one device. Times need a zone."""
        key = _new_request_key()
        wanted = parameters.Book(
            start=start, end=end, device=device, rig=rig, note=note, override=override, request_key=key
        )
        return self._call(Booking, "book", wanted)

    def extend_booking(self, booking_id: str, end: datetime, override: bool = False) -> Booking:
        return self._call(Booking, "extend_booking", {"id": booking_id, "end": end, "override": override})

    def release_booking(self, booking_id: str) -> Booking:
        return self._call(Booking, "release_booking", {"id": booking_id})

    def create_key(self, path: FilePath, user: str | None = None) -> Key:
        """Makes a key pair here, tells the daemon the public half, and writes the key file."""
        if Path(path).exists():
            raise LabError(f"{path} exists, and may be a key that is in use. Give another name.")
        public, secret = (half.decode() for half in zmq.curve_keypair())
        key = self._call(Key, "add_key", {"public_key": public, "user": user})
        write_key(Path(path), KeyFile(user=key.user, public_key=public, secret_key=secret, server_key=key.server_key))
        return key

    def keys(self) -> list[Key]:
        return self._call(list[Key], "keys")

    def revoke_key(self, key_id_or_user: str) -> list[Key]:
        return self._call(list[Key], "revoke_key", {"id": key_id_or_user})

    def create_token(self, user: str | None = None, hours: float = 12.0, label: str = "") -> Token:
        """Make a token for a browser. Only this reply has its `secret`."""
        return self._call(Token, "add_token", {"user": user, "hours": hours, "label": label})

    def tokens(self) -> list[Token]:
        return self._call(list[Token], "tokens")

    def revoke_token(self, token_id_or_user: str) -> list[Token]:
        return self._call(list[Token], "revoke_token", {"id": token_id_or_user})

    def lock_out(self, user: str, reason: str = "") -> Lockout:
        """Refuses all their requests, revokes their keys and tokens, pauses their jobs and ends their bookings."""
        return self._call(Lockout, "lock_out", {"user": user, "reason": reason})

    def unlock(self, user: str) -> Lockout:
        return self._call(Lockout, "unlock", {"id": user})

    def lockouts(self) -> list[Lockout]:
        return self._call(list[Lockout], "lockouts")

    def audit(self, user: str | None = None, limit: int = 50) -> list[AuditEntry]:
        return self._call(list[AuditEntry], "audit", {"user": user, "limit": limit})

    def job(self, job: Job | str) -> Job:
        return self._call(Job, "job", _id(job))

    def queue(self, finished: int = 0) -> list[Job]:
        """Return the unfinished jobs in order of turn, then the `finished` most recent others."""
        return self._call(list[Job], "queue", {"finished": finished})

    def tally(self, since: datetime) -> Tally:
        """Count the jobs that have finished since then, and their models' scores."""
        return self._call(Tally, "tally", {"since": since})

    def cancel(self, job_or_sweep: Job | str) -> list[Job]:
        """Returns the job, or the sweep's jobs."""
        return self._jobs("cancel", job_or_sweep)

    def retry(self, job_or_sweep: Job | str) -> list[Job]:
        return self._jobs("retry", job_or_sweep)

    def set_priority(self, job_or_sweep: Job | str, priority: int) -> list[Job]:
        return self._jobs("set_priority", job_or_sweep, priority=priority)

    def _jobs(self, method: str, job_or_sweep: Job | str, **params: object) -> list[Job]:
        found: Job | list[Job] = self._connection.call(method, _id(job_or_sweep) | params, Job | list[Job])[0]
        return found if isinstance(found, list) else [found]

    def pause(self, rig: str | None = None) -> Status:
        return self._call(Status, "pause", {"rig": rig})

    def resume(self, rig: str | None = None) -> Status:
        return self._call(Status, "resume", {"rig": rig})

    def pause_job(self, job: Job | str) -> Job:
        return self._call(Job, "pause", _id(job))

    def resume_job(self, job: Job | str) -> Job:
        return self._call(Job, "resume", _id(job))

    def pause_jobs(self, job_or_sweep: Job | str) -> list[Job]:
        return self._jobs("pause", job_or_sweep)

    def resume_jobs(self, job_or_sweep: Job | str) -> list[Job]:
        return self._jobs("resume", job_or_sweep)

    def confirm(
        self, job_or_device: Job | str, knobs: requests.Knobs | None = None, dry_run: bool = False
    ) -> DeviceInfo:
        """Says that a device now stands at a job's setting, or at `knobs`. A dry run only tells what it `discards`."""
        return self._call(DeviceInfo, "confirm", _id(job_or_device) | {"knobs": knobs or {}, "dry_run": dry_run})

    def operator_steps(self) -> list[OperatorStep]:
        """Return the set-ups by hand that unfinished jobs need, starting with those that are wanted now."""
        return self._call(list[OperatorStep], "operator_steps")

    def show(self, name: str) -> Job | Lineage | list[Job]:
        """Return a job, an artifact with its lineage, or a sweep's jobs."""
        found = self._call(object, "show", {"id": name})
        kind: Any = (
            list[Job] if isinstance(found, list) else Lineage if isinstance(found, dict) and "lineage" in found else Job
        )
        shown: Job | Lineage | list[Job] = msgspec.convert(found, kind)
        add_remedies(shown, self._connection.remedies)
        return shown

    def artifacts(
        self, device: str | None = None, kind: str | None = None, limit: int | None = 50, **filters: Any
    ) -> list[Artifact]:
        """`filters` are the other parameters of the protocol's `artifacts`. With no limit, all of them."""
        return self._pages(Artifact, "artifacts", limit, {"device": device, "kind": kind} | filters)

    def artifacts_as_json(self, limit: int | None, **filters: Any) -> list[msgspec.Raw]:
        """Undecoded, for passing on. It takes a tenth of the time."""
        return self._pages(msgspec.Raw, "artifacts", limit, filters)

    def results(self, device: str | None = None, limit: int | None = None, **filters: Any) -> list[Row]:
        """Return the rows that match, which are artifacts in brief. A mistyped name is refused."""
        return self._pages(Row, "rows", limit, {"device": device, "strict": True} | filters)

    def rows(self, device: str | None = None, limit: int | None = None, **filters: Any) -> list[dict[str, Any]]:
        """Return the rows of `labctl list --csv`, for `pandas.DataFrame`."""
        from labd.protocol.tables import listing_rows

        return listing_rows(self.results(device, limit, **filters))

    def table(self, sweep_or_device: str) -> list[dict[str, Any]]:
        """Return the rows of `labctl export --format csv`, for `pandas.DataFrame`."""
        return self._call(list[dict[str, Any]], "table", {"id": sweep_or_device})

    def sweeps(self, device: str | None = None, limit: int | None = None, **filters: Any) -> list[SweepInfo]:
        return self._pages(SweepInfo, "sweeps", limit, {"device": device, "strict": True} | filters)

    def _pages(self, item_type: Any, method: str, limit: int | None, params: dict[str, Any]) -> list[Any]:
        found: list[Any] = []
        while True:
            size = _PAGE if limit is None else min(_PAGE, limit - len(found))
            page = self._call(list[item_type], method, params | {"limit": size})
            found += page
            if len(page) < size or len(found) == limit:
                return found
            params = params | {"after": id_of(page[-1])}

    def annotate(
        self, results: Results, add_tags: Sequence[str] = (), remove_tags: Sequence[str] = (), notes: str | None = None
    ) -> list[Row]:
        """Change the tags and notes of results. With no `notes`, they stay as they are."""
        changes = {"add_tags": add_tags, "remove_tags": remove_tags, "notes": notes}
        return self._call(list[Row], "annotate", {"ids": _ids(results)} | changes)

    def clear_suspect(self, results: Results, reason: str) -> list[Row]:
        """Take the suspect mark off captures.

        A device, or the calibration that failed, stands for its suspect captures.
        """
        return self._call(list[Row], "clear_suspect", {"ids": _ids(results), "reason": reason})

    def delete(self, results: Results, dry_run: bool = False) -> Removal:
        """Moves them to the trash: all of them, or none."""
        return self._call(Removal, "delete", {"ids": _ids(results), "dry_run": dry_run})

    def prune(self, **params: Any) -> Removal:
        """Takes the parameters of the protocol's `prune`."""
        return self._call(Removal, "prune", params)

    def undelete(self, results: Results) -> Removal:
        """Bring results back from the trash. A deletion's id stands for all that it took."""
        return self._call(Removal, "undelete", {"ids": _ids(results)})

    def empty_trash(self, results: Results | None = None, dry_run: bool = False) -> Removal:
        """Remove results from the trash for good: by default all of yours, or for an admin all."""
        ids = None if results is None else _ids(results)
        return self._call(Removal, "empty_trash", {"ids": ids, "dry_run": dry_run})

    def usage(self) -> Usage:
        return self._call(Usage, "usage")

    def event_page(self, after: int, wait_s: float = 0.0) -> EventPage:
        page: EventPage = self._connection.call("events", {"after": after, "wait_s": wait_s}, EventPage, (), wait_s)[0]
        return page

    def events(self, after: int | None = None) -> Iterator[Event]:
        """Every event after that sequence number, or from now on, without end."""
        after = self.status().last_event if after is None else after
        while True:
            page = self.event_page(after, wait_s=20)
            yield from page.events
            after = page.last

    def wait(self, job: Job | str, timeout_s: float | None = None) -> Job:
        """Return the job once it is done, failed or cancelled. Raises `TimeoutError` after `timeout_s`."""
        return self.wait_all([job], timeout_s)[0]

    def wait_all(
        self,
        jobs: Sequence[Job | str],
        timeout_s: float | None = None,
        on_change: Callable[[list[Job]], None] = lambda jobs: None,
    ) -> list[Job]:
        """Wait for several jobs, and return them once all have finished. It rides out a restart of the daemon."""
        started = last_contact = time.monotonic()
        after = self.status().last_event
        latest = {job.id: job for job in map(self.job, jobs)}
        while True:
            on_change(list(latest.values()))
            if all(job.state.finished for job in latest.values()):
                return list(latest.values())
            left_s = 5.0 if timeout_s is None else started + timeout_s - time.monotonic()
            if left_s <= 0:
                raise TimeoutError(f"Not finished after {timeout_s} s.")
            try:
                page = self.event_page(after, min(5.0, left_s))
                changed = latest.keys() if page.missed else latest.keys() & {event.job for event in page.events}
                latest |= {job_id: self.job(job_id) for job_id in changed}
                after = page.last
                last_contact = time.monotonic()
            except DaemonAway:
                if time.monotonic() - last_contact > _RESTART_LIMIT_S:
                    raise

    def upload(self, path: FilePath) -> str:
        """Sends a file, and returns the id by which a request names it."""
        params: dict[str, object] = {}
        with Path(path).open("rb") as file:
            if os.fstat(file.fileno()).st_size > limits.UPLOAD_BYTES:
                raise LabError(f"{path} is over {limits.UPLOAD_BYTES >> 30} GiB. Shorten it.")
            while (chunk := file.read(limits.CHUNK_BYTES)) or not params:
                sent = self._connection.call("upload", params, Transfer, [chunk])[0]
                params = {"id": sent.id, "offset": sent.size_bytes}
        return str(params["id"])

    def download(self, name: str, path: FilePath) -> str:
        """Fetches an artifact's file, or what a job made, and returns its id. `path` only ever gets a whole file."""
        partial = Path(f"{path}.{os.getpid()}.part")
        try:
            with partial.open("wb") as file:
                while True:
                    info, (chunk,) = self._connection.call("download", {"id": name, "offset": file.tell()}, Transfer)
                    name = info.id
                    file.write(chunk)
                    if file.tell() >= info.size_bytes:
                        break
            partial.replace(path)
            return str(info.id)
        finally:
            partial.unlink(missing_ok=True)

    def download_plugin(
        self, job: Job | str, path: FilePath, force: bool = False, on_warning: Callable[[str], None] = warnings.warn
    ) -> str:
        """Fetches the plugin that an export made, as the folder `path`, and returns the job's id.

        Only with `force` does it replace anything but a plugin of the same model.
        """
        import tempfile

        from labd.protocol.bundles import unpack_bundle

        job = self.job(job)
        if job.request.get("format") not in PLUGIN_FORMATS:
            raise LabError(f"Job {job.id} made no plugin. Give an export with the format vst3 or lv2.")
        with tempfile.TemporaryDirectory() as folder:
            self.download(job.id, Path(folder, "plugin.zip"))
            for text in unpack_bundle(Path(folder, "plugin.zip"), Path(path), job.request["format"], force):
                on_warning(text)
        return job.id
