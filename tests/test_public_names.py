"""The public names and signatures are those of public_names.txt.

`python tests/test_public_names.py` prints today's.
"""

import dataclasses
import enum
import inspect
import re
from pathlib import Path

import numpy as np
from estimators import quick, target

import atoms_builtin
import cdframe as cd
import cdframe.cvxpy
import cdframe.sklearn
from cdframe.named._rules import ALL
from cdframe.solver._methods import METHODS, PLANNED

OPERATORS = "call getitem iter neg pos eq le ge add radd sub rsub mul rmul truediv matmul rmatmul"
HEADER = """\
# Every public name of cdframe, checked by test_public_names.py.
# Programs rely on these lines: add names and optional arguments, and never take one away.
"""


def public(thing):
    return sorted(name for name in dir(thing) if not name.startswith("_"))


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    kept = [p.replace(annotation=p.empty) for p in parameters if not re.match("self$|_", p.name)]
    return str(inspect.Signature(kept))


def members(cls):
    """What cdframe defines on a class: scikit-learn and CVXPY answer for their own parts."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("cdframe")]
    operators = [f"__{name}__" for name in OPERATORS.split()]
    parameters = inspect.signature(cls).parameters if hasattr(cls, "fit") else ()
    for name in public(cls) + operators:
        member = getattr(cls, name, None)
        if re.fullmatch(r"set_\w+_request", name) or not any(name in vars(base) for base in own):
            continue
        if name in operators:
            if member is not None:  # None switches an operator off
                yield name
        elif inspect.isfunction(member):
            yield name + signature(member)
        elif name not in getattr(cls, "_fields", ()) and name not in parameters:
            yield name


def attributes(cls):
    """What only an instance shows."""
    if dataclasses.is_dataclass(cls):
        return [field.name for field in dataclasses.fields(cls)]
    if hasattr(cls, "fit"):
        X, model = np.sin(np.arange(24.0) ** 2).reshape(12, 2), quick(cls.__name__)
        y = target(model, X.sum(axis=1), np.arange(12) % 2)
        found = vars(model.fit(X, y)).keys() - model.get_params().keys()
    else:
        made = {cd.Problem: cd.Problem(N=1), cd.Variable: cd.Variable(), cd.Atom: cd.atoms.abs}
        found = vars(made[cls]) if cls in made else ()
    return sorted(name for name in found if not name.startswith("_"))


def describe(name, thing):
    if not inspect.isclass(thing):
        return [name + (signature(thing) if callable(thing) else "")]
    if issubclass(thing, enum.Enum):
        return [name, *(f"    {member.name} = {member.value!r}" for member in thing)]
    if issubclass(thing, Exception):
        bases = [base.__name__ for base in thing.__bases__ if not base.__name__.startswith("_")]
        return [f"{name}: extends {' and '.join(bases)}"]
    if thing is cd.cvxpy.CDFrameSolver:  # its methods are CVXPY's interface, and follow it
        return [f"{name}{signature(thing)}: named {thing().name()!r}"]
    built_by_cdframe = thing in (cd.Atom, cd.Result, cd.PathResult)
    head = name if built_by_cdframe else name + signature(thing)
    return [head, *(f"    {member}" for member in [*attributes(thing), *members(thing)])]


def surface():
    lines = []
    for module in (cd, cd.sklearn, cd.cvxpy):
        assert public(module) == sorted(module.__all__), module.__name__
        lines += ["", f"[{module.__name__}]"]
        lines += [line for name in public(module) for line in describe(name, getattr(module, name))]

    lines += ["", "[the release]", f"cdframe.__version__: {type(cd.__version__).__name__}"]

    lines += ["", "[what formulas give; their classes have no public name]"]
    x = cd.Variable()
    assert public(-x) == public(x)
    lines.append("an affine expression: the members of Variable")
    for name, thing in {"a term": cd.atoms.abs(x), "a constraint": x >= 0}.items():
        assert not public(thing), name
        lines.append(f"{name}: no attribute")

    lines += ["", "[cdframe.atoms]"]
    assert dir(cd.atoms) == sorted(cd.list_atoms())
    for atom in sorted(atoms_builtin.cdframe_atoms(), key=lambda atom: atom.name):
        params = ", ".join(f"{name}={value}" for name, value in atom.params.items())
        facts = [fact for fact in ("elementwise", "smooth", "proximable") if getattr(atom, fact)]
        lines.append(f"{atom.name}({params.replace('=nan', '')}): {', '.join(facts)}")

    lines += ["", "[methods of solve, and their options]"]
    lines += [f"{name}()" for name in PLANNED]
    for name, method in METHODS.items():
        options = (f"{key}={value!r}" for key, value in (method.__kwdefaults__ or {}).items())
        lines.append(f"{name}({', '.join(options)})")
    lines.append(f"selection: {', '.join(ALL)}")

    lines += ["", "[hooks]"]
    lines += describe("cdframe.load_ipython_extension", cd.load_ipython_extension)
    lines += [f"a plugin's {name}()" for name in public(atoms_builtin)]
    return HEADER + "\n".join(lines) + "\n"


def test_public_names():
    pinned = Path(__file__).with_name("public_names.txt").read_text(encoding="utf-8")
    assert surface().splitlines() == pinned.splitlines()


if __name__ == "__main__":
    print(surface(), end="")
