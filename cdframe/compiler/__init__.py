"""Atoms compiled on the fly: source → wrapper → build → cache."""
