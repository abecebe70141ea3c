"""FIR, mapping block, FIR as a neural-amp-modeler WaveNet, by choosing its weights and not by training.

A WaveNet layer computes z = activation(conv(x)) and passes on x + W·z. Far inside Hardtanh's limits that is any
linear filter; two ReLUs make |u| or the knees; and three Tanh channels make the curve.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import msgspec
import numpy as np

from labd.dsp.arrays import Signal
from labd.dsp.metrics import esr
from labd.dsp.signals import from_db
from labd.dsp.stimuli.first_guitar import perform
from labd.export.nam import nam_metadata
from labd.export.refusals import WrongFormat
from labd.export.subject import ExportedFile, Subject
from labd.models.blocks.block import Block, Series
from labd.models.blocks.fir import Fir
from labd.models.blocks.oversampled import Oversampled
from labd.models.blocks.shaper import TanhShaper
from labd.models.model import Model

_MOST_LIVE_TAPS = 1000
FAMILIES = ("linear", "wiener", "wiener-hammerstein")
_LENGTHS = (128, 256, 512, 1024, 2048, 4096)
_SMALL = 2.0**-20


@dataclass
class _Array:
    """One layer array. Each layer is its convolution [out, in, tap], that one's bias, and W."""

    activation: str
    rechannel: Signal
    layers: list[tuple[Signal, Signal, Signal]] = field(default_factory=list)
    dilations: list[int] = field(default_factory=lambda: [1])


def _filter(rechannel: list[list[float]], taps: Signal) -> _Array:
    """Puts the filtered channel out through the head."""
    return _Array("Hardtanh", np.array(rechannel), [(_SMALL * taps[None, None, ::-1], np.zeros(1), np.zeros((1, 1)))])


def _pointwise(activation: str, rechannel: Any, inputs: Any, bias: Any, outputs: Any) -> _Array:
    layer = (np.array(inputs, float)[:, :, None], np.array(bias, float), np.array(outputs, float))
    return _Array(activation, np.array(rechannel, float), [layer])


def _shaper_arrays(shaper: Block, rate: int) -> tuple[list[_Array], list[float]]:
    """They take u. The last leaves five channels, whose sum with the returned weights is the block's output."""
    value = shaper.named()
    keep = math.exp(-2 * math.pi * value["envelope_hz"] / rate)
    rectifier = _pointwise("ReLU", [[1], [0]], [[1, 0], [-1, 0]], [0, 0], [[0, 0], [1, 1]])
    # 1/(1 - k·z⁻¹) = (1 + k·z⁻¹)(1 + k²·z⁻²)(1 + k⁴·z⁻⁴)...
    pole = _Array(
        "Hardtanh", np.diag([1, 1 - keep]), dilations=[2**n for n in range(17) if n < 1 or keep ** (2**n) > 1e-6]
    )
    for dilation in pole.dilations:
        older = np.zeros((2, 2, 2))
        older[1, 1, 0] = _SMALL * keep**dilation
        pole.layers.append((older, np.zeros(2), np.diag([0, 1 / _SMALL])))
    # Channels: u; v; how far v is above one knee; and below the other.
    knees = _pointwise(
        "ReLU",
        [[1, 0], [1, -value["bias_shift"]], [0, 0], [0, 0]],
        [[0, 0, 0, 0], [0, 0, 0, 0], [0, 1, 0, 0], [0, -1, 0, 0]],
        [0, 0, -value["knee_pos"], -value["knee_neg"]],
        np.diag([0, 0, 1, 1]),
    )
    up = from_db(value["sharp_pos_db"])
    down = from_db(value["sharp_neg_db"])
    rises = [1, (1 - math.tanh(value["knee_pos"]) ** 2) / up, -(1 - math.tanh(value["knee_neg"]) ** 2) / down]
    # Channels: u; v held between the knees; above; below. The curve is added to a fifth.
    curve = _pointwise(
        "Tanh",
        [[1, 0, 0, 0], [0, 1, -1, 1], [0, 0, 1, 0], [0, 0, 0, 1], [0, 0, 0, 0]],
        np.diag([0, 1, up, down, 0]),
        np.zeros(5),
        [*np.zeros((4, 5)), [0, *rises, 0]],
    )
    return [rectifier, pole, knees, curve], [
        (1 - value["wet"]) * value["post_gain"],
        0,
        0,
        0,
        value["wet"] * value["post_gain"],
    ]


