"""Chooses a method, and holds the outer loop of each."""
