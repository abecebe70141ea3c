"""Finds the stretches of a take in which a device's output drops out or changes level.

These are only suspicions, because a gate or a steep filter raises some too. A second take tells them apart: a device's
own behaviour comes back in the same place, and a fault does not.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from labd.dsp.arrays import Indices, Mask, Matrix, Signal, Vector
from labd.dsp.envelopes import BAND_EDGES_HZ, band_rms, block_rms, runs
from labd.dsp.signals import TINY, blocks, to_db

FINE_BLOCK_S = 0.004
_DEAD_SHARE = 1 / 30
LONGEST_GATE_ATTACK_S = 0.1
_JUMP_BLOCK_S = 0.02
_LEAST_JUMP_DB = 1.0
_LEAST_TONE_STEP_DB = 2.0
_LONGEST_DOUBLING_S = 0.06
PLAYING_BLOCK_S = 0.05
_LEAST_STRAY_DB = 1.0
_LEAST_STRAY_BLOCKS = 4
_LEAST_STRAY_SHARE = 0.25
_MOST_STRAY_EDGES = 600


@dataclass(frozen=True)
class Stretch:
    """A stretch from `start_s` to `stop_s` in which the output is missing, is unrelated, or is off by `change_db`."""

    kind: Literal["silent", "strange", "level"]
    start_s: float
    stop_s: float
    change_db: float
    expected: float = 0.0
    """The highest RMS that was expected of a silent stretch."""
    is_step: bool = False
    """Whether it is the moment at which a steady tone's level stepped."""

    def overlaps(self, other: "Stretch") -> bool:
        """Return whether the other stretch is of the same kind, and covers at least half of this one."""
        shared_s = min(self.stop_s, other.stop_s + 0.05) - max(self.start_s, other.start_s - 0.05)
        return self.kind == other.kind and shared_s >= (self.stop_s - self.start_s) / 2


