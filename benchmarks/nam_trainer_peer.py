"""Trains in a Python that has neural-amp-modeler: nam_trainer_peer.py FOLDER SECONDS

The settings are those of its standard trainer. FOLDER holds input.wav and output.wav, and gets model.nam.
"""

import json
import sys
from importlib.resources import files
from pathlib import Path

from nam.train.full import main

VALIDATION_S = 2.0
folder = Path(sys.argv[1])
data = {
    "train": {"ny": 8192, "stop_seconds": -VALIDATION_S},
    "validation": {"ny": None, "start_seconds": -VALIDATION_S, "require_input_pre_silence": False},
    "common": {"x_path": str(folder / "input.wav"), "y_path": str(folder / "output.wav"), "delay": 0},
    "joint": [{"name": "nam.data.normalize_joint_dataset_output", "kwargs": {"level_rms_dbfs": -18.0}}],
}
learning = {
    "train_dataloader": {"batch_size": 16, "shuffle": True, "drop_last": True},
    "val_dataloader": {},
    "trainer": {"max_epochs": 100, "max_time": {"seconds": int(sys.argv[2])}, "enable_progress_bar": False},
}
model = json.loads(files("nam.train._resources").joinpath("config_model_packed.json").read_text())
main(data, model, learning, folder, no_show=True, make_plots=False)
