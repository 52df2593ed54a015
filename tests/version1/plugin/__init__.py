"""A plugin written for version 1. Its two atoms fill every field of the table between them."""

import cdframe as cd


@cd.hookimpl
def cdframe_atoms():
    return cd.load_atoms("tethers._tables", ["spring", "rope"])
