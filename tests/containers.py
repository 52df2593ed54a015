"""The data of one small problem, and the containers that users hand data in."""

import pickle
import warnings

import numpy as np
import pandas as pd

X = np.array([[1.0, 1], [1, -1], [-1, 1], [-1, -1]])
Y = np.array([6.0, 4, 2, 0])


def contents(arguments):
    return [(repr(a), np.asarray(a, float).tobytes()) for a in arguments.values()]


def stored_state(A):
    """SciPy caches flags on a matrix when it is read, so only the arrays are compared."""
    return pickle.dumps({k: v for k, v in vars(A).items() if not k.startswith("_has")})


def read_only(a):
    a = a.copy()
    a.flags.writeable = False
    return a


def as_matrix(a):
    with warnings.catch_warnings(action="ignore", category=PendingDeprecationWarning):
        return np.matrix(a.reshape(4, -1))


def labelled(a):
    return (pd.DataFrame if a.ndim == 2 else pd.Series)(a, index=[7, 5, 3, 1])


CONTAINERS = {
    "list": lambda a: a.tolist(),
    "int64": lambda a: a.astype(np.int64),
    "int8": lambda a: a.astype(np.int8),
    "float32": lambda a: a.astype(np.float32),
    "C": np.ascontiguousarray,
    "Fortran": np.asfortranarray,
    "strided": lambda a: a.repeat(2, axis=-1)[..., ::2],
    "strided rows": lambda a: a.repeat(2, axis=0)[::2],
    "reversed": lambda a: np.flip(np.flip(a).copy()),
    "read-only": read_only,
    "big-endian": lambda a: a.astype(">f8"),
    "big-endian float32": lambda a: a.astype(">f4"),
    "np.matrix": as_matrix,
    "pandas": labelled,
    "pandas Int64": lambda a: labelled(a).astype("Int64"),
    "pandas Float64": lambda a: labelled(a).astype("Float64"),
    "pandas sparse": lambda a: labelled(a).astype(pd.SparseDtype(float, 0)),
    "pandas sparse around NaN": lambda a: labelled(a).astype(pd.SparseDtype(float)),
    "pandas categories": lambda a: labelled(a).astype("category"),
    "float16": lambda a: a.astype(np.float16),
    "long double": lambda a: a.astype(np.longdouble),
    "objects": lambda a: a.astype(object),
    "column": lambda a: a.reshape(4, -1),
}
