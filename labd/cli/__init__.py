"""The `labd` command: starting the daemon, and what runs beside it."""
