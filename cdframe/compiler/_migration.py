"""Give a source that was stored in format 1 or 2 the meaning that it had then."""

import re
from collections.abc import Mapping
from typing import Any

from cdframe.compiler._operations import OPERATIONS, form
from cdframe.compiler._scan import C_PROSE, Function, Place, c_functions, c_tokens, cython_functions
from cdframe.compiler._source import File

_OPERATION = re.compile(rf"\b(?:{'|'.join(OPERATIONS)})\s*\([^()]*\)")  # its head, or a call


def migrated(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a recipe. Only those of a block atom can have changed their meaning."""
    if fields["separable"]:
        return dict(fields)
    files: tuple[File, ...] = fields["files"]
    code = "\n".join(file.text for file in files)
    if fields["language"] == "c":
        code = re.sub(r"(?m)^\s*#.*", "", C_PROSE.sub(" ", code))
        functions = c_functions(list(c_tokens(code, Place("", 0))))
    else:
        functions = cython_functions(files)
    if "hessian_product" in functions and not _is_product(functions["hessian_product"]):
        del functions["hessian_product"]
        pattern = re.compile(r"\bhessian_product\b")
        files = tuple(f._replace(text=pattern.sub("own_hessian_product", f.text)) for f in files)
    return {**fields, "files": files, "packed": _were_packed(fields, functions, code)}


def _is_product(function: Function) -> bool:
    """With any other signature, a function named hessian_product was the user's own helper."""
    shape = [argument.writable for argument in function.arguments]
    return len(shape) >= 4 and not any(shape[:3]) and shape[-1] and function.arguments[2].number


def _were_packed(fields: Mapping[str, Any], functions: Mapping[str, Function], code: str) -> bool:
    """Whether the one pointer of each function held all parameters, though it is not named p."""
    names = set()
    for name in OPERATIONS.keys() & functions.keys():
        shape = form(name, separable=False)
        own = list(functions[name].arguments[len(shape.leading) :])
        own = own[: len(own) - (shape.returns == "void ")]
        if len(own := own[:-1] if fields.get("work") and own and own[-1].writable else own) != 1:
            return False
        names.add(own[0].name)
    if params := set(fields["params"]):
        by_name = names <= params and (len(names) > 1 or len(params) == 1)
        return not by_name and (names != {"p"} or "p" in params)
    used = any(re.search(rf"\b{name}\b", _OPERATION.sub("", code)) for name in names - {"p"})
    return bool(names - {"p"}) and not used
