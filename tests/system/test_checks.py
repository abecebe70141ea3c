import json
import sys

import numpy as np
import pytest

from labctl import Calibration, Measure, TimeVariance
from labd.dsp.metrics import esr
from labd.store.captures import Capture
from labd.store.hdf5 import read_artifact

# Hisses and hums, and takes its gain from a file.
AGEING = """
t = np.arange(len(x)) / rate
hum = 3e-4 * np.sin(2 * np.pi * 50 * t + np.random.uniform(0, 6))
y = np.tanh(20 * (x + np.random.normal(0, 5e-4, len(x)) + hum)) * 10 ** (float(open('gain').read()) / 20) / 2
"""


def playing_of(lab, job):
    return (
        Capture.from_tree(read_artifact(lab.state / "artifacts" / f"{job.result['capture']}.h5")[1])
        .for_fitting()
        .playing
    )


def test_calibration_finds_and_undoes_gain_and_polarity(lab):
    lab.configure("faults = { gain_db = -3, inverts = true }")
    lab.add_device("wire", 'virtual = "cable"')
    assert "no calibration" in lab.finish(Measure(device="wire")).result["warnings"][0]
    result = lab.json("check", "calibration")["result"]
    figures = result["figures"]
    assert (result["verdict"], figures["polarity"]) == ("pass", "inverted")
    assert figures["gain_db"] == pytest.approx(-15.04, abs=0.02)
    assert figures["noise_dbfs"] == pytest.approx(-108, abs=0.5)
    assert figures["thd_n_db"] == pytest.approx(-108 + 15.04 + 9.95, abs=0.5)
    assert np.abs(figures["response_db"]).max() < 0.1
    job = lab.finish(Measure(device="wire"))
    assert job.result["warnings"] == []
    assert lab.client.show(job.result["capture"]).calibration["id"] == result["check"]
    assert esr(playing_of(lab, job).dry, playing_of(lab, job).wet) < 1e-5

    lab.configure("faults = { gain_db = -3, inverts = true }\n[calibration]\nvalid_h = 1e-6")
    assert lab.ctl("check", "volts", "--seconds", 1, typed="0.5\n").stdout.count("output_volts 2.8284") == 1
    job = lab.finish(Measure(device="wire"))
    assert "stale" in job.result["warnings"][0]
    assert np.abs(playing_of(lab, job).dry).max() == pytest.approx(1.0)


def test_a_failed_calibration_holds_hardware_and_marks_captures(lab):
    before = lab.finish(Measure(device="eq"))
    lab.finish(Calibration())
    since = lab.finish(Measure(device="eq"))
    lab.configure("faults = { gain_db = 1 }")
    assert lab.finish(Calibration()).result["verdict"] == "fail"
    lab.stop()
    lab.labd("reindex", "--state", lab.state)
    held = lab.start().client.submit(Measure(device="eq"))
    assert "calibration" in lab.until(held, "waiting").reason
    lab.add_script("program", "y = x")
    assert lab.finish(Measure(device="program")).state == "done"
    assert lab.client.show(before.result["capture"]).suspect is None
    assert "SUSPECT" in lab.ctl("show", since.result["capture"]).stdout
    assert "suspect" in lab.client.job(since).result["warnings"][-1]
    assert lab.json("check", "calibration", "--reset")["result"]["verdict"] == "pass"
    assert lab.client.wait(held, 30).state == "done"
    assert [check["summary"]["verdict"] for check in lab.json("check", "trend")] == ["pass", "fail", "pass"]


def test_a_change_of_one_decibel_is_flagged_and_noise_is_not(shared_lab):
    def verdict(gain_db, *options):
        (shared_lab.inventory / "gain").write_text(str(gain_db))
        return shared_lab.json("check", "time-variance", "ageing", *options)["result"]["verdict"]

    shared_lab.add_script("ageing", AGEING)
    verdicts = [verdict(0), verdict(0), verdict(0), verdict(-1), verdict(-1, "--reset"), verdict(-1)]
    assert verdicts == ["baseline", "pass", "pass", "fail", "baseline", "pass"]
    assert "-1.00" in shared_lab.ctl("check", "trend", "ageing").stdout


