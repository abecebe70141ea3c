"""Who gets into the web server, and how it starts and ends."""

import base64
import json
import os
import signal
import ssl
from pathlib import Path

import psutil
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from labd.protocol import limits
from labweb.certificates import own_certificate
from tests.support.lab import Lab, alive, eventually, free_port
from tests.support.manual import examples
from tests.support.web import Web

STATUS = {"method": "status"}
ROUTES = {"/about": None, "/rpc": STATUS, "/network": {}, "/files": b"x", "/files/eq": None}
ROUTES["/takes"] = {"device": "x", "files": {}}


def events_of(web, **options):
    return connect(web.url.replace("http", "ws") + "/events", proxy=None, **options)


@pytest.mark.parametrize("token", ["", "0" * 40])
def test_nothing_but_the_pages_code_comes_without_the_token(shared_web, token):
    assert {shared_web.fetch(path, body, token)[0] for path, body in ROUTES.items()} == {401}
    with events_of(shared_web) as socket, pytest.raises(ConnectionClosed, match="4401"):
        socket.send(json.dumps({"token": token}))
        socket.recv()
    status, headers, _ = shared_web.fetch("/", token=token)
    assert (status, headers["Set-Cookie"]) == (200, None)
    assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]


def test_it_listens_on_loopback_only(shared_web):
    listening = [one for one in psutil.Process(shared_web.process.pid).net_connections() if one.status == "LISTEN"]
    assert [one.laddr.ip for one in listening] == ["127.0.0.1"]


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "evil.example"},
        {"Host": "localhost.evil.example"},
        {"Host": "[", "Origin": "null"},
        {"Origin": "https://evil.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
    ],
)
def test_another_site_gets_nothing_even_with_the_token(shared_web, headers):
    assert {shared_web.fetch(path, body, **headers)[0] for path, body in (ROUTES | {"/": None}).items()} == {403}
    if "Host" not in headers:
        with pytest.raises(InvalidStatus, match="403"):
            events_of(shared_web, origin=headers["Origin"])


def test_the_daemon_holds_each_person_to_their_role(shared_lab, shared_web):
    shared_lab.client.set_role("guest", "viewer")
    guest = shared_lab.client.create_token("guest").secret
    assert json.loads(shared_web.fetch("/rpc", STATUS, guest)[2])["user"] == "guest"
    refused = [("/rpc", {"method": "pause"}), ("/files", b"x"), ("/network", {})]
    assert [shared_web.fetch(path, body, guest)[0] for path, body in refused] == [403] * 3
    with events_of(shared_web) as socket, pytest.raises(ConnectionClosed, match="4401"):
        socket.send(json.dumps({"token": guest}))
        socket.recv()
        shared_lab.ctl("token", "revoke", "guest")
        socket.recv(timeout=10)


def test_an_upload_streams_under_a_limit(shared_lab, shared_web):
    pieces = [os.urandom(700_000) for _ in range(4)]
    before = set(shared_lab.state.glob("transfers/*"))

    def body():
        yield from pieces[:3]
        eventually(lambda: any(path.stat().st_size for path in set(shared_lab.state.glob("transfers/*")) - before))
        yield pieces[3]

    upload = json.loads(shared_web.fetch("/files", body())[2])
    assert next(shared_lab.state.glob(f"transfers/{upload}*")).read_bytes() == b"".join(pieces)
    status, _, said = shared_web.fetch("/files", b"", **{"Content-Length": str(limits.UPLOAD_BYTES + 1)})
    assert (status, b"4 GiB" in said) == (400, True)


@pytest.mark.parametrize("body", [b"{", b"[]", b'{"method": 3}', b'{"method": "events"}', b'{"method": "no"}', b"\xff"])
def test_nonsense_is_refused_in_words(shared_web, body):
    status, _, said = shared_web.fetch("/rpc", body)
    assert status == 400 and json.loads(said)["text"]


