"""Rewritings of a problem that bring out its structure."""
