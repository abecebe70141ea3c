"""The amplifier model of Eichas, Möller and Zölzer (DAFx-17): H1, pre-amp, H2, power stage, H3."""

from dataclasses import replace

import numpy as np

from labd.dsp.arrays import Indices, Signal, Vector
from labd.dsp.deconvolution import LOOKAHEAD_SAMPLES, deconvolve, window_response
from labd.dsp.loopback import COMPENSATION_LOOKAHEAD, compensation_filter, through_loopback
from labd.dsp.recording import Passage, Recording
from labd.dsp.signals import TINY, advance, convolve, peak, to_db
from labd.dsp.stimuli.waveforms import TONE_HZ
from labd.models.blocks.block import Block, Series
from labd.models.blocks.fir import Fir, widening_knots
from labd.models.blocks.polynomial import PolynomialShaper
from labd.models.blocks.shaper import TanhShaper
from labd.models.fitting.budget import Budget
from labd.models.fitting.costs import Cost
from labd.models.fitting.data_split import DataSplit, Excerpt
from labd.models.fitting.feature_maps import Envelopes, Spectra, hearing_weight
from labd.models.fitting.optimise import optimise
from labd.models.fitting.refinement import Refinement
from labd.models.fitting.responses import as_filter, best_linear_response, excerpts_by_level, peak_gain, swept_response

MIDDLE_TAPS = 256
_DRIVES_DB = tuple(range(-10, 61, 5))
_FIXED = ("preamp.envelope_hz", "power.envelope_hz", "power.wet")


def fit(captured: Recording, budget: Budget) -> Block:
    """Fit the five blocks in the paper's steps and, unless `budget.method` is "paper", refine them on the waveform.

        y = H3 * power(H2 * preamp(H1 * x))

    H3 is the response to the loud sweep, and H1 the quiet one's divided by it. The pre-amp is a `PolynomialShaper`,
    and the power stage a `TanhShaper`. Where there is a loopback, x is its channel. Signals are in volts.
    """
    rate = captured.sample_rate
    recording = through_loopback(captured)
    refinement = Refinement(recording, budget)
    data_split = refinement.data_split
    sine, multisine = _excerpts(recording, data_split, budget)
    with budget.step("H1 and H3 from the two sweeps"):
        low, high = _responses(captured, data_split)
        first = window_response(deconvolve(high, low, floor_db=-30), LOOKAHEAD_SAMPLES, len(low))
        h1, h3 = (as_filter(taps / peak_gain(taps, rate)) for taps in (first, high))
    with budget.step("H2 on the small-signal spectrum", 0.1):
        h2 = _adapt_middle(convolve(h1.taps, h3.taps), low / peak_gain(low, rate), rate, budget)
    # The polynomial spans the loudest input that the fit will see.
    span = 1.05 * max(peak(h1.process(excerpt.input(0), rate)) for excerpt in (*sine, *data_split.training(10)))
    preamp = PolynomialShaper.straight().with_named_values(pre_gain_db=-to_db(span), post_gain=span)
    chain = Series.of({"h1": h1, "preamp": preamp, "h2": h2, "power": TanhShaper.gentle(), "h3": h3})
    with budget.step("power-stage gains on the envelope", 0.1) as step:
        chain, step.cost = _search_gains(chain, span, Cost(sine, rate, budget, Envelopes(rate, (0,), 10)))
    with budget.step("nonlinear blocks on the sine", 0.1):
        chain = (
            _fit_sine(chain, sine, rate, budget)
            if recording.has("rising-sine")
            else optimise(chain, Cost(sine, rate, budget, stride=3), budget, _free)
        )
    feature_map = Spectra(rate, 4096, 2048, semitones=True, weight=hearing_weight)
    share = 0.45 if budget.method == "paper" else 0.1
    for name, excerpts in (("multisine", multisine), ("guitar", data_split.training(3.2))):
        with budget.step(f"{name} on the semitone spectrogram", share):
            chain = optimise(
                chain, Cost(excerpts, rate, budget, feature_map), budget, _free, iterations=30, tolerance=5e-3
            )
    if budget.method == "paper":
        return chain
    with budget.step("waveform, starting gains", 0.1):
        starts = [_adjustable(start) for start in (chain, _fresh_start(low, refinement, rate))]
    return refinement.run(chain, starts, _free)


def _free(name: str) -> bool:
    return name not in _FIXED