def test_takes_are_read_from_names_and_tables_but_never_from_the_servers_disk(shared_web):
    def takes(table=None, names=("dry.wav", "gain3.wav")):
        files = dict.fromkeys(names, "") | ({"t.csv": base64.b64encode(table.encode()).decode()} if table else {})
        return json.loads(shared_web.fetch("/takes", {"device": "amp", "files": files})[2])

    assert [(one["dry"], one["wet"], one["knobs"]) for one in takes()["takes"]] == [
        ("dry.wav", "gain3.wav", {"gain": 3})
    ]
    assert takes("input;output;tone\ndry.wav;GAIN3.wav;0,5")["takes"][0]["knobs"] == {"tone": 0.5}
    assert takes("input,output\ndry.wav,gone.wav")["text"].startswith("t.csv: line 2: gone.wav does not exist")
    for outside in (__file__, "../x.wav", "..\\x.wav"):
        assert "not among the dropped" in takes(f"input,output\ndry.wav,{outside}")["text"]
        assert "not among the dropped" in takes(names=[outside])["text"]


def test_behind_a_proxy_it_serves_other_peoples_links(shared_lab, tmp_path):
    port = free_port()
    with Web(
        tmp_path, shared_lab.environment, "--shared", "--url", "https://lab.example/a", "--port", str(port)
    ) as web:
        assert web.link == "https://lab.example/a"
        web.url = f"http://127.0.0.1:{port}"
        link = shared_lab.ctl("token", "create", "ada", "--url", web.link).stdout.split()[-1]
        assert link.startswith("https://lab.example/a/?token=")
        site = {"Host": "lab.example", "Origin": "https://lab.example"}
        assert json.loads(web.fetch("/about", token=link.split("=")[1], **site)[2])["join_url"] == web.link
    assert "https://" in shared_lab.labd("web", "--url", "http://lab.example", code=1)


def test_it_takes_a_certificate(shared_lab, tmp_path):
    certificate, fingerprint = own_certificate(tmp_path, "127.0.0.1")
    assert (own_certificate(tmp_path, "127.0.0.1")[1], certificate.stat().st_mode & 0o077) == (fingerprint, 0)
    with Web(tmp_path, shared_lab.environment, "--certificate", certificate) as web:
        assert web.link.startswith("https://")
        assert web.fetch("/about", certificate=certificate)[0] == 200
        with pytest.raises(ssl.SSLCertVerificationError):
            web.fetch("/about", certificate=own_certificate(tmp_path, "127.0.0.9")[0])
        assert "in use" in shared_lab.labd("web", "--port", web.url.rpartition(":")[2], code=1)
    assert "no certificate" in shared_lab.labd("web", "--port", 0, "--certificate", __file__, code=1)


def test_with_no_daemon_it_runs_a_lab_of_its_own(tmp_path):
    opener = tmp_path / "opener"
    opener.write_text(f'#!/bin/sh\necho "$1" > {tmp_path}/part && mv {tmp_path}/part {tmp_path}/opened\n')
    opener.chmod(0o700)
    with Lab(tmp_path) as absent:
        environment = absent.environment | {"BROWSER": str(opener), "HOME": str(tmp_path)}
        with Web(tmp_path, environment, "--browser") as web:
            assert (tmp_path / "config/labd/lab.toml").exists()
            eventually((tmp_path / "opened").exists)
            first, _, last = examples("docs/guide/browser.md", "text")[0].splitlines()
            assert web.log.read_text().startswith(first[:30]) and last in web.log.read_text()
            page = Path((tmp_path / "opened").read_text().strip().removeprefix("file://"))
            assert web.link in page.read_text() and page.parent.stat().st_mode & 0o077 == 0
            os.kill(absent.client.status().pid, signal.SIGKILL)
            eventually(lambda: web.fetch("/rpc", STATUS)[0] == 200)
            daemon = psutil.Process(absent.client.status().pid)
            web.process.send_signal(signal.SIGINT)
            assert web.process.wait(20) == 0
        assert not alive(daemon)
        with Web(tmp_path, environment) as again:
            assert (again.fetch("/about", token=web.token)[0], again.fetch("/about")[0]) == (401, 200)
        (tmp_path / "config/labd/lab.toml").write_text("nonsense")
        with Web(tmp_path, environment) as broken:
            assert broken.process.wait(20) == 1
            assert "lab.toml: is not valid TOML" in broken.log.read_text()
