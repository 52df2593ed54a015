"""The loops for problems with h."""
