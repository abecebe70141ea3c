"""Fitting, rendering and exporting with no daemon, for the `labd` command and for `labd.notebook`."""