def _excerpts(recording: Recording, data_split: DataSplit, budget: Budget) -> tuple[list[Excerpt], list[Excerpt]]:
    if recording.has("rising-sine"):
        sine = recording.part("rising-sine")
        # Its last three fifths rise through the paper's 60 dB.
        return [Excerpt(sine, 2 * len(sine) // 5, len(sine))], [Excerpt.whole(recording.part("multisine"))]
    budget.notes.append(
        "The capture has no test signals, so the softest and the loudest guitar input replaced the two sweeps, "
        "and the guitar input replaced the sine and the multisine."
    )
    return data_split.training(1.6), data_split.training(1.6)


def _responses(captured: Recording, data_split: DataSplit) -> tuple[Signal, Signal]:
    """Return the impulse responses at low and at high level, without the interface's where a loopback shows it."""
    rate = captured.sample_rate
    if not captured.has("sweep-low"):
        low, high = (best_linear_response(excerpts_by_level(data_split, loud), rate) for loud in (False, True))
        return low, high
    sweeps = [captured.part(name, with_tail=True) for name in ("sweep-low", "sweep-high")]
    if sweeps[1].direct is not None:
        compensation = compensation_filter(sweeps[1], rate)
        sweeps = [
            replace(s, wet=advance(convolve(s.wet, compensation), COMPENSATION_LOOKAHEAD, len(s))) for s in sweeps
        ]
    return swept_response(sweeps[0], rate), swept_response(sweeps[1], rate)


def _adapt_middle(others: Signal, wanted: Signal, rate: int, budget: Budget) -> Fir:
    """Fit H2 so that the three filters together have the small-signal magnitude response.

    The model is linear at this level, so impulse responses weighted like a sweep's spectrum stand in for the sweep.
    """
    size = 4 * len(wanted)
    # Both lie at the middle of one analysis window, where it is flat.
    passage = Passage(advance(others, -size // 2, size), advance(wanted, -size // 2, size))
    feature_map = Spectra(rate, size, size, weight=lambda hz: (hz < 0.44 * rate) / np.sqrt(np.maximum(hz, 20)))
    start = Fir.fixed(np.eye(MIDDLE_TAPS)[0]).adjustable(np.arange(MIDDLE_TAPS))
    cost = Cost([Excerpt.whole(passage)], rate, budget, feature_map)
    start = start.with_named_values(tap_0=cost.best_gain(start)[0] - 1)
    return optimise(start, cost, budget, iterations=6).frozen()


def _search_gains(chain: Series, span: float, cost: Cost) -> tuple[Series, float]:
    """Search a grid of the power stage's pre-gains. The best post-gain for each follows in closed form."""
    driven = [chain.with_named_values(**{"power.pre_gain_db": drive_db - to_db(span)}) for drive_db in _DRIVES_DB]
    (gain, error), best = min(zip(map(cost.best_gain, driven), driven, strict=True), key=lambda pair: pair[0][1])
    return best.with_named_values(**{"power.post_gain": gain}), error


def _fit_sine(chain: Series, excerpts: list[Excerpt], rate: int, budget: Budget) -> Series:
    """Fit the waveform of the sine, with H2 and H3 each replaced by its gain and delay at 1 kHz."""
    stand_ins = {}
    for name in ("h2", "h3"):
        fir = chain.parts[name]
        assert isinstance(fir, Fir)
        turns = np.exp(-2j * np.pi * TONE_HZ / rate * (np.arange(len(fir.taps)) - fir.lookahead))
        response = fir.taps @ turns
        nearby = slice(0, LOOKAHEAD_SAMPLES + round(rate / TONE_HZ))
        # The tap with the right phase, of either sign, nearest to where the response has its weight.
        agreement = (response * np.conj(turns[nearby])).real / (abs(response) + TINY)
        distance = np.abs(np.arange(len(agreement)) - np.argmax(np.abs(fir.taps[nearby])))
        tap = int(np.argmax(np.abs(agreement) - 1e-3 * distance))
        stand_ins[name] = Fir.fixed(np.eye(tap + 1)[tap] * agreement[tap] * abs(response), fir.lookahead)
    fitted = optimise(chain.with_parts(**stand_ins), Cost(excerpts, rate, budget), budget, _free, iterations=30)
    return chain.with_values(fitted.values)


def _fresh_start(low: Vector, refinement: Refinement, rate: int) -> Series:
    """Return a plain Wiener model as a further start for the refinement, since the paper's costs ignore phase."""
    h1 = as_filter(low / peak_gain(low, rate))
    h1 = h1.smoothed(_knots(h1))
    span = 1.2 * peak(refinement.data_split.passage.dry)
    h2 = Fir.fixed(np.eye(MIDDLE_TAPS)[0])
    h3 = Fir.fixed(np.eye(1, len(low))[0])

    def build(pre_gain_db: float, post_gain: float) -> Series:
        preamp = PolynomialShaper.straight().with_named_values(pre_gain_db=-to_db(span), post_gain=span)
        power = TanhShaper.gentle().with_named_values(pre_gain_db=pre_gain_db, post_gain=post_gain)
        return Series.of({"h1": h1, "preamp": preamp, "h2": h2, "power": power, "h3": h3})

    return refinement.best_drive(build, _DRIVES_DB[::2])


def _knots(fir: Fir) -> Indices:
    early = np.arange(0, fir.lookahead - 6, 3)
    start = max(0, fir.lookahead - 6)
    return np.concatenate([early, start + widening_knots(len(fir.taps) - start, fir.lookahead - start + 10, 1.3)])


def _adjustable(chain: Series) -> Series:
    filters = {name: part for name, part in chain.parts.items() if isinstance(part, Fir)}
    return chain.with_parts(**{name: fir.adjustable(_knots(fir)) for name, fir in filters.items()})
