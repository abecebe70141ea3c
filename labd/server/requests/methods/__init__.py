"""The protocol's methods. Each takes the service, its parameters and the call."""

import functools
from dataclasses import replace

from labd.protocol import parameters, requests
from labd.protocol.errors import Code, RpcError
from labd.protocol.roles import Role
from labd.server.requests.access import require_role
from labd.server.requests.methods import (
    annotating,
    booking,
    deleting,
    devices,
    finding,
    inventory,
    jobs,
    operator_steps,
    people,
    planning,
    queries,
    tokens,
    transfer,
)
from labd.server.requests.rpc import Call, Method, handle_request
from labd.server.requests.transport import Envelope
from labd.server.service import LabService

VIEWER, MEMBER, ADMIN = Role

METHODS = {
    "status": Method(requests.Params, queries.status, VIEWER),
    "devices": Method(requests.Params, devices.devices, VIEWER),
    "reload": Method(requests.Params, devices.reload, ADMIN),
    "settings": Method(requests.Params, inventory.settings, VIEWER),
    "rename_lab": Method(parameters.Rename, inventory.rename_lab, ADMIN),
    "set_interface": Method(parameters.SetInterface, inventory.set_interface, ADMIN),
    "set_device": Method(parameters.SetDevice, inventory.set_device, ADMIN),
    "remove_device": Method(parameters.ById, inventory.remove_device, ADMIN),
    "set_role": Method(parameters.SetRole, inventory.set_role, ADMIN),
    "state_volts": Method(parameters.StateVolts, devices.state_volts, ADMIN),
    "confirm": Method(parameters.Confirm, devices.confirm, MEMBER),
    "operator_steps": Method(requests.Params, operator_steps.operator_steps, VIEWER),
    "submit": Method(requests.AnyJobRequest, jobs.submit, VIEWER),
    "preview": Method(requests.AnyJobRequest, jobs.preview, VIEWER),
    "job": Method(parameters.ById, jobs.job, VIEWER),
    "queue": Method(parameters.ListJobs, jobs.queue, VIEWER),
    "tally": Method(parameters.Since, jobs.tally, VIEWER),
    "cancel": Method(parameters.ById, jobs.cancel, VIEWER),
    "retry": Method(parameters.ById, jobs.retry, MEMBER),
    "pause": Method(parameters.Pause, jobs.pause, MEMBER),
    "resume": Method(parameters.Pause, jobs.resume, MEMBER),
    "set_priority": Method(parameters.SetPriority, jobs.set_priority, MEMBER),
    "sweep": Method(requests.Sweep, planning.sweep, MEMBER),
    "plan": Method(parameters.Plan, planning.plan, MEMBER),
    "estimate": Method(parameters.Plan, planning.estimate, MEMBER),
    "schedules": Method(requests.Params, planning.schedules, VIEWER),
    "add_schedule": Method(parameters.AddSchedule, planning.add_schedule, MEMBER),
    "remove_schedule": Method(parameters.ById, planning.remove_schedule, MEMBER),
    "bookings": Method(requests.Params, booking.bookings, VIEWER),
    "book": Method(parameters.Book, booking.book, MEMBER),
    "extend_booking": Method(parameters.Extend, booking.extend_booking, MEMBER),
    "release_booking": Method(parameters.ById, booking.release_booking, MEMBER),
    "keys": Method(requests.Params, people.keys, VIEWER),
    "add_key": Method(parameters.AddKey, people.add_key, MEMBER),
    "revoke_key": Method(parameters.ById, people.revoke_key, VIEWER),
    "tokens": Method(requests.Params, tokens.tokens, VIEWER),
    "add_token": Method(parameters.AddToken, tokens.add_token, VIEWER),
    "revoke_token": Method(parameters.ById, tokens.revoke_token, VIEWER),
    "lockouts": Method(requests.Params, people.lockouts, ADMIN),
    "lock_out": Method(parameters.LockOut, people.lock_out, ADMIN),
    "unlock": Method(parameters.ById, people.unlock, ADMIN),
    "audit": Method(parameters.ListAudit, people.audit, VIEWER),
    "show": Method(parameters.ById, queries.show, VIEWER),
    "artifacts": Method(parameters.ListArtifacts, finding.artifacts, VIEWER),
    "rows": Method(parameters.ListArtifacts, finding.rows, VIEWER),
    "sweeps": Method(parameters.ListArtifacts, finding.sweeps, VIEWER),
    "table": Method(parameters.ById, finding.table, VIEWER),
    "usage": Method(requests.Params, finding.usage, VIEWER),
    "annotate": Method(parameters.Annotate, annotating.annotate, MEMBER),
    "clear_suspect": Method(parameters.ClearSuspect, annotating.clear_suspect, ADMIN),
    "delete": Method(parameters.ByIds, deleting.delete, MEMBER),
    "prune": Method(parameters.Prune, deleting.prune, MEMBER),
    "undelete": Method(parameters.ByIds, deleting.undelete, MEMBER),
    "empty_trash": Method(parameters.EmptyTrash, deleting.empty_trash, MEMBER),
    "events": Method(parameters.Events, queries.events, VIEWER),
    "upload": Method(parameters.Upload, transfer.upload, MEMBER),
    "download": Method(parameters.Download, transfer.download, VIEWER),
}


def respond(service: LabService, message: Envelope, may_wait: bool) -> list[bytes]:
    """Return the frames of the reply.

    A key is looked up for every message, so revoking it also ends open connections.
    """
    key = service.queue.keys.get(message.key or "")
    user = key.user if key else message.user
    call = Call(user or "", message.key is not None, message.attachments, may_wait, credential=key.id if key else None)
    return handle_request(message.body, call, METHODS, functools.partial(_invoke, service))


def _invoke(service: LabService, name: str, params: object, call: Call) -> object:
    if not call.user:
        raise RpcError(Code.FORBIDDEN, "This key has been revoked. Ask an admin for a new one.")
    if call.token is not None:
        token = tokens.find(service.queue, call.token)
        call = replace(call, user=token.user, is_remote=True, credential=token.id)
    if lockout := service.queue.lockouts.get(call.user.lower()):
        raise RpcError(Code.FORBIDDEN, f"{lockout.locked_by} has locked {call.user} out of this lab. Ask an admin.")
    method = METHODS[name]
    require_role(call.user, service.inventory, method.role, f"call {name}")
    with service.queue.acting(call.user, name, params):
        return method.handler(service, params, call)
