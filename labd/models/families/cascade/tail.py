"""A long closing FIR, for an amplifier that was recorded through a speaker cabinet."""

import numpy as np

from labd.dsp.least_squares import FirProblem
from labd.models.blocks.block import Series
from labd.models.blocks.fir import Fir
from labd.models.fitting.budget import Budget
from labd.models.fitting.data_split import DataSplit

TAPS = 2048


def with_long_fir(chain: Series, model: Series, data_split: DataSplit, budget: Budget) -> Series:
    """Return `model`, which is `chain` with its FIR and offset, with that FIR solved anew at 2,048 taps."""
    excerpts = data_split.training(12)
    outputs = np.concatenate(budget.map(lambda excerpt: chain.process(excerpt.input(0), data_split.rate), excerpts))
    targets = np.concatenate([np.pad(e.target - model.parts["offset"].values[0], (e.lead_in, 0)) for e in excerpts])
    lookahead = model.latency_samples
    usable = np.concatenate(
        [np.pad(np.ones(len(e.target) - lookahead, bool), (e.lead_in, lookahead)) for e in excerpts]
    )
    taps = list(FirProblem(outputs, targets, usable, TAPS).solutions(TAPS, lookahead, 1e-8))[-1][0]
    return model.with_parts(fir=Fir.fixed(taps, lookahead))
