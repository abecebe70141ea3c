"""Says what kind of effect a device is, and reads its settings."""