def _wavenet(first: Signal, shaper: Block | None, last: Signal, rate: int) -> tuple[list[dict[str, Any]], list[float]]:
    arrays = [_filter([[1]], first)]
    if shaper:
        # The first filter hands on along x: it adds its output and takes its input away.
        taps = from_db(shaper.named()["pre_gain_db"]) * first - np.eye(1, len(first))[0]
        arrays[0].layers = [(_SMALL * taps[None, None, ::-1], np.zeros(1), np.eye(1) / _SMALL)]
        middle, mix = _shaper_arrays(shaper, rate)
        arrays += [*middle, _filter([mix], last)]
    layers = []
    weights = []
    for index, array in enumerate(arrays):
        channels = len(array.rechannel)
        is_last = array is arrays[-1]
        head_size = 1 if is_last else len(arrays[index + 1].rechannel)
        layers.append(
            {
                "input_size": array.rechannel.shape[1],
                "condition_size": 1,
                "head_size": head_size,
                "channels": channels,
                "kernel_size": array.layers[0][0].shape[2],
                "dilations": array.dilations,
                "activation": array.activation,
                "gated": False,
                "head_bias": False,
                # The same again, as the Python package reads it. Older players need the two keys above.
                "head": {"out_channels": head_size, "kernel_size": 1, "bias": False},
            }
        )
        weights.append(array.rechannel)
        for convolution, bias, mixing in array.layers:
            weights += [convolution, bias, np.zeros(channels), mixing, np.zeros(channels)]
        weights.append(np.full((head_size, channels), float(is_last)))
    return layers, [*np.concatenate([part.ravel() for part in weights]).tolist(), 1 / _SMALL]


def _split(model: Model) -> tuple[Series, Block | None, Series]:
    """Return the linear blocks before the mapping block, that block, and those after it."""
    assert isinstance(model.chain, Series)
    parts = list(model.chain.parts.items())
    for index, (_, part) in enumerate(parts):
        if isinstance(part, TanhShaper | Oversampled):
            shaper = part.parts["shaper"] if isinstance(part, Oversampled) else part
            return Series.of(dict(parts[:index])), shaper, Series.of(dict(parts[index + 1 :]))
    return model.chain, None, Series.of({})


def to_exact_nam(model: Model, metadata: dict[str, Any]) -> tuple[dict[str, Any], float, int]:
    """Return the file's content, its ESR against the model on synthesised guitar, and its latency in samples."""
    if model.family not in FAMILIES:
        reason = f"A {model.family} model has no exact form as a .nam file."
        raise WrongFormat(reason, "vst3") if model.lfo else WrongFormat(f"{reason} A network can learn it.", "nam")
    rate = model.sample_rate
    (before, shaper, after) = _split(model)
    playing = 0.5 * perform(8, rate, seed=11)
    wanted = model.render(playing)
    tries = []
    for length in _LENGTHS:
        first, last = (
            Fir.fixed(_trimmed(side.process(np.eye(1, length)[0], rate)), side.latency_samples)
            for side in (before, after)
        )
        twin = replace(model, chain=Series.of({"first": first, **({"shaper": shaper} if shaper else {}), "last": last}))
        tries.append((esr(wanted, twin.render(playing)), first, last))
    # Long filters cost a player dearly, so the shortest that does nearly as well is taken.
    error, first, last = next(each for each in tries if each[0] <= max(1e-7, 1.2 * min(other[0] for other in tries)))
    if model.family == "linear" and error > 1e-3:
        raise WrongFormat("The response is too long for a .nam file, but a convolution plugin plays it.", "wav")
    layers, weights = _wavenet(first.taps, shaper, last.taps, rate)
    content = {
        # One player ignores `activation` in older versions.
        "version": "0.5.5",
        "architecture": "WaveNet",
        "sample_rate": rate,
        "config": {"layers": layers, "head": None, "head_scale": weights[-1]},
        "weights": weights,
        "metadata": metadata,
    }
    return content, error, first.lookahead + last.lookahead


def _trimmed(taps: Signal) -> Signal:
    return taps[: int(np.flatnonzero(np.abs(taps) > 1e-12).max(initial=0)) + 1]


def write(subject: Subject) -> ExportedFile:
    content, error, latency = to_exact_nam(subject.model, nam_metadata(subject))
    taps = sum(layers["kernel_size"] for layers in content["config"]["layers"])
    cost = f"Hardware players take only the format nam. This file's filters have {taps:,} taps" + (
        ", which a plugin may not play in real time." if taps > _MOST_LIVE_TAPS else "."
    )
    inexact = f"The format has no oversampling and only short filters: the file's ESR against the model is {error:.2g}."
    figures = {"export_esr": error, **subject.timing, "latency_samples": latency}
    return ExportedFile(msgspec.json.encode(content), figures, [inexact] * (error > 1e-6) + [cost], is_stamped=True)
