"""Finds dropouts that the audio system did not report."""

import math

import numpy as np
from scipy.ndimage import maximum_filter1d

from labd.dsp.arrays import Signal
from labd.dsp.deconvolution import wiener_filter
from labd.dsp.signals import advance, blocks, convolve, filter_long, from_db

_TAPS = 512
LOOPBACK_DISTORTION_DB = -43.0
"""What the default calibration limits allow at a session's top level."""


def loopback_glitch(
    played: Signal,
    direct: Signal,
    latency: int,
    marker: slice,
    rate: int,
    distortion_db: float = LOOPBACK_DISTORTION_DB,
) -> int | None:
    """Return the first sample of `played` near which the loopback departs from its linear response, or None.

    `distortion_db` is the THD that the loopback may have.
    """
    heard = advance(direct, latency, len(played))
    around = slice(marker.start - _TAPS, marker.stop + _TAPS)
    taps = wiener_filter(played[around].astype(float), heard[around].astype(float), -_TAPS // 2, _TAPS)
    # Checked in the middle of the band: at its ends, a real interface's response is far longer than these taps.
    offsets = np.arange(-_TAPS, _TAPS + 1)
    band = sum(sign * hz / rate * np.sinc(2 * hz / rate * offsets) for sign, hz in ((2, 0.3 * rate), (-2, 400)))
    band = np.asarray(band) * np.blackman(len(offsets))
    expected, wet = (
        advance(filter_long(signal, response.astype(np.float32)), early, len(played))
        for signal, response, early in ((played, convolve(taps, band), _TAPS + _TAPS // 2), (heard, band, _TAPS))
    )
    size = rate // 100
    error, wanted, whole = (blocks(signal**2, size).mean(axis=1) for signal in (wet - expected, expected, heard))
    # A low note's overtones fall in the checked band although the note does not.
    wanted += 100 * from_db(distortion_db) ** 2 * whole
    # Edges are where an interface's ringing is least like the taps', so a block's neighbours count as well.
    nearby = maximum_filter1d(wanted, 1 + 2 * math.ceil(_TAPS / 2 / size))
    (wrong,) = np.nonzero(error > 0.05 * nearby + 30 * np.median(error) + 1e-5 * wanted.max())
    return int(wrong[0]) * size if len(wrong) else None
