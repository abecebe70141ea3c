"""Models across knob settings, and the choice of which settings to measure."""
