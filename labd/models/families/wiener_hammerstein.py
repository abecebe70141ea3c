"""The Wiener-Hammerstein model of Eichas, Möller and Zölzer (DAFx-15): equaliser, mapping block, equaliser."""

import dataclasses
import itertools
from functools import partial

import numpy as np

from labd.dsp.recording import Recording
from labd.dsp.signals import peak, to_db
from labd.models.blocks.block import Block, Series
from labd.models.blocks.delay import Delay
from labd.models.blocks.oversampled import Oversampled
from labd.models.blocks.sections import Equaliser
from labd.models.blocks.shaper import TanhShaper
from labd.models.fitting.budget import Budget
from labd.models.fitting.costs import Cost
from labd.models.fitting.data_split import DataSplit, Excerpt
from labd.models.fitting.feature_maps import Spectra
from labd.models.fitting.optimise import optimise
from labd.models.fitting.refinement import Refinement
from labd.models.fitting.responses import excerpts_by_level

DEFAULT_OVERSAMPLING = 8
_DRIVES_DB = (-10, 0, 10, 20, 30, 40, 50)
_KNEES = (0.1, 0.6)
_SHARPNESS_DB = (-6, 0, 20)


def fit(recording: Recording, budget: Budget) -> Block:
    """Fit `y = after(shaper(before(x)))`, in volts, with two `Equaliser`s around an oversampled `TanhShaper`.

    The paper's steps compare spectra. Unless `budget.method` is "paper", all three are then refined on the waveform.
    """
    rate = recording.sample_rate
    refinement = Refinement(recording, budget)
    loud, quiet = _excerpts(recording, refinement.data_split, budget)
    waveform = Cost(loud, rate, budget)
    with budget.step("coarse grid", 0.15) as step:
        chain, step.cost = _search_grid(loud, rate, budget)
    with budget.step("nonlinear block on the multi-tone", 0.1):
        chain = optimise(chain, waveform, budget, _in_shaper)
    with budget.step("filters on the semitone spectrum", 0.15):
        spectrum = Spectra(rate, 16384, 4096, semitones=True, averaged=True, in_db=True)
        chain = optimise(chain, Cost(quiet, rate, budget, spectrum), budget, lambda name: not _in_shaper(name))
    with budget.step("everything on the spectrogram", 0.9 if budget.method == "paper" else 0.15):
        chain = optimise(chain, Cost(loud, rate, budget, Spectra(rate, 8192, 4096)), budget)

    def oversampled(plain: Series) -> Series:
        factor = budget.oversampling or DEFAULT_OVERSAMPLING
        return plain.with_parts(drive=dataclasses.replace(plain.parts["drive"], factor=factor))  # type: ignore[call-arg]

    if budget.method == "paper":
        return oversampled(chain)
    with budget.step("waveform, starting gains", 0.1):
        starts = [_with_delay(chain), *_fresh_starts(refinement, rate)]
    return refinement.run(oversampled(chain), starts, oversample=oversampled)


def _in_shaper(name: str) -> bool:
    return name.startswith("drive.")


def _chain(before: Equaliser, shaper: TanhShaper, after: Equaliser) -> Series:
    return Series.of({"before": before, "drive": Oversampled.of({"shaper": shaper}, factor=1), "after": after})


def _with_delay(chain: Series) -> Series:
    """Append a fractional delay, which matching a waveform needs and the equalisers cannot supply."""
    return chain.with_parts(timing=Delay(np.zeros(1)))


def _excerpts(recording: Recording, data_split: DataSplit, budget: Budget) -> tuple[list[Excerpt], list[Excerpt]]:
    if recording.has("multitone"):
        return [Excerpt.whole(recording.part("multitone"))], [Excerpt.whole(recording.part("noise-low"))]
    budget.notes.append(
        "The capture has no test signals, so the guitar input replaced the multi-tone, and the softest guitar "
        "input replaced the noise."
    )
    return data_split.training(2), excerpts_by_level(data_split, loud=False, piece_s=0.35)[:4]


def _search_grid(excerpts: list[Excerpt], rate: int, budget: Budget) -> tuple[Series, float]:
    """Return the best chain and its ESR over a grid of pre-gain, knees and sharpness, each at its best post-gain."""
    neutral = Equaliser.neutral(rate)
    # With no bias shift the block has no memory, so a sample of the samples will do.
    dry = np.concatenate([neutral.process(e.input(0), rate)[e.lead_in :] for e in excerpts])[::7]
    wet = np.concatenate([excerpt.target for excerpt in excerpts])[::7]
    lowest, best = np.inf, TanhShaper.gentle()
    for drive_db, *shape in itertools.product(_DRIVES_DB, _KNEES, _KNEES, _SHARPNESS_DB, _SHARPNESS_DB):
        curve = dict(zip(("knee_pos", "knee_neg", "sharp_pos_db", "sharp_neg_db"), shape, strict=True))
        shaper = TanhShaper.gentle().with_named_values(pre_gain_db=drive_db - to_db(peak(dry)), **curve)
        output = shaper.process(dry, rate)
        gain = float(output @ wet / (output @ output))
        if (error := 1 - gain * (output @ wet) / (wet @ wet)) < lowest:
            lowest, best = error, shaper.with_named_values(post_gain=gain)
    return _chain(neutral, best, neutral), float(lowest)


def _fresh_starts(refinement: Refinement, rate: int) -> list[Series]:
    """Return further starts. The spectrogram ignores phase, so the paper's result can be a poor local minimum."""
    flat = Equaliser.neutral(rate, (60, 300, 1500, 7000))
    thin = flat.with_named_values(peak1_gain_db=-15, peak1_log_q=np.log(0.7))

    def build(before: Equaliser, pre_gain_db: float, post_gain: float) -> Series:
        shaper = TanhShaper.gentle().with_named_values(pre_gain_db=pre_gain_db, post_gain=post_gain)
        return _with_delay(_chain(before, shaper, flat))

    return [refinement.best_drive(partial(build, before), _DRIVES_DB) for before in (flat, thin)]
