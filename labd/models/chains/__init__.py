"""Chains: several models and impulse responses in series, as one model."""
