"""The ways to play a signal through a device: a sound card, a program or a circuit simulator."""
