"""Makes a release's fixture with that release's own code. It needs sox.

    PYTHONPATH=CHECKOUT:CHECKOUT/clients python tests/release/make_fixture.py tests/release/COMMIT

lab.tar.xz holds an inventory, a state folder, and what each model rendered. exchange.json has a request and a
reply for every method, and surface.txt the public names.
"""

import json
import subprocess
import sys
import tarfile
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import soundfile
from surface import surface

from labctl import Client
from labctl.connection import Connection
from labd.cli.commands import app
from labd.dsp.stimuli.first_guitar import perform
from labd.inventory.create import create_inventory
from labd.models.families import FAMILIES
from labd.protocol import requests as r

RATE = 16000
LAB_TOML = f"""[interface]
backend = "virtual"
sample_rate = {RATE}
loopback = {{ output = 2, input = 2 }}
[measure]
dry_recordings = ["guitar.wav"]
[users]
ada = "admin"
guest = "viewer"
[schedules.leap-day]
job = "calibration"
cron = "0 3 29 2 *"
zone = "UTC"
"""
# Eight bits keep its recordings small.
FUZZ = "command = " + json.dumps("sox -V1 -D {input} -b 8 -e unsigned {output} overdrive 10 vol 0.8".split())  # noqa: SIM905
FAR_AHEAD = datetime.now(UTC) + timedelta(days=9 * 365)


def record_exchange():
    exchange, call = {}, Connection.call

    def recording(self, method, params, reply_type, frames=(), wait_s=0.0):
        result, rest = call(self, method, params, Any, frames, wait_s)
        sent = msgspec.to_builtins(params)
        spelled = getattr(reply_type, "__name__", "") if isinstance(reply_type, type) else str(reply_type)
        entry = {
            "method": method,
            "params": sent,
            "type": spelled.replace("labd.protocol.replies.", ""),
            "result": result,
        }
        exchange[f"{method} {sent.get('kind') or (result.get('kind') if method == 'show' else '')}".strip()] = entry
        return msgspec.convert(result, reply_type), rest

    Connection.call = recording
    return exchange


def make_results(client, folder):
    def finish(request):
        job = client.wait(client.submit(request))
        assert job.state == "done", job.error
        return job

    def upload(samples):
        soundfile.write(folder / "side.wav", samples, RATE, subtype="PCM_16")
        return client.upload(folder / "side.wav")

    dry = 0.6 * perform(3.5, RATE, 5)
    for drive in (2, 6):
        pair = {"input": upload(dry), "output": upload(np.tanh(drive * dry) / 2)}
        finish(r.Import(device="amp", knobs={"drive": drive}, holdout=0.4, **pair))
    finish(r.Classify(capture="amp"))
    models = [finish(r.Fit(capture="amp", model=family, iterations=25)).result["model"] for family in FAMILIES]
    test = finish(r.ListeningTest(model=models[-1])).result["listening_test"]
    marks = {
        item[role]: mark
        for item in client.show(test).summary["items"]
        for role, mark in (("reference", 95), ("model", 70))
    }
    finish(r.Ratings(sheets=[r.RatingSheet(test=test, listener="synthetic", ratings=marks)]))
    joined = finish(r.Join(source="amp", across=["drive"], iterations=30)).result["model"]
    finish(r.Evaluate(model=joined))
    finish(r.Calibration())
    finish(r.Run(device="fuzz", model="linear"))
    finish(r.TimeVariance(device="fuzz"))
    for request in (r.Stimulus(), r.Report(), r.Export(id=joined, format="faust"), r.Compare(models=models[:2])):
        finish(request)
    finish(r.Export(id=joined, format="lv2"))
    # A recording that lost samples and fell silent, so that its capture has jumps and spoiled stretches.
    dry = 0.6 * perform(8, RATE, 6)
    wet = np.delete(np.tanh(3 * dry) / 2, slice(3 * RATE, 3 * RATE + 256))
    wet[5 * RATE : 6 * RATE] = 0
    faulty = finish(r.Import(device="faulty", input=upload(dry), output=upload(wet), tags=["old"], notes="a note"))
    assert {fault["kind"] for fault in client.show(faulty.result["capture"]).summary["faults"]} == {"jump", "silent"}
    finish(r.Fit(capture="faulty", model="wiener", iterations=25))
    client.annotate([models[0]], add_tags=["first"], notes="the simplest")
    purged, trashed = (finish(r.Classify(capture="amp")) for _ in range(2))
    client.undelete([client.delete([trashed]).id])
    client.delete([purged, trashed])
    client.empty_trash([purged.result["classification"]])
    (folder / "renders").mkdir()
    soundfile.write(folder / "renders/input.wav", 0.7 * perform(0.25, RATE, 9), RATE, subtype="FLOAT")
    for model in (*models, joined):
        knobs = {"drive": 3.0} if model == joined else {}
        job = finish(r.Render(model=model, input=client.upload(folder / "renders/input.wav"), knobs=knobs))
        client.download(job.id, folder / f"renders/{model}.wav")
    for artifact in client.artifacts():
        client.show(artifact.id)


