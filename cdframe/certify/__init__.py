"""Measures a point on the user's problem, and decides the status."""
