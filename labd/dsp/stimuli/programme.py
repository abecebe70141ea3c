"""Assembles what a measurement session plays: a probe, and then takes that are shaped by what the probe found."""

from dataclasses import dataclass, field, replace

import numpy as np

from labd.dsp.arrays import Signal
from labd.dsp.recording import Segment
from labd.dsp.signals import fade, from_db, peak
from labd.dsp.stimuli import waveforms
from labd.dsp.stimuli.first_guitar import perform
from labd.dsp.stimuli.guitar import play

LADDER_DB = tuple(range(-78, 1, 6))
LADDER_STEP_S = 0.12
LEVEL_STEPS = ((0.02, 0.4), (0.5, 0.6), (0.02, 1.0))
"""The compression test's (share of the top level, duration_s): quiet, loud, quiet."""
STAIRCASE_DB = tuple(range(-54, 1, 3))
DYNAMICS_STEPS = ((1.0, 0.2), (0.01, 2.0), (1.0, 0.6))
STEADY_HARMONICS = (1, 3, 7, 13)
LONGEST_TAIL_S = 3.0
AFTER_MARKER_S = 0.05
"""How long a take goes on after its closing marker."""
PLAYING_S = 20.0
SCORING_S = 8.0
SESSION_LIMIT_S = 85.0
"""Leaves room under 90 s for a closing marker and the interface's latency after each take."""
MORE_PLAYING_S = 40.0
"""The length of each further take of guitar, which comes on top of that limit."""
TRAINER_TAKE = "trainer"
"""The name of the take, and of its segment, that plays the input file of another program. No fit sees it."""
GUITAR_SEED = 1
SCORING_SEED = 2
_FIRST_MORE_SEED = 100
GUITAR_VERSION = 3
"""Of the synthesised guitar. Captures and stimulus files with the earlier versions are still about."""
_SHORT_GAP_S = 0.15


@dataclass
class Programme:
    """The signal of one take in volts, made of named segments. It opens with a marker, by which it is aligned."""

    rate: int
    top_volts: float
    segments: dict[str, Segment] = field(default_factory=dict)
    _pieces: list[Signal] = field(default_factory=list)

    def add(self, name: str, stimulus: Signal, gain_volts: float, tail_s: float) -> None:
        """Append `gain_volts·stimulus` as a named segment, with `tail_s` of silence after it."""
        tail = round(tail_s * self.rate)
        self.segments[name] = Segment(len(self), len(stimulus), tail, gain_volts * peak(stimulus))
        self._pieces += [gain_volts * stimulus, np.zeros(tail)]

    def open(self, silence_s: float, tail_s: float) -> "Programme":
        """Start the take with `silence_s` of silence, the marker, and a pause of `tail_s`."""
        self.add("silence", np.zeros(round(silence_s * self.rate)), 0, 0)
        self.add_marker("marker", tail_s)
        return self

    def add_marker(self, name: str, tail_s: float) -> None:
        """Append the marker, a burst of noise 0.15 s long, and a pause of `tail_s`."""
        # Loud and long enough to open a noise gate; noise, so that clipping cannot shift its correlation peak.
        self.add(name, waveforms.white_noise(0.15, self.rate, seed=0), 0.4 * self.top_volts, tail_s)

    def extend(self, other: "Programme", pause_s: float) -> None:
        """Append another take and a pause. Of two segments with one name, the first keeps it."""
        shifted = {name: replace(s, start=s.start + len(self)) for name, s in other.segments.items()}
        self.segments = shifted | self.segments
        self._pieces += [other.samples, np.zeros(round(pause_s * self.rate))]

    def __len__(self) -> int:
        return sum(map(len, self._pieces))

    @property
    def samples(self) -> Signal:
        """Return the whole signal in volts, (samples,)."""
        return np.concatenate(self._pieces)


def probe(rate: int, top_volts: float) -> Programme:
    """Return the take that finds the noise floor, the length of the device's tail, and where it starts to distort."""
    take = Programme(rate, top_volts).open(0.6, LONGEST_TAIL_S)
    add_ladder(take, top_volts)
    return take


def add_ladder(take: Programme, top_volts: float) -> None:
    """Append a 1 kHz tone that rises in steps of 6 dB."""
    ladder = waveforms.stepped_sine([(from_db(level), LADDER_STEP_S) for level in LADDER_DB], take.rate)
    take.add("ladder", ladder, top_volts, _SHORT_GAP_S)


def marker_series(rate: int, top_volts: float, count: int, pauses_s: tuple[float, float]) -> Programme:
    """Return a take of `count` markers, with random pauses in that range so that they meet an LFO in every phase."""
    # The first stands alone for longer than any latency, so that alignment cannot take the second for it.
    take = Programme(rate, top_volts).open(0.1, 1.2)
    for number, pause_s in enumerate(np.random.default_rng(count).uniform(*pauses_s, count - 1), start=2):
        take.add_marker(f"marker-{number}", pause_s)
    return take


