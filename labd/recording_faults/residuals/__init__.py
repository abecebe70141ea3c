"""Finds pops and unmodelled effects in a residual, which is a recording minus a model's output."""
