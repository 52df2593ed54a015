"""What all pickles share: a format version, and plain data in place of SciPy's private state."""

from collections.abc import Mapping
from typing import Any

import scipy.sparse as sp

# docs/compatibility.md says when to raise it, and what else to do then.
FORMAT = 3

_SPARSE = {k: getattr(sp, k) for k in ("csc_array", "csr_array", "csc_matrix", "csr_matrix")}


def check_format(kind: str, state: Mapping[str, object]) -> None:
    """Refuse a pickle written by a later release."""
    version = state.get("format")
    if not isinstance(version, int) or not 1 <= version <= FORMAT:
        raise ValueError(
            f"this {kind} was stored in format {version!r}, and this release of cdframe reads "
            f"formats up to {FORMAT}: upgrade cdframe"
        )


class StoredFields:
    """For a frozen dataclass of plain data."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"format": FORMAT}

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        check_format(type(self).__name__, state)
        vars(self).update({name: value for name, value in state.items() if name != "format"})


def pack_sparse(value: Any) -> Any:
    """A CSC or CSR matrix as a dictionary that shares its arrays; anything else as it is.

    SciPy's own pickles name its private modules and attributes.
    """
    for kind, cls in _SPARSE.items():
        if isinstance(value, cls):
            arrays = {"data": value.data, "indices": value.indices, "indptr": value.indptr}
            return {"kind": kind, "shape": tuple(map(int, value.shape)), **arrays}
    return value


def unpack_sparse(value: Any) -> Any:
    """Undo `pack_sparse`."""
    if not isinstance(value, dict):
        return value
    arrays = value["data"], value["indices"], value["indptr"]
    return _SPARSE[value["kind"]](arrays, shape=value["shape"])
