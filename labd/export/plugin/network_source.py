"""An A2 network's sizes and weights as C, ahead of the runtime's network.h."""

from collections.abc import Iterable

import numpy as np

from labd.models.families.neural.network import WaveNet
from labd.models.families.neural.shape import DILATIONS, HEAD_TAPS, KERNEL_SIZES, LAYERS, MEMORY_SAMPLES, shape_of
from labd.models.families.neural.tiles import NEGATIVE_SLOPE

# A chain includes network.h once for each of its networks.
_GLOBAL_NAMES = (
    "CHANNELS", "LAYERS", "NETWORK_REACH", "negative_slope", "head_scale", "layer_taps", "dilations", "at_rest",
    "weights", "TILE", "Tile", "ROW_ROOM", "Network", "reach_of", "row_size", "rest_network", "claim_room",
    "play_layer", "play_network",
)  # fmt: skip


def _array(kind: str, name: str, values: Iterable[float]) -> str:
    return f"static const {kind} {name}[] = {{{', '.join(map(str, values))}}};"


def network_source(network: WaveNet, prefix: str) -> list[str]:
    """Return the lines that define `Network`, `rest_network` and `play_network`, each after `prefix` and "_".

    The head counts as a last layer.
    """
    channels = int(network.channels)
    shape = shape_of(channels)
    taps, dilations = np.array([(*KERNEL_SIZES, HEAD_TAPS), (*DILATIONS, 1)])
    reaches = (taps - 1) * dilations
    # After silence, each channel of a layer holds one value throughout.
    states = np.split(network.state_at_rest(), channels * np.cumsum(reaches)[:-1])
    at_rest = np.concatenate([state.reshape(channels, -1)[:, -1] for state in states])
    weights = network.kernel_weights
    matrices = [matrix for pair in zip(shape.convolutions, shape.mixes, strict=True) for matrix in pair]
    in_order = np.concatenate([weights[matrix].ravel() for matrix in (shape.spread, *matrices, shape.head)])
    return [
        *(f"#define {name} {prefix}_{name}" for name in _GLOBAL_NAMES),
        f"enum {{ CHANNELS = {channels}, LAYERS = {LAYERS}, NETWORK_REACH = {MEMORY_SAMPLES} }};",
        f"static const float negative_slope = {NEGATIVE_SLOPE}, head_scale = {float(network.weights[-1])};",
        _array("int", "layer_taps", taps.tolist()),
        _array("int", "dilations", dilations.tolist()),
        _array("float", "at_rest", at_rest.tolist()),
        _array("float", "weights", in_order.tolist()),
        '#include "network.h"',
        *(f"#undef {name}" for name in _GLOBAL_NAMES),
    ]
