"""Atoms for robust regression: a loss, a penalty, and a constraint on a block."""

import cdframe as cd


@cd.hookimpl
def cdframe_atoms() -> list[cd.Atom]:
    return [
        *cd.load_atoms("cdframe_robust._c_atoms", ["pseudo_huber", "rising"]),
        *cd.load_atoms("cdframe_robust._berhu", ["berhu"]),
    ]