def expected_levels(dry: Signal, band_gains: Vector, rate: int) -> Signal:
    """Return the RMS, in blocks of `FINE_BLOCK_S`, that a filter with these gains in `BAND_EDGES_HZ` would give.

    Nothing is expected at the ends of the spectrum, which many devices cut.
    """
    edges_hz = np.array(BAND_EDGES_HZ[: len(band_gains) + 1], float)
    centres_hz = np.sqrt(edges_hz[:-1] * edges_hz[1:])
    size = fft.next_fast_len(len(dry) + rate // 10, real=True)
    hz = fft.rfftfreq(size, 1 / rate)
    gains = np.interp(hz, [50, *centres_hz, edges_hz[-1]], [0, *band_gains, 0]).astype(np.float32)
    filtered = fft.irfft(fft.rfft(dry.astype(np.float32), size) * gains, size)[: len(dry)]
    block = round(FINE_BLOCK_S * rate)
    # This filter rings before and after a sound, and a device need not.
    return np.asarray(np.minimum(block_rms(filtered, block), band_gains.max() * block_rms(dry, block)))


def silent_stretches(heard: Signal, expected: Signal, noise: float, gated_below: float) -> list[Stretch]:
    """Find the stretches in which output is expected and none comes.

    `heard` and `expected` are RMS in blocks of `FINE_BLOCK_S`, and `noise` is the RMS at rest. The device is known
    to give nothing where less than `gated_below` is expected.
    """
    # The least of the neighbours allows for a little misalignment, and for the lulls within a low note's period.
    least = ndimage.minimum_filter1d(expected, 3)
    in_noise = heard < 2.5 * noise
    is_missing = (heard < _DEAD_SHARE * least) | (in_noise & (least > 10 * noise))
    is_missing &= least > max(gated_below, 1e-3 * expected.max())
    is_sounding = ~is_missing & ~in_noise & (heard > 1e-3 * heard.max())
    found = []
    for start, stop in runs(~is_sounding):
        (missing,) = np.nonzero(is_missing[start:stop])
        if len(missing) < 2:
            continue
        first = start + int(missing[0])
        last = start + int(missing[-1]) + 1
        # A gate takes a moment to open after a pause.
        follows_pause = first - start > 2 and (stop - first) * FINE_BLOCK_S < LONGEST_GATE_ATTACK_S
        if not follows_pause:
            most = float(least[first:last].max())
            depth_db = to_db(float(np.median(heard[first:last])) / most)
            found.append(Stretch("silent", first * FINE_BLOCK_S, last * FINE_BLOCK_S, depth_db, most))
    return found


def level_jumps(dry: Signal, wet: Signal, rate: int, noise: float) -> list[Stretch]:
    """Find where the output's level steps between two steady stretches, while the input's level does not.

    `noise` is the output's RMS at rest.
    """
    size = round(_JUMP_BLOCK_S * rate)
    dry_rms, wet_rms = (_smooth_rms(signal, size) for signal in (dry, wet))
    if len(dry_rms) < 20:
        return []
    # Each row has six changes before a moment, four across it, and six after it.
    dry_db, wet_db = (sliding_window_view(np.diff(20 * np.log10(levels + 1e-9)), 16) for levels in (dry_rms, wet_rms))
    sides = [*range(6), *range(10, 16)]

    def step_db(changes_db: Signal) -> tuple[Signal, Signal]:
        slope_db = np.median(changes_db[:, sides], axis=1)
        unrest_db = np.abs(changes_db[:, sides] - slope_db[:, None]).max(axis=1)
        return changes_db[:, 6:10].sum(axis=1) - 4 * slope_db, unrest_db

    dry_step_db, dry_unrest_db = step_db(dry_db)
    wet_step_db, wet_unrest_db = step_db(wet_db)
    is_jump = np.abs(wet_step_db) > _LEAST_JUMP_DB + 8 * wet_unrest_db + 3 * np.abs(dry_step_db)
    is_jump &= (dry_unrest_db < 1) & (np.abs(dry_db[:, 6:10]).max(axis=1) < 2)
    # Steps out of silence or into it are a gate's, or show as silent stretches.
    is_jump &= sliding_window_view(wet_rms, 17).min(axis=1) > max(10 * noise, 1e-3 * wet_rms.max())
    return [
        Stretch("level", (start + 8) * _JUMP_BLOCK_S, (stop + 10) * _JUMP_BLOCK_S, float(wet_step_db[start]))
        for start, stop in runs(is_jump)
    ]


def tone_steps(played: Signal, heard: Signal, noise: float) -> list[Stretch]:
    """Find where a steady tone's level steps within milliseconds. No LFO but a square one is that quick.

    `played` and `heard` are RMS in blocks of `FINE_BLOCK_S`, which hold whole periods of every test tone.
    """
    if len(heard) < 20:
        return []
    # Under an LFO the power is smooth, even through a notch, so parabolas from either side meet in the middle block.
    powers = sliding_window_view(heard.astype(float) ** 2, 11)
    sides = (powers[:, :5], powers[:, :5:-1])
    before, after = (np.maximum(side[:, 2:] @ [1, -3, 3], TINY) for side in sides)
    unrest = np.maximum(*(np.abs(np.diff(side, 3)).max(axis=1) for side in sides))
    step_db = 10 * np.log10(after / before)
    is_step = (np.abs(step_db) > _LEAST_TONE_STEP_DB) & (np.abs(after - before) > 8 * unrest + 0.1 * powers.max(axis=1))
    # A chorus repeats the input's own steps a little later.
    memory = round(_LONGEST_DOUBLING_S / FINE_BLOCK_S)
    recent = sliding_window_view(np.pad(played, (memory, 0)), memory + 11)
    is_step &= recent.min(axis=1) > 0.97 * recent.max(axis=1)
    is_step &= sliding_window_view(heard, 11).max(axis=1) > 20 * noise
    return [
        Stretch("level", (start + 4) * FINE_BLOCK_S, (stop + 6) * FINE_BLOCK_S, float(step_db[start]), is_step=True)
        for start, stop in runs(is_step)
    ]


def _smooth_rms(signal: Signal, size: int) -> Signal:
    """Return each block's RMS under a Hann window of three blocks, which smooths out a low note's ripple."""
    frames = sliding_window_view(signal.astype(np.float32) ** 2, 3 * size)[::size]
    window = np.hanning(3 * size).astype(np.float32)
    return np.asarray(np.sqrt(np.einsum("ij,j->i", frames, window) / window.sum()))


@dataclass(frozen=True)
class PlayingLevels:
    """Guitar playing in blocks: features of the input, (blocks, features), and the output's level in dB, (blocks,)."""

    features: Matrix
    wet_db: Signal
    is_audible: Mask

    @classmethod
    def of(cls, dry: Signal, wet: Signal, rate: int, band_gains: Vector, noise: float) -> "PlayingLevels":
        """Measure an aligned pair. `dry` is in units of the session's top level, and `noise` is the RMS at rest."""
        size = round(PLAYING_BLOCK_S * rate)
        dry_rows = blocks(dry, size)
        wet_rows = blocks(wet, size)
        dry_bands = band_rms(dry_rows, rate)
        wet_rms = np.linalg.norm(band_rms(wet_rows, rate), axis=1)
        dry_rms = dry_rows.std(axis=1) + 1e-9
        filtered_rms = np.linalg.norm(dry_bands * band_gains, axis=1) + 1e-9
        shares = dry_bands[:, :4] / dry_rms[:, None]
        level = np.log10(dry_rms)
        # The loudest of the recent past, fading, stands for a compressor's memory or a reverb's tail.
        memories = [
            np.maximum.accumulate(level + fall * np.arange(len(level))) - fall * np.arange(len(level)) - level
            for fall in (0.03, 0.15)
        ]
        colour = np.column_stack([np.log10(filtered_rms / dry_rms / (band_gains.max() + TINY)), shares, *memories])
        powers = np.column_stack([level**order for order in range(4)])
        features = np.column_stack([powers, colour, colour * level[:, None]])
        is_audible = (level > -2.5) & (wet_rms > 10 * noise)
        return cls(features, 20 * np.log10(wet_rms + 1e-9), is_audible)


def find_level_outlier(playing: PlayingLevels, earlier: PlayingLevels | None = None) -> Stretch | None:
    """Find the stretch in which the output's level departs from the rule that the rest follows, or return None.

    The rule is a regression of the output's level on the input's level, colour and past. Of all stretches, the one
    is taken whose own offset removes most of the error: (u·r)² / (|u|² - |Qᵀu|²), where u marks the stretch, r is
    the residual and Q an orthonormal basis of the features.
    """
    known = [playing] if earlier is None else [playing, earlier]
    features = np.concatenate([part.features[part.is_audible] for part in known])
    wet_db = np.concatenate([part.wet_db[part.is_audible] for part in known])
    (audible,) = np.nonzero(playing.is_audible)
    if len(audible) < 20 or len(wet_db) < 5 * features.shape[1]:
        return None
    basis = np.linalg.qr(features)[0]
    residual = wet_db - basis @ (basis.T @ wet_db)

    def running(values: Signal) -> Signal:
        return np.cumsum(np.insert(values[: len(audible)], 0, 0, axis=0), axis=0)

    errors = running(residual)
    spans = running(basis)

    def best_among(edges: Indices) -> tuple[int, int, float, float]:
        """Return the best start and stop, the offset in dB, and the squared error that the offset removes."""
        # Each matrix has a row for every start, and a column for every stop.
        counts = edges[None, :] - edges[:, None]
        sums = errors[edges][None, :] - errors[edges][:, None]
        squares = np.sum(spans[edges] ** 2, axis=1)
        freedom = counts - (squares[None, :] + squares[:, None] - 2 * spans[edges] @ spans[edges].T)
        is_candidate = (counts >= _LEAST_STRAY_BLOCKS) & (freedom > 0.1 * counts)
        removed = np.where(is_candidate, sums**2 / np.maximum(freedom, TINY), 0)
        best = np.unravel_index(np.argmax(removed), removed.shape)
        return edges[best[0]], edges[best[1]], float(sums[best] / max(freedom[best], TINY)), float(removed[best])

    # A long recording is searched coarsely, and then block by block around what that found.
    stride = -(-len(errors) // _MOST_STRAY_EDGES)
    start, stop, change_db, removed = best_among(np.append(np.arange(0, len(audible), stride), len(audible)))
    if stride > 1:
        nearby = np.add.outer([start, stop], np.arange(-stride, stride + 1))
        start, stop, change_db, removed = best_among(np.unique(nearby.clip(0, len(audible))))
    if abs(change_db) < _LEAST_STRAY_DB or removed < _LEAST_STRAY_SHARE * (residual @ residual):
        return None
    start_s = float(audible[start] * PLAYING_BLOCK_S)
    stop_s = float((audible[stop - 1] + 1) * PLAYING_BLOCK_S)
    return Stretch("level", start_s, stop_s, change_db)


def differs(stretch: Stretch, heard: Signal, heard_again: Signal) -> bool:
    """Return whether two takes of one stimulus differ in this stretch. Both are RMS in blocks of `FINE_BLOCK_S`."""
    margin_s = 0.0 if stretch.kind == "silent" else 0.1
    part = slice(
        max(0, round((stretch.start_s - margin_s) / FINE_BLOCK_S)), round((stretch.stop_s + margin_s) / FINE_BLOCK_S)
    )
    ratios_db = 20 * np.log10((heard[part] + 1e-9) / (heard_again[part] + 1e-9))
    return bool(np.percentile(np.abs(ratios_db), 70) > (12 if stretch.kind == "silent" else 0.7))
