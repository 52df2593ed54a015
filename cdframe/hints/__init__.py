"""Infers what atoms and matrices seem to be. That only chooses a route, and proves nothing."""
