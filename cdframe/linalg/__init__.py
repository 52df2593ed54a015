"""Linear systems and line searches."""
