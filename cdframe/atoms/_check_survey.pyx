"""The inequalities that tie an atom's operations and traits to its value.

Most come down to one: w is a subgradient at x when f(z) ≥ f(x) + ⟨w, z − x⟩ for every z. Unlike
a comparison with differences, that holds at kinks and edges too.

A solve tries them with a few calls for each piece, at the scale of the data. `check_atom` tries
them at its own points, in a `strict` survey, which forgives less and makes more moves.
"""

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, copysign, fabs, isfinite, isnan, pow, sqrt
from libc.stdint cimport int64_t

from cdframe_atom cimport (
    CDFRAME_FINITE, CDFRAME_HOMOGENEOUS, CDFRAME_INDICATOR, CDFRAME_NONCONVEX, CDFRAME_NONNEGATIVE,
    CDFRAME_ONE_SIDED, CDFRAME_QUADRATIC, CDFRAME_RADIAL,
)

from cdframe.atoms._calls cimport all_finite, offset
from cdframe.atoms._check_call cimport Operation
from cdframe.atoms._check_pieces cimport Pieces, Vector
from cdframe.base._arrays cimport doubles

cnp.import_array()


# The relative errors that an atom is forgiven.
cdef struct Allowance:
    double value  # a solve forgives that of z > 20 ? z : log1p(exp(z))
    double iteration  # in a slope or a prox, which may come of one
    double difference  # in a slope that is subtracted from another
    double quotient  # beside a difference quotient


# `check_atom` forgives these in a formula, in an iteration, and in the position of a domain's edge,
# since a test of membership may have a tolerance.
ROUNDING, ACCURACY, SLACK = 2e-13, 1e-8, 3e-6
cdef Allowance IN_A_SOLVE = Allowance(1e-8, 1e-6, 1e-6, 1e-4)
cdef Allowance STRICT = Allowance(ROUNDING, ACCURACY, ROUNDING, 1e-6)
cdef double LEAST_SIZE = 1e-2  # of a point, since an iteration may stop at an absolute error
# Moves, relative to the point and to the data. A short one shows a wrong slope, and a long one a
# loss that flattens out.
cdef double SHORT = 1e-3, LONG = 100
cdef int RUNGS = 8  # times that a strict survey makes each move
cdef double RUNG = 6  # the factor by which each is shorter than the last
cdef double FINER = 1e-2  # the share of a short move over which a strict survey takes differences
cdef double SMOOTH = 0.1  # the most by which those differ, relative to their size, away from a bend
cdef double SHAKE = 0.1  # of the argument of a prox
cdef double VANISHING = 1e-12  # the share of a step with which a prox only projects
cdef double OUTLIER = 10  # times the typical argument: such a row may sit in a well of its own
cdef double DECADES = 2  # that a random move may be above or below a size in the data
cdef double NO_SIZE = 1e9  # a parameter beyond it stands for infinity
cdef double WIDEST_BALL = 1e100  # stands for an infinite margin
cdef int64_t PLACES = 3  # parameters that are tried as arguments, as a target would be
cdef int64_t RETRIES = 8  # of a prox that an exact test rejects, which few roundings do
cdef int64_t SAMPLE = 256  # entries, among which all rules are tried away from the arguments
cdef int64_t POINTS = 16  # entries of that sample for each piece in it
cdef str ADVICE = ". For a smooth loss that is not convex, pass convex=False to compile_atom"


cdef enum Order:
    VALUE, SLOPE, CURVATURE, HESSIAN_PRODUCT


# The claim of an operation that f(z) >= level + <w, z - x> for every z.
cdef struct Tangent:
    Vector x
    Vector level
    Vector w
    Operation source  # that operation
    Vector argument  # of the prox or the margin
    Vector step  # of the prox, or NULL


