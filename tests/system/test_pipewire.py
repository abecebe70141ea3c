"""A real PipeWire, reached as docs/guide/hardware.md says."""

from labctl import TimeVariance
from tests.support import needs
from tests.support.jack import TS9
from tests.support.lab import Lab
from tests.support.manual import examples, filled_in, run_shell
from tests.support.pipewire import SINK, SOURCE, pipewire


def test_a_sink_and_a_source_are_one_interface_and_a_monitor_is_no_input(tmp_path):
    needs.programs("pipewire", "pw-jack", "pw-link", "jalv")
    needs.portaudio()
    names = {"UMC204HD 192k Line A": SINK, "UMC204HD 192k Input": SOURCE}
    interface = filled_in(examples("docs/guide/hardware.md", "toml")[0], names)
    with pipewire(TS9) as environment, Lab(tmp_path, environment) as lab:
        (lab.inventory / "lab.toml").write_text(interface.replace("input_name", "# input_name"))
        lab.add_device("pedal", "patch = { output = 1, input = 1 }")
        commands = filled_in(examples("docs/guide/hardware.md", "sh")[1], {"DIR": lab.inventory})
        plain = lab.environment | {"LD_LIBRARY_PATH": "", "XDG_RUNTIME_DIR": environment["PIPEWIRE_RUNTIME_DIR"]}
        assert SOURCE in run_shell(commands, tmp_path, plain | {"LABD_STATE": str(lab.state)}, is_forked=False)
        assert "sound server's monitor" in lab.start().finish(TimeVariance(device="pedal")).error

        (lab.inventory / "lab.toml").write_text(interface)
        lab.client.reload()
        job = lab.finish(TimeVariance(device="pedal"))
        assert job.result.get("verdict") == "baseline", job.error
        assert not any("clock" in warning for warning in job.result["warnings"])
        assert lab.client.show(job.result["check"]).interface["input_name"] == SOURCE
