"""Third-party modulation effects, measured through the daemon and scored on real guitar."""

import json
import subprocess

from benchmarks.circuits import finished, real_guitar
from benchmarks.figures import figure
from benchmarks.plugins import CASES, GX, SWH, lv2
from labctl import Evaluate, Import, Run
from labd.models.families import MODULATION_FAMILIES
from tests.support.lab import Lab

GREAT_ESR = 0.01
SETTINGS = {name: command for name, (effect, command, _) in CASES.items() if effect in MODULATION_FAMILIES}
SETTINGS |= {
    "gx-tube-vibrato": lv2(GX + "gxtubevibrato#tubevibrato"),
    "gx-tube-tremolo": lv2(GX + "gxtubetremelo#tubetremelo"),
}
FOLLOWING_THE_PLAYING = {
    "swh-auto-phaser": lv2(SWH + "autoPhaser", depth_p=0.8),
    "gx-auto-wah": lv2(GX + "gxautowah#autowah"),
}


def on_real_guitar(lab, name, model):
    dry, wet = real_guitar(seconds_each=3), lab.folder / "wet.wav"
    subprocess.run([word.format(input=dry, output=wet) for word in SETTINGS[name]], check=True, capture_output=True)
    uploads = {"input": lab.client.upload(dry), "output": lab.client.upload(wet)}
    capture = finished(lab, Import(device=name, output_channel=1, **uploads))["capture"]
    return finished(lab, Evaluate(model=model, capture=capture))["esr"]


def run(folder):
    great = 0
    with Lab(folder) as lab:
        for name, command in (SETTINGS | FOLLOWING_THE_PLAYING).items():
            lab.add_device(name, f"command = {json.dumps(command)}")
        lab.start()
        for name in SETTINGS:
            result = finished(lab, Run(device=name))
            print(f"{name}: {result['effect']}, {result.get('family')}. {' '.join(result['warnings'])}")
            # A device that gets no model counts as one that is silent.
            real = on_real_guitar(lab, name, result["model"]) if "model" in result else 1.0
            great += real <= GREAT_ESR
            figure("Real guitar", real, "", GREAT_ESR, row=name)
            figure("Reported", result.get("esr", 1.0), row=name)
            figure("Fit", result.get("fit_s", 0), "s", 60, row=name)
        explained = 0
        for name in FOLLOWING_THE_PLAYING:
            result = finished(lab, Run(device=name))
            warnings = " ".join(result["warnings"])
            print(f"{name}: {result['effect']}, {result.get('family')}, ESR {result.get('esr')}. {warnings}")
            explained += "model" not in result or "follows the playing" in warnings
    count = len(FOLLOWING_THE_PLAYING)
    figure(f"sweeps that follow the playing, and get that cause or no model, of {count}", explained, at_least=count)
    figure(f"at 0.01 or better, of {len(SETTINGS)}", great, at_least=0.8 * len(SETTINGS))
