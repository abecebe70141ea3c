"""Levels in volts and dBu, and what counts as a good level at an input. The daemon and its clients share these."""

import math

HIGHEST_PEAK_DBFS = -3.0
LOWEST_PEAK_DBFS = -24.0
_PEAK_VOLTS_AT_0_DBU = math.sqrt(2 * 0.6)


def dbu_to_peak_volts(level_dbu: float) -> float:
    """Convert a sine's level in dBu to its peak in volts. 0 dBu is 0.775 V RMS."""
    return _PEAK_VOLTS_AT_0_DBU * math.pow(10, level_dbu / 20)


def peak_volts_to_dbu(peak_volts: float) -> float:
    return 20 * math.log10(peak_volts / _PEAK_VOLTS_AT_0_DBU)


def level_advice(peak_dbfs: float) -> str | None:
    """Return advice on the peak of a session's loudest stimulus, or None if it is good."""
    if peak_dbfs > -0.5:
        return "The input clips. Turn its gain down."
    if peak_dbfs > HIGHEST_PEAK_DBFS:
        return f"There is only {-peak_dbfs:.1f} dB of headroom. Turn the input's gain down a little."
    if peak_dbfs < -60:
        return "There is next to no signal. Check the cables, and the device's power and volume."
    if peak_dbfs < LOWEST_PEAK_DBFS:
        return f"There is {-peak_dbfs:.0f} dB of headroom, which costs noise. Turn the input's gain up."
    return None
