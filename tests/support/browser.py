"""Runs a script in a page, in headless Chromium."""

import html
import json
import os
import re
import subprocess
import tempfile

from tests.support import needs

FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync
    --disable-component-update --autoplay-policy=no-user-gesture-required --virtual-time-budget=20000""".split()  # noqa: SIM905


def chromium(page, *flags):
    needs.programs("chromium")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = ["chromium", *FLAGS, *["--no-sandbox"] * (os.geteuid() == 0), f"--user-data-dir={profile}", *flags]
        return subprocess.run([*command, page.as_uri()], capture_output=True, text=True, timeout=120).stdout


def evaluate(page, script):
    """What the body of a function returns, once the page has loaded. An uncaught error comes back as its text."""
    probe = page.with_name("probe.html")
    report = "document.body.innerHTML = '<pre id=response></pre>'; response.textContent = JSON.stringify(value)"
    attempt = f"try {{ value = (() => {{ {script} }})() }} catch (error) {{ value = `${{error}}` }}"
    runner = f"onload = () => {{ let value; {attempt} {report} }}"
    probe.write_text(page.read_text().replace("</body>", f"<script>{runner}</script></body>"))
    return json.loads(html.unescape(re.search(r'<pre id="response">(.*?)</pre>', chromium(probe, "--dump-dom"))[1]))
