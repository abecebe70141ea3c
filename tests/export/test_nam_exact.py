"""The .nam file through a plain reading of the format."""

import numpy as np
import pytest
from scipy import signal

from labd.dsp.metrics import esr
from labd.dsp.stimuli.first_guitar import perform
from labd.export.nam_exact import to_exact_nam
from labd.export.refusals import WrongFormat
from labd.models.blocks.block import Series
from labd.models.blocks.fir import Fir
from labd.models.blocks.oversampled import Oversampled
from labd.models.blocks.sections import Equaliser
from labd.models.blocks.shaper import TanhShaper
from labd.models.model import Model

RATE = 48000
SHAPER = TanhShaper(np.array([30.0, 8.0, 0.3, 0.97, 0.7, 0.3, 0.6, 12.0, -3.0]))
FIR = Fir.fixed(np.random.default_rng(0).normal(size=200) * 0.9 ** np.arange(200) / 3, lookahead=8)
TONE = Equaliser.neutral(RATE).with_named_values(high_pass_log_hz=5, peak3_gain_db=6)
MODELS = {
    "linear": Series.of({"filter": FIR}),
    "wiener": Series.of({"filter": FIR, "shaper": SHAPER}),
    "wiener-hammerstein": Series.of(
        {"before": TONE, "drive": Oversampled.of({"shaper": SHAPER}, factor=8), "after": TONE}
    ),
}
ACTIVATIONS = {"Hardtanh": lambda z: np.clip(z, -1, 1), "ReLU": lambda z: np.maximum(z, 0), "Tanh": np.tanh}


def wavenet(content, samples):
    weights = iter(content["weights"])

    def take(*shape):
        return np.array([next(weights) for _ in range(int(np.prod(shape)))]).reshape(shape)

    x, head = samples[None], 0
    for array in content["config"]["layers"]:
        size = array["channels"]
        x = take(size, array["input_size"]) @ x
        for dilation in array["dilations"]:
            taps = np.kron(take(size, size, array["kernel_size"])[:, :, ::-1], np.eye(1, dilation)[0])
            z = np.array([signal.fftconvolve(x, row, axes=1).sum(axis=0)[: len(samples)] for row in taps])
            z = ACTIVATIONS[array["activation"]](z + take(size, 1) + take(size, 1) * samples)
            x, head = x + take(size, size) @ z + take(size, 1), head + z
        head = take(array["head_size"], size) @ head
    (scale,) = weights
    return scale * head[0]


@pytest.mark.parametrize("family", MODELS)
def test_the_file_is_as_close_as_it_says(family):
    model, playing = Model(family, RATE, MODELS[family]), 0.5 * perform(3, RATE, 4)
    content, stated, latency = to_exact_nam(model, {"name": "test"})
    error = esr(model.render(playing), wavenet(content, np.pad(playing, (0, latency)))[latency:])
    assert error < 1e-9 if family != "wiener-hammerstein" else stated / 4 < error < 4 * stated < 0.01
    assert content["metadata"] == {"name": "test"}


def test_another_family_is_told_the_way_forward():
    with pytest.raises(WrongFormat, match="cascade model has no exact form") as refusal:
        to_exact_nam(Model("cascade", RATE, FIR), {})
    assert refusal.value.instead == "nam"
