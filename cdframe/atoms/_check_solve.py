"""The check of users' atoms that every solve makes, under its own parameters and arguments.

It keeps nothing between solves, and its random numbers are always the same.
"""

import math
from collections.abc import Iterator

import numpy as np

from cdframe.atoms._check_call import call
from cdframe.atoms._check_cases import failure
from cdframe.atoms._check_survey import Survey
from cdframe.atoms._epigraph import inner_table
from cdframe.atoms._layout import under_epigraph
from cdframe.atoms._table import Table
from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats
from cdframe.runtime._clock import WorkClock


def check_before(terms: Terms, v: Floats, clock: WorkClock) -> None:
    """Try a sample of the pieces all around v, so that a slip is found before it costs time."""
    for table, own, argument, in_epigraph in _untrusted(terms, v):
        width, count = 1 if own.edges is None else int(own.edges[1]), table.width
        params = own.atoms.params[own.starts[0] :][: width * count].reshape(width, count)
        check_reads(table, params, np.linspace(0.4, 0.9, width)[None])
        Survey(table, own, clock, in_epigraph).around_some_pieces(argument)


def check_after(terms: Terms, v: Floats, clock: WorkClock, unit: float = 1) -> None:
    """Try every piece at v, and a sample around there. `unit` scales what is forgiven outright."""
    for table, own, argument, in_epigraph in _untrusted(terms, v):
        survey = Survey(table, own, clock, in_epigraph, unit)
        survey.at_all_pieces(argument)
        if own.count > 1 or table.elementwise:  # a single block has just been tried
            survey.around_some_pieces(argument)


def check_gradient(table: Table, terms: Terms, v: Floats) -> None:
    """Against differences of the value. One that comes of a bisection gets a false derivative."""
    Survey(table, terms, WorkClock(math.inf)).differences_at(v)


def check_reads(table: Table, params: Floats, x: Floats) -> None:
    """Other numbers after the last parameter must change nothing."""
    count, derived = table.width, {"gradient", "curvature"} if table.one_sided else set()
    for operation in sorted(table.operations - {"check"} - derived):
        second = np.full(len(x), 0.7) if "prox" in operation else x[::-1] / 4
        a, b = (call(table, operation, params, x, second, after=v)[0] for v in (0.3, 1.7))
        if a.tobytes() != b.tobytes():
            each = "" if table.elementwise else " for each entry"
            has = f"{count} parameter{'s' * (count != 1)}{each}"
            text = f"{operation} reads past the end of p, which has {has}"
            raise failure(table, params, f"{text}: declare them all in params")


def _untrusted(terms: Terms, v: Floats) -> Iterator[tuple[Table, Terms, Floats, bool]]:
    """Each atom that is not built in, with its terms of positive weight and their argument.

    The last item tells one under an epigraph, whose projection searches through all steps.
    """
    for label, table in enumerate(terms.atoms.tables):
        if table.trusted:
            continue
        own, argument = terms, v
        if len(terms.labels) > 1 or len(terms.atoms.tables) > 1 or not terms.weighted:
            chosen = np.broadcast_to((terms.labels == label) & (terms.weight > 0), terms.count)
            pieces = np.flatnonzero(chosen)
            own, argument = terms.take(pieces), v[terms.entries(pieces)]
        if own.size and (inner := inner_table(table)) is not None:
            assert own.edges is not None
            scaled = own.repeat(own.scale + np.zeros(own.count)) * argument
            yield inner, under_epigraph(own), np.delete(scaled, own.edges[:-1]), True
        elif own.size:
            yield table, own, argument, False
