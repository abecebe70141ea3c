"""The interface as a desktop offers it, and the commands for its first cable, on the simulated card."""

import os
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

from labctl import Calibration, Measure, TimeVariance
from labd.dsp.metrics import esr
from labd.store.captures import Capture
from labd.store.hdf5 import read_artifact
from tests.support.card import LOOPBACK, PEDAL, VOLTS
from tests.support.lab import BIN, eventually


def playing_of(lab, job):
    assert job.state == "done", job.error
    return (
        Capture.from_tree(read_artifact(lab.state / lab.client.show(job.result["capture"]).path)[1])
        .for_fitting()
        .playing
    )


@pytest.mark.parametrize("busy", [1, 2])
def test_jobs_wait_for_a_busy_card(card_lab, busy):
    card_lab.set(busy=busy)
    job = card_lab.client.submit(Calibration())
    assert "sound server" in card_lab.until(job, "waiting").reason
    card_lab.set()
    assert card_lab.client.wait(job, 60).result["verdict"] == "pass"


def test_a_card_keeps_its_calibration_and_volts_under_another_number(card_lab):
    card_lab.plug_in("Box: USB Audio (hw:1,0)")
    card_lab.interface(LOOPBACK, name="Box: USB Audio (hw:1,0)")
    check = card_lab.finish(Calibration(meter_volts=1)).result["check"]
    card_lab.plug_in("Box: USB Audio (hw:2,0)")
    assert card_lab.finish(TimeVariance(device="pedal")).state == "done"
    card_lab.interface(LOOPBACK, name="Box: USB Audio (hw:2,0)")
    status = card_lab.client.status()
    assert (status.calibration["id"], status.output_volts) == (check, pytest.approx(4 * 2**0.5))


def test_separate_devices_are_joined_and_their_clocks_compared(card_lab):
    card_lab.plug_in("box-sink", "box-source")
    card_lab.interface(LOOPBACK + VOLTS + 'input_name = "box-source"', name="box-sink")
    assert card_lab.finish(Calibration()).result["warnings"] == []
    card_lab.set(drift_ppm=80, fault_from_s=0, fault_bypass=1)
    job = card_lab.finish(Measure(device="pedal"))
    assert "clock differs from the output's by -80 ppm" in "".join(job.result["warnings"])
    playing = playing_of(card_lab, job)
    assert esr(playing.wet, playing.dry) < 0.03


def test_a_patch_is_calibrated_on_its_own(card_lab):
    card_lab.set(fault_from_s=0, fault_bypass=1, fault_gain=-0.25)
    card_lab.finish(Calibration())
    assert "borrows its gain and polarity" in card_lab.finish(TimeVariance(device="pedal")).result["warnings"][0]
    job = card_lab.client.submit(Calibration(device="pedal"))
    card_lab.client.confirm(job)
    assert card_lab.client.wait(job, 60).result["figures"]["polarity"] == "inverted"
    assert card_lab.finish(Calibration()).result["verdict"] == "pass"
    card_lab.client.confirm("pedal")
    job = card_lab.finish(Measure(device="pedal"))
    assert job.result["warnings"] == []
    playing = playing_of(card_lab, job)
    assert esr(playing.dry, playing.wet) < 0.01


def test_the_buffer_size_and_the_priority_reach_the_stream(card_lab):
    def interface_with(buffer_samples):
        card_lab.interface(f"{LOOPBACK}buffer_samples = {buffer_samples}")
        return card_lab.client.show(card_lab.finish(Calibration()).result["check"]).interface

    small, large = interface_with(512), interface_with(4096)
    assert large["latency_s"] == pytest.approx(8 * small["latency_s"], rel=0.1)
    attempt = "import os; os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))"
    is_allowed = subprocess.run([sys.executable, "-c", attempt], capture_output=True).returncode == os.EX_OK
    assert large["real_time_priority"] == is_allowed


def test_the_self_test_ends_with_a_verdict_and_a_report(card_lab):
    quick = ("check", "rig", "--seconds", 1, "--load-seconds", 1)
    done = card_lab.ctl(*quick)
    assert "The rig can be trusted" in done.stdout
    report = (card_lab.folder / "labd-rig-check.txt").read_text()
    assert all(f"pass  {test}" in report for test in ("levels", "loopback", "crosstalk", "dropouts", "volts"))
    assert "benchcard" in report

    under_load_s = card_lab.played_s() - 3
    card_lab.set(zeros_from_s=under_load_s, zeros_until_s=under_load_s + 0.01, leak_db=-40)
    crosstalk, dropouts = card_lab.json(*quick)["result"]["warnings"]
    assert "-40 dB, into input 4" in crosstalk
    assert "interface.buffer_samples = 4096" in dropouts
    card_lab.set(loopback_input=3)
    assert "The tone arrives at input 3" in card_lab.json(*quick, code=1)["result"]["warnings"][0]


def test_sessions_in_a_row_share_a_stream_which_closes_after_the_last(card_lab):
    def finish(*requests):
        card_lab.client.pause()
        jobs = [card_lab.client.submit(request) for request in requests]
        card_lab.client.resume()
        jobs = card_lab.client.wait_all(jobs, 100)
        assert [job.error for job in jobs] == [None] * len(jobs)
        return [card_lab.client.show(job.result["check"]) for job in jobs]

    def maps(process):
        with suppress(psutil.Error):
            return process.memory_maps()
        return []

    def stream_of(check):
        return check.interface["stream_opened_at"]

    first, second, third = finish(Calibration(), TimeVariance(device="pedal"), TimeVariance(device="pedal"))
    assert stream_of(first) == stream_of(second) == stream_of(third)
    assert (second.summary["verdict"], third.summary["verdict"]) == ("baseline", "pass")
    (later,) = finish(TimeVariance(device="pedal"))
    assert stream_of(later) > stream_of(first)
    eventually(lambda: not any("portaudio" in part.path for child in card_lab.descendants() for part in maps(child)))


def test_a_stream_that_is_handed_on_drops_the_last_sessions_output(card_lab):
    card_lab.add_device("pedal", PEDAL + "safe_input_volts = 0.11")
    card_lab.add_device("sturdy", "patch = { output = 3, input = 3 }")
    card_lab.client.pause()
    jobs = [card_lab.client.submit(request) for request in (TimeVariance(device="pedal"), Calibration())]
    card_lab.client.resume()
    first, second = (card_lab.client.show(job.result["check"]) for job in card_lab.client.wait_all(jobs, 100))
    assert first.interface["stream_opened_at"] == second.interface["stream_opened_at"]
    assert first.created_at < second.created_at
    pedal, loopback, *others = card_lab.output_peaks()
    assert 0 < pedal <= 0.1001 < 0.8 < loopback
    assert others == [0, 0]


def test_level_shows_the_headroom_that_a_session_has(card_lab):
    card_lab.add_device("pedal", PEDAL)
    command = [BIN / "labctl", "level", "pedal", "--seconds", "300"]
    with subprocess.Popen(command, env=card_lab.environment, stderr=subprocess.PIPE, text=True) as meter:
        assert any("input 1 [#" in line for line in meter.stderr)
        card_lab.client.cancel(card_lab.client.queue()[0])
        meter.stderr.read()
    assert card_lab.json("level", "pedal", "--seconds", 1)["result"]["figures"]["headroom_db"] == pytest.approx(
        8, abs=0.3
    )
    card_lab.set(pedal_gain=3)
    assert "The input clips" in card_lab.ctl("level", "pedal", "--seconds", 1).stdout
