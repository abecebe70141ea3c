"""The daemon's logic in one process, with a fake clock and fake workers."""

import json
import os
from datetime import UTC, datetime, timedelta

import msgspec

from labctl.remedies import COMMANDS, add_remedies
from labd.errors import Message, worded
from labd.inventory.load import load_inventory
from labd.jobs.kinds.task import Outcome
from labd.platform.users import user_name
from labd.protocol.problems import encode_json
from labd.protocol.replies import Event, Job
from labd.queue_policy.clock import Clock
from labd.server.queue.job_queue import JobQueue
from labd.server.requests.methods import METHODS, respond
from labd.server.requests.transport import Envelope
from labd.server.service import LabService
from labd.store.catalogue import Catalogue
from labd.store.layout import StateFolder

OWNER = user_name(os.getuid())


class FakeClock(Clock):
    def __init__(self):
        self.time = datetime(2027, 1, 4, 18, tzinfo=UTC)
        self.seconds = 0.0

    def now(self):
        return self.time

    def monotonic(self):
        return self.seconds

    def advance(self, seconds):
        self.time += timedelta(seconds=seconds)
        self.seconds += seconds


class FakeWorker:
    def __init__(self, lane):
        self.lane, self.job_id, self.deadline, self.killed = lane, None, None, False
        self.reports = []

    def begin(self, task):
        self.job_id, self.task = task.job.id, task

    def prepare(self, sample_rate):
        pass

    def tell_succession(self, is_followed):
        pass

    def read(self):
        return self.reports

    def kill(self):
        self.killed = True
        return "signal 9"


class TypedCatalogue(Catalogue):
    """Holds every event of every test to the class of its type."""

    def add_event(self, event):
        sent = msgspec.json.decode(encode_json(event), type=Event)
        assert sent.data.keys() <= set(sent.details.__struct_fields__)
        super().add_event(event)


class Desk:
    def __init__(self, folder):
        self.inventory = folder / "inventory"
        self.state = StateFolder(folder / "state")
        self.state.create()
        self.clock = FakeClock()
        self.free_bytes = 1 << 40
        self.restart()

    def restart(self):
        """As after a crash."""
        self.queue = JobQueue(TypedCatalogue(self.state.catalogue), self.clock)
        self.service = LabService(
            self.queue, self.state, load_inventory(self.inventory), FakeWorker, lambda: self.free_bytes
        )
        self.dispatcher, self.methods = self.service.dispatcher, METHODS

    def raw(self, body, user=OWNER, frames=()):
        reply = respond(self.service, Envelope([b"client"], user, body, list(frames)), may_wait=False)
        return json.loads(reply[0]) if reply else None

    def configure(self, text):
        """Replaces all of lab.toml after the interface's keys."""
        interface = '[interface]\nbackend = "virtual"\nloopback = { output = 2, input = 2 }\n'
        (self.inventory / "lab.toml").write_text(interface + text)
        self.call("reload")

    def events(self, event_type):
        return [event for event in self.queue.catalogue.events_after(0, 100_000) if event.type == event_type]

    def reply(self, method, user=OWNER, frames=(), params=None, token=None, **more):
        """A parameter that is itself called `user` goes in `params`."""
        request = {"jsonrpc": "2.0", "id": 1, "method": method, "params": (params or {}) | more, "token": token}
        return self.raw(json.dumps(request).encode(), user, frames)

    def call(self, method, **params):
        reply = self.reply(method, **params)
        assert "result" in reply, reply
        self.pass_time(0.1)
        return reply["result"]

    def refusal(self, method, **params):
        """As `labctl` words it."""
        error = self.reply(method, **params)["error"]
        data = error.get("data")
        return worded(Message(error["message"], data["code"], **data["facts"]), COMMANDS) if data else error["message"]

    def reason(self, job_id):
        """Why a job waits, as `labctl` words it."""
        job = msgspec.convert(self.reply("job", id=job_id)["result"], Job)
        add_remedies(job, COMMANDS)
        return job.reason

    def measure(self, device, **params):
        return self.call("submit", kind="measure", device=device, **params)["id"]

    def add_device(self, name, text):
        (self.inventory / "devices" / f"{name}.toml").write_text(text)
        self.call("reload")

    def pass_time(self, seconds):
        self.clock.advance(seconds)
        self.service.tick()

    def job(self, job_id):
        return self.queue.job(job_id)

    def worker(self, job_id):
        return next(worker for worker in self.dispatcher.workers if worker.job_id == job_id)

    def report(self, job_id, report):
        """Speaks for the job's worker. None is its death."""
        worker = self.worker(job_id)
        worker.reports = None if report is None else [report]
        self.dispatcher.hear(worker)
        self.pass_time(0.1)

    def complete(self, job_id, **result):
        self.report(job_id, Outcome(result))
