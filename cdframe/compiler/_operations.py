"""The functions that a source may define. cdframe_wrap.h lists the same."""

from collections.abc import Sequence
from typing import NamedTuple

_X, _Y, _N, _STEP = "const double *x", "const double *y", "int64_t n", "double step"
P, OUT, WORK = "const double *p", "double *out", "double *work"


class Form(NamedTuple):
    """A signature up to the parameters, and the loop of cdframe_wrap.h for such functions."""

    loop: str
    returns: str
    leading: tuple[str, ...]

    def arguments(self, parameters: Sequence[str] = (P,), work: bool = False) -> list[str]:
        return [*self.leading, *parameters, *[OUT] * (self.returns == "void "), *[WORK] * work]


class Operation(NamedTuple):
    entry: Form | None
    block: Form
    inputs: tuple[str, ...]  # the arrays that the table's function reads


_UNARY = Form("entry_unary", "double ", ("double x",))
_SCALAR = Operation(_UNARY, Form("block_scalar", "double ", (_X, _N)), ("x",))
_VECTOR = Operation(_UNARY, Form("block_vector", "void ", (_X, _N)), ("x",))
_PROX = Operation(
    Form("entry_binary", "double ", ("double x", _STEP)),
    Form("block_prox", "void ", (_X, _N, _STEP)),
    ("x", "step"),
)
OPERATIONS = {
    "value": _SCALAR,
    "gradient": _VECTOR,
    "curvature": _VECTOR,
    "prox": _PROX,
    "prox_conjugate": _PROX,
    "conjugate": _SCALAR,
    "conjugate_domain": _VECTOR,
    "lipschitz": Operation(
        Form("entry_constant", "double ", ()), Form("block_constant", "double ", (_N,)), ()
    ),
    "margin": Operation(
        Form("entry_binary", "double ", ("double x", "double y")),
        Form("block_margin", "double ", (_X, _Y, _N)),
        ("x", "y"),
    ),
    "check": Operation(
        Form("entry_check", "const char *", ()), Form("block_check", "const char *", (_N,)), ()
    ),
    "hessian_product": Operation(None, Form("block_product", "void ", (_X, _Y, _N)), ("x", "y")),
}


def form(name: str, separable: bool) -> Form:
    operation = OPERATIONS[name]
    return (operation.entry or operation.block) if separable else operation.block


def signature(name: str, language: str, separable: bool) -> str:
    """For messages."""
    shape = form(name, separable)
    plain = f"{shape.returns}{name}({', '.join(shape.arguments())})"
    return f"cdef {plain} noexcept nogil" if language == "cython" else plain
