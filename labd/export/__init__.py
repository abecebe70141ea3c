"""Writes models and results in other programs' formats: one module for each row of `labd.protocol.formats`."""
