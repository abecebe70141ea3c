"""The protocol's methods. Each takes the service, its parameters and the call."""

import functools

from labd.protocol import requests as r
from labd.protocol.errors import Code, RpcError
from labd.protocol.roles import Role
from labd.server.requests.access import require_role
from labd.server.requests.methods import (
    annotating,
    booking,
    deleting,
    devices,
    finding,
    jobs,
    operator_steps,
    people,
    planning,
    queries,
    transfer,
)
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
    "set_priority": Method(r.SetPriority, jobs.set_priority, MEMBER),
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
    "lockouts": Method(r.Params, people.lockouts, ADMIN),
    "lock_out": Method(r.LockOut, people.lock_out, ADMIN),
    "unlock": Method(r.ById, people.unlock, ADMIN),
    "audit": Method(r.ListAudit, people.audit, VIEWER),
    "show": Method(r.ById, queries.show, VIEWER),
    "artifacts": Method(r.ListArtifacts, finding.artifacts, VIEWER),
    "rows": Method(r.ListArtifacts, finding.rows, VIEWER),
    "sweeps": Method(r.ListArtifacts, finding.sweeps, VIEWER),
    "table": Method(r.ById, finding.table, VIEWER),
    "usage": Method(r.Params, finding.usage, VIEWER),
    "annotate": Method(r.Annotate, annotating.annotate, MEMBER),
    "clear_suspect": Method(r.ClearSuspect, annotating.clear_suspect, ADMIN),
    "delete": Method(r.ByIds, deleting.delete, MEMBER),
    "prune": Method(r.Prune, deleting.prune, MEMBER),
    "undelete": Method(r.ByIds, deleting.undelete, MEMBER),
    "empty_trash": Method(r.EmptyTrash, deleting.empty_trash, MEMBER),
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
    if lockout := service.queue.lockouts.get(call.user.lower()):
        raise RpcError(Code.FORBIDDEN, f"{lockout.locked_by} has locked {call.user} out of this lab. Ask an admin.")
    method = METHODS[name]
    require_role(call.user, service.inventory, method.role, f"call {name}")
    with service.queue.acting(call.user, name, params):
        return method.handler(service, params, call)
