"""The compiled loops. None of them touches a Python object or holds the GIL."""
