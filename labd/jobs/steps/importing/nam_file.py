"""Reads anybody's A2 .nam file as a model."""

from pathlib import Path
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta, Struct

from labd.errors import LabError
from labd.export.nam import a2_layers
from labd.models.families.neural.network import WaveNet
from labd.models.families.neural.shape import FULL_CHANNELS, LITE_CHANNELS, SAMPLE_RATE, shape_of
from labd.models.model import Model
from labd.protocol.levels import dbu_to_peak_volts
from labd.protocol.text import read_text

_FAMILIES = {LITE_CHANNELS: "neural-lite", FULL_CHANNELS: "neural"}
# A player has defaults for the others, which are those of A2.
_REQUIRED_KEYS = {"channels", "kernel_sizes", "dilations", "activation", "head"}
_Dbu = Annotated[float, Meta(ge=-100, le=100)] | None


class _Levels(Struct):
    input_level_dbu: _Dbu = None
    output_level_dbu: _Dbu = None


class _Submodel(Struct):
    model: "_File"


class _Config(Struct):
    submodels: list[_Submodel] = []
    layers: list[dict[str, Any]] = []
    head: Any = None
    condition_dsp: Any = None


class _File(Struct):
    architecture: str
    config: _Config
    weights: list[Annotated[float, Meta(ge=-1e30, le=1e30)]] = []
    sample_rate: Annotated[float, Meta(ge=8000, le=384000)] | None = None
    metadata: _Levels | None = None


def read_nam_file(path: Path, name: str) -> tuple[Model, dict[str, float]]:
    """Return the file's largest network, and the peak volts of full scale that it states for "input" and "output"."""
    try:
        whole = msgspec.json.decode(read_text(path), type=_File)
    except (LabError, msgspec.DecodeError) as error:
        cause = error if isinstance(error, msgspec.DecodeError) else "it is not text"
        raise LabError(f"{name} is damaged, or not a .nam file ({cause}). Download or export it again.") from None
    largest = whole.config.submodels[-1].model if whole.config.submodels else whole
    network = _network(largest, name)
    model = Model(_FAMILIES[network.channels], round(largest.sample_rate or whole.sample_rate or SAMPLE_RATE), network)
    levels = whole.metadata or largest.metadata or _Levels()
    stated = {"input": levels.input_level_dbu, "output": levels.output_level_dbu}
    return model, {side: dbu_to_peak_volts(dbu) for side, dbu in stated.items() if dbu is not None}


def _network(file: _File, name: str) -> WaveNet:
    config = file.config
    is_plain = file.architecture == "WaveNet" and len(config.layers) == 1 and not (config.head or config.condition_dsp)
    for channels in _FAMILIES:
        if is_plain and config.layers[0].keys() >= _REQUIRED_KEYS and _agrees(config.layers[0], a2_layers(channels)):
            if len(file.weights) != (count := shape_of(channels).size + 1):
                raise LabError(
                    f"{name} is damaged: it has {len(file.weights):,} weights of {count:,}. Download it again."
                )
            return WaveNet(np.zeros(0), channels, np.array(file.weights, np.float32))
    raise LabError(
        f"{name} is not an A2 capture, but an older or a custom {file.architecture}. Get its A2 version, or play a dry "
        "recording through it in Neural Amp Modeler and fit a model to the two files."
    )


def _agrees(given: Any, wanted: Any) -> bool:
    """Return whether a part of a configuration says what A2 does. The options of what is not active do not matter."""
    if isinstance(given, dict) and isinstance(wanted, dict):
        if wanted.get("active") is False:
            return not given.get("active")
        is_plain = not given.get("gated") and given.get("head_dilation", 1) == 1
        return is_plain and all(_agrees(given[key], one) for key, one in wanted.items() if given.get(key) is not None)
    if isinstance(given, list) and isinstance(wanted, list):
        return len(given) == len(wanted) and all(map(_agrees, given, wanted))
    return bool(
        np.float32(given) == np.float32(wanted)
        if isinstance(given, float) and isinstance(wanted, float)
        else given == wanted
    )