def make_plans(client, folder):
    sweep = r.Sweep(request=r.Measure(device="eq"), values={"mid_db": [0, 3]})
    client.pause()
    client.resume()
    client.pause()
    client.estimate([sweep])
    for jobs in (client.plan([sweep]), client.sweep(sweep.request, sweep.values)):
        client.cancel(jobs[0].sweep)
    client.cancel(client.retry(jobs[0])[0])
    client.submit(r.Measure(device="eq", knobs={"mid_db": -3}))
    client.confirm("pedal", {"drive": 0.5})
    client.remove_schedule(client.add_schedule(r.Calibration(), every="6h").id)
    client.add_schedule(r.TimeVariance(device="eq"), cron="30 2 29 2 *", zone="Europe/Berlin")
    client.release_booking(client.book(FAR_AHEAD, FAR_AHEAD + timedelta(hours=1)).id)
    booking = client.book(FAR_AHEAD, FAR_AHEAD + timedelta(hours=1), "eq", "a note")
    client.extend_booking(booking.id, FAR_AHEAD + timedelta(hours=2))
    client.revoke_key(client.create_key(folder / "revoked.key", "ada").id)
    client.create_key(folder / "kept.key", "ada")
    for look in (client.reload, client.devices, client.status, client.schedules, client.bookings, client.keys):
        look()
    client.lock_out("guest")
    client.unlock("guest")
    client.lock_out("guest", "a reason")
    for look in (client.lockouts, client.usage, client.sweeps, client.operator_steps):
        look()
    client.results(limit=3)
    client.table("amp")
    client.audit(limit=3)
    client.queue(finished=2)
    client.artifacts(limit=3)
    client.event_page(client.status().last_event - 5)


def anonymous(member):
    member.uid = member.gid = 0
    member.uname = member.gname = ""
    # A key's secret half has no place in a repository, and the daemon makes a new one.
    return None if Path(member.name).suffix in (".upload", ".output", ".lock", ".key") else member


def main(target):
    target.mkdir(exist_ok=True)
    exchange = record_exchange()
    with tempfile.TemporaryDirectory() as name:
        folder, address = Path(name), f"ipc://{name}/labd.sock"
        create_inventory(folder / "inventory")
        (folder / "inventory/lab.toml").write_text(LAB_TOML)
        (folder / "inventory/devices/fuzz.toml").write_text(FUZZ)
        (folder / "inventory/devices/pedal.toml").write_text("patch = { output = 1, input = 1 }\n[knobs.drive]\n")
        soundfile.write(folder / "inventory/guitar.wav", 0.6 * perform(3.5, RATE, 5), RATE, subtype="PCM_16")
        serve = ["serve", "--inventory", folder / "inventory", "--state", folder / "state", "--listen", address]
        with subprocess.Popen([sys.executable, "-P", "-m", "labd", *serve]) as daemon:
            try:
                with Client(address, patience_s=20) as client:
                    make_results(client, folder)
                    make_plans(client, folder)
            finally:
                daemon.terminate()
        with tarfile.open(target / "lab.tar.xz", "w:xz", preset=9) as archive:
            for part in ("inventory", "state", "renders"):
                archive.add(folder / part, part, filter=anonymous)
    lines = [json.dumps(entry).replace(name, "/lab") for _, entry in sorted(exchange.items())]
    (target / "exchange.json").write_text("[\n" + ",\n".join(lines) + "\n]\n")
    (target / "surface.txt").write_text("\n".join(surface(app)) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
