"""A real PipeWire, reached as docs/first-measurement.md says."""

from labctl import TimeVariance
from tests.support import needs
from tests.support.jack import TS9
from tests.support.lab import Lab
from tests.support.pipewire import SINK, SOURCE, pipewire


def test_a_sink_and_a_source_are_one_interface_and_a_monitor_is_no_input(tmp_path):
    needs.programs("pipewire", "pw-jack", "pw-link", "jalv")
    needs.portaudio()
    interface = f'[interface]\nbackend = "sounddevice"\nhost_api = "JACK"\nname = "{SINK}"\n'
    with pipewire(TS9) as environment, Lab(tmp_path, environment) as lab:
        (lab.inventory / "lab.toml").write_text(interface)
        lab.add_device("pedal", "patch = { output = 1, input = 1 }")
        assert SOURCE in lab.labd("doctor", "--inventory", lab.inventory, "--state", lab.state)
        assert "sound server's monitor" in lab.start().finish(TimeVariance(device="pedal")).error

        (lab.inventory / "lab.toml").write_text(f'{interface}input_name = "{SOURCE}"')
        lab.client.reload()
        job = lab.finish(TimeVariance(device="pedal"))
        assert job.result.get("verdict") == "baseline", job.error
        assert not any("clock" in warning for warning in job.result["warnings"])
        assert lab.client.show(job.result["check"]).interface["input_name"] == SOURCE