def synthesised_playing(rate: int, top_volts: float, version: int = GUITAR_VERSION) -> tuple[Signal, Signal]:
    """Return 20 s of guitar for fitting and 8 s of other guitar for scoring, both in volts."""
    if version == 1:
        return top_volts * perform(PLAYING_S, rate, GUITAR_SEED), 0.6 * top_volts * perform(
            SCORING_S, rate, SCORING_SEED
        )
    scoring = play(SCORING_S, rate, SCORING_SEED, as_crescendo=version > 2)
    return top_volts * play(PLAYING_S, rate, GUITAR_SEED), top_volts * scoring


def gap_after(tail_s: float) -> float:
    """Return the pause in seconds between two stimuli, for a device that rings for that long."""
    return min(_SHORT_GAP_S + tail_s, LONGEST_TAIL_S)


def features_take(rate: int, top_volts: float, gap_s: float) -> Programme:
    """Return the take from which an effect is named."""
    return _features(Programme(rate, top_volts).open(0.1, gap_s), gap_s, with_dynamics=gap_s < 0.6)


def modulation_take(rate: int, top_volts: float) -> Programme:
    """Return the take for a device that may vary in time."""
    return _modulation(Programme(rate, top_volts).open(0.1, 0.3))


def main_takes(
    rate: int,
    top_volts: float,
    small_volts: float,
    tail_s: float,
    own_playing: tuple[Signal, Signal] | None = None,
    with_modulation: bool = False,
) -> dict[str, Programme]:
    """Return the takes that follow the probe, by name and in their order.

    Parameters
    ----------
    rate
        The sample rate in Hz.
    top_volts
        The highest peak to play.
    small_volts
        A peak at which the device is still linear.
    tail_s
        For how long the device rings, which sets the pauses.
    own_playing
        Dry guitar in volts, for fitting and for scoring. By default it is synthesised.
    with_modulation
        Whether to add the take for time-variant devices. `features` does not depend on it, so that take can decide it.
    """
    gap_s = gap_after(tail_s)
    fitting, scoring = own_playing or synthesised_playing(rate, top_volts)
    # The tail of one take has the pause and the opening silence of the next to die in.
    takes = {
        "features": features_take(rate, top_volts, gap_s),
        **({"modulation": modulation_take(rate, top_volts)} if with_modulation else {}),
        "identification": _identification(Programme(rate, top_volts).open(0.1, gap_s), small_volts, gap_s),
        "playing": Programme(rate, top_volts).open(0.1, 2 * _SHORT_GAP_S),
        "scoring": Programme(rate, top_volts).open(0.1, min(gap_s, 0.5)),
    }
    takes["scoring"].add("scoring", scoring, 1.0, _SHORT_GAP_S)
    # A long tail takes its time from the guitar, of which a linear model needs little.
    room = round((SESSION_LIMIT_S - gap_s) * rate) - len(probe(rate, top_volts)) - sum(map(len, takes.values()))
    takes["playing"].add("guitar", fade(fitting[: max(room, rate)], 0, rate // 100), 1.0, gap_s)
    return takes


def more_playing(rate: int, top_volts: float, count: int) -> dict[str, Programme]:
    """Return that many further takes of synthesised guitar, by name. They go between `playing` and `scoring`."""
    takes = {}
    for index in range(count):
        take = takes[f"playing-{index + 2}"] = Programme(rate, top_volts).open(0.1, 2 * _SHORT_GAP_S)
        take.add("more-guitar", play(MORE_PLAYING_S, rate, _FIRST_MORE_SEED + index), top_volts, 2 * _SHORT_GAP_S)
    return takes


def add_repeated_sweeps(take: Programme, gap_s: float) -> None:
    """Append three equal sweeps, with uneven pauses so that no LFO meets all three in the same phase."""
    for number, pause_s in enumerate((0.0, 0.137, 0.0), start=1):
        take.add(f"repeat-{number}", waveforms.sweep(1.0, take.rate, start_hz=40), take.top_volts / 4, gap_s + pause_s)


def add_loudest(take: Programme) -> None:
    """Append a few seconds of each stimulus that reaches the top level. One of them drives any device hardest."""
    rate = take.rate
    top = take.top_volts
    take.add("loud-sine", fade(waveforms.sine(0.4, rate), rate // 200, rate // 200), top, 0.05)
    take.add("loud-sweep", waveforms.sweep(2.0, rate), top, 0.05)
    take.add("loud-multisine", np.tile(_multisine_period(rate), 3), top, 0.05)
    guitar = play(PLAYING_S, rate, GUITAR_SEED)
    start = max(0, int(np.argmax(np.abs(guitar))) - rate // 2)
    take.add("loud-guitar", fade(guitar[start : start + rate], rate // 100, rate // 100), top, _SHORT_GAP_S)


def _multisine_period(rate: int) -> Signal:
    """Return one period of a multisine with a line every 10 Hz, up to 10 kHz or what the rate allows."""
    return waveforms.schroeder_multisine(np.ones(min(1000, int(0.045 * rate))), rate // 10)


def _features(take: Programme, gap_s: float, with_dynamics: bool) -> Programme:
    """Append the signals of the features paper and, if `with_dynamics`, those that time a compressor."""
    rate = take.rate
    level = 0.5 * take.top_volts
    take.add("impulse", np.ones(1), level, max(1.5, gap_s))
    add_repeated_sweeps(take, gap_s)
    take.add("level-steps", waveforms.stepped_sine(list(LEVEL_STEPS), rate), take.top_volts, 0)
    take.add("sine", waveforms.sine(1.0, rate), level, _SHORT_GAP_S)
    if with_dynamics:
        take.add("rest", np.zeros(rate), 0, 0)
        staircase = waveforms.stepped_sine([(from_db(level_db), 0.27) for level_db in STAIRCASE_DB], rate)
        take.add("staircase", staircase, take.top_volts, 0)
        add_dynamics(take, _SHORT_GAP_S)
    return take


def add_dynamics(take: Programme, tail_s: float) -> None:
    """Append a 1 kHz tone that is loud, quiet and loud again, across which a compressor's gain is timed."""
    take.add("dynamics", waveforms.stepped_sine(list(DYNAMICS_STEPS), take.rate), take.top_volts, tail_s)


def steady_period(rate: int) -> int:
    """Return a whole number of samples near 4 ms, so that even aliased distortion falls on its harmonics."""
    return round(rate / 250)


def add_clicks(take: Programme) -> None:
    """Append 46 clicks in 5 s, at uneven times so that they meet an LFO in every phase."""
    clicks = np.zeros(5 * take.rate)
    clicks[np.cumsum(np.random.default_rng(4).uniform(0.095, 0.112, 46) * take.rate).astype(int)] = 1
    take.add("clicks", clicks, 0.5 * take.top_volts, 0)


def _modulation(take: Programme) -> Programme:
    """Append steady tones, which show an LFO's rate, and clicks, which catch the response at single moments."""
    rate = take.rate
    add_clicks(take)
    turns = 2 * np.pi * np.arange(10 * rate) / steady_period(rate)
    tones = sum(np.sin(harmonic * turns + harmonic**2) for harmonic in STEADY_HARMONICS)
    take.add("steady-tones", fade(np.asarray(tones), rate // 100, 0), take.top_volts / 20, _SHORT_GAP_S)
    return take


def whole_session(rate: int, version: int = GUITAR_VERSION) -> Programme:
    """Return every take in one signal, for re-amping without a probe.

    Users keep files of it, so the samples of a released `version` never change.
    """
    top_volts = 0.9
    gap_s = 2.0
    session = Programme(rate, top_volts)
    playing = synthesised_playing(rate, top_volts, version)
    takes = main_takes(rate, top_volts, 0.01 * top_volts, 0.0, playing, with_modulation=True)
    takes["features"] = _features(Programme(rate, top_volts), gap_s, with_dynamics=True)
    takes["identification"] = _identification(Programme(rate, top_volts), 0.01 * top_volts, gap_s)
    takes["playing"] = Programme(rate, top_volts)
    takes["playing"].add("guitar", playing[0], 1.0, gap_s)
    for take in (probe(rate, top_volts), *takes.values()):
        session.extend(take, pause_s=1.0)
    return session


def _identification(take: Programme, small_volts: float, gap_s: float) -> Programme:
    """Append the test signals of the three modelling papers."""
    rate = take.rate
    top = take.top_volts
    take.add("sweep-low", waveforms.sweep(3.0, rate), small_volts, max(0.3, gap_s))
    take.add("noise-low", waveforms.white_noise(1.0, rate, seed=3), small_volts, _SHORT_GAP_S)
    take.add("rising-sine", waveforms.rising_sine(2.0, rate), top, 2 * _SHORT_GAP_S)
    take.add("multitone", waveforms.rising_multitone(2.0, rate), top, 2 * _SHORT_GAP_S)
    period = _multisine_period(rate)
    levels = np.repeat(np.geomspace(0.01, 1, 5), 2 * len(period))
    take.add("multisine", np.tile(period, 10) * levels, top, 2 * _SHORT_GAP_S)
    take.add("sweep-high", waveforms.sweep(2.0, rate), top, gap_s)
    return take
