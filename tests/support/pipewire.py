"""A private PipeWire with no hardware: a null sink and a virtual source, with an LV2 plugin between them."""

import os
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.support.lab import eventually

SINK, SOURCE = "Box Output", "Box Input"
_NODE = """{{ factory = adapter args = {{
    factory.name = support.null-audio-sink  node.name = {name}  node.description = "{title}"  media.class = {kind}
    audio.position = [ FL FR ]  node.driver = false  node.want-driver = true
    adapter.auto-port-config = {{ mode = dsp monitor = true position = preserve }} }} }}"""
_MODULES = ("protocol-native", "metadata", "spa-node-factory", "client-node", "access", "adapter", "link-factory")
# The longest quantum rides out the stalls of a shared virtual machine.
_CONFIG = f"""
context.properties = {{ core.daemon = true  core.name = pipewire-0  support.dbus = false
    default.clock.rate = 48000  default.clock.quantum = 8192  default.clock.min-quantum = 8192
    default.clock.max-quantum = 8192  vm.overrides = {{ }} }}
context.spa-libs = {{ audio.convert.* = audioconvert/libspa-audioconvert  support.* = support/libspa-support }}
context.modules = [ {" ".join(f"{{ name = libpipewire-module-{name} }}" for name in _MODULES)} ]
context.objects = [
    {{ factory = metadata args = {{ metadata.name = default }} }}
    {{ factory = spa-node-factory args = {{ factory.name = support.node.driver  priority.driver = 1 }} }}
    {_NODE.format(name="out", title=SINK, kind="Audio/Sink")}
    {_NODE.format(name="in", title=SOURCE, kind="Audio/Source/Virtual")}
]
"""


@contextmanager
def pipewire(plugin):
    """Yields the environment that `pw-jack` would give a client of this server."""
    with ExitStack() as cleanup:
        folder = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="labd-pipewire-", dir="/tmp"))
        Path(folder, "server.conf").write_text(_CONFIG)
        Path(folder, "asound.conf").write_text("pcm.absent { type hw card 31 }")
        libraries = subprocess.check_output(["pw-jack", "printenv", "LD_LIBRARY_PATH"], text=True).strip()
        own = {
            "PIPEWIRE_RUNTIME_DIR": folder,
            "PIPEWIRE_REMOTE": "pipewire-0",
            "LD_LIBRARY_PATH": libraries,
            "ALSA_CONFIG_PATH": f"{folder}/asound.conf",
            "DBUS_SESSION_BUS_ADDRESS": f"unix:path={folder}/no-bus",
            "DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={folder}/no-bus",
        }
        environment = os.environ | own

        def start(*command):
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "stdin": subprocess.DEVNULL}
            cleanup.callback(cleanup.enter_context(subprocess.Popen(command, env=environment, **quiet)).kill)

        def link(source, target):
            return subprocess.run(["pw-link", source, target], env=environment, capture_output=True).returncode == 0

        start("pipewire", "-c", f"{folder}/server.conf")
        eventually(Path(folder, "pipewire-0").exists)
        start("jalv", "-i", "-n", "pedal", plugin)
        eventually(lambda: link("out:monitor_FL", "pedal:in"))
        eventually(lambda: link("pedal:out", "in:input_FL"))
        yield own
