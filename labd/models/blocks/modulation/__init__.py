"""The LFO, and the blocks that it moves."""
