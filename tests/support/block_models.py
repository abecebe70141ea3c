"""Models that hold every kind of block between them, for the exports."""

from dataclasses import replace

import numpy as np

from labd.models.blocks.block import Series
from labd.models.blocks.fir import Fir
from labd.models.blocks.sections import Filters
from labd.models.knobs.grid import Axis, KnobTable
from labd.models.knobs.surface import KnobSurface, Pot, Switch
from labd.models.model import Model
from tests.models.test_blocks import BLOCKS, RATE


def knob_model(names=("drive", "tone-2", "mode"), positions=("low", "mid", "high"), drive=BLOCKS["four stages"]):
    chain = Series.of({"drive": drive, "fir": Fir.fixed(np.hanning(9) / 4, 4)})
    knobs = (Pot(0.0, 10.0, 5.0, 3, 2.0, 0.05), Pot(-1.0, 1.0, 0.0, 2, -0.5), Switch(positions, positions[1]))
    terms = np.array([[0, 0, 0], [1, 0, 0], [2, 0, 0], [3, 0, 0], [0, 1, 0], [1, 2, 0], [0, 0, 1], [1, 0, 2]])
    weights = np.vstack([chain.values, np.random.default_rng(2).normal(0, 0.06, (7, len(chain.values)))])
    return Model("cascade", RATE, chain, KnobSurface(dict(zip(names, knobs, strict=True)), terms, weights))


def narrow_model():
    """Its two pots were only ever turned together."""
    model = knob_model(drive=Filters.flat(300, 2000))
    settings = [{"drive": 10 * share, "tone-2": 2 * share - 1} for share in (0, 0.5, 1)]
    return replace(model, knobs=model.knobs.supported_by(settings))


def grid_model():
    """As the first release stored a model with knobs."""
    chain = Series.of({"stage": BLOCKS["stages"].parts["a"], "fir": Fir.fixed(np.hanning(21) / 10, 10)})
    axes = {"drive": Axis(np.array([0, 0.2, 0.5, 0.7, 1]), 0.5, 3.0, 3), "tone": Axis(np.array([1.0, 2, 5]), 2.0)}
    row = np.concatenate([chain.values, chain.parts["fir"].taps])
    return Model(
        "cascade", RATE, chain, KnobTable(axes, row + np.random.default_rng(3).normal(0, 0.03, (5, 3, len(row))))
    )


def reverb_model(taps=20_001):
    response = np.random.default_rng(1).normal(0, 0.02, taps) * np.exp(-2 * np.arange(taps) / taps)
    return Model("linear", RATE, Series.of({"filter": Fir.fixed(response, 32)}))
