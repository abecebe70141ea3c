"""The linear model: one least-squares FIR, as long as the device's response needs."""

import numpy as np

from labd.dsp.arrays import Mask, Signal
from labd.dsp.deconvolution import LOOKAHEAD_SAMPLES
from labd.dsp.least_squares import FirProblem
from labd.dsp.metrics import esr
from labd.dsp.recording import Recording
from labd.dsp.signals import flat_tops
from labd.models.blocks.block import Block, Series
from labd.models.blocks.fir import Fir
from labd.models.fitting.budget import Budget

LONGEST_RESPONSE_S = 6.0
_SHORT_TAPS = 4096
_MOST_AUDIO_S = 60
_VALIDATION_SHARE = 0.15
# No filter is made longer, or given a lookahead, to gain less than this.
_NEGLIGIBLE_ESR = 1e-7


def fit(recording: Recording, budget: Budget) -> Block:
    """Fit `y = h * x`, in volts. h is the shortest filter, of up to 6 s, within 5% of the best validation error."""
    dry, wet, usable = _training_audio(recording)
    (sounding,) = np.nonzero(np.abs(dry) > 0.01 * np.abs(dry).max())
    kept = sounding[0] + np.flatnonzero(usable[sounding[0] : sounding[-1]])
    split = int(kept[-round(_VALIDATION_SHARE * min(len(recording.playing), len(kept)))])
    most_taps = min(round(LONGEST_RESPONSE_S * recording.sample_rate), split // 3)
    trial = FirProblem(dry[:split], wet[:split], usable[:split], most_taps)
    late = max(0, split - most_taps)
    held = FirProblem(dry[late:], wet[late:], usable[late:] & (np.arange(late, len(dry)) >= split), most_taps)

    def solve(problem: FirProblem, taps: int, lookahead: int, ridge_share: float) -> Fir:
        for response, error in problem.solutions(taps, lookahead, ridge_share):
            budget.advance(error)
            fir = Fir.fixed(response, lookahead)
            if budget.remaining_s <= 0:
                break
        return fir

    def validate(fir: Fir, taps: int | None = None) -> float:
        return esr(held.target, held.output(fir.taps[:taps], fir.lookahead)) + _NEGLIGIBLE_ESR

    def by_length(fir: Fir, shortest: int) -> dict[int, float]:
        lengths = np.geomspace(min(shortest, len(fir.taps)), len(fir.taps), 11).round().astype(int)
        return {int(taps): validate(fir, taps) for taps in lengths}

    with budget.step("length of the response", 0.6) as step:
        short = solve(trial, min(_SHORT_TAPS, split // 8), LOOKAHEAD_SAMPLES, 0.0)
        errors = by_length(short, 128)
        if min(errors.values()) > 10 * _NEGLIGIBLE_ESR and budget.remaining_s > 0:
            errors = by_length(solve(trial, most_taps, LOOKAHEAD_SAMPLES, 1e-5), len(short.taps)) | errors
        step.cost = min(errors.values())
        taps = min(length for length, error in errors.items() if error <= 1.05 * step.cost)
        # The more that is left unexplained, the less the weak bands of the input can be trusted.
        ridge_share = 1e-3 * errors[taps]
    with budget.step("causality", 0.5) as step:
        causal, step.cost = (validate(solve(trial, taps, early, ridge_share)) for early in (0, LOOKAHEAD_SAMPLES))
        lookahead = LOOKAHEAD_SAMPLES if step.cost < 0.8 * causal else 0
    with budget.step("least squares on all the audio"):
        return Series.of({"filter": solve(FirProblem(dry, wet, usable, taps), taps, lookahead, ridge_share)})


def _training_audio(recording: Recording) -> tuple[Signal, Signal, Mask]:
    """Return the input, the output, and a mask of the output samples that a linear model can be asked to match."""
    rate = recording.sample_rate
    passages = [recording.playing.first_usable(_MOST_AUDIO_S * rate)]
    if recording.has("sweep-low"):
        # The sweep is quiet, so it matters only in the bands that the guitar leaves empty. The guitar is taken
        # from the marker on, or the marker's echoes would be in it with no cause.
        lead_in = recording.segment("guitar").start
        passages = [recording.part("sweep-low", with_tail=True), recording.part("guitar", True, min(lead_in, rate))]
    dry = np.concatenate([p.dry for p in passages])
    wet = np.concatenate([p.wet for p in passages])
    usable = ~flat_tops(wet)
    if usable.mean() < 0.98:  # clipping so frequent is the device's character
        usable[:] = True
    if passages[0].starts_in_mid_sound:
        usable[: min(rate, len(dry) // 10)] = False
    return dry, wet, usable & np.concatenate([p.usable for p in passages])
