"""The build reads the number from here, so that importing cdframe need not search for metadata."""

__version__ = "0.3.0"
