"""What counts as a good level at an input. The daemon and the client's meter share it."""

HIGHEST_PEAK_DBFS = -3.0
LOWEST_PEAK_DBFS = -24.0


def level_advice(peak_dbfs: float) -> str | None:
    """For the peak of a session's loudest stimulus. None if it is good."""
    if peak_dbfs > -0.5:
        return "The input clips. Turn its gain down."
    if peak_dbfs > HIGHEST_PEAK_DBFS:
        return f"There is only {-peak_dbfs:.1f} dB of headroom. Turn the input's gain down a little."
    if peak_dbfs < -60:
        return "There is next to no signal. Check the cables, and the device's power and volume."
    if peak_dbfs < LOWEST_PEAK_DBFS:
        return f"There is {-peak_dbfs:.0f} dB of headroom, which costs noise. Turn the input's gain up."
    return None
