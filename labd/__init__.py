"""labd runs an audio measurement lab."""

__version__ = "0.2.0"
