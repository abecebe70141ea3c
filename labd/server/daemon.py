"""The daemon's one event loop."""

import logging
import signal
import socket
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import zmq

from labd.errors import LabError, Message, require_utf8
from labd.inventory.load import load_inventory
from labd.platform.inhibitor import Inhibitor
from labd.platform.processes import HANG_UP, STOP_SIGNALS
from labd.platform.systemd import Supervisor
from labd.protocol import limits
from labd.protocol.replies import Event
from labd.queue_policy.clock import Clock
from labd.server.queue.job_queue import JobQueue
from labd.server.requests.methods import respond
from labd.server.requests.rpc import NotYet
from labd.server.requests.transport import Envelope, Transport
from labd.server.service import LabService
from labd.store.annotations import read_journal
from labd.store.catalogue import STORAGE_ERRORS, Catalogue
from labd.store.identity import ensure_identity
from labd.store.layout import StateFolder, holds_anything

log = logging.getLogger(__name__)
_INHIBITOR_INTERVAL_S = 1.0
_PAUSE_AFTER_FAULT_S = 1.0


def serve(inventory_folder: Path, state_folder: Path, addresses: Sequence[str]) -> None:
    """Runs the lab until SIGTERM or SIGINT."""
    supervisor = Supervisor()
    inventory = load_inventory(inventory_folder)
    state = StateFolder(state_folder.resolve())
    require_utf8(state.root)
    if not state.is_a_labs and any(map(holds_anything, (state.work, state.transfers, state.incoming, state.trash))):
        raise LabError(
            Message(f"{state.root} holds other things, in folders that a lab empties. Give a new one.", "choose-state")
        )
    state.create()
    with ExitStack() as cleanup:
        cleanup.enter_context(state.claim())
        _require_catalogue(state)
        transport = Transport(addresses, state.server_key, cleanup)
        signals = _catch_signals(cleanup)
        queue = JobQueue(cleanup.enter_context(closing(Catalogue(state.catalogue))), Clock())
        try:
            ensure_identity(state)
            queue.set_fact("inventory folder", inventory.folder)
            if state.backup_mark.exists() and (queue.keys or queue.tokens):
                log.warning("this is a backup, so keys and tokens that were revoked since work again; review them")
            service = LabService(queue, state, inventory)
            cleanup.callback(service.dispatcher.shut_down)
            cleanup.callback(service.notifier.close)
            daemon = Daemon(transport, service, supervisor, cleanup.enter_context(closing(Inhibitor())))
            log.info(
                "ready on %s with %d devices; state in %s", ", ".join(addresses), len(inventory.devices), state.root
            )
            supervisor.tell("READY=1")
            while daemon.turn(signals):
                pass
            supervisor.tell("STOPPING=1")
            log.info("stopping; unfinished jobs go on at the next start")
            service.stop()
        except STORAGE_ERRORS as error:
            # Nothing was acknowledged that is not on the disk, so a restart picks up cleanly.
            raise LabError(
                f"Cannot go on with {state.root}: {error}. Free some disk space, and start labd again."
            ) from None


def _require_catalogue(state: StateFolder) -> None:
    """Refuse to start on stored results with no catalogue. A new one would say that nothing is stored."""
    is_missing = not state.catalogue.exists() or state.catalogue.stat().st_size == 0
    if is_missing and (state.stored_files() or read_journal(state)):
        raise LabError(
            Message(
                f"{state.catalogue} is missing or empty, but results are stored. Restore a backup, or rebuild the "
                "index, which brings back all but the queue, schedules, bookings and keys.",
                "restore-or-reindex",
                state=str(state.root),
            )
        )


def _catch_signals(cleanup: ExitStack) -> socket.socket:
    """Return a socket on which each signal arrives as one byte."""
    reader, writer = map(cleanup.enter_context, socket.socketpair())
    writer.setblocking(False)
    cleanup.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(writer.fileno()))
    for number in filter(None, (*STOP_SIGNALS, HANG_UP)):
        signal.signal(number, lambda *_: None)
    return reader


@contextmanager
def _surviving(activity: str) -> Iterator[None]:
    """Log any fault and go on. Only a state folder that cannot be written may end the daemon."""
    try:
        yield
    except STORAGE_ERRORS:
        raise
    except Exception:
        log.exception("a fault in labd during %s; it goes on", activity)


