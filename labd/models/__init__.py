"""Playable models of devices: their blocks, the fitting engine, the model families and models with knobs."""
