"""The extended Wiener model of Eichas and Zölzer (DAFx-16): a measured FIR, then the mapping block."""

from labd.dsp.arrays import Indices, Signal
from labd.dsp.recording import Recording
from labd.dsp.signals import from_db, peak, to_db
from labd.models.blocks.block import Block, Series
from labd.models.blocks.fir import Fir, widening_knots
from labd.models.blocks.shaper import TanhShaper
from labd.models.fitting.budget import Budget
from labd.models.fitting.costs import Cost
from labd.models.fitting.data_split import Excerpt
from labd.models.fitting.feature_maps import Envelopes
from labd.models.fitting.optimise import optimise
from labd.models.fitting.refinement import Refinement
from labd.models.fitting.responses import as_filter, best_linear_response, peak_gain, small_signal_response

# Each step's name, the half-waves whose envelopes it compares, and the values it may change.
_BOTH = ("pre_gain_db", "bias_shift", "wet", "post_gain")
_POSITIVE = ("knee_pos", "sharp_pos_db")
_NEGATIVE = ("knee_neg", "sharp_neg_db")
_ENVELOPE_STEPS = (
    ("positive envelope", (1,), _BOTH + _POSITIVE),
    ("negative envelope", (-1,), _NEGATIVE),
    ("both envelopes", (1, -1), _BOTH + _POSITIVE + _NEGATIVE),
)


def fit(recording: Recording, budget: Budget) -> Block:
    """Fit `y = shaper(h * x)`, in volts, where h is the small-signal response and the shaper a `TanhShaper`.

    The shaper is fitted on the envelopes of a rising sine. Unless `budget.method` is "paper", both are then refined on
    the waveform.
    """
    rate = recording.sample_rate
    refinement = Refinement(recording, budget)
    data_split = refinement.data_split
    with budget.step("small-signal filter"):
        response = small_signal_response(recording, data_split)
    if recording.has("rising-sine"):
        excerpts = [Excerpt.whole(recording.part("rising-sine"))]
    else:
        excerpts = data_split.training(3)
        budget.notes.append(
            "The capture has no test signals, so the softest guitar input replaced the swept sine, and the "
            "guitar input replaced the rising sine."
        )
    gain = peak_gain(response, rate)
    # The start has the device's small-signal gain, and saturates at its largest output.
    pre_gain_db = to_db(gain / max(peak(excerpt.target) for excerpt in excerpts))
    shaper = TanhShaper.gentle().with_named_values(pre_gain_db=pre_gain_db, post_gain=gain / from_db(pre_gain_db))
    chain = Series.of({"filter": as_filter(response / gain), "shaper": shaper})
    for name, signs, free in _ENVELOPE_STEPS:
        with budget.step(name, 0.2):
            cost = Cost(excerpts, rate, budget, Envelopes(rate, signs))
            is_free = {f"shaper.{key}" for key in free}.__contains__
            chain = min((optimise(start, cost, budget, is_free) for start in _starts(chain, signs)), key=cost)
    if budget.method == "paper":
        return chain
    with budget.step("waveform, starting gains", 0.2):
        filters = [response, best_linear_response(data_split.training(20), rate)]
        starts = [chain, *(_fresh_start(taps, refinement, rate) for taps in filters)]
    return refinement.run(chain, list(map(_with_adjustable_filter, starts)), lambda name: name != "shaper.envelope_hz")


def _starts(chain: Series, signs: tuple[int, ...]) -> list[Series]:
    if signs == (1,):
        # A knee can run off to where the curve is flat and it no longer matters, so a low one is tried too.
        return [chain.with_named_values(**{"shaper.knee_pos": 0.1}), chain]
    if signs == (-1,):
        # The negative half starts as a copy of the positive one, which the first step has fitted.
        values = chain.named()
        copies = {f"shaper.{n}": values[f"shaper.{p}"] for n, p in zip(_NEGATIVE, _POSITIVE, strict=True)}
        return [chain.with_named_values(**copies)]
    return [chain]


def _fresh_start(taps: Signal, refinement: Refinement, rate: int) -> Series:
    """Return a start with this filter, at the drive that best matches the waveform."""
    fir = as_filter(taps / peak_gain(taps, rate))
    fir = fir.smoothed(_knots(fir))

    def build(pre_gain_db: float, post_gain: float) -> Series:
        shaper = TanhShaper.gentle().with_named_values(pre_gain_db=pre_gain_db, post_gain=post_gain)
        return Series.of({"filter": fir, "shaper": shaper})

    return refinement.best_drive(build, range(-10, 51, 10))


def _with_adjustable_filter(chain: Series) -> Series:
    fir = chain.parts["filter"]
    assert isinstance(fir, Fir)
    return chain.with_parts(filter=fir.adjustable(_knots(fir)))


def _knots(fir: Fir) -> Indices:
    return widening_knots(len(fir.taps), fir.lookahead + 16)
