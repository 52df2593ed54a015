"""The check of users' atoms that every solve makes, under its own parameters and arguments.

It keeps nothing between solves, and its random numbers are always the same.
"""

from functools import cache

import numpy as np

from cdframe.atoms._check_cases import reporting
from cdframe.atoms._check_memory import check_reads
from cdframe.atoms._check_pieces import Pieces
from cdframe.atoms._check_survey import Survey, noise, places
from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats

_SAMPLE = 128  # entries, which are tried away from the solve's own arguments
_CHUNK = 4096  # entries of one survey, whose arrays then stay in the cache
_DECADES = 2  # that the length of a move may be above or below a size in the data
_NO_SIZE = 1e9  # a parameter beyond it stands for infinity
_EXACT = 8  # one point in so many is not moved, since formulas break at zeros and ties


def check_before(terms: Terms, v: Floats) -> None:
    """Try a sample of the pieces all around v, so that a slip is found before it costs time."""
    for f, z in Pieces.untrusted(terms, v):
        params = f.params[: f.edges[1]]
        with reporting(f.table, params):
            check_reads(f.table, params, (z[: len(params)] + noise(len(params), 0))[None])
        survey = _sample(f, z, _sizes(f, z))
        survey.check_proof()
        survey.check_steps()


def check_after(terms: Terms, v: Floats) -> None:
    """Try every piece at v, where the proof rests on it, and a sample around there."""
    for f, z in Pieces.untrusted(terms, v):
        sizes, step = _sizes(f, z), max(1, _CHUNK * f.count // f.size)
        for first in range(0, f.count, step):
            own, entries = f.part(first, first + step)
            Survey(own, z[entries], _lengths(own, sizes), sizes.max()).check_proof()
        if f.size < _SAMPLE * f.count:
            _sample(f, z, sizes).check_proof()


def check_derived_gradient(terms: Terms, v: Floats) -> None:
    """At some entries of v. A value that comes of a search, as by bisection, gets a false one."""
    for f, z in Pieces.untrusted(terms, v):
        some = np.arange(0, f.size, 1 + f.size // _SAMPLE)
        with np.errstate(all="ignore"):
            Survey(f.take(some), z[some], np.ones(len(some)), 1.0).check_gradient()


def _sizes(f: Pieces, z: Floats) -> Floats:
    """The lengths on which the atom may bend: that of its arguments, 1, and its parameters."""
    own = np.abs(f.params[:: 1 + f.size // _SAMPLE])
    sizes = np.array([np.sqrt(z @ z / len(z)), 1.0, *np.where(own < _NO_SIZE, own, 0).mean(axis=0)])
    return sizes[(sizes > 0) & (sizes < np.inf)]


def _lengths(f: Pieces, sizes: Floats) -> Floats:
    """For each entry, that of its piece."""
    return f.spread(np.resize(sizes, f.count) * np.resize(_factors(), f.count))


@cache
def _factors() -> Floats:
    factors: Floats = 10 ** np.append(0, noise(_SAMPLE, 6).clip(-_DECADES, _DECADES))
    return factors


def _sample(f: Pieces, z: Floats, sizes: Floats) -> Survey:
    """Every other piece of it has an extreme value of a parameter."""
    count = max(1, _SAMPLE * f.count // f.size)
    turns = np.arange(count)
    chosen = turns * f.count // count
    if f.params.shape[1]:
        extremes = np.append(f.params.argmin(axis=0), f.params.argmax(axis=0))
        chosen[1::2] = np.resize(f.edges.searchsorted(extremes, "right") - 1, count // 2)
    sample = f.take(chosen)
    centres = np.concatenate([z[None, f.entries(chosen)], places(sample)])
    which = sample.spread(
        np.abs(noise(count, 7) * _SAMPLE).astype(int) * (turns > 0) % len(centres)
    )
    length = _lengths(sample, sizes)
    moved = sample.spread(turns % _EXACT != _EXACT - 2)
    x = centres[which, np.arange(sample.size)] + moved * length * noise(sample.size, 0)
    return Survey(sample, x, length, sizes.max())
