"""Job kinds, the steps that workers run for them, and the recording session behind the steps on the rig."""
