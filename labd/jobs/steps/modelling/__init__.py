"""The steps that classify a capture, and that fit and score its models."""
