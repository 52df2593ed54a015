from collections.abc import Callable

from cdframe.atoms._table import Table

piecewise_table: Callable[[frozenset[str], bool], Table]
