"""The values and derivatives of a problem at a point."""
