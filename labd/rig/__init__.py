"""Playing and recording: audio back ends, measurement sessions and simulated devices."""
