"""Measures a point: duality gaps, residuals, roundoff and rays. Nothing here decides a status."""
