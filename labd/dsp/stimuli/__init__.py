"""The signals that labd plays: test waveforms, synthesised guitar, and the programme of a session."""
