"""The steps that turn stored results into files for the user."""
