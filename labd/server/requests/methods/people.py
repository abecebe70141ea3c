"""Methods about people: their keys, who is locked out, and the record of what they did."""

import re

from msgspec.structs import replace

from labd.errors import LabError, Message, suggest
from labd.platform.users import has_account, own_user_name
from labd.protocol import parameters
from labd.protocol.errors import Code, RpcError
from labd.protocol.replies import AuditEntry, Key, Lockout
from labd.protocol.roles import Role
from labd.server.requests.access import LAB_USER, require_owner, require_role, role_of
from labd.server.requests.methods import booking
from labd.server.requests.rpc import Call
from labd.server.requests.transport import server_keys
from labd.server.service import LabService
from labd.store.layout import new_id

_PUBLIC_KEY = re.compile(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")
_USER_NAME = re.compile(r"\w[\w.@-]{0,63}")
_MOST_KEYS_EACH = 20


def require_user_name(service: LabService, user: str) -> None:
    """Refuse a name that cannot be let in."""
    if not _USER_NAME.fullmatch(user):
        raise LabError("Give a name of letters, digits, '.', '@' and '-'.")
    if user.lower() in service.queue.lockouts:
        raise LabError(Message(f"{user} is locked out. Unlock them first.", "unlock", user=user))


def add_key(service: LabService, params: parameters.AddKey, call: Call) -> Key:
    user = params.user or call.user
    known = service.queue.keys
    if user != call.user or call.is_remote:
        # Or a stolen key could make itself a spare before it is revoked.
        require_role(call.user, service.inventory, Role.ADMIN, "make a key for somebody else, or over TCP")
    require_user_name(service, user)
    if not _PUBLIC_KEY.fullmatch(params.public_key):
        raise LabError("That is no key. Give a CURVE public key in Z85.")
    if (same := known.get(params.public_key)) and same.user != user:
        raise LabError("That key belongs to somebody else. Make a new one.")
    if not same and sum(key.user == user for key in known.values()) >= _MOST_KEYS_EACH:
        raise LabError(f"{user} has {_MOST_KEYS_EACH} keys, which is the limit. Revoke some.")
    server_key = server_keys(service.state.server_key)[0].decode()
    key = same or Key(new_id(), user, params.public_key, server_key, service.queue.clock.now())
    service.queue.set_keys(known | {key.public_key: key})
    return key


def keys(service: LabService, _: object, call: Call) -> list[Key]:
    is_admin = role_of(call.user, service.inventory) is Role.ADMIN
    return [key for key in service.queue.keys.values() if is_admin or key.user == call.user]


def revoke_key(service: LabService, params: parameters.ById, call: Call) -> list[Key]:
    """Revoke one key, or all of a user's."""
    known = service.queue.keys.values()
    revoked = [key for key in known if key.user == params.id]
    if not revoked and len(revoked := [key for key in known if key.id.startswith(params.id)]) != 1:
        raise RpcError(
            Code.NOT_FOUND,
            Message(f"'{params.id}' is not one key's id, or a user with keys. Give one of those.", "list-keys"),
        )
    require_owner(call.user, service.inventory, revoked[0].user, f"Key {revoked[0].id}")
    service.queue.set_keys({key.public_key: key for key in known if key not in revoked})
    return revoked


def lockouts(service: LabService, _: object, call: Call) -> list[Lockout]:
    return list(service.queue.lockouts.values())


def lock_out(service: LabService, params: parameters.LockOut, call: Call) -> Lockout:
    """Lock a user out: revoke their keys and tokens, pause their jobs and end their bookings. Their results stay."""
    queue = service.queue
    name = params.user.lower()
    if name in (call.user.lower(), own_user_name().lower(), LAB_USER):
        raise LabError("Neither you nor whoever runs the daemon can be locked out. Name another user.")
    known = {*service.known_users(), *service.inventory.lab.users, *queue.lockouts}
    if not (has_account(params.user) or name in map(str.lower, known)):
        raise RpcError(Code.NOT_FOUND, f"No user '{params.user}' is known. {suggest(params.user, known)}")
    lockout = Lockout(user=params.user, locked_by=call.user, time=queue.clock.now(), reason=params.reason)
    queue.set_lockouts(queue.lockouts | {name: lockout})
    theirs = [job for job in queue.jobs.values() if job.user.lower() == name]
    queue.save([replace(job, paused=True, paused_by=call.user) for job in theirs])
    for held in booking.bookings(service, None, call):
        if held.user.lower() == name:
            booking.release_booking(service, parameters.ById(held.id), call)
    return lockout


def unlock(service: LabService, params: parameters.ById, call: Call) -> Lockout:
    locked = service.queue.lockouts
    if (lockout := locked.get(params.id.lower())) is None:
        raise RpcError(Code.NOT_FOUND, f"'{params.id}' is not locked out. {suggest(params.id, locked)}")
    service.queue.set_lockouts({name: other for name, other in locked.items() if other is not lockout})
    return lockout


def audit(service: LabService, params: parameters.ListAudit, call: Call) -> list[AuditEntry]:
    return service.queue.catalogue.audit(params.user, params.limit)
