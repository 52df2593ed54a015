"""Data sets read from .npz and LIBSVM files."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.datasets import load_svmlight_file
from sklearn.feature_extraction.text import TfidfTransformer

from bench.data import Data, Target, by_columns, measured, one_hot, standardise

_MAX_CLASSES = 30
_UNPACK: dict[str, Callable[[bytes], bytes]] = {
    ".bz2": bz2.decompress,
    ".gz": gzip.decompress,
    ".xz": lzma.decompress,
}
_DAMAGED = (OSError, EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


class DataError(Exception):
    """A file or folder cannot be used. The message names it."""


def find(folder: Path) -> dict[str, Path]:
    """The data files of a folder, by the name that they give to cases."""
    if not folder.is_dir():
        raise DataError(f"{folder} is not a folder")
    found: dict[str, Path] = {}
    for path in sorted(folder.iterdir()):
        is_note = path.suffix == ".md" or path.name.upper().startswith((".", "README", "LICEN"))
        if path.is_file() and not is_note:
            name = Path(path.stem).stem if path.suffix in _UNPACK else path.stem
            found[path.name if name in found else name] = path
    if not found:
        raise DataError(f"{folder} holds no .npz or LIBSVM files")
    return found


def load(path: Path) -> Data:
    try:
        return _read_npz(path) if path.suffix == ".npz" else _read_libsvm(path)
    except (ValueError, TypeError, *_DAMAGED) as error:
        raise DataError(f"{path}: {error}") from error


def _read_npz(path: Path) -> Data:
    if not zipfile.is_zipfile(path):
        raise ValueError("not an .npz archive")
    with np.load(path, allow_pickle=False) as archive:
        arrays = dict(archive)
    if "volume" in arrays:
        volume = arrays["volume"]
        if volume.ndim != 3 or volume.dtype.kind not in "biuf" or not np.isfinite(volume).all():
            raise ValueError("volume must be a 3-D array of finite real numbers")
        return measured(volume)
    if {"X", "y"} <= arrays.keys():
        X = arrays["X"]
    elif {"data", "indices", "indptr", "shape", "y"} <= arrays.keys():
        parts = arrays["data"], arrays["indices"], arrays["indptr"]
        X = sp.csr_matrix(parts, shape=tuple(arrays["shape"].tolist()))
        X.check_format()
        if X.dtype.kind in "iu":  # term counts
            X = TfidfTransformer().fit_transform(X.astype(np.float64))
    else:
        raise ValueError(
            "expected the arrays X and y, or data, indices, indptr, shape and y; "
            f"found {', '.join(arrays) or 'none'}"
        )
    return _checked(X, arrays["y"], arrays.get("y_multi", arrays["y"]))


def _read_libsvm(path: Path) -> Data:
    text = _UNPACK.get(path.suffix, bytes)(path.read_bytes())
    if text.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = text.decode("utf-16").encode()
    lines = text.removeprefix(codecs.BOM_UTF8).splitlines()
    try:
        X, y = load_svmlight_file(io.BytesIO(b"\n".join(lines)))
    except (ValueError, OverflowError) as error:
        raise ValueError(_first_bad_line(lines) or str(error)) from error
    return _checked(X, y, y)


def _first_bad_line(lines: list[bytes]) -> str | None:
    for number, line in enumerate(lines, 1):
        try:
            load_svmlight_file(io.BytesIO(line))
        except (ValueError, OverflowError):
            shown = line[:40].decode(errors="replace")
            return f"line {number} is not 'label index:value ...' with rising indices: {shown!r}"
    return None


def _checked(X: Any, y: Any, labels: Any) -> Data:
    if X.ndim != 2 or X.shape[0] < 2:
        raise ValueError(f"X must be a matrix of at least two rows, but has shape {X.shape}")
    entries = X if isinstance(X, np.ndarray) else X.data
    for name, array in {"X": entries, "y": y, "y_multi": labels}.items():
        if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
            raise ValueError(f"{name} must hold finite real numbers")
        if name != "X" and array.shape != X.shape[:1]:
            raise ValueError(f"X has {X.shape[0]} rows, but {name} has shape {array.shape}")
    if not entries.any() or y.min() == y.max():
        raise ValueError("nothing to fit: X is zero or y is constant")
    y = y.astype(np.float64)
    targets: dict[Target, Any] = {"values": y - y.mean()}
    if len(np.unique(y)) == 2:
        targets["signs"] = np.where(y == y.max(), 1.0, -1.0)
    if 2 < len(np.unique(labels)) <= _MAX_CLASSES and (labels % 1 == 0).all():
        targets["classes"] = one_hot(labels)
    return Data(by_columns(X) if sp.issparse(X) else standardise(X), targets)
