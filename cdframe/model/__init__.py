"""The problem that cdframe solves, and the validation of its arguments."""
