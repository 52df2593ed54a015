"""How each function of a source takes its parameters: by name, or all together as `p`."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from cdframe.base._options import suggestion
from cdframe.compiler._operations import OPERATIONS, P, form
from cdframe.compiler._recipe import Recipe
from cdframe.compiler._scan import Argument, Function, Line, Place

_OPERATION = re.compile(rf"\b(?:{'|'.join(OPERATIONS)})\s*\([^()]*\)")  # its head, or a call


class SourceFault(Exception):
    """Something is wrong at a place in the source."""

    def __init__(self, place: Place, text: str) -> None:
        self.place, self.text = place, text


class Call(NamedTuple):
    names: tuple[str, ...] | None  # None for `p`
    work: bool = False

    def declared(self, operation: str, separable: bool) -> list[str]:
        """The function's arguments, under names that no source can clash with."""
        kind = "double " if separable else "const double *"
        own = [f"{kind}cdframe_{k}" for k in range(len(self.names or ()))]
        return form(operation, separable).arguments([P] if self.names is None else own, self.work)


class Calls(NamedTuple):
    params: tuple[str, ...]  # those with defaults, and then those that only the source names
    functions: dict[str, Call]


def read_calls(recipe: Recipe, functions: Mapping[str, Function], lines: Sequence[Line]) -> Calls:
    tails = {
        name: _tail(recipe, name, functions[name])
        for name in OPERATIONS
        if name in functions and not _is_helper(recipe, name, functions[name])
    }
    packed = _all_packed(recipe, [own for own, _ in tails.values()], lines)
    calls = {}
    for name, (own, work) in tails.items():
        if recipe.separable:
            is_p = len(own) == 1 and not own[0].number
        else:
            is_p = packed or ([a.name for a in own] == ["p"] and "p" not in recipe.params)
        names = tuple(unicodedata.normalize("NFKC", argument.name) for argument in own)
        calls[name] = Call(None if is_p else names, work)
    named = [name for call in calls.values() for name in call.names or ()]
    params = tuple(dict.fromkeys([*recipe.params, *named]))
    if all(call.names is not None for call in calls.values()):
        for name in set(recipe.params) - set(named):
            hint = suggestion(name, named, f"add it as an argument, or leave {name} out")
            text = f"params has {name!r}, which no function takes; {hint}"
            raise SourceFault(functions["value"].place, text)
    return Calls(params, calls)


def _is_helper(recipe: Recipe, name: str, function: Function) -> bool:
    """The name hessian_product was not always reserved, and is so only with its signature."""
    shape = [argument.writable for argument in function.arguments]
    fits = len(shape) >= 4 and not any(shape[:3]) and shape[-1] and function.arguments[2].number
    return name == "hessian_product" and (recipe.separable or not fits)


def _tail(recipe: Recipe, name: str, function: Function) -> tuple[list[Argument], bool]:
    """The arguments that stand for parameters, and whether work space comes last."""
    shape = form(name, recipe.separable)
    rest, outputs = list(function.arguments[len(shape.leading) :]), int(shape.returns == "void ")
    ending = rest[-1 - outputs :]
    work = len(ending) > outputs and all(argument.writable for argument in ending)
    if work and not (recipe.work or recipe.separable) and rest[-1].name == "work":
        raise SourceFault(function.place, "say how many doubles work has for each entry: work=1")
    work = work and recipe.work > 0
    return rest[: len(rest) - outputs - work], work


def _all_packed(recipe: Recipe, tails: list[list[Argument]], lines: Sequence[Line]) -> bool:
    """Whether a block atom's one pointer in each function is `p`, under whatever name.

    Without `params` it is, unless it is put to some use.
    """
    if any(len(own) != 1 for own in tails):
        return False
    names = {own[0].name for own in tails}
    if recipe.params:
        return not (len(names) > 1 and names <= set(recipe.params))
    code = _OPERATION.sub("", "\n".join(line.text for line in lines))
    return not any(re.search(rf"\b{name}\b", code) for name in names - {"p"})
