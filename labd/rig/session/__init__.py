"""A recording session: opens the rig, records takes, and checks what comes back."""
