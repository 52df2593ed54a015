"""How each function of a source takes its parameters: by name, or all together as `p`."""

import unicodedata
from collections.abc import Mapping
from typing import NamedTuple

from cdframe.base._options import suggestion
from cdframe.compiler._operations import OPERATIONS, P, form
from cdframe.compiler._recipe import Recipe
from cdframe.compiler._scan import Function, SourceFault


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


def read_calls(recipe: Recipe, functions: Mapping[str, Function]) -> Calls:
    calls = {
        name: _call(recipe, name, functions[name])
        for name, operation in OPERATIONS.items()
        if name in functions and (operation.entry or not recipe.separable)
    }
    named = [name for call in calls.values() for name in call.names or ()]
    params = tuple(dict.fromkeys([*recipe.params, *named]))
    if all(call.names is not None for call in calls.values()):
        for name in set(recipe.params) - set(named):
            hint = suggestion(name, named, f"add it as an argument, or leave {name} out")
            text = f"params has {name!r}, which no function takes; {hint}"
            raise SourceFault(functions["value"].place, text)
    return Calls(params, calls)


def _call(recipe: Recipe, name: str, function: Function) -> Call:
    shape = form(name, recipe.separable)
    rest, outputs = list(function.arguments[len(shape.leading) :]), int(shape.returns == "void ")
    ending = rest[-1 - outputs :]
    work = len(ending) > outputs and all(argument.writable for argument in ending)
    if work and not (recipe.work or recipe.separable) and rest[-1].name == "work":
        raise SourceFault(function.place, "say how many doubles work has for each entry: work=1")
    work = work and recipe.work > 0
    own = rest[: len(rest) - outputs - work]
    names = tuple(unicodedata.normalize("NFKC", argument.name) for argument in own)
    if recipe.separable:
        packed = len(own) == 1 and not own[0].number
    else:
        packed = recipe.packed or (names == ("p",) and "p" not in recipe.params)
    return Call(None if packed else names, work)


def misnamed_pointers(
    recipe: Recipe, calls: Calls, functions: Mapping[str, Function]
) -> list[SourceFault]:
    """A pointer to all parameters that is named after one of the later ones."""
    return [
        SourceFault(
            functions[name].place,
            f"the pointer {argument.name} holds all parameters, and starts with "
            f"{recipe.params[0]}: declare `double {argument.name}`, or name the pointer p",
        )
        for name, call in calls.functions.items()
        for argument in functions[name].arguments[-1:]
        if recipe.separable and call.names is None
        if argument.name in recipe.params[1:] and argument.name != "p"
    ]
