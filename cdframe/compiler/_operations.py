"""The functions that a source may define. cdframe_wrap.h lists the same."""

from typing import NamedTuple

_X, _N, _P, _OUT = "const double *x", "int64_t n", "const double *p", "double *out"


class Form(NamedTuple):
    """A signature, and the loop of cdframe_wrap.h that calls functions which have it."""

    loop: str
    returns: str
    arguments: str


class Operation(NamedTuple):
    entry: Form
    block: Form
    inputs: tuple[str, ...]  # the arrays that the table's function reads


_UNARY = Form("entry_unary", "double ", f"double x, {_P}")
_SCALAR = Operation(_UNARY, Form("block_scalar", "double ", f"{_X}, {_N}, {_P}"), ("x",))
_VECTOR = Operation(_UNARY, Form("block_vector", "void ", f"{_X}, {_N}, {_P}, {_OUT}"), ("x",))
_PROX = Operation(
    Form("entry_binary", "double ", f"double x, double step, {_P}"),
    Form("block_prox", "void ", f"{_X}, {_N}, double step, {_P}, {_OUT}"),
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
        Form("entry_constant", "double ", _P), Form("block_constant", "double ", f"{_N}, {_P}"), ()
    ),
    "margin": Operation(
        Form("entry_binary", "double ", f"double x, double y, {_P}"),
        Form("block_margin", "double ", f"{_X}, const double *y, {_N}, {_P}"),
        ("x", "y"),
    ),
    "check": Operation(
        Form("entry_check", "const char *", _P),
        Form("block_check", "const char *", f"{_N}, {_P}"),
        (),
    ),
}


def form(name: str, separable: bool) -> Form:
    return OPERATIONS[name].entry if separable else OPERATIONS[name].block


def signature(name: str, language: str, separable: bool) -> str:
    _, returns, arguments = form(name, separable)
    plain = f"{returns}{name}({arguments})"
    return f"cdef {plain} noexcept nogil" if language == "cython" else plain
