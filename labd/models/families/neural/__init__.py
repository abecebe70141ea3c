"""The WaveNet of the standard A2 shape that .nam players expect, and its training on a CPU."""
