"""A plugin written for version 2. Its two atoms use all that this added."""

import cdframe as cd


@cd.hookimpl
def cdframe_atoms():
    return cd.load_atoms("beams._tables", ["bend", "latch"])
