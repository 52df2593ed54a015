"""The known atoms, by name: `cdframe.atoms.huber(delta=2.0)`."""

from cdframe.atoms import _atom, _registry


def __getattr__(name: str) -> _atom.Atom:
    if name.startswith("_"):
        raise AttributeError(name)
    try:
        return _registry.find_atom(name)
    except ValueError as error:
        raise AttributeError(str(error)) from None


def __dir__() -> list[str]:
    return list(_registry.list_atoms())
