"""Chooses held-out audio, scores a model on it, and says how far the score can be trusted."""
