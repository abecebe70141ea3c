"""The families with an LFO: a swept gain, swept all-passes and a swept delay."""
