"""Builds plugins, and plays them in hosts that others wrote, or through LV2's own entry points."""

import ctypes
import json
import os
import re
import subprocess

import numpy as np
import soundfile

from labd.export.graph.chains import describe
from labd.export.plugin.bundle import to_bundle
from labd.export.plugin.description import Description
from labd.protocol.bundles import new_plugin_id, parse_target, unpack_bundle
from tests.support import needs


def build(model, path, name="test", setting=None, target=None, **described):
    """`path` ends in the format, and should have a folder to itself."""
    plugin_format = path.suffix[1:]
    plugin_id = new_plugin_id(str(path), {})
    about = json.dumps({"plugin": {"id": plugin_id}, "provenance": {"id": "model"}}).encode()
    description = Description(
        name, plugin_id, model.family, model.latency_samples, describe(model, setting or {}), **described
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    archive = path.parent.with_suffix(".zip")
    archive.write_bytes(to_bundle(description, plugin_format, parse_target(target), about))
    unpack_bundle(archive, path, plugin_format, force=False)
    return path


def lilv(bundle, *command):
    needs.programs(command[0])
    environment = os.environ | {"LV2_PATH": str(bundle.parent)}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (done.returncode, re.findall(r".*(?:error|warning).*", done.stderr)) == (0, []), done.stderr
    return done.stdout


def uris(bundle):
    """The mono plugin's, and the stereo one's."""
    return lilv(bundle, "lv2ls").split()


def lv2apply(bundle, samples, rate, **controls):
    """It hands over one sample at a time, and does not take out the latency."""
    dry, wet = (bundle.parent.with_name(f"{bundle.parent.name}-{side}.wav") for side in ("dry", "wet"))
    soundfile.write(dry, samples, rate, subtype="FLOAT")
    words = [word for name, value in controls.items() for word in ("-c", name, str(value))]
    lilv(bundle, "lv2apply", "-i", dry, "-o", wet, *words, uris(bundle)[samples.ndim - 1])
    return soundfile.read(wet)[0]


class _Descriptor(ctypes.Structure):
    _fields_ = (
        ("uri", ctypes.c_char_p),
        ("instantiate", ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p, ctypes.c_double, *[ctypes.c_void_p] * 2)),
        ("connect_port", ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_uint32, ctypes.c_void_p)),
        ("activate", ctypes.CFUNCTYPE(None, ctypes.c_void_p)),
        ("run", ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_uint32)),
        ("deactivate", ctypes.c_void_p),
        ("cleanup", ctypes.CFUNCTYPE(None, ctypes.c_void_p)),
    )


class LiveLv2:
    """The mono plugin in this process, for turning `ports` between blocks. It plays in place."""

    def __init__(self, bundle, rate):
        entry = ctypes.CDLL(str(bundle / "labd.so")).lv2_descriptor
        entry.restype = ctypes.POINTER(_Descriptor)
        self.plugin = entry(0).contents
        self.handle = self.plugin.instantiate(entry(0), rate, None, None)
        info = lilv(bundle, "lv2info", uris(bundle)[0])
        self.ports = {}
        for index, port in enumerate(re.split(r"\tPort \d+:", info)[1:]):
            default = re.search(r"Default:\s+(\S+)", port)
            value = np.array([default[1] if default else 0], np.float32)
            self.ports[re.search(r"Symbol:\s+(\S+)", port)[1]] = value
            self.plugin.connect_port(self.handle, index, value.ctypes.data)
        self.plugin.activate(self.handle)

    def __del__(self):
        self.plugin.cleanup(self.handle)

    def play(self, samples, block=256, **controls):
        for name, value in controls.items():
            self.ports[name][0] = value
        audio = np.array(samples, np.float32)
        address = audio.ctypes.data
        for start in range(0, len(audio), block):
            for port in (0, 1):
                self.plugin.connect_port(self.handle, port, address + 4 * start)
            self.plugin.run(self.handle, min(block, len(audio) - start))
        return audio.astype(float)

    @property
    def latency_samples(self):
        return int(self.ports["latency"][0])

    def render(self, samples, block=256, **controls):
        """From rest, with the latency that it reports taken out."""
        self.plugin.activate(self.handle)
        played = self.play(samples, block, **controls)
        return np.concatenate([played, self.play(np.zeros(self.latency_samples), block)])[self.latency_samples :]
