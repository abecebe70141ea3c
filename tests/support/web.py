"""`labd web` as a real process, and real Chromium to visit it with."""

import http.client
import json
import shutil
import ssl
import subprocess
from contextlib import contextmanager
from urllib.parse import urlsplit

from playwright.sync_api import sync_playwright

from tests.support.lab import BIN

FLAGS = """--disable-quic --disable-background-networking --disable-component-update --use-fake-ui-for-media-stream
    --use-fake-device-for-media-stream""".split()  # noqa: SIM905
# Whatever the page sends to the loudspeakers also reaches `tap`.
TAP = """
const connect = AudioNode.prototype.connect;
AudioNode.prototype.connect = function (target, ...rest) {
    if (target instanceof AudioDestinationNode && this.context instanceof AudioContext) {
        connect.call(this, (window.tap ??= new AnalyserNode(this.context, { fftSize: 16384 })));
    }
    return connect.call(this, target, ...rest);
};
window.heard = () => {
    const samples = new Float32Array(16384);
    window.tap?.getFloatTimeDomainData(samples);
    return samples;
};
window.levelDb = () => 10 * Math.log10(heard().reduce((sum, x) => sum + x * x, 1e-20) / 16384);
"""


class Web:
    """The server, for a lab or with none. Its own files go under `folder`."""

    def __init__(self, folder, environment, *options):
        self.log = folder / "web.log"
        homes = {f"XDG_{name}_HOME": str(folder / name.lower()) for name in ("CONFIG", "DATA", "STATE")}
        with self.log.open("w") as log:
            command = [BIN / "labd", "web", "--port", "0", "--no-browser", *options]
            self.process = subprocess.Popen(
                command, env=environment | homes, stdout=subprocess.PIPE, stderr=log, text=True
            )
        self.link = self.process.stdout.readline().strip()
        self.url, _, self.token = self.link.partition("/?token=")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.process.communicate(timeout=20)
        assert "Traceback" not in self.log.read_text(), self.log.read_text()

    def fetch(self, path, body=None, token=None, certificate=None, **headers):
        """Returns the status, the headers and the body. A dictionary goes as JSON."""
        address = urlsplit(self.url).netloc
        if certificate:
            connection = http.client.HTTPSConnection(address, context=ssl.create_default_context(cafile=certificate))
        else:
            connection = http.client.HTTPConnection(address)
        token = self.token if token is None else token
        headers |= {"Authorization": f"Bearer {token}"} if token else {}
        connection.request(
            "GET" if body is None else "POST", path, json.dumps(body) if isinstance(body, dict) else body, headers
        )
        with connection.getresponse() as response:
            return response.status, response.headers, response.read()


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
        yield browser
        browser.close()