@cython.final
cdef class Survey(Pieces):
    """Each public method takes the terms' argument, and raises `AtomError` where the atom fails."""

    cdef Vector x, level, length  # the points, their values, and the size of each one's moves
    cdef double typical, far, negligible
    cdef double unit  # below 1 if the solution is so small that an absolute error matters
    cdef bint any_scale  # the solve may call the prox far from the scale of its arguments
    cdef Allowance allowed
    cdef double floor  # in a strict survey, the size of the terms that may cancel in a small value

    def __init__(self, table, terms, clock, bint any_scale=False, double unit=1, double floor=0):
        """With a `floor`, the survey is strict."""
        self.table, self.terms, self.clock, self.store = table, terms, clock, []
        self.atom = self.table.atom
        self.any_scale, self.unit, self.floor, self.strict = any_scale, unit, floor, floor > 0
        self.allowed = STRICT if self.strict else IN_A_SOLVE

    def at_all_pieces(self, v):
        """Try the tangents at every piece's own argument, where a proof rests on them."""
        cdef double* argument = doubles(v, self.terms.size)
        cdef int64_t first = 0
        cdef bint derived = self.atom.traits & CDFRAME_ONE_SIDED
        self.measure(argument)
        while first < self.terms.count:
            first = self.open(argument, first, self.terms.count)
            self.stand_at(self.x, self.filled(self.typical))
            for k in range(0 if self.any_scale or self.atom.prox == NULL else self.count):
                self.any_scale |= self.norm(self.x, k) == 0  # a zero gives the gap no scale
            if not self.atom.traits & CDFRAME_NONCONVEX:
                self.check_proof(False)
            elif not derived:
                self.check_derivative(SLOPE)

    def around_some_pieces(self, v):
        """Try all rules near the arguments of a few pieces, near zero and near their parameters."""
        cdef double* argument = doubles(v, self.terms.size)
        cdef int64_t left = SAMPLE, turn = 0
        self.measure(argument)
        for piece in self.sample():
            self.open(argument, piece, piece + 1)
            for _ in range(1 if self.atom.elementwise else max(1, POINTS // self.size)):
                self.open(argument, piece, piece + 1)
                self.scatter(turn)
                self.check_all()
                turn, left = turn + 1, left - self.size
            if left <= 0:
                break

    def differences_at(self, v):
        """Compare the gradient with differences of the value, which needs no convexity."""
        cdef double* argument = doubles(v, self.terms.size)
        cdef int64_t first = 0
        while first < self.terms.count:
            first = self.open(argument, first, self.terms.count)
            self.stand_at(self.x, self.filled(1))
            self.check_derivative(SLOPE)

    def at_points(self, str rule, v, moves, seconds):
        """Try one rule at each piece of v, with its move. `seconds` has the other ends of chords,
        the y of a conjugate or a margin, or the steps of a prox."""
        cdef int64_t first = 0, entry, size = self.terms.size
        cdef Vector move, second
        cdef Tangent tangent
        while first < self.terms.count:
            entry = self.terms.first(first)
            move = doubles(moves, size) + entry
            second = doubles(seconds, len(seconds)) + (first if "prox" in rule else entry)
            first = self.open(doubles(v, size), first, self.terms.count)
            self.stand_at(self.x, self.magnitude(move))
            if rule == "value":
                self.check_chord(second)
            elif rule == "traits":
                self.check_traits(self.x, move)
            elif rule == "conjugate":
                self.check_conjugate_bound(self.x, second, move)
            elif rule == "margin":
                self.check_margin(self.x, second, move)
            elif rule == "curvature":
                tangent = self.tangent_of_gradient()
                self.check_curvatures()
                self.check_lipschitz(&tangent)
            else:
                tangent = (self.tangent_of_gradient() if rule == "gradient"
                           else self.tangent_of_prox(self.x, second) if rule == "prox"
                           else self.tangent_of_prox_conjugate(self.x, second))
                self.try_both_ways(&tangent, move)
                self.check_conjugate(&tangent)

    cdef int64_t open(self, Vector v, int64_t first, int64_t last) except -1:
        """Go to the arguments of the batch that starts at piece `first`, and return its end."""
        cdef int64_t end = self.terms.open(&self.batch, first, last)
        self.count, self.size, self.used = self.batch.run.count, self.batch.size, 0
        cdef double* z = self.new()
        self.terms.inward(&self.batch, first, v + self.terms.first(first), z)
        self.x = z
        return end

    cdef stand_at(self, Vector x, Vector length):
        self.x, self.length, self.level = x, length, self.call(self.atom.value, x)
        cdef double largest = 0
        for k in range(self.count):
            largest = max(largest, fabs(self.level[k])) if isfinite(self.level[k]) else largest
            if largest >= 1:
                break
        self.negligible = self.allowed.value * (self.floor if self.strict else min(largest, 1.0))

    cdef measure(self, Vector v):
        """Find the size of the arguments, and how far a long move goes."""
        cdef int64_t taken = 0, piece
        cdef double squares = 0, largest = 1, number
        for piece in range(0, self.terms.count, 1 + self.terms.count // SAMPLE):
            self.open(v, piece, piece + 1)
            squares, taken = squares + self.norm(self.x, 0) ** 2, taken + self.size
            for j in range(self.table.width):
                number = fabs(self.batch.run.params[j])
                largest = max(largest, number) if number < NO_SIZE else largest
        self.typical = sqrt(squares / taken) if 0 < squares < INFINITY else 1
        self.far = LONG * max(self.typical, largest)

    cdef list sample(self):
        """The pieces with an extreme value of a parameter, and some from all over, in no order."""
        cdef int64_t count = self.terms.count, spread = SAMPLE // POINTS, low, high, k
        cdef const int64_t* start = self.terms.start
        cdef Vector p
        cdef double least, most
        pieces = []
        for j in range(min(self.table.width, spread) if self.terms.start_stride else 0):
            p, low, high = self.terms.params + j, 0, 0
            least = most = p[start[0]]
            for k in range(count):
                if p[start[k]] < least:
                    low, least = k, p[start[k]]
                elif p[start[k]] > most:
                    high, most = k, p[start[k]]
            pieces += [low, high] if low != high else []
        return pieces + [k % spread * count // spread for k in range(0, 7 * spread, 7)]

    cdef scatter(self, int64_t turn):
        """Go from one piece's argument to random points. An entry gets a whole batch of them."""
        cdef double argument = self.x[0], size
        cdef Vector p = self.batch.run.params
        if self.atom.elementwise:
            self.batch.run.stride = 0
            self.batch.run.count = self.batch.size = self.count = self.size = POINTS
        cdef double* centre = self.filled(argument) if self.atom.elementwise else <double*>self.x
        cdef double* lengths = self.new()
        cdef Vector chance = self.noise()
        cdef int64_t kinds = 2 + self.table.width, kind
        for k in range(self.count):
            # The length is like that of the arguments, like 1 or like a parameter. So is the place.
            kind = (turn + k) % kinds
            size = self.typical if kind == 0 else 1 if kind == 1 else fabs(p[kind - 2])
            size = size if 0 < size < NO_SIZE or kind == 0 else 1
            lengths[k] = size * pow(10, min(max(chance[k], -DECADES), DECADES) if turn + k else 0)
            kind = (turn + k // kinds) % (kinds if self.atom.elementwise else 2)
            for i in range(offset(&self.batch, k), offset(&self.batch, k + 1) if kind else 0):
                centre[i] = p[kind - 2] if kind > 1 and fabs(p[kind - 2]) < NO_SIZE else 0
        cdef Vector length = self.spread(lengths)
        cdef double* x = self.along(centre, 1, self.times(1, length, self.noise()))
        if self.count > 1:  # formulas break at zeros and ties
            x[self.count - 1] = centre[self.count - 1]
        self.stand_at(x, length)

    cdef check_all(self):
        if self.atom.traits & CDFRAME_NONCONVEX:
            self.refuse_nan(self.x, self.level)
            self.check_derivative(SLOPE)
            return
        self.check_proof(True)
        # These only steer a solve or screen for it, but a slip in them can keep it from ending.
        self.check_curvatures()
        if self.atom.prox != NULL and self.atom.prox_conjugate != NULL:
            self.check_moreau()
        if self.atom.margin != NULL and not self.atom.elementwise:  # blocks are screened at 0
            y = self.times(SHAKE, self.length, self.noise())
            self.check_margin(self.filled(0), y, self.times(1, self.length, self.direction(y)))

    cdef check_curvatures(self):
        if self.atom.gradient != NULL and not self.atom.traits & CDFRAME_ONE_SIDED:
            if self.atom.curvature != NULL:
                self.check_derivative(CURVATURE)
            if self.atom.hessian_product != NULL:
                self.check_derivative(HESSIAN_PRODUCT)

    cdef check_proof(self, bint thorough):
        """What is declared of all pieces alike needs no more than a sample."""
        cdef bint declared = thorough or self.batch.run.stride != 0
        cdef int64_t used = self.used
        cdef Tangent tangent
        self.refuse_nan(self.x, self.level)
        if self.atom.gradient != NULL:
            tangent = self.tangent_of_gradient()
            self.check_tangent(&tangent, thorough)
            if declared:
                self.check_lipschitz(&tangent)
        if self.atom.prox != NULL:
            self.used = used
            v = self.along(self.x, 1, self.random_move())
            tangent = self.tangent_of_prox(v, self.random_steps(1))
            self.check_tangent(&tangent, thorough)
            if not self.atom.elementwise and (thorough or self.terms.count == 1):
                self.check_entries_of_prox(&tangent)
        if declared and self.atom.conjugate != NULL and (
                self.atom.gradient != NULL or self.atom.prox != NULL):
            self.check_conjugate(&tangent)
            y = self.along(self.noise(), 3, tangent.w)  # it may lie beyond the domain
            if self.atom.conjugate_domain != NULL:
                y = self.call(self.atom.conjugate_domain, y)
            far = self.times(self.far, self.filled(1), self.direction(y))
            self.check_conjugate_bound(tangent.x, y, far)
        self.used = used
        if declared and self.atom.traits & ~CDFRAME_ONE_SIDED:
            move = self.random_move()
            share = self.far / self.typical if self.turn % 2 else 1
            self.check_traits(self.along(self.x, share, move), move)
        self.used = used

    cdef refuse_nan(self, Vector x, Vector level):
        for k in range(0 if all_finite(level, self.count) else self.count):
            if (isnan(level[k]) and isfinite(self.norm(x, k))
                    and not self.overflows(self.atom.value, x, k)):
                self.fail(k, f"value is NaN at {self.shown(x, k)}; outside its domain it must be "
                          "INFINITY")

    cdef double* checked_prox(self, Operation prox, Vector v, Vector step) except NULL:
        cdef double* out = self.call(prox, v, step)
        for k in range(0 if all_finite(out, self.size) else self.count):
            if (isnan(self.norm(out, k)) and isfinite(self.norm(v, k))
                    and not self.overflows(prox, v, k, step)):
                name = "prox" if prox == <Operation>self.atom.prox else "prox_conjugate"
                self.fail(k, f"{name} is NaN at {self.shown(v, k)} with step {step[k]:.12g}")
        return out

    cdef inline double noise_in(self, double a, double b) noexcept:
        return self.allowed.value * (fabs(a) + fabs(b)) + self.negligible

    cdef inline double prox_error(self, Vector v, Vector x, int64_t k) noexcept:
        return self.allowed.iteration * (self.norm(v, k) + self.norm(x, k) + LEAST_SIZE * self.unit)

    cdef double doubt(self, Operation operation, Vector x, int64_t k, double slope=0) except? -1:
        """How far off the arithmetic may have put the result on piece k; NaN after an overflow.

        A strict survey forgives so little otherwise that it must count the terms that may have
        cancelled, and a shift of x, which also moves a line of this `slope`.
        """
        cdef double found = self.roundoff(operation, x, k), size = self.norm(x, k), reach
        if found == INFINITY and self.atom.gradient == NULL:
            found = 0  # rounding decides a test of membership, which may be all of such a value
        if not self.strict:
            return found
        if operation not in (<Operation>self.atom.value, <Operation>self.atom.conjugate):
            return found + STRICT.value * (self.floor + size)
        reach = SLACK * (1 + size)
        reach = reach if self.variation(operation, x, k, reach)[1] else STRICT.value * size
        found += STRICT.value * (self.floor * (1 + size) + size * size) + slope * reach
        return found + 4 * self.variation(operation, x, k, reach)[0]

    cdef double cancelled(self, Operation prox, Vector v, Vector step, int64_t k) except? -1:
        """The distance that a prox is forgiven for lost digits; NaN after an overflow. A closed
        form cancels at a step that is far off, which is harmless only where it is not used."""
        if self.any_scale:
            return NAN if self.overflows(prox, v, k, step) else 0
        cdef double found = self.roundoff(prox, v, k, step)
        cdef int64_t size = offset(&self.batch, k + 1) - offset(&self.batch, k)
        return 0 if found == INFINITY else sqrt(size) * found

    cdef double* random_move(self) except NULL:
        return self.times(1, self.length, self.noise())

    cdef double* short_move(self, Vector x, Vector direction) except NULL:
        return self.times(SHORT, self.along(self.magnitude(x), LEAST_SIZE, self.length), direction)

    cdef double* random_steps(self, double share) except NULL:
        """One for each piece, about this share of its moves."""
        cdef double* step = self.new()
        cdef Vector chance = self.noise()
        for k in range(self.count):
            step[k] = share * self.length[offset(&self.batch, k)] * (SHAKE + chance[k] * chance[k])
        return step

    cdef double* divided(self, Vector a, Vector step) except NULL:
        cdef Vector each = self.spread(step)
        cdef double* out = self.new()
        for i in range(self.size):
            out[i] = a[i] / each[i]
        return out

    cdef Tangent tangent_of_gradient(self) except *:
        cdef Vector w = self.call(self.atom.gradient, self.x)
        return Tangent(self.x, self.level, w, self.atom.gradient, NULL, NULL)

    cdef Tangent tangent_of_prox_conjugate(self, Vector y, Vector step) except *:
        cdef Vector w = self.checked_prox(self.atom.prox_conjugate, y, step)
        cdef Vector x = self.divided(self.along(y, -1, w), step)
        return Tangent(x, self.value_as_solved(x), w, self.atom.prox_conjugate, y, step)

    cdef Tangent tangent_of_prox(self, Vector v, Vector step) except *:
        cdef double* x = self.checked_prox(self.atom.prox, v, step)
        cdef double* level = self.value_as_solved(x)
        cdef Vector again, moved
        if not all_finite(level, self.count):  # a large v leaves a large error in x
            again = self.call(self.atom.prox, x, self.times(VANISHING, step, self.filled(1)))
            moved = self.along(again, -1, x)
            for k in range(self.count):
                if level[k] == INFINITY and self.norm(moved, k) <= self.prox_error(v, x, k):
                    for i in range(offset(&self.batch, k), offset(&self.batch, k + 1)):
                        x[i] = again[i]
            level = self.value_as_solved(x)
        cdef Vector w = self.divided(self.along(v, -1, x), step)
        cdef Tangent tangent = Tangent(x, level, w, self.atom.prox, v, step)
        for k in range(0 if all_finite(level, self.count) else self.count):
            if level[k] == INFINITY and not (
                    self.overflows(self.atom.value, x, k)
                    or self.overflows(self.atom.prox, v, k, step)):
                if not self.strict and self.stays_outside(v, step, k):
                    call = self.call_of_prox(&tangent, k)
                    self.fail(k, f"prox is wrong {call}: value is infinite there")
                level[k] = NAN
        return tangent

    cdef bint stays_outside(self, Vector v, Vector step, int64_t k) except -1:
        """Whether the prox misses the domain beside v too. An exact test can fail by ill luck."""
        cdef int64_t used = self.used
        cdef Vector beside
        for j in range(1, 1 + RETRIES):
            beside = self.call(self.atom.prox, self.along(v, j * IN_A_SOLVE.value, v), step)
            if self.value_as_solved(beside)[k] < INFINITY:
                return False
            self.used = used
        return True

    cdef str call_of_prox(self, const Tangent* t, int64_t k):
        return (f"at {self.shown(t.argument, k)} with step {t.step[k]:.12g}, where it gives "
                f"{self.shown(t.x if t.source == <Operation>self.atom.prox else t.w, k)}")

    cdef check_tangent(self, const Tangent* t, bint thorough):
        """Short moves show a slope that is wrong, which a derived one is only by its method."""
        cdef int64_t used = self.used
        cdef Vector uphill = self.direction(t.w), move
        cdef bint derived = t.step == NULL and self.atom.traits & CDFRAME_ONE_SIDED
        self.try_point(t, self.along(t.x, self.far, uphill))
        if thorough or not derived:
            move = self.short_move(t.x, uphill)
            self.try_both_ways(t, move)
        if thorough:
            self.try_point(t, self.along(t.x, 1, self.random_move()))
        if self.atom.elementwise and (thorough or self.may_be_trapped(t)):
            self.try_point(t, self.filled(0))
            for j in range(min(self.table.width, PLACES)):
                self.try_point(t, self.parameter(j))
        elif not self.atom.elementwise and t.step == NULL:
            self.try_both_ways(t, self.short_move(t.x, self.noise()))
        elif not self.atom.elementwise:  # other results keep the zeros and ties that a move breaks
            move = self.times(SHAKE, t.argument, self.noise())
            self.try_prox(t, self.along(t.argument, 1, move), t.step)
            self.try_prox(t, self.along(t.argument, -1, move), t.step)
            self.try_prox(t, t.argument, self.along(t.step, 1, t.step))
        self.used = used

    cdef check_entries_of_prox(self, const Tangent* t):
        """In a long block, a random move loses more on the right entries than it gains on a wrong
        one, or leaves the domain. These moves do neither."""
        cdef int64_t used = self.used
        # The slope leads back to the same point at every step, also from close by.
        cdef double* step = self.new()
        for k in range(self.count):
            step[k] = t.step[k]
            if self.norm(t.w, k) > 0 and self.norm(t.x, k) > 0:
                step[k] = min(step[k], SHAKE * self.norm(t.x, k) / self.norm(t.w, k))
        self.try_prox(t, self.along(t.x, 1, self.times(1, self.spread(step), t.w)), step)
        # A short step leaves few zeros, and a move in proportion to each entry crosses no kink.
        cdef Tangent near = self.tangent_of_prox(t.argument, self.random_steps(SHAKE * SHAKE))
        self.try_both_ways(&near, self.times(SHAKE, near.x, self.noise()))
        cdef Vector ends = self.at_ends(self.magnitude(near.x))
        self.try_both_ways(&near, self.times(SHAKE, ends, self.direction(self.noise())))
        # A symmetric set holds the mean of a point's entries, and so a point that uses them all.
        cdef double* mean = self.dot(t.x, self.filled(1))
        for k in range(self.count):
            mean[k] /= offset(&self.batch, k + 1) - offset(&self.batch, k)
        cdef Vector even = self.spread(mean), level = self.value_as_solved(even)
        if all_finite(level, self.count):
            near = self.tangent_of_prox(even, self.random_steps(SHAKE * SHAKE))
            self.refute(&near, even, level)
        self.used = used

    cdef double* at_ends(self, Vector move) except NULL:
        """Only the first and the last entry of each block, where a loop is apt to slip."""
        cdef double* out = self.filled(0)
        cdef int64_t first, last
        for k in range(self.count):
            first, last = offset(&self.batch, k), offset(&self.batch, k + 1) - 1
            out[first], out[last] = move[first], move[last]
        return out

    cdef bint may_be_trapped(self, const Tangent* t) noexcept:
        """Whether some slope is too small for a long move to tell anything, or some row far out."""
        cdef int64_t flat = 0
        for k in range(self.count):
            flat += fabs(t.w[k]) * self.far <= SHORT * fabs(t.level[k])
            flat += fabs(t.x[k]) > OUTLIER * self.typical
        return flat > 0

    cdef try_both_ways(self, const Tangent* t, Vector move):
        self.try_point(t, self.along(t.x, 1, move))
        self.try_point(t, self.along(t.x, -1, move))

    cdef try_prox(self, const Tangent* t, Vector v, Vector step):
        cdef Vector z = self.call(self.atom.prox, v, step)
        self.refute(t, z, self.value_as_solved(z))

    cdef try_point(self, const Tangent* t, Vector z):
        cdef int64_t used = self.used
        cdef Vector there
        for rung in range(RUNGS if self.strict else 1):
            if rung:
                z = self.along(t.x, 1 / RUNG, self.along(z, -1, t.x))
            there = self.call(self.atom.value, z)
            self.refuse_nan(z, there)
            self.refute(t, z, there)
        self.used = used

    cdef refute(self, const Tangent* t, Vector z, Vector there):
        """Fail if the value at z, which is `there`, lies below the tangent."""
        cdef Vector move = self.along(z, -1, t.x), rise = self.dot(t.w, move), level = t.level
        cdef double suspects = 0, excess, distance, slope
        cdef double negligible = self.negligible, error = self.allowed.value
        for k in range(self.count):
            excess = level[k] + rise[k] - there[k]
            suspects = 1 if excess > error * fabs(there[k]) + negligible else suspects
        for k in range(self.count if suspects else 0):
            excess = level[k] + rise[k] - there[k] - self.noise_in(level[k], there[k])
            if not excess > 0:
                continue
            distance, slope = self.norm(move, k), self.norm(t.w, k)
            if t.step != NULL:
                slope += fabs(there[k] - level[k]) / distance
                excess -= self.forgiven(t, k, slope, distance, excess)
            else:
                excess -= slope * self.allowed.iteration * distance
                excess -= slope * DBL_EPSILON * self.norm(t.x, k)
            if not excess > 0:
                continue
            excess -= self.doubt_of(t, k, distance) + self.doubt(self.atom.value, z, k, slope)
            # Equal values have no digits left for a slope, as those of sqrt(1 + x²) − 1 near 0.
            if excess > 0 and (there[k] != level[k] or t.argument != NULL or self.strict):
                self.fail_at(t, k, f"value is {there[k]:.12g} at {self.shown(z, k)}, below the "
                             f"{level[k] + rise[k]:.12g} that this implies")

    cdef double forgiven(
        self, const Tangent* t, int64_t k, double slope, double distance, double excess
    ) except? -1:
        """What the error of a prox may add to its tangent at this distance, where the value has
        this slope. Its lost digits are counted only if the `excess` is more without them."""
        cdef bint of_prox = t.source == <Operation>self.atom.prox
        cdef double error = self.prox_error(t.argument, t.x if of_prox else t.w, k)
        cdef double rate = slope + distance / t.step[k] if of_prox else slope / t.step[k] + distance
        if excess > rate * error:
            error += self.cancelled(t.source, t.argument, t.step, k)
        return rate * error

    cdef double doubt_of(self, const Tangent* t, int64_t k, double distance) except? -1:
        """How far off the arithmetic may have put the tangent, at this distance."""
        if t.source == <Operation>self.atom.conjugate:
            return self.doubt(t.source, t.w, k, distance + self.norm(t.x, k))
        cdef double doubt = self.doubt(self.atom.value, t.x, k)
        return doubt if t.argument != NULL else doubt + distance * self.doubt(t.source, t.x, k)

    cdef fail_at(self, const Tangent* t, int64_t k, str evidence):
        x, w = self.shown(t.x, k), self.shown(t.w, k)
        cdef bint derived = self.atom.traits & CDFRAME_ONE_SIDED
        if t.step != NULL:
            name = "prox" if t.source == <Operation>self.atom.prox else "prox_conjugate"
            other = "" if self.strict else ", or value is not convex,"
            self.fail(k, f"{name} is wrong{other} {self.call_of_prox(t, k)}, so that {w} is a "
                      f"subgradient at {x}: {evidence}")
        if t.argument != NULL:
            y = self.shown(t.argument, k)
            self.fail(k, f"margin is too large at {x} with y {y}: {evidence}")
        if t.source == <Operation>self.atom.conjugate:
            self.fail(k, f"conjugate is wrong at {w}, where it is too small: {evidence}")
        if self.strict and not derived:  # the value has passed as convex
            self.fail(k, f"gradient is wrong at {x}, where it gives {w}: {evidence}")
        if not self.strict:
            self.check_derivative(SLOPE)  # its message is the better, if the gradient is the cause
        other = "" if derived else ", or gradient is wrong,"
        self.fail(k, f"value is not convex{other} at {x}, where its slope is {w}: {evidence}"
                  + ADVICE)

    cdef check_chord(self, Vector b):
        """Halfway from x to b, the value is at most the mean of those at the ends."""
        cdef Vector middle = self.along(self.x, 0.5, self.along(b, -1, self.x))
        cdef Vector level = self.value_as_solved(middle), at_b = self.call(self.atom.value, b)
        for k in range(self.count):
            chord = (self.level[k] + at_b[k]) / 2
            excess = level[k] - chord - self.noise_in(self.level[k], at_b[k])
            if 0 < excess < INFINITY and excess > (
                    self.doubt(self.atom.value, self.x, k) + self.doubt(self.atom.value, b, k)
                    + self.doubt(self.atom.value, middle, k)):
                self.fail(k, f"value is not convex: it is {level[k]:.12g} at "
                          f"{self.shown(middle, k)}, above {chord:.12g}, the mean of its values at "
                          f"{self.shown(self.x, k)} and {self.shown(b, k)}")

    cdef check_conjugate(self, const Tangent* t):
        """At a subgradient, the inequality of Fenchel and Young is an equality."""
        if self.atom.conjugate == NULL:
            return
        cdef Vector given = self.call(self.atom.conjugate, t.w), product = self.dot(t.w, t.x)
        cdef double found, excess, size, slope
        for k in range(self.count):
            found, size, slope = product[k] - t.level[k], self.norm(t.x, k), self.norm(t.w, k)
            excess = fabs(given[k] - found) - self.noise_in(t.level[k], given[k])
            excess -= self.allowed.iteration * slope * size
            if t.step != NULL:
                excess -= self.forgiven(t, k, 4 * (slope + 1), 4 * size, excess)
            if excess > 0 and excess > (
                    self.doubt_of(t, k, size) + self.doubt(self.atom.conjugate, t.w, k, size)):
                self.fail(k, f"conjugate is wrong at {self.shown(t.w, k)}: it gives "
                          f"{given[k]:.12g}, but the supremum is {found:.12g}, reached at "
                          f"{self.shown(t.x, k)}")

    cdef check_conjugate_bound(self, Vector x, Vector y, Vector move):
        """That inequality holds for every y. A long move shows where f* should be infinite."""
        cdef Vector level = self.along(self.dot(y, x), -1, self.call(self.atom.conjugate, y))
        cdef Tangent tangent = Tangent(x, level, y, self.atom.conjugate, NULL, NULL)
        self.try_point(&tangent, self.along(x, 1, move))

    cdef check_lipschitz(self, const Tangent* t):
        """A strict survey goes on by the power method, towards the direction of most curvature."""
        if self.atom.lipschitz == NULL:
            return
        cdef Vector move = self.short_move(t.x, self.noise()), z, change, there
        cdef double* given = self.filled(NAN)
        cdef double excess
        self.atom.lipschitz(&self.batch.run, given)
        for rung in range(RUNGS if self.strict else 1):
            if rung:
                share = pow(-1 / RUNG, rung - 1)
                move = self.times(share, self.length, self.direction(change))
            z = self.along(t.x, 1, move)
            change = self.along(self.call(self.atom.gradient, z), -1, t.w)
            there = self.call(self.atom.value, z)
            for k in range(self.count):
                excess = given[k] * self.norm(move, k) * (1 + self.allowed.quotient)
                excess = self.norm(change, k) - excess
                excess -= self.allowed.difference * self.norm(t.w, k) + self.negligible
                if excess > 0 and isfinite(t.level[k] + there[k]) and excess > (
                        self.doubt(t.source, t.x, k) + self.doubt(t.source, z, k)):
                    self.fail(k, f"lipschitz is too small: it is {given[k]:.12g}, but from "
                              f"{self.shown(t.x, k)} to {self.shown(z, k)} the gradient changes at "
                              f"the rate {self.norm(change, k) / self.norm(move, k):.12g}")

    cdef check_traits(self, Vector z, Vector move):
        cdef unsigned long traits = self.atom.traits
        cdef Vector level = self.call(self.atom.value, z), turned
        if traits & CDFRAME_QUADRATIC:
            self.check_quadratic(move)
        for k in range(self.count):
            if traits & CDFRAME_FINITE and level[k] == INFINITY:
                trait = "quadratic" if traits & CDFRAME_QUADRATIC else "finite"
                self.deny(trait, z, level, k, INFINITY)
            if traits & CDFRAME_INDICATOR and level[k] != 0 and level[k] != INFINITY:
                self.deny("indicator", z, level, k, INFINITY if self.strict else fabs(level[k]))
            if traits & CDFRAME_NONNEGATIVE and level[k] < -self.negligible:
                self.deny("nonnegative", z, level, k, -level[k])
        if traits & CDFRAME_HOMOGENEOUS:
            self.compare("homogeneous", z, level, self.along(z, 3, z), 4)
        if traits & CDFRAME_RADIAL:
            turned = self.times(1, self.magnitude(z), self.direction(self.noise()))
            self.compare("radial", z, level, turned, 1)

    cdef compare(self, str trait, Vector z, Vector level, Vector image, double factor):
        """The value at the image must be this multiple of that at z."""
        cdef Vector there = self.call(self.atom.value, image)
        cdef double excess
        for k in range(self.count):
            excess = fabs(there[k] - factor * level[k]) - self.noise_in(there[k], factor * level[k])
            if (there[k] == INFINITY) != (level[k] == INFINITY) and self.norm(z, k) > LEAST_SIZE:
                # Nearer to zero, or at the edge, the tolerance of a cone could be the cause.
                excess = NAN if self.strict else INFINITY
            if excess > 0:
                excess -= self.doubt(self.atom.value, image, k)
                self.deny(trait, z, level, k, excess / factor)

    cdef check_quadratic(self, Vector move):
        """A second difference depends neither on the place, nor on the signs of the move."""
        cdef Vector zero = self.filled(0), centre = self.call(self.atom.value, zero)
        cdef Vector here = self.both_ways(self.x, move)
        cdef Vector there = self.both_ways(zero, self.flip(move))
        cdef double excess
        for k in range(self.count):
            excess = fabs(here[k] - 2 * self.level[k] - (there[k] - 2 * centre[k]))
            excess -= self.noise_in(here[k], there[k]) + 2 * self.noise_in(self.level[k], centre[k])
            if excess > 0:
                self.deny("quadratic", self.x, self.level, k, excess / 8)

    cdef double* flip(self, Vector move) except NULL:
        cdef double* out = self.new()
        cdef Vector chance = self.noise()
        for i in range(self.size):
            out[i] = copysign(move[i], chance[i])
        return out

    cdef double* both_ways(self, Vector x, Vector move) except NULL:
        cdef Vector ahead = self.call(self.atom.value, self.along(x, 1, move))
        return self.along(ahead, 1, self.call(self.atom.value, self.along(x, -1, move)))

    cdef deny(self, str trait, Vector z, Vector level, int64_t k, double excess):
        if excess > self.doubt(self.atom.value, z, k):
            self.fail(k, f"the trait {trait} is false, as the value {level[k]:.12g} at "
                      f"{self.shown(z, k)} shows")

    cdef double* derivative(self, Order order, Vector z, Vector move, Vector across) except NULL:
        """For each piece: the value, the slope along `across`, or its change along the move."""
        if order == VALUE:
            return self.call(self.atom.value, z)
        if order == SLOPE:
            return self.dot(self.call(self.atom.gradient, z), across)
        if order == CURVATURE:
            return self.dot(self.call(self.atom.curvature, z), self.times(1, move, move))
        return self.dot(self.call(self.atom.hessian_product, z, move), across)

    cdef check_derivative(self, Order order):
        """A wrong derivative is off from difference quotients by the same amount on each side and
        over each distance. One beside a kink, a jump or a narrow bend is not."""
        cdef int64_t used = self.used, first, width
        cdef Order lower = VALUE if order == SLOPE else SLOPE
        cdef double* move = self.short_move(self.x, self.direction(self.noise()))
        for k in range(self.count if order == CURVATURE else 0):  # a diagonal needs single entries
            first = offset(&self.batch, k)
            width = offset(&self.batch, k + 1) - first
            for i in range(width):
                move[first + i] *= i == (self.turn + k) % width
        cdef Vector across = move  # another direction shows a product that is not symmetric
        if self.strict and order == HESSIAN_PRODUCT:
            across = self.short_move(self.x, self.direction(self.noise()))
        cdef Vector here = self.derivative(lower, self.x, move, across), z, given, there
        cdef double[3] shares = [1, -1, 0.125]
        cdef Vector[3] errors
        cdef double error, found, spread, excess, share, unit
        for j in range(3):
            # A strict survey judges x itself, which a formula may treat apart, by shorter moves.
            share = shares[j] * FINER if self.strict else shares[j]
            z = self.along(self.x, 0 if self.strict else share / 2, move)
            given = self.derivative(order, z, move, across)
            z = self.along(self.x, share, move)
            there = self.derivative(lower, z, move, across)
            errors[j] = self.along(given, -1 / share, self.along(there, -1, here))
        cdef Operation operation = self.atom.gradient if lower == SLOPE else self.atom.value
        cdef double rounding = self.allowed.difference if lower == SLOPE else self.allowed.value
        for k in range(self.count):
            error, found = errors[2][k], given[k] - errors[2][k]
            spread = fabs(errors[0][k] - error) + fabs(errors[1][k] - error)
            if self.strict and spread > SMOOTH * fabs(found):
                continue  # x may lie in a bend that is narrower than the moves
            excess = fabs(error) - 4 * spread - self.allowed.quotient * fabs(found)
            excess -= (rounding * fabs(here[k]) + (0 if self.strict else self.negligible)) / share
            telling = there[k] != here[k] or self.strict
            if not (excess > 0 and telling and isfinite(self.level[k])):
                continue
            unit = self.norm(move, k) if lower == SLOPE else 1
            doubt = self.doubt(operation, self.x, k) + self.doubt(operation, z, k)
            excess -= doubt * unit / share
            if self.strict and order == CURVATURE:
                excess -= self.doubt(self.atom.curvature, self.x, k) * unit * unit
            if excess > self.doubt(self.atom.gradient, self.x, k) * self.norm(move, k):
                unit *= move[k] if self.atom.elementwise and lower == VALUE else self.norm(move, k)
                self.fail(k, f"{self.culprit(order)} at {self.shown(self.x, k)}: it gives "
                          f"{given[k] / unit:.12g}, where differences give {found / unit:.12g}"
                          + ("" if self.atom.elementwise else " along a random direction"))
        self.used = used

    cdef str culprit(self, Order order):
        if self.atom.traits & CDFRAME_ONE_SIDED:
            return "define `gradient` too, since the one that was derived from value is wrong"
        return ("gradient", "curvature", "hessian_product")[order - 1] + " is wrong"

    cdef check_moreau(self):
        cdef Vector v = self.along(self.x, 1, self.random_move()), step = self.random_steps(1)
        cdef Vector x = self.call(self.atom.prox, v, step), y = self.divided(v, step)
        cdef double* inverse = self.new()
        for k in range(self.count):
            inverse[k] = 1 / step[k]
        cdef Vector given = self.checked_prox(self.atom.prox_conjugate, y, inverse)
        cdef Vector found = self.along(y, -1, self.divided(x, step))
        cdef Vector error = self.along(given, -1, found)
        cdef double excess
        for k in range(self.count):
            excess = self.norm(error, k) - 4 * (
                self.prox_error(v, x, k) / step[k] + self.prox_error(y, given, k))
            if excess > 0 and excess > (
                    self.cancelled(self.atom.prox, v, step, k) / step[k]
                    + self.cancelled(self.atom.prox_conjugate, y, inverse, k)):
                self.fail(k, f"prox_conjugate is wrong at {self.shown(y, k)} with step "
                          f"{inverse[k]:.12g}: it gives {self.shown(given, k)}, and Moreau's "
                          f"identity {self.shown(found, k)}")

    cdef check_margin(self, Vector x, Vector y, Vector move):
        """The side of the ball that faces the move must be a subgradient."""
        cdef double* stretch = self.call(self.atom.margin, x, y)
        for k in range(self.count):
            radius = min(stretch[k], WIDEST_BALL) if stretch[k] > 0 else NAN
            stretch[k] = radius / self.norm(move, k)
        cdef Vector w = self.along(y, 1, self.times(1, move, self.spread(stretch)))
        cdef Vector level = self.call(self.atom.value, x)
        cdef Tangent tangent = Tangent(x, level, w, self.atom.margin, y, NULL)
        self.try_point(&tangent, self.along(x, 1, move))
