"""Plays a file in a Python that has neural-amp-modeler: nam_peer.py FILE.nam IN.wav OUT.wav"""

import json
import sys
from pathlib import Path

import soundfile
import torch
from nam.models import init_from_nam

model_path, source, target = sys.argv[1:]
content = json.loads(Path(model_path).read_text())
dry = torch.tensor(soundfile.read(source, dtype="float32")[0])
with torch.no_grad():
    soundfile.write(target, init_from_nam(content)(dry).numpy(), content["sample_rate"], subtype="FLOAT")
