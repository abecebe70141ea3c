"""What the daemon tells the world around it: systemd, logind and notification services."""
