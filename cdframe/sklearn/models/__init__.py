"""The linear models, and how they are fitted."""
