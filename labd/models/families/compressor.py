"""The compressor family: filters, a gain that a detector turns down, saturation if the device has it, and a FIR."""

import math

import numpy as np

from labd.dsp.recording import Recording
from labd.dsp.signals import rms, to_db
from labd.models.blocks.block import Block, Series
from labd.models.blocks.dynamics import Follower, GainControl, Knees, Power
from labd.models.blocks.saturator import Saturator
from labd.models.blocks.sections import Filters
from labd.models.blocks.static import without_offset
from labd.models.fitting.budget import Budget
from labd.models.fitting.costs import Cost
from labd.models.fitting.data_split import DataSplit
from labd.models.fitting.multistart import refine_each
from labd.models.fitting.optimise import optimise
from labd.models.fitting.projection import ProjectedCost, Window
from labd.models.fitting.waveform import waveform_terms

_WINDOW = Window(96, 16)
# A slow release remembers for much longer than a distortion does.
_PIECE_S = 1.2
_LEAD_IN_S = 1.2
# Attack and release in ms of the RMS detector, the peak detector, and the smoothing of the gain: the usual designs.
_TIMINGS = (
    ((0.05, 0.05), (3, 100), (0.2, 0.2)),
    ((8, 8), (10, 200), (0.5, 0.5)),
    ((0.05, 0.05), (0.1, 10), (8, 150)),
    ((0.05, 0.05), (0.1, 200), (8, 8)),
)


def fit(recording: Recording, budget: Budget) -> Block:
    """Fit `y = FIR * after(x'·10^(-g/20))` with `x' = before(x)`, in volts.

    g is the side chain's output for x', in dB. The side chain is a filter, an RMS and a peak detector, two knees, and
    smoothing. A saturator is added if it lowers the validation error by a fifth.
    """
    rate = recording.sample_rate
    data_split = DataSplit(recording.playing, rate, _PIECE_S, _LEAD_IN_S)
    validation = Cost(data_split.validation, rate, budget)
    short, full = (
        ProjectedCost(waveform_terms(data_split.training(s), rate, _WINDOW), _WINDOW, budget) for s in (2.4, 16)
    )
    with budget.step("detector designs", 0.4):
        starts = [_start(timing, to_db(rms(data_split.passage.dry))) for timing in _TIMINGS]
        chain = min(refine_each(starts, short, budget, iterations=20, tolerance=5e-3), key=short)
    with budget.step("all the guitar input", 0.5) as step:
        chain = optimise(chain, full, budget)
        step.cost = plain_error = validation(plain := full.model(chain))
    with budget.step("with saturation", 0.95) as step:
        gain = 0.2 / rms(chain.process(data_split.training(2.4)[0].input(0), rate))
        colour = Saturator.plain().with_named_values(log_gain=math.log(gain), log_level=-math.log(gain))
        # A loose tolerance would stop on the plateau that comes before the saturator takes hold.
        coloured = full.model(optimise(chain.with_parts(colour=colour), full, budget))
        step.cost = validation(coloured)
    return without_offset(coloured if step.cost < 0.8 * plain_error else plain)


def _start(timing: tuple[tuple[float, float], ...], level_db: float) -> Series:
    mean, detector, smoothing = (Follower.timed(*pair) for pair in timing)
    control = GainControl.of(
        {
            "side_filter": Filters.flat(150),
            "square": Power(np.array([2.0])),
            "mean": mean,
            "root": Power(np.array([0.5])),
            "detector": detector,
            "curve": Knees(np.array([level_db - 8, 0.3, 1.0, level_db + 4, 0.3, 1.0])),
            "smoothing": smoothing,
        }
    )
    return Series.of({"before": Filters.flat(40, 2000), "control": control, "after": Filters.flat(20, 300)})
