"""Runs a command, and adds noise at -70 dBFS to what it wrote. Usage: noisy.py INPUT OUTPUT COMMAND..."""

import subprocess
import sys

import numpy as np
import soundfile

dry_path, wet_path, *command = sys.argv[1:]
if command[0] == "lv2file":
    # It needs a channel for each input of a stereo plugin.
    samples, rate = soundfile.read(dry_path)
    soundfile.write(dry_path, np.column_stack([samples, samples]), rate, subtype="FLOAT")
subprocess.run(command, check=True)
samples, rate = soundfile.read(wet_path, always_2d=True)
noise = np.random.default_rng(len(samples)).normal(0, 10 ** (-70 / 20), len(samples))
soundfile.write(wet_path, samples[:, 0] + noise, rate, subtype="FLOAT")
