"""The cell magic `%%atom`."""

import shlex
from typing import Any

from cdframe.compiler._compile import compile_atom

_USAGE = "%%atom NAME [PARAM=VALUE ...] [--cython] [--block] [--lipschitz=L] [--traits=A,B]"
_USAGE += " [--work=K] [--libraries=A,B] [--library-dirs=A,B] [--include-dirs=A,B]"
_LISTS = "--traits", "--libraries", "--library-dirs", "--include-dirs"


def load_ipython_extension(shell: Any) -> None:
    """Register `%%atom`. IPython calls this on `%load_ext cdframe`."""
    from IPython.core.error import UsageError

    def atom(line: str, cell: str) -> None:
        """Compile the cell into an atom, and bind it to NAME.

        %%atom NAME [PARAM=VALUE ...] [--cython] [--block] [--lipschitz=L] [--traits=A,B]
            [--work=K] [--libraries=A,B] [--library-dirs=A,B] [--include-dirs=A,B]

        A value is a Python expression; quote one that has spaces. See `cdframe.compile_atom`.
        """
        try:
            name, options = _parse(line, shell)
        except ValueError as error:
            raise UsageError(f"{error}\nusage: {_USAGE}") from None
        # The blank line stands for the magic's own, so that errors count lines as the cell does.
        shell.push({name: compile_atom(name, "\n" + cell, **options)})

    shell.register_magic_function(atom, "cell")


def _parse(line: str, shell: Any) -> tuple[str, dict[str, Any]]:
    names, params = [], {}
    options: dict[str, Any] = {}
    for word in shlex.split(line, comments=True):
        key, equals, value = word.partition("=")
        if word == "--cython":
            options["language"] = "cython"
        elif word == "--block":
            options["separable"] = False
        elif key in ("--lipschitz", "--work") and value:
            options[key[2:]] = _evaluate(word, value, shell)
        elif key.replace("_", "-") in _LISTS and value:
            options[key[2:].replace("-", "_")] = value.split(",")
        elif word.startswith("-"):
            raise ValueError(f"unknown or incomplete option {word!r}")
        elif not equals:
            names.append(word)
        elif not (key and value):
            raise ValueError("write a parameter as PARAM=VALUE, without spaces")
        elif key in params:
            raise ValueError(f"the parameter {key!r} is given twice")
        else:
            params[key] = _evaluate(word, value, shell)
    if len(names) != 1:
        raise ValueError(f"one name is needed, and the line has {names or 'none'}")
    return names[0], options | {"params": params}


def _evaluate(word: str, expression: str, shell: Any) -> Any:
    try:
        return shell.ev(expression)
    except Exception as error:
        raise ValueError(f"cannot evaluate {word!r}: {error}") from None
