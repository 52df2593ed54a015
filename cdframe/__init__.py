"""Generic, fast and certified coordinate descent for convex problems.

The public modules are this one, `cdframe.atoms`, `cdframe.sklearn` and `cdframe.cvxpy`. Every other
module and sub-package is private, and may change in any release.
"""

from cdframe import _built, atoms  # noqa: F401
from cdframe._paper import coordinate_descent
from cdframe._version import __version__ as __version__
from cdframe.atoms._atom import Atom
from cdframe.atoms._check import check_atom
from cdframe.atoms._library import get_include, load_atoms
from cdframe.atoms._registry import hookimpl, list_atoms, register_plugin
from cdframe.base._errors import AtomError, CompileError, ConvergenceWarning
from cdframe.compiler._compile import compile_atom
from cdframe.compiler._export import export_plugin
from cdframe.compiler._magic import load_ipython_extension  # noqa: F401
from cdframe.model._problem import Problem
from cdframe.model.expressions import Variable, concatenate, cumsum, diff, minimize, quad_form
from cdframe.results._result import PathResult, Record, Result, Status
from cdframe.solver._path import path
from cdframe.solver._solver import Solver, solve

__all__ = [
    "Atom",
    "AtomError",
    "CompileError",
    "ConvergenceWarning",
    "PathResult",
    "Problem",
    "Record",
    "Result",
    "Solver",
    "Status",
    "Variable",
    "atoms",
    "check_atom",
    "compile_atom",
    "concatenate",
    "coordinate_descent",
    "cumsum",
    "diff",
    "export_plugin",
    "get_include",
    "hookimpl",
    "list_atoms",
    "load_atoms",
    "minimize",
    "path",
    "quad_form",
    "register_plugin",
    "solve",
]


def __dir__() -> list[str]:
    # Importing a private sub-package makes it an attribute, which completion should not offer.
    return [name for name in globals() if name in __all__ or name.startswith("__")]
