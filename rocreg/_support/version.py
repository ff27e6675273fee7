"""The release, which saved models name."""

__version__ = "0.5.0"
