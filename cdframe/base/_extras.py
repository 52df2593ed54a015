"""Optional dependencies, imported on use."""

import importlib
from types import ModuleType

from cdframe.runtime._forks import delaying_forks


def require(module: str, extra: str) -> ModuleType:
    """Import the module, or say which extra of cdframe brings it."""
    try:
        with delaying_forks:
            return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != module.partition(".")[0]:
            raise
        raise ImportError(
            f"this needs {module}, which is not installed: install the extra cdframe[{extra}], "
            f'for example with `pip install ".[{extra}]"` in a clone of cdframe'
        ) from error
