"""A problem in some of its pieces, with the others held where they are."""

cimport cython
cimport numpy as cnp
from libc.stdint cimport int64_t

from cdframe.base._arrays cimport copied, doubles, gathered, places, support_size
from cdframe.objective._composite cimport part
from cdframe.objective._loss cimport Loss

from cdframe.matrix import StoredMatrix
from cdframe.matrix._square import principal

cnp.import_array()


cpdef Composite restricted(Composite whole, entries, g, rest=None):
    """The problem in these entries, with their g. `rest` has the others, unless they are zero."""
    cdef Loss loss
    losses = tuple([loss.take(entries, loss.offset if rest is None else loss.argument(rest))
                    for loss in whole.losses])
    Q, q = None, part(whole.q, entries)
    if whole.Q is not None:
        Q = StoredMatrix.trusted(principal(whole.Q, entries))
        q = q if rest is None else q + whole.Q.take(entries).rmatvec(rest)
    diagonal = part(whole.Q_diagonal, entries)
    return Composite(losses, Q, diagonal, q, g, whole.g_vanishes)


@cython.final
cdef class Restriction:
    """`problem` and `start` are the smaller problem and the point in it. Their objectives differ
    from the whole problem's by a constant.

    An earlier restriction of the same smooth part to the same pieces may lend its matrices. A
    section shortens one of the pieces.
    """

    def __init__(self, Composite whole not None, Point point not None, pieces,
                 Restriction like=None, section=None):
        self.whole, self.x, self.smooth = whole, point.x, (whole.losses, whole.q)
        self.problem, self.start, self.rest_is_free = whole, point, True
        if len(pieces) == whole.g.count and section is None:
            return
        entries, g = section.of(whole.g, pieces) if section else (
            whole.g.entries(pieces), whole.g.take(pieces))
        self.entries = entries
        x, rest = gathered(point.x, entries), None
        if support_size(x) < support_size(point.x):
            rest = copied(point.x)
            rest[entries] = 0
        self.rest_is_free = rest is None and whole.g_vanishes and section is None
        if like is not None and like.rest_is_free and self.rest_is_free and (
                like.smooth[0] is whole.losses and like.smooth[1] is whole.q):
            self.problem = like.problem.with_g(g)
        else:
            self.problem = restricted(whole, entries, g, rest)
        self.start = self.problem.at(x, point.loss_values)

    cpdef Point lift(self, values):
        """The whole problem's point with these values, or those of this point, in the pieces."""
        cdef Point point = values if isinstance(values, Point) else self.problem.at(values)
        if self.problem is self.whole:
            return point
        x = copied(self.x)
        cdef double* target = doubles(x, len(x))
        cdef double* source = doubles(point.x, len(self.entries))
        cdef int64_t* place = places(self.entries, len(x))
        for k in range(len(self.entries)):
            target[place[k]] = source[k]
        return self.whole.at(x, point.loss_values, point.penalty if self.rest_is_free else None)

    def release(self):
        """Let go of the points, whose vectors are long. The matrices can still be lent."""
        self.x = self.start = self.whole = None

    def with_constant(self, double objective):
        """The problem and its start, shifted so that the start has this objective."""
        cdef double shift = objective - self.start.objective
        return (self.problem.replace(constant=self.problem.constant + shift),
                self.start.with_values(self.start.smooth + shift, self.start.penalty))
