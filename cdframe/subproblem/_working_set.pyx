"""Chooses the pieces that matter, and descends on them."""

cimport cython
cimport numpy as cnp
from libc.stdint cimport int64_t
from libc.string cimport memcmp

from cdframe.base._arrays cimport integers
from cdframe.objective._composite cimport Composite, Point
from cdframe.objective._restriction cimport Restriction

from bisect import bisect_left

import numpy as np

from cdframe.hints._symmetry import shortens
from cdframe.runtime._clock import Budget
from cdframe.runtime._costs import BRIEF_WORK, NEARLY_ALL
from cdframe.subproblem._prox_newton import ProxNewton, SolverHistory
from cdframe.subproblem._section import WIDE_BLOCK, section_for
from cdframe.subproblem._several_outputs import sweeps_all_entries

cnp.import_array()

cdef int64_t FIRST_SIZE = 300
cdef double FIRST_SHARE = 0.03
cdef int64_t NEW_PER_ACTIVE = 5  # pieces: those that stay at rest cost the sweeps little
cdef double LEAST_PASSES = 300  # over the working set, that a round may make before the next check


def within_room(prox_gradient, chosen, active):
    """As many of the chosen candidate pieces as there is room for. The furthest from optimal get a
    quarter of it, and then the active ones go first."""
    problem, candidates = prox_gradient.problem, np.flatnonzero(chosen)
    if problem.workable(prox_gradient.pieces[candidates]):
        return chosen

    def leading(priority):
        ranked = candidates[np.argsort(-priority[candidates], kind="stable")]
        pieces, counts = prox_gradient.pieces[ranked], range(2, len(ranked) + 1)
        return ranked[
            : 1 + bisect_left(counts, True, key=lambda k: not problem.workable(pieces[:k]))
        ]

    scores = prox_gradient.scores
    worst = leading(scores)
    kept = np.zeros(len(chosen), np.bool_)
    kept[leading(scores + scores[worst[len(worst) // 4]] * active)] = True
    return kept


cdef or_all(Composite problem, pieces):
    if <double>NEARLY_ALL * problem.g.count < len(pieces) < problem.g.count:
        everything = np.arange(problem.g.count)
        return everything if problem.workable(everything) else pieces
    return pieces


cdef bint are_same(pieces, others) except -1:
    cdef int64_t n = len(pieces)
    return n == len(others) and not memcmp(
        integers(pieces, n), integers(others, n), n * sizeof(int64_t))


@cython.final
cdef class WorkingSet:
    cdef object solver, history, matrices, entries
    cdef Restriction restriction
    cdef object shortens, section  # whether a wide block has sections, and the one last chosen

    def __init__(self):
        self.history = SolverHistory()

    @property
    def factored(self):
        """Whether Newton steps have a factor to go on with."""
        return self.history.factored

    def choose(self, prox_gradient):
        """The pieces away from kinks and the most urgent others, and the violation left out."""
        if sweeps_all_entries(prox_gradient.problem):
            return np.arange(prox_gradient.problem.g.count), 0.0
        resting, priority = prox_gradient.at_kink(), prox_gradient.priority()
        chosen, waiting = ~resting, np.flatnonzero(resting & (priority > 0))
        active = int(np.count_nonzero(chosen))
        room = max(FIRST_SIZE, NEW_PER_ACTIVE * active, int(FIRST_SHARE * len(waiting)))
        room = len(waiting) if 2 * room > len(waiting) else room
        # With bounds alone the solution is seldom sparse, and the sweep's shrinking does better.
        if len(waiting) > room and "indicator" not in prox_gradient.g.atoms.traits:
            waiting = waiting[np.argpartition(priority[waiting], -room)[-room:]]
        chosen[waiting] = True
        chosen = within_room(prox_gradient, chosen, ~resting)
        pieces = or_all(prox_gradient.problem, prox_gradient.pieces[chosen])
        whole = len(pieces) == prox_gradient.problem.g.count
        left_out = 0.0 if whole else float(prox_gradient.scores[~chosen].sum())
        self.section = None
        cdef Composite problem = prox_gradient.problem
        g = prox_gradient.g
        if WIDE_BLOCK <= g.widest == problem.g.widest and not problem.confined and (
                chosen[np.diff(g.edges).argmax()]):
            self.shortens = shortens(g) if self.shortens is None else self.shortens
            self.section = section_for(prox_gradient) if self.shortens else None
        return pieces, left_out + (self.section.left_out if self.section else 0.0)

    def descend(self, Composite problem not None, Point point not None, pieces, goal, budget, seed):
        """Work toward the goal, within the budget's updates."""
        if not len(pieces):
            return point
        pieces = or_all(problem, pieces)  # screening may have left few others
        if problem.matrices != self.matrices:
            self.solver = None
            self.history.forget_factors()
        section, self.section = self.section, None
        entries = section.of(problem.g, pieces)[0] if section else problem.g.entries(pieces)
        cdef bint same = self.solver is not None and are_same(entries, self.entries)
        self.restriction = Restriction(
            problem, point, pieces, self.restriction if same else None, section)
        cdef Composite own = self.restriction.problem
        if same:
            self.solver.problem = own
        else:
            self.solver = ProxNewton(own, seed(), self.history, entries)
        self.matrices, self.entries, clock = problem.matrices, entries, budget.clock
        cdef double work = max(LEAST_PASSES * own.pass_cost, <double>clock.work)
        share = Budget(clock, <double>BRIEF_WORK + work, budget.updates)
        end = self.solver.descend(self.restriction.start, goal, share)
        budget.used += share.used
        end = self.restriction.lift(end)
        self.restriction.release()
        if section and not end.objective < point.objective:  # the hint may be wrong
            self.shortens = False
            return point
        return end
