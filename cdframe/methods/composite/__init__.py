"""The loops for problems without h."""
