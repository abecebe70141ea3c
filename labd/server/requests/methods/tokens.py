"""Methods for tokens, by which a browser or any other client acts as one person for a limited time."""

import hashlib
import secrets
from datetime import timedelta

from msgspec.structs import replace

from labd.errors import LabError, Message
from labd.protocol import limits, parameters
from labd.protocol.errors import Code, RpcError
from labd.protocol.replies import Token
from labd.protocol.roles import Role
from labd.server.queue.job_queue import JobQueue
from labd.server.requests.access import require_owner, require_role, role_of
from labd.server.requests.methods.people import require_user_name
from labd.server.requests.rpc import Call
from labd.server.service import LabService
from labd.store.layout import new_id


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode()).hexdigest()


def _in_force(queue: JobQueue) -> dict[str, Token]:
    """Return the tokens that have not expired and whose maker's key or token still holds, by their digests."""
    now = queue.clock.now()
    credentials = {None, *(key.id for key in queue.keys.values())}
    found = {}
    # They are in the order in which they were made, so each comes after the one that it was made with.
    for digest, token in queue.tokens.items():
        if token.expires_at > now and token.made_with in credentials:
            credentials.add(token.id)
            found[digest] = token
    return found


def find(queue: JobQueue, secret: str) -> Token:
    if token := _in_force(queue).get(_digest(secret)):
        return token
    raise RpcError(
        Code.FORBIDDEN,
        Message(
            "This link has expired, was revoked, or ended with the server that printed it. Get a new one.", "bad-token"
        ),
    )


def add_token(service: LabService, params: parameters.AddToken, call: Call) -> Token:
    queue = service.queue
    user = params.user or call.user
    if user != call.user:
        require_role(call.user, service.inventory, Role.ADMIN, "make a token for somebody else")
        require_user_name(service, user)
    known = _in_force(queue)
    if sum(token.user == user for token in known.values()) >= limits.TOKENS_EACH:
        raise LabError(f"{user} has {limits.TOKENS_EACH} tokens, which is the limit. Revoke some.")
    now = queue.clock.now()
    # Or a stolen token could make itself a spare before it is revoked.
    made_with = call.credential if user == call.user else None
    ends = [now + timedelta(hours=params.hours), *(one.expires_at for one in known.values() if one.id == made_with)]
    token = Token(
        id=new_id(),
        user=user,
        label=params.label,
        made_by=call.user,
        made_with=made_with,
        created_at=now,
        expires_at=min(ends),
    )
    secret = secrets.token_hex(20)
    queue.set_tokens(known | {_digest(secret): token})
    return replace(token, secret=secret)


def tokens(service: LabService, _: object, call: Call) -> list[Token]:
    is_admin = role_of(call.user, service.inventory) is Role.ADMIN
    return [token for token in _in_force(service.queue).values() if is_admin or token.user == call.user]


def revoke_token(service: LabService, params: parameters.ById, call: Call) -> list[Token]:
    """Revoke one token or all of a user's, and those that were made with them."""
    known = _in_force(service.queue)
    if not (named := [token for token in known.values() if params.id in (token.id, token.user)]):
        cause = f"'{params.id}' is no token's id, and no user with tokens. Give one of those."
        raise RpcError(Code.NOT_FOUND, Message(cause, "list-tokens"))
    require_owner(call.user, service.inventory, named[0].user, f"Token {named[0].id}")
    service.queue.set_tokens({digest: token for digest, token in known.items() if token not in named})
    left = _in_force(service.queue)
    return [token for digest, token in known.items() if digest not in left]
