"""A2 networks as the container that .nam players expect. The job's `distil` step trains those that are lacking."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from labd.dsp.signals import TINY, from_db, rms, to_db
from labd.dsp.stimuli.first_guitar import perform
from labd.export.levels import full_scale_volts
from labd.export.subject import Subject
from labd.models.families.neural.network import WaveNet
from labd.models.families.neural.shape import DILATIONS, HEAD_TAPS, KERNEL_SIZES, LAYERS, SAMPLE_RATE
from labd.models.families.neural.tiles import NEGATIVE_SLOPE
from labd.protocol.levels import peak_volts_to_dbu
from labd.protocol.summaries import ModelSummary, summary_of

_VERSION = "0.7.0"
# The RMS of the strum by which neural-amp-modeler measures loudness.
_NOMINAL_LEVEL_DBFS = -15.0
_FILMS = (
    "conv_pre_film", "conv_post_film", "input_mixin_pre_film", "input_mixin_post_film",
    "activation_pre_film", "activation_post_film", "layer1x1_post_film", "head1x1_post_film",
)  # fmt: skip


def to_nam(networks: Sequence[WaveNet], metadata: dict[str, Any], loudness_dbfs: float | None = None) -> dict[str, Any]:
    """Return the file's content, for one network or for a small and a large one. They share a size control.

    With `loudness_dbfs` the output is scaled to that, and the stated output level follows so that it stays true.
    """
    if loudness_dbfs is not None:
        gain_db = loudness_dbfs - _loudness_and_gain(networks[-1])["loudness"]
        networks = [network.with_gains(1.0, from_db(gain_db)) for network in networks]
        if "output_level_dbu" in metadata:
            metadata = metadata | {"output_level_dbu": metadata["output_level_dbu"] - gain_db}
    submodels = [_submodel(network, metadata) for network in networks]
    return {
        "version": _VERSION,
        "architecture": "SlimmableContainer",
        "config": {
            "submodels": [{"max_value": (1 + n) / len(networks), "model": one} for n, one in enumerate(submodels)]
        },
        "weights": [],
        "sample_rate": SAMPLE_RATE,
        "metadata": submodels[-1]["metadata"],
    }


def a2_layers(channels: int) -> dict[str, Any]:
    """Return the configuration of an A2 network's one layer array."""
    return {
        "input_size": 1,
        "condition_size": 1,
        "channels": channels,
        "bottleneck": channels,
        "kernel_sizes": list(KERNEL_SIZES),
        "dilations": list(DILATIONS),
        "activation": [{"type": "LeakyReLU", "negative_slope": NEGATIVE_SLOPE}] * LAYERS,
        "gating_mode": ["none"] * LAYERS,
        "secondary_activation": [None] * LAYERS,
        "head": {"out_channels": 1, "kernel_size": HEAD_TAPS, "bias": True},
        "head1x1": {"active": False, "out_channels": 1, "groups": 1},
        "layer1x1": {"active": True, "groups": 1},
        "groups_input": 1,
        "groups_input_mixin": 1,
        **{film: {"active": False, "shift": True, "groups": 1} for film in _FILMS},
        "slimmable": None,
    }


def _submodel(network: WaveNet, metadata: dict[str, Any]) -> dict[str, Any]:
    weights = network.weights.tolist()
    return {
        "version": _VERSION,
        "architecture": "WaveNet",
        "config": {"layers": [a2_layers(int(network.channels))], "head": None, "head_scale": weights[-1]},
        "weights": weights,
        "sample_rate": SAMPLE_RATE,
        "metadata": metadata | _loudness_and_gain(network),
    }


def _loudness_and_gain(network: WaveNet) -> dict[str, float]:
    """Return the output's level in dBFS for a nominal input, and how much it compresses, from 0 to 1."""
    playing = perform(1, SAMPLE_RATE, seed=0)
    playing *= from_db(_NOMINAL_LEVEL_DBFS) / rms(playing)
    levels = [rms(network.process(gain * playing, SAMPLE_RATE)) for gain in np.linspace(0, 1, 11)]
    return {"loudness": to_db(levels[-1]), "gain": float(np.clip(2 * np.mean(levels) / (levels[-1] + TINY) - 1, 0, 1))}


def nam_metadata(subject: Subject) -> dict[str, Any]:
    """Return the metadata of a .nam file. A level that is not known is left out: a wrong one overdrives the model."""
    artifact = subject.artifact
    author = subject.request.author
    volts = full_scale_volts(summary_of(artifact, ModelSummary))
    entry = artifact.inventory_entry or {}
    made = artifact.created_at
    return {
        "name": subject.name,
        "labd": subject.stamp,
        **({"modeled_by": author} if author else {}),
        **{f"{side}_level_dbu": peak_volts_to_dbu(one) for side, one in volts.items()},
        **{key: value for key in ("gear_type", "tone_type") if (value := getattr(subject.request, key))},
        "gear_make": entry.get("make") or None,
        "gear_model": entry.get("model") or entry.get("name") or artifact.device,
        "date": {part: getattr(made, part) for part in ("year", "month", "day", "hour", "minute", "second")},
    }