class Daemon:
    def __init__(self, transport: Transport, service: LabService, supervisor: Supervisor, inhibitor: Inhibitor) -> None:
        self._transport = transport
        self._service = service
        self._queue = service.queue
        self._supervisor = supervisor
        self._notifier = service.notifier
        self._parked: list[tuple[Envelope, float, int]] = []
        self._inhibitor = inhibitor
        self._next_feeding = 0.0
        self._next_inhibitor_update = 0.0

    def turn(self, signals: socket.socket) -> bool:
        """Waits for something to happen and deals with it. False when it is time to stop."""
        timeout_s = _PAUSE_AFTER_FAULT_S
        with _surviving("its regular work"):
            timeout_s = min(self._service.tick(), self._wake_parked(), self._feed_watchdog())
        while self._queue.notices:
            with _surviving("a notice"):
                self._pass_on(self._queue.notices.pop(0))
        with _surviving("a notice"):
            self._notifier.tick()
        self._keep_awake()
        workers = {worker.fileno(): worker for worker in self._service.dispatcher.workers}
        poller = zmq.Poller()
        transport = self._transport
        for source in (signals.fileno(), *workers, transport.zap, transport.local, transport.remote):
            poller.register(source, zmq.POLLIN)
        for source, _ in poller.poll(int(timeout_s * 1000) + 1):
            if source is transport.zap:
                transport.authenticate(self._queue.keys.__contains__)
            elif source is transport.local or source is transport.remote:
                for message in transport.receive_waiting(source):
                    with _surviving("a request"):
                        self._handle(message)
            elif source in workers:
                # A request in this same turn may have cancelled its job, and killed it.
                if workers[source] in self._service.dispatcher.workers:
                    self._service.dispatcher.hear(workers[source])
            elif signals.recv(1)[0] == HANG_UP:
                with _surviving("a reload"):
                    self._reload()
            else:
                return False
        return True

    def _handle(self, message: Envelope, may_wait: bool = True) -> None:
        try:
            if frames := respond(self._service, message, may_wait):
                self._transport.send(message, frames)
        except NotYet as later:
            theirs = sum((other.user, other.key) == (message.user, message.key) for other, _, _ in self._parked)
            if theirs >= limits.WAITING_REQUESTS_EACH:
                return self._handle(message, may_wait=False)
            message.attachments = []
            self._parked.append((message, self._queue.clock.monotonic() + later.wait_s, self._queue.last_event))

    def _wake_parked(self) -> float:
        """Answers the requests that were waiting for news, and returns the seconds until the next one expires."""
        now = self._queue.clock.monotonic()
        parked = self._parked
        self._parked = []
        for message, expiry, last_event in parked:
            if expiry <= now or last_event != self._queue.last_event:
                self._handle(message, may_wait=False)
            else:
                self._parked.append((message, expiry, last_event))
        return min((expiry - now for _, expiry, _ in self._parked), default=float("inf"))

    def _feed_watchdog(self) -> float:
        """Feed systemd's watchdog from the loop itself, so that a loop that sticks gets the daemon restarted."""
        now = self._queue.clock.monotonic()
        interval_s = self._supervisor.feeding_interval_s
        if interval_s is None:
            return float("inf")
        if now >= self._next_feeding:
            self._next_feeding = now + interval_s
            self._supervisor.tell(f"WATCHDOG=1\nSTATUS={len(self._queue.jobs)} unfinished jobs")
        return self._next_feeding - now

    def _keep_awake(self) -> None:
        if (now := self._queue.clock.monotonic()) >= self._next_inhibitor_update:
            self._next_inhibitor_update = now + _INHIBITOR_INTERVAL_S
            self._inhibitor.update(self._service.has_work_ahead())
            self._service.suspend_problem = self._inhibitor.problem

    def _pass_on(self, event: Event) -> None:
        text = event.data["text"]
        log.log(logging.INFO if event.type in ("finished", "released") else logging.WARNING, "%s", text)
        self._service.notify(event)

    def _reload(self) -> None:
        try:
            self._service.reload()
            log.info("reloaded the inventory")
        except LabError as error:
            log.error("%s", error)