def test_a_baseline_from_before_the_first_calibration_is_named(lab):
    lab.configure("faults = { gain_db = -3 }")
    for request in (TimeVariance(device="eq"), Calibration()):
        lab.finish(request)
    assert "older than the first calibration" in " ".join(lab.finish(TimeVariance(device="eq")).result["warnings"])


@pytest.mark.parametrize("device", ["overdrive", "chorus"])
def test_the_interfaces_drift_is_not_blamed_on_the_device(lab, device):
    verdicts = [lab.finish(TimeVariance(device=device)).result["verdict"] for _ in range(2)]
    lab.configure("faults = { gain_db = 2 }")
    result = lab.finish(TimeVariance(device=device)).result
    assert [*verdicts, result["verdict"]] == ["baseline", "pass", "warn"]
    assert "interface has drifted by +2.00 dB" in result["warnings"][0]


@pytest.mark.parametrize("loopback", ["loopback = { output = 2, input = 2 }", ""])
def test_unreported_dropouts_are_retaken_up_to_a_limit(lab, loopback):
    keys = f"sample_rate = {lab.sample_rate}\nfaults.dropouts = 1\n{loopback}"
    (lab.inventory / "lab.toml").write_text(f'[interface]\nbackend = "virtual"\n{keys}')
    lab.client.reload()
    assert "dropouts 3 times running" in lab.finish(Measure(device="overdrive")).error


def test_a_command_moves_a_knob_before_the_session(shared_lab):
    servo = json.dumps(
        [sys.executable, "-c", "import sys; open('gain', 'w').write(str(1 / float(sys.argv[1])))", "{value}"]
    )
    knob = f'[knobs.pad]\nmin = 0\nmax = 8\nactuator = "command"\ncommand = {servo}'
    shared_lab.add_script("motorised", "y = x * float(open('gain').read())", knob)
    playing = playing_of(shared_lab, shared_lab.finish(Measure(device="motorised", knobs={"pad": 4})))
    assert esr(playing.dry / 4, playing.wet) < 1e-10
    assert "'pad' was not set" in shared_lab.finish(Measure(device="motorised", knobs={"pad": 0})).error


def test_a_plan_and_its_dry_run(fresh_lab):
    lab = fresh_lab
    lab.add_device("pedal", "patch = { output = 1, input = 1 }\n[knobs.drive]")
    (lab.folder / "night.csv").write_text("device;job;drive\npedal;run;0,2\npedal;run;0,2\neq;measure;\npedal;run;1\n")
    estimate = lab.json("plan", "night.csv", "--dry-run")
    assert estimate["operator_steps"] == ["set pedal to drive=0.2", "set pedal to drive=1"]
    assert not lab.client.queue()
    jobs = lab.json("plan", "night.csv", "--detach")
    capture = lab.client.show(lab.client.wait(jobs[2]["id"]).result["capture"])
    assert estimate["disk_bytes"] == pytest.approx(4 * (lab.state / capture.path).stat().st_size, rel=0.15)
    assert "1 done, 3 cancelled" in lab.ctl("cancel", jobs[0]["sweep"]).stdout.replace(
        "3 cancelled, 1 done", "1 done, 3 cancelled"
    )


def test_schedule_commands(shared_lab):
    added = shared_lab.json("schedule", "add", "run", "eq", "--cron", "30 2 29 2 *", "--zone", "Asia/Tokyo")
    assert added["next_at"][5:16] == "02-28T17:30"
    assert "Asia/Tokyo" in shared_lab.ctl("schedule", "list").stdout
    shared_lab.ctl("schedule", "remove", added["id"][:5])
    assert shared_lab.json("schedule", "list") == []
