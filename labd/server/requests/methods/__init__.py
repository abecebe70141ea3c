"""The protocol's methods. Each takes the service, its parameters and the call."""

import functools

from labd.protocol import requests as r
from labd.protocol.errors import Code, RpcError
from labd.protocol.roles import Role
from labd.server.requests.access import require_role
from labd.server.requests.methods import booking, devices, jobs, operator_steps, people, planning, queries, transfer
from labd.server.requests.rpc import Call, Method, answer
from labd.server.requests.transport import Message
from labd.server.service import LabService

VIEWER, MEMBER, ADMIN = Role

METHODS = {
    "status": Method(r.Params, queries.status, VIEWER),
    "devices": Method(r.Params, devices.devices, VIEWER),
    "reload": Method(r.Params, devices.reload, ADMIN),
    "confirm": Method(r.Confirm, devices.confirm, MEMBER),
    "operator_steps": Method(r.Params, operator_steps.operator_steps, VIEWER),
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
    "show": Method(r.ById, queries.show, VIEWER),
    "artifacts": Method(r.ListArtifacts, queries.artifacts, VIEWER),
    "events": Method(r.Events, queries.events, VIEWER),
    "upload": Method(r.Upload, transfer.upload, MEMBER),
    "download": Method(r.Download, transfer.download, VIEWER),
}


def respond(service: LabService, message: Message, may_wait: bool) -> list[bytes]:
    """The frames of the reply. A key is looked up for every message, so revoking it also ends open connections."""
    key = service.queue.keys.get(message.key or "")
    user = key.user if key else message.user
    call = Call(user or "", message.key is not None, message.attachments, may_wait)
    return answer(message.body, call, METHODS, functools.partial(_invoke, service))


def _invoke(service: LabService, name: str, params: object, call: Call) -> object:
    if not call.user:
        raise RpcError(Code.FORBIDDEN, "This key has been revoked. Ask an admin for a new one.")
    method = METHODS[name]
    require_role(call.user, service.inventory, method.role, f"call {name}")
    with service.queue.acting(call.user, name, params):
        return method.handler(service, params, call)
