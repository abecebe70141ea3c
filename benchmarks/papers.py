"""The three papers' families on DAFx-16's circuits, scored on real guitar."""

import numpy as np
import soundfile

from benchmarks.circuits import PUBLISHED_ESR, RATE, capture_of, circuit_lab, finished, render, score_on_guitar
from benchmarks.figures import figure
from labctl import Fit
from labd.dsp.stimuli.waveforms import sine

FIT_LIMIT_S = {"wiener": 30, "wiener-hammerstein": 30, "amplifier": 60}
# 1,500 Hz divides 48 kHz, so its aliases would hide under its harmonics.
ALIAS_TONE_HZ = 1501


def fitted(lab, capture, **options):
    return finished(lab, Fit(capture=capture, **options))


def played(lab, model, samples):
    soundfile.write(lab.folder / "probe.wav", samples, RATE, subtype="FLOAT")
    return render(lab, model, lab.folder / "probe.wav")


def alias_level_db(lab, model, volts):
    power = np.abs(np.fft.rfft(played(lab, model, volts * sine(3, RATE, ALIAS_TONE_HZ))[RATE : 2 * RATE])) ** 2
    return 10 * np.log10(np.delete(power, np.s_[::ALIAS_TONE_HZ])[20:].sum() / power[ALIAS_TONE_HZ])


def small_signal_error_db(lab, model):
    """Against the diode clipper's component values: a gain of ten, and an RC low-pass."""
    hz = np.arange(60, 18001)
    found = np.abs(np.fft.rfft(played(lab, model, 1e-4 * np.eye(1, RATE, 200)[0])))[hz] / 1e-4
    return np.abs(20 * np.log10(found * np.hypot(1, 2 * np.pi * hz * 2.2e3 * 10e-9) / 10)).max()


def run(folder):
    for circuit, published in PUBLISHED_ESR.items():
        print(f"\n{circuit}: published ESR {published}")
        with circuit_lab(circuit) as lab:
            capture = capture_of(lab.start(), circuit)
            for family, limit_s in FIT_LIMIT_S.items():
                row = f"{circuit}, {family}"
                fits = {method: fitted(lab, capture, model=family, method=method) for method in ("paper", "refined")}
                refined = fits["refined"]["model"]
                figure("ESR by the paper", score_on_guitar(lab, fits["paper"]["model"], circuit), row=row)
                figure("ESR by default", score_on_guitar(lab, refined, circuit), "", published, row=row)
                figure("Longer fit", max(fit["fit_s"] for fit in fits.values()), "s", limit_s, row=row)
                if circuit == "diode-clipper":
                    figure(f"{row}: small-signal error", small_signal_error_db(lab, refined), "dB", 1)
                if family == "wiener-hammerstein":
                    plain = fitted(lab, capture, model=family, oversampling=1)
                    for name, volts in ((f"{row}: aliases lowered by oversampling", 1), (f"{row}: at 0.3 V", 0.3)):
                        gain_db = alias_level_db(lab, plain["model"], volts) - alias_level_db(lab, refined, volts)
                        figure(name, gain_db, "dB", at_least=30)
