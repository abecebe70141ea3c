"""Pedals and amplifiers fitted on three single notes, and scored on eight others."""

import subprocess

import numpy as np
import soundfile

from benchmarks.captures import command
from benchmarks.circuits import RATE, finished, render
from benchmarks.figures import figure
from benchmarks.pairs import report_honesty
from labctl import Fit, Import
from labd.dsp.metrics import esr
from labd.dsp.signals import fade, rms
from labd.dsp.stimuli.first_guitar import ringing
from tests.support.lab import Lab

DEVICES = {"rat.json": "developed on", "big-muff.json": "developed on", "blackstar.json": "kept"}
FITTED_MIDI = (45, 57, 69)
SCORED_MIDI = (41, 48, 52, 55, 60, 64, 67, 74)
PEAK_VOLTS = 0.35
NOISE_SHARE = 0.01


def notes(midis, length_s, random):
    orders = np.arange(1, 60)
    played = []
    for midi in midis:
        partials_hz = 440 * 2 ** ((midi - 69) / 12) * orders * np.sqrt(1 + 5e-5 * orders**2)
        pick, pickup = random.uniform(0.1, 0.3, 2)
        amplitudes = np.sin(np.pi * orders * pick) * np.sin(np.pi * orders * pickup) / orders
        amplitudes *= (partials_hz < 0.4 * RATE) / np.hypot(1, partials_hz / random.uniform(800, 3000))
        tone = ringing(amplitudes, partials_hz, 0.8 + partials_hz / 800, length_s, RATE)
        played += [np.zeros(RATE // 10), PEAK_VOLTS * fade(tone, RATE // 500, RATE // 20)]
    return np.concatenate(played)


def run(folder):
    random = np.random.default_rng(0)
    soundfile.write(folder / "fitted.wav", notes(FITTED_MIDI, 3, random), RATE, subtype="FLOAT")
    soundfile.write(folder / "scored.wav", notes(SCORED_MIDI, 1, random), RATE, subtype="FLOAT")

    def answer(file, name):
        subprocess.run(command(file, folder / f"{name}.wav", folder / "wet.wav"), check=True)
        return soundfile.read(folder / "wet.wav")[0]

    with Lab(folder) as lab:
        lab.start()
        for file, half in DEVICES.items():
            device = file.split(".")[0]
            wanted = answer(file, "scored")
            wet = answer(file, "fitted")
            wet += random.normal(0, NOISE_SHARE * rms(wet), len(wet))
            soundfile.write(folder / "wet.wav", wet, RATE, subtype="FLOAT")
            uploads = {
                "input": lab.client.upload(folder / "fitted.wav"),
                "output": lab.client.upload(folder / "wet.wav"),
            }
            capture = finished(lab, Import(device=device, delay_samples=0, **uploads))["capture"]
            for family in ("wiener-hammerstein", "cascade"):
                fit = finished(lab, Fit(capture=capture, model=family))
                played = render(lab, fit["model"], folder / "scored.wav")
                real = esr(wanted - wanted.mean(), played - played.mean())
                figure(family, real, row=f"{device} ({half})")
            report_honesty(fit, real, 3, f"{device} ({half})")
