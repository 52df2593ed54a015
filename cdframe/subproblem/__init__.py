"""Descent on a working set."""
