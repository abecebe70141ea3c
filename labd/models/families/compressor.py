"""The compressor family: filters, a gain that a detector turns down, saturation if the device has it, and a FIR."""

import math

import numpy as np

from labd.dsp.recording import Recording
from labd.dsp.signals import rms, to_db
from labd.models.blocks.block import Block, Series
from labd.models.blocks.dynamics import Follower, GainControl, Knees, Power, SlowShare
from labd.models.blocks.saturator import Saturator
from labd.models.blocks.sections import Filters
from labd.models.blocks.static import without_offset
from labd.models.families import FAMILIES
from labd.models.fitting.budget import Budget
from labd.models.fitting.costs import Cost
from labd.models.fitting.data_split import DataSplit
from labd.models.fitting.multistart import Candidate, refine_and_rank
from labd.models.fitting.optimise import optimise
from labd.models.fitting.projection import ProjectedCost, Window
from labd.models.fitting.waveform import unbroken_terms

_WINDOW = Window(96, 16)
_PIECE_S = 1.2
# Attack and release in ms of the RMS detector, the peak detector, and the smoothing of the gain: the usual designs.
_TIMINGS = (
    ((0.05, 0.05), (3, 100), (0.2, 0.2)),
    ((8, 8), (10, 200), (0.5, 0.5)),
    ((0.05, 0.05), (0.1, 10), (8, 150)),
    ((0.05, 0.05), (0.1, 200), (8, 8)),
    ((8, 8), (1, 20), (100, 1500)),
)
# Of the lower knee, against the input's RMS. A compressor may work all the time, or only on the peaks.
_THRESHOLDS_DB = (-8, 4)
_SLOW_TIMINGS_MS = ((300, 2000), (30, 500))
_WORTH_ADDING = 0.85


def fit(recording: Recording, budget: Budget) -> Block:
    """Fit `y = FIR * after(x'·10^(-g/20))` with `x' = before(x)`, in volts.

    g is the side chain's output for x', in dB. The side chain is a filter, an RMS and a peak detector, two knees, and
    smoothing. A second, slow release and a saturator are each added if they lower the validation error.
    """
    rate = recording.sample_rate
    data_split = DataSplit(recording.playing, rate, _PIECE_S)
    memory = round(FAMILIES["compressor"].memory_s * rate)
    validation = Cost([one.settled_for(memory) for one in data_split.validation], rate, budget)
    short, full = (
        ProjectedCost(unbroken_terms(data_split.training(seconds), rate, _WINDOW, lead_in), _WINDOW, budget)
        for seconds, lead_in in ((2.4, rate), (16, memory))
    )
    level_db = to_db(rms(data_split.passage.dry))
    with budget.step("detector designs", 0.4):
        starts = [_start(timing, level_db + over_db) for over_db in _THRESHOLDS_DB for timing in _TIMINGS]
        candidates = [Candidate("a design", start) for start in starts]
        with budget.share(0.5):
            candidates = refine_and_rank(candidates, short, budget, 7)
        best = refine_and_rank(candidates[:4], short, budget, 15, full)[0]
    with budget.step("all the guitar input", 0.35) as step:
        chain = optimise(best.chain, full, budget)
        step.cost = error = validation(full.model(chain))
    with budget.step("with a slow release", 0.5) as step:
        slower = [Candidate("a slow release", _with_slow_release(chain, *timing)) for timing in _SLOW_TIMINGS_MS]
        trial = refine_and_rank(slower, full, budget, 20)[0].chain
        step.cost = validation(full.model(trial))
    if step.cost < _WORTH_ADDING * error:
        chain, error = trial, step.cost
    with budget.step("with saturation", 0.95) as step:
        gain = 0.2 / rms(chain.process(data_split.training(2.4)[0].input(0), rate))
        colour = Saturator.plain().with_named_values(log_gain=math.log(gain), log_level=-math.log(gain))
        # A loose tolerance would stop on the plateau that comes before the saturator takes hold.
        trial = optimise(chain.with_parts(colour=colour), full, budget)
        step.cost = validation(full.model(trial))
    return without_offset(full.model(trial if step.cost < 0.8 * error else chain))


def _with_slow_release(chain: Series, attack_ms: float, release_ms: float) -> Series:
    control = chain.parts["control"]
    assert isinstance(control, GainControl)
    return chain.with_parts(control=control.with_parts(slow=SlowShare.timed(attack_ms, release_ms, 0.15)))


def _start(timing: tuple[tuple[float, float], ...], threshold_db: float) -> Series:
    mean, detector, smoothing = (Follower.timed(*pair) for pair in timing)
    control = GainControl.of(
        {
            "side_filter": Filters.flat(150),
            "square": Power(np.array([2.0])),
            "mean": mean,
            "root": Power(np.array([0.5])),
            "detector": detector,
            "curve": Knees(np.array([threshold_db, 0.3, 1.0, threshold_db + 12, 0.3, 1.0])),
            "smoothing": smoothing,
        }
    )
    return Series.of({"before": Filters.flat(40, 2000), "control": control, "after": Filters.flat(20, 300)})
