"""Imported first, to explain the failure when the package has not been compiled."""

from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

_PACKAGE = Path(__file__).parent

if not any((_PACKAGE / "engine" / f"_columns{suffix}").exists() for suffix in EXTENSION_SUFFIXES):
    raise ImportError(
        f"cdframe was imported from {_PACKAGE}, where it is not built. An unbuilt source folder "
        "shadows the installed package when Python starts beside it: run from another folder, "
        "or build in place with `pip install -e .`"
    )
