"""The steps that play audio on the rig."""
