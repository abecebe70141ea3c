"""Both plugin formats in Ardour 7, with its dummy back end: scanned, automated, saved, reopened and exported."""

import os
import signal
import subprocess
from contextlib import suppress
from xml.etree import ElementTree

import pytest
import soundfile

from labd.dsp.metrics import esr
from labd.dsp.stimuli.first_guitar import perform
from tests.export.test_plugins import KNOBS, RATE
from tests.support import needs
from tests.support.plugins import build

DRY = perform(2, RATE, 2)
START = """
AudioEngine:set_backend("None (Dummy)", "", "")
AudioEngine:set_device_name("Silence")
local session = create_session("{folder}/{name}", "{name}", 48000)
"""
SCRIPT = """
local track = session:new_audio_track(1, 1, nil, 1, "guitar", -1, ARDOUR.TrackMode.Normal, false):front()
local plugin = ARDOUR.LuaAPI.new_plugin(session, "amp", ARDOUR.PluginType.{kind}, "")
assert(not plugin:isnil(), "the scan did not find it")
assert(track:add_processor_by_index(plugin, 0, nil, true) == 0)
assert(ARDOUR.LuaAPI.set_processor_param(plugin, 1, 0.5))
local points, control = ARDOUR.LuaAPI.plugin_automation(plugin, 0)
points:set_interpolation(Evoral.InterpolationStyle.Discrete)
points:add(Temporal.timepos_t(0), 2.5, false, false)
points:add(Temporal.timepos_t(48000), 8, false, false)
points:add(Temporal.timepos_t(96000), 8, false, false)
plugin:to_automatable():automation_control(Evoral.Parameter(ARDOUR.AutomationType.PluginAutomation, 0, {port}), false)
    :set_automation_state(ARDOUR.AutoState.Play)
ARDOUR.LuaAPI.usleep(200000)
session:save_state("", false, false, false, false, false)
close_session()
"""


def add_recording(folder):
    """A script cannot import audio without the editor's window, so the recording is written into the saved project."""
    soundfile.write(folder / "interchange/song/audiofiles/dry.wav", DRY, RATE, subtype="FLOAT")
    project = ElementTree.parse(folder / "song.ardour")
    source = {"name": "dry.wav", "type": "audio", "flags": "", "id": "9001", "channel": "0", "origin": ""}
    ElementTree.SubElement(project.find("Sources"), "Source", source)
    region = {"name": "dry", "id": "9002", "type": "audio", "channels": "1", "source-0": "9001", "opaque": "1"}
    region |= {"start": "a0", "length": f"a{len(DRY) * 282_240_000 // RATE}@a0"}
    ElementTree.SubElement(project.find("Playlists/Playlist"), "Region", region)
    extent = {"id": "9003", "name": "session", "flags": "IsSessionRange", "locked": "0", "start": "a0"}
    ElementTree.SubElement(project.find("Locations"), "Location", extent | {"end": region["length"][:-3]})
    project.write(folder / "song.ardour")


def export(folder, environment):
    """On a busy machine one in eight of Ardour's exports aborts or hangs, with no plugin in the project too."""
    command = ("ardour7-export", "-b", "float", "-o", folder / "mix.wav", folder / "song", "song")
    for _ in range(4):
        with suppress(subprocess.TimeoutExpired):
            done = subprocess.run(command, env=environment, capture_output=True, timeout=60)
            if done.returncode != -signal.SIGABRT:
                assert done.returncode == 0, done.stdout + done.stderr
                return
    pytest.fail("Ardour aborted or hung in four exports running.")


@pytest.mark.parametrize(("kind", "first_knobs_port"), [("LV2", 2), ("VST3", 0)])
def test_a_project_plays_as_render_does(tmp_path, kind, first_knobs_port):
    needs.programs("ardour7-lua", "ardour7-export")
    bundle = build(KNOBS, tmp_path / f".{kind.lower()}/amp.{kind.lower()}", "amp")
    environment = {"PATH": os.environ["PATH"], "HOME": str(tmp_path), "LV2_PATH": str(tmp_path / ".lv2")}
    environment["LD_LIBRARY_PATH"] = "/usr/lib/ardour7"

    def run(*command):
        done = subprocess.run(command, env=environment, capture_output=True)
        assert done.returncode == 0, done.stdout + done.stderr

    if kind == "VST3":
        # Ardour's first start empties its cache of scanned plugins.
        (tmp_path / "start.lua").write_text(START.format(folder=tmp_path, name="empty") + "close_session()")
        run("ardour7-lua", tmp_path / "start.lua")
        run("/usr/lib/ardour7/ardour-vst3-scanner", bundle)
    (tmp_path / "make.lua").write_text(
        (START + SCRIPT).format(folder=tmp_path, name="song", kind=kind, port=first_knobs_port)
    )
    run("ardour7-lua", tmp_path / "make.lua")
    add_recording(tmp_path / "song")
    export(tmp_path, environment)
    played = soundfile.read(tmp_path / "mix.wav")[0][:, 0]
    for drive, part in ((2.5, slice(RATE // 2, RATE - 500)), (8, slice(3 * RATE // 2, 2 * RATE - 500))):
        assert esr(KNOBS.at({"drive": drive, "tone-2": 0.5}).render(DRY)[part], played[part]) < 1e-6
