"""Imports point one way."""

import re
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
# A folder may import those after it.
LAYERS = ["sklearn", "cvxpy", "model", "methods", "matrix", "engine", "compiler", "atoms"]
IMPORT = re.compile(r"^ *(?:from ([\w.]+) c?import \(?([\w, ]*)|c?import ([\w.]+))", re.MULTILINE)


def imports():
    """For each module of cdframe, those that it imports, inside functions too."""
    sources = [path for kind in ("py", "pyx", "pxd") for path in ROOT.glob(f"cdframe/**/*.{kind}")]
    names = [".".join(path.relative_to(ROOT).with_suffix("").parts) for path in sources]
    graph = {name.removesuffix(".__init__"): set() for name in names}
    for name, path in zip(names, sources, strict=True):
        for module, members, plain in IMPORT.findall(path.read_text(encoding="utf-8")):
            parts = {
                f"{module}.{member.split()[0]}" for member in members.split(",") if member.strip()
            }
            graph[name.removesuffix(".__init__")] |= parts & graph.keys() or {module or plain}
    return graph


def test_there_is_no_cycle():
    graph = imports()
    order = list(TopologicalSorter(graph).static_order())
    assert order.index("cdframe.engine._columns") < order.index("cdframe._solve")


def test_a_layer_imports_only_those_below_it_and_never_the_built_in_atoms():
    def rank(module):
        folder = [*module.split("."), ""][1]
        return LAYERS.index(folder) if module.startswith("cdframe.") and folder in LAYERS else None

    for module, used in imports().items():
        assert not [other for other in used if other.startswith("atoms_builtin")], module
        if rank(module) is not None:
            ranks = {other: rank(other) for other in used if rank(other) is not None}
            assert not [other for other in ranks if ranks[other] < rank(module)], module
