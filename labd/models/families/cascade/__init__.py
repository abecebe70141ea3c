"""The cascade family: nonlinear stages in series, grown one at a time."""
