"""The way to a daemon where there are no Unix sockets. It can be tried on any system."""

import json
import signal

import pytest
import zmq

from labctl import Client, DaemonAway, Measure
from labd.platform import addresses
from tests.support.lab import QUICK_RATE, Lab, first_in_path

WITHOUT_SOCKETS = "import labd.platform.addresses as addresses\naddresses.has_local_sockets = lambda: False\n"


def is_answered(address, **curve):
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger = 0
        for name, key in curve.items():
            setattr(socket, f"curve_{name}", key)
        socket.connect(address)
        socket.send_multipart([b"", b'{"jsonrpc": "2.0", "id": 1, "method": "status"}'], zmq.NOBLOCK)
        return bool(socket.poll(700))


def test_only_the_users_own_keys_get_in_and_a_client_rides_out_a_restart(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(WITHOUT_SOCKETS)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "own"))
    monkeypatch.setattr("labctl.connection.has_local_sockets", lambda: False)
    with Lab(tmp_path, first_in_path(tmp_path), QUICK_RATE) as lab:
        lab.start()
        access = addresses.read_access(lab.address)
        assert access.address.startswith("tcp://127.0.0.1:")
        assert addresses.access_file(lab.address).stat().st_mode & 0o077 == 0
        assert json.loads(lab.ctl("status", "--json").stdout)["role"] == "admin"
        server, strangers = access.server_key.encode(), zmq.curve_keypair()
        assert is_answered(
            access.address, serverkey=server, publickey=access.public_key.encode(), secretkey=access.secret_key.encode()
        )
        assert not is_answered(access.address)
        assert not is_answered(access.address, serverkey=server, publickey=strangers[0], secretkey=strangers[1])
        job = lab.client.submit(Measure(device="eq"))
        lab.stop(signal.SIGKILL)
        assert lab.start().client.wait(job).state == "done"
        lab.stop()
        with Client(lab.address, patience_s=0.1) as client, pytest.raises(DaemonAway, match="labd serve"):
            client.status()
