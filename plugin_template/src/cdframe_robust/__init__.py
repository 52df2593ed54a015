"""Atoms for robust regression: the pseudo-Huber loss and the reverse Huber penalty."""

import cdframe as cd


@cd.hookimpl
def cdframe_atoms() -> list[cd.Atom]:
    return [
        *cd.load_atoms("cdframe_robust._c_atoms", ["pseudo_huber"]),
        *cd.load_atoms("cdframe_robust._berhu", ["berhu"]),
    ]
