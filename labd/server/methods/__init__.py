"""The protocol's methods. Each takes the lab, its parameters and the call."""

import functools

from labd.protocol import requests as r
from labd.protocol.errors import Code, RpcError
from labd.server.access import Role, require_role
from labd.server.lab import Lab
from labd.server.methods import bench, booking, jobs, looking, operating, people, planning, transfer
from labd.server.rpc import Call, Method, answer
from labd.server.transport import Message

VIEWER, MEMBER, ADMIN = Role

METHODS = {
    "status": Method(r.Params, looking.status, VIEWER),
    "devices": Method(r.Params, bench.devices, VIEWER),
    "reload": Method(r.Params, bench.reload, ADMIN),
    "confirm": Method(r.Confirm, bench.confirm, MEMBER),
    "operator_steps": Method(r.Params, operating.operator_steps, VIEWER),
    "submit": Method(r.AnyJobRequest, jobs.submit, VIEWER),
    "job": Method(r.ById, jobs.job, VIEWER),
    "queue": Method(r.ListJobs, jobs.queue, VIEWER),
    "cancel": Method(r.ById, jobs.cancel, VIEWER),
    "retry": Method(r.ById, jobs.retry, MEMBER),
    "pause": Method(r.Pause, jobs.pause, MEMBER),
    "resume": Method(r.Pause, jobs.resume, MEMBER),
    "sweep": Method(r.Sweep, planning.sweep, MEMBER),
    "plan": Method(r.Plan, planning.plan, MEMBER),
    "estimate": Method(r.Plan, planning.estimate, MEMBER),
    "schedules": Method(r.Params, planning.schedules, VIEWER),
    "add_schedule": Method(r.AddSchedule, planning.add_schedule, MEMBER),
    "remove_schedule": Method(r.ById, planning.remove_schedule, MEMBER),
    "bookings": Method(r.Params, booking.bookings, VIEWER),
    "book": Method(r.Book, booking.book, MEMBER),
    "extend_booking": Method(r.Extend, booking.extend_booking, MEMBER),
    "release_booking": Method(r.ById, booking.release_booking, MEMBER),
    "keys": Method(r.Params, people.keys, VIEWER),
    "add_key": Method(r.AddKey, people.add_key, MEMBER),
    "revoke_key": Method(r.ById, people.revoke_key, VIEWER),
    "audit": Method(r.ListAudit, people.audit, VIEWER),
    "show": Method(r.ById, looking.show, VIEWER),
    "artifacts": Method(r.ListArtifacts, looking.artifacts, VIEWER),
    "events": Method(r.Events, looking.events, VIEWER),
    "upload": Method(r.Upload, transfer.upload, MEMBER),
    "download": Method(r.Download, transfer.download, VIEWER),
}


def respond(lab: Lab, message: Message, may_wait: bool) -> list[bytes]:
    """The frames of the reply. A key is looked up for every message, so revoking it also ends open connections."""
    key = lab.board.keys.get(message.key or "")
    user = key.user if key else message.user
    call = Call(user or "", message.key is not None, message.attachments, may_wait)
    return answer(message.body, call, METHODS, functools.partial(_invoke, lab))


def _invoke(lab: Lab, name: str, params: object, call: Call) -> object:
    if not call.user:
        raise RpcError(Code.FORBIDDEN, "This key has been revoked. Ask an admin for a new one.")
    method = METHODS[name]
    require_role(call.user, lab.inventory, method.role, f"call {name}")
    with lab.board.acting(call.user, name, params):
        return method.handler(lab, params, call)
