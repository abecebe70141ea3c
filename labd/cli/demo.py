"""`labd demo`: a virtual lab from start to finish, driven as a user would drive it."""

import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from labctl import Calibration, Client, DaemonAway, Export, Job, Render, Report, Run, State
from labctl.cli.following import follow
from labctl.cli.formatting import print_finished
from labd.audio_files.files import write_wav
from labd.dsp.stimuli.first_guitar import perform
from labd.errors import LabError
from labd.export.plugin.compiler import has_compiler
from labd.inventory.create import create_inventory
from labd.platform.addresses import has_local_sockets
from labd.platform.processes import apart, stop_gently
from labd.protocol.bundles import plugin_id_at

_RUNS = (
    Calibration(),
    Run(device="overdrive", knobs={"drive": 0.7}, budget_s=12),
    Run(device="diode-clipper", budget_s=6),
    Run(device="eq"),
    Run(device="tremolo", budget_s=5),
)
_PLAYED = ("overdrive", "tremolo")
_GUITAR_S = 8
_GUITAR_VOLTS = 0.5
_RATE = 48000


def run_demo(folder: Path) -> None:
    inventory = folder / "inventory"
    state = folder / "state"
    log_path = folder / "labd.log"
    is_earlier_demo = log_path.exists() and (inventory / "lab.toml").exists()
    if folder.exists() and any(folder.iterdir()) and not is_earlier_demo:
        raise LabError(f"{folder} holds other things, which the demo might replace. Give --out a new folder.")
    if not is_earlier_demo:
        create_inventory(inventory)
    serve = ["serve", "--inventory", str(inventory), "--state", str(state)]
    print("Measuring, classifying and modelling four simulated devices.", flush=True)
    # A socket needs a short path, whatever the length of the folder's.
    short = "/tmp" if has_local_sockets() else None
    with tempfile.TemporaryDirectory(prefix="labd-", dir=short) as sockets, log_path.open("w") as log:
        address = f"ipc://{sockets}/labd.sock"
        daemon = subprocess.Popen(
            [sys.executable, "-P", "-m", "labd", *serve, "--listen", address], stderr=log, **apart()
        )
        try:
            with Client(address, patience_s=15) as client:
                _drive(client, folder)
        except DaemonAway:
            raise LabError(f"The demo's daemon stopped:\n{log_path.read_text().strip()}") from None
        finally:
            stop_gently(daemon)
    print(f"\nExplore this lab with `labd {shlex.join(serve)}` and `labctl list`.")
    print(f"The models play a synthesised guitar in {folder / 'overdrive.wav'} and {folder / 'tremolo.wav'}.")
    if has_compiler():
        print(f"For your DAW, the same two are plugins: {folder / 'overdrive.vst3'} and {folder / 'tremolo.vst3'}.")
    else:
        print("After `pip install '.[plugin]'` in labd's folder, the demo leaves them as VST3 plugins too.")
    print(f"To see and hear the results, open {folder / 'report.html'}")


def _drive(client: Client, folder: Path) -> None:
    jobs = follow(client, [client.submit(request) for request in _RUNS])
    print_finished(jobs)
    _require_done(jobs)
    client.download(_made(client, Report(since=jobs[0].submitted_at)), folder / "report.html")
    write_wav(folder / "dry.wav", _GUITAR_VOLTS * perform(_GUITAR_S, _RATE, seed=7), _RATE)
    dry = client.upload(folder / "dry.wav")
    for job in (job for job in jobs if job.device in _PLAYED):
        model = job.result["model"]
        client.download(_made(client, Render(model=model, input=dry)), folder / f"{job.device}.wav")
        if has_compiler():
            path = folder / f"{job.device}.vst3"
            request = Export(id=model, format="vst3", plugin_id=plugin_id_at(path, "vst3"))
            client.download_plugin(_made(client, request), path, force=True)


def _made(client: Client, request: Report | Render | Export) -> str:
    job = client.wait(client.submit(request))
    _require_done([job])
    return job.id


def _require_done(jobs: list[Job]) -> None:
    for job in jobs:
        if job.state is not State.DONE:
            raise LabError(f"The {job.kind} of {job.device} is {job.state}. {job.error or ''}")
