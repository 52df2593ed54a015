"""Imports point one way."""

import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# A folder may import those after it.
LAYERS = [
    *("sklearn", "sklearn.selection", "sklearn.models", "sklearn.data"),
    *("cvxpy", "", "solver", "transforms", "model"),
    *("named", "routes", "interior", "descent", "certify", "subproblem"),
    *("hints", "objective", "linalg"),
    *("matrix", "engine", "compiler", "atoms", "results", "base", "runtime"),
]
SOLVING = "transforms", "named", "routes", "interior", "descent", "certify", "subproblem"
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
    assert order.index("cdframe.engine._columns") < order.index("cdframe.solver._solver")


def folder(module):
    """The module's folder within cdframe, which is "" at the top."""
    return ".".join(part for part in module.split(".")[1:] if not part.startswith("_"))


def crossings():
    """Each module, with the folder of something that it imports from cdframe."""
    graph = imports()
    return {(module, folder(other)) for module in graph for other in graph[module] & graph.keys()}


def test_a_folder_imports_only_those_below_it():
    def rank(name):
        return LAYERS.index("model" if name == "model.expressions" else name)

    assert not [(module, used) for module, used in crossings() if rank(used) < rank(folder(module))]


def test_the_core_never_imports_the_built_in_atoms():
    assert not [module for module, used in imports().items() if "atoms_builtin" in used]


@pytest.mark.parametrize(
    ("user", "used", "exceptions"),
    [
        ("certify", ("subproblem",), {"cdframe.certify._polish"}),
        ("sklearn", SOLVING, set()),
        ("cvxpy", SOLVING, set()),
        ("model", SOLVING, set()),
    ],
)
def test_measuring_improving_and_deciding_stay_apart(user, used, exceptions):
    found = {m for m, other in crossings() if folder(m).startswith(user) and other.startswith(used)}
    assert found == exceptions
