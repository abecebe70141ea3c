"""Follows an LFO through a pair of ordinary playing: its rate, and the gain, delay or all-pass that it moves."""
