"""The table of back ends, with what the daemon must know of each without importing it."""

from typing import NamedTuple


class BackendKind(NamedTuple):
    module: str
    """It has `open_backend(setup)`, and is imported only by the worker that uses it."""
    pace: float
    """Seconds of rig time for a second of audio."""
    is_physical: bool = False
    """Real gear: it is found by name, its volts must be measured, and its process does not outlast the work."""
    input_volts: float = 1.0
    """The input's full scale, unless lab.toml or a calibration says otherwise."""


_VIRTUAL = BackendKind("labd.rig.virtual.interface", pace=0.05, input_volts=4.0)

INTERFACE_BACKENDS = {
    "sounddevice": BackendKind("labd.rig.backends.portaudio", pace=1.05, is_physical=True),
    "virtual": _VIRTUAL,
}
"""By the value of `interface.backend`. A device with a patch uses this one."""

DEVICE_BACKENDS = {
    "command": BackendKind("labd.rig.backends.command", pace=0.15),
    "netlist": BackendKind("labd.rig.backends.netlist", pace=3.0),
    "virtual": _VIRTUAL,
}
"""By the key that a device's file has in place of `patch`."""
