"""A token acts as its user, with their role, for as long as it should and no longer."""

import pytest
import zmq

from labd.server.requests.methods import respond
from labd.server.requests.transport import Envelope
from tests.support.desk import OWNER


def token_for(desk, name, **options):
    return desk.call("add_token", params={"user": name}, **options)


def holds(desk, token):
    return "result" in desk.reply("status", token=token["secret"])


def test_a_token_has_its_users_role_whoever_carries_it(desk):
    desk.configure('[users]\nguest = "viewer"')
    guest, ada = (token_for(desk, name)["secret"] for name in ("guest", "ada"))
    assert "guest is a viewer" in desk.refusal("submit", kind="measure", device="eq", token=guest)
    job = desk.call("submit", kind="measure", device="eq", token=ada)
    assert job["user"] == desk.call("audit")[0]["user"] == "ada"
    assert "belongs to ada" in desk.refusal("cancel", id=job["id"], token=guest)
    assert "an admin" in desk.refusal("add_token", params={"user": OWNER}, token=ada)
    assert "an admin" in desk.refusal("add_key", public_key=zmq.curve_keypair()[0].decode(), token=ada)
    assert [one["user"] for one in desk.call("tokens", token=ada)] == ["ada"]
    assert "belongs to guest" in desk.refusal("revoke_token", id="guest", token=ada)


@pytest.mark.parametrize("secret", ["", "0" * 40, "é"])
def test_a_wrong_token_does_not_fall_back_on_the_carriers_rights(desk, secret):
    assert desk.reply("status", token=secret)["error"]["data"]["code"] == "bad-token"


def test_the_secret_is_told_once_and_stored_nowhere(desk):
    token = token_for(desk, "ada")
    desk.restart()
    assert holds(desk, token)
    assert desk.call("tokens")[0]["secret"] is None
    assert not any(token["secret"].encode() in path.read_bytes() for path in desk.state.root.glob("catalogue*"))


def test_it_expires(desk):
    token = token_for(desk, "ada", hours=1)
    desk.pass_time(3590)
    assert holds(desk, token)
    desk.pass_time(20)
    assert not holds(desk, token)
    assert desk.call("tokens") == []


def test_a_spare_ends_with_the_token_that_made_it(desk):
    first = token_for(desk, "ada", hours=1)
    spare = desk.call("add_token", hours=1000, token=first["secret"])
    assert spare["expires_at"] == first["expires_at"]
    assert [one["id"] for one in desk.call("revoke_token", id=first["id"])] == [first["id"], spare["id"]]
    assert not holds(desk, spare)


def test_a_token_ends_with_the_key_that_made_it(desk):
    key = desk.call("add_key", public_key=zmq.curve_keypair()[0].decode(), params={"user": "ada"})
    body = b'{"jsonrpc": "2.0", "id": 1, "method": "add_token"}'
    respond(desk.service, Envelope([b"client"], None, body, [], key["public_key"]), may_wait=False)
    assert len(desk.call("tokens")) == 1
    desk.call("revoke_key", id="ada")
    assert desk.call("tokens") == []


def test_an_invitation_outlasts_the_admins_own_token_but_not_a_lockout(desk):
    own = desk.call("add_token")
    invitation = token_for(desk, "ada", token=own["secret"])
    desk.call("revoke_token", id=own["id"])
    assert holds(desk, invitation)
    desk.call("lock_out", params={"user": "Ada"})
    assert "locked out" in desk.refusal("add_token", params={"user": "ada"})
    desk.call("unlock", id="ada")
    assert not holds(desk, invitation)
