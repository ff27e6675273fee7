"""The release, which saved models name."""

__version__ = "0.4.0"
