"""The cell magic `%%atom`."""

import re
import shlex
from itertools import takewhile
from typing import Any

from cdframe.compiler._compile import compile_atom

_USAGE = (
    "%%atom NAME [PARAM=VALUE ...] [--cython] [--block] [--nonconvex] [--lipschitz=L] "
    "[--traits=A,B] [--work=K] [--libraries=A,B] [--library-dirs=A,B] [--include-dirs=A,B]"
)
_SWITCHES: dict[str, dict[str, Any]] = {
    "--cython": {"language": "cython"},
    "--block": {"separable": False},
    "--nonconvex": {"convex": False},
}
_QUOTED = re.compile(r""""[^"]*"|'[^']*'""")
_WORD = re.compile(rf"(?:{_QUOTED.pattern}|\\.|\S)+")
_LISTS = "--traits", "--libraries", "--library-dirs", "--include-dirs"


def load_ipython_extension(shell: Any) -> None:
    """Register `%%atom`. IPython calls this on `%load_ext cdframe`."""
    from IPython.core.error import UsageError

    def atom(line: str, cell: str) -> None:
        """Compile the cell into an atom, and bind it to NAME.

        %%atom NAME [PARAM=VALUE ...] [--cython] [--block] [--nonconvex] [--lipschitz=L]
            [--traits=A,B] [--work=K] [--libraries=A,B] [--library-dirs=A,B] [--include-dirs=A,B]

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
    for written in takewhile(lambda word: word[0] != "#", _WORD.findall(line)):
        key, equals, value = (word := _unquoted(written)).partition("=")
        if word in _SWITCHES:
            options |= _SWITCHES[word]
        elif key in ("--lipschitz", "--work") and value:
            options[key[2:]] = _evaluate(word, value, shell)
        elif key.replace("_", "-") in _LISTS and value:
            [option] = shlex.split(written)
            options[key[2:].replace("-", "_")] = option.partition("=")[2].split(",")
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


def _unquoted(text: str) -> str:
    """Quotes around the whole hold its spaces together. Any others belong to an expression."""
    return text[1:-1] if _QUOTED.fullmatch(text) else text


def _evaluate(word: str, expression: str, shell: Any) -> Any:
    try:
        return shell.ev(_unquoted(expression))
    except Exception as error:
        raise ValueError(f"cannot evaluate {word!r}: {error}") from None
