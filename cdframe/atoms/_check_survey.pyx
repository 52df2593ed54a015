"""The inequalities that a solve's proof rests on, tried with a few calls for each piece.

`check_atom` searches one piece at length. A survey covers them all, at the scale of the data.
"""

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, copysign, fabs, isfinite, isnan, pow, sqrt
from libc.stdint cimport int64_t

from cdframe_atom cimport (
    CDFRAME_FINITE, CDFRAME_HOMOGENEOUS, CDFRAME_INDICATOR, CDFRAME_NONCONVEX, CDFRAME_NONNEGATIVE,
    CDFRAME_ONE_SIDED, CDFRAME_QUADRATIC, CDFRAME_RADIAL, cdframe_binary, cdframe_unary,
)

from cdframe.atoms._calls cimport all_finite, offset
from cdframe.atoms._check_pieces cimport Pieces, Vector
from cdframe.base._arrays cimport doubles

cnp.import_array()

# The relative errors that are too small to matter: in a value, as of z > 20 ? z : log1p(exp(z)),
# in a slope or a prox, which may come of an iteration, and beside a difference quotient.
cdef double VALUE_ERROR = 1e-8, ERROR = 1e-6, QUOTIENT_ERROR = 1e-4
cdef double LEAST_SIZE = 1e-2  # of a point, since an iteration may stop at an absolute error
# Moves, relative to the point and to the data. A short one shows a wrong slope, and a long one a
# loss that flattens out.
cdef double SHORT = 1e-3, LONG = 100
cdef double SHAKE = 0.1  # of the argument of a prox
cdef double OUTLIER = 10  # times the typical argument: such a row may sit in a well of its own
cdef double DECADES = 2  # that a random move may be above or below a size in the data
cdef double NO_SIZE = 1e9  # a parameter beyond it stands for infinity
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
    cdframe_unary source  # gradient or conjugate, or NULL for a prox or a margin
    Vector argument  # of the prox or the margin
    Vector step  # of the prox, or NULL


@cython.final
cdef class Survey(Pieces):
    """Each public method takes the terms' argument, and raises `AtomError` where the atom fails."""

    cdef Vector x, level, length  # the points, their values, and the size of each one's moves
    cdef double typical, far, negligible
    cdef double unit  # below 1 if the solution is so small that an absolute error matters
    cdef bint any_scale  # the solve may call the prox far from the scale of its arguments
    cdef int64_t params

    def __init__(self, table, terms, clock, bint any_scale=False, double unit=1):
        super().__init__(table, terms, clock)
        self.any_scale, self.unit = any_scale, unit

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

    cdef int64_t open(self, Vector v, int64_t first, int64_t last) except -1:
        """Go to the arguments of the batch that starts at piece `first`, and return its end."""
        cdef int64_t end = self.terms.open(&self.batch, first, last)
        self.count, self.size, self.used = self.batch.run.count, self.batch.size, 0
        cdef double* z = self.new()
        self.terms.inward(&self.batch, first, v + self.terms.first(first), z)
        self.x = z
        return end

    cdef stand_at(self, Vector x, Vector length):
        self.x, self.length, self.level = x, length, self.unary(self.atom.value, x)
        cdef double largest = 0
        for k in range(self.count):
            largest = max(largest, fabs(self.level[k])) if isfinite(self.level[k]) else largest
            if largest >= 1:
                break
        self.negligible = VALUE_ERROR * min(largest, 1.0)

    cdef measure(self, Vector v):
        """Find the size of the arguments, and how far a long move goes."""
        cdef int64_t taken = 0, piece
        cdef double squares = 0, largest = 1, number
        self.params = len(self.table.defaults)
        for piece in range(0, self.terms.count, 1 + self.terms.count // SAMPLE):
            self.open(v, piece, piece + 1)
            squares, taken = squares + self.norm(self.x, 0) ** 2, taken + self.size
            for j in range(self.params):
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
        for j in range(min(self.params, spread) if self.terms.start_stride else 0):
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
        cdef int64_t kinds = 2 + self.params, kind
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
        if self.atom.gradient != NULL and not self.atom.traits & CDFRAME_ONE_SIDED:
            if self.atom.curvature != NULL:
                self.check_derivative(CURVATURE)
            if self.atom.hessian_product != NULL:
                self.check_derivative(HESSIAN_PRODUCT)
        if self.atom.prox != NULL and self.atom.prox_conjugate != NULL:
            self.check_moreau()
        if self.atom.margin != NULL and not self.atom.elementwise:  # entries use their prox
            self.check_margin()

    cdef check_proof(self, bint thorough):
        """What is declared of all pieces alike needs no more than a sample."""
        cdef bint declared = thorough or self.batch.run.stride != 0
        cdef int64_t used = self.used
        cdef Tangent tangent
        self.refuse_nan(self.x, self.level)
        if self.atom.gradient != NULL:
            tangent = self.tangent_of_gradient()
            self.check_tangent(&tangent, thorough)
            if declared and self.atom.lipschitz != NULL:
                self.check_lipschitz(&tangent)
        if self.atom.prox != NULL:
            self.used = used
            tangent = self.tangent_of_prox(self.along(self.x, 1, self.random_move()), 1)
            self.check_tangent(&tangent, thorough)
            if not self.atom.elementwise and (thorough or self.terms.count == 1):
                self.check_entries_of_prox(&tangent)
        if declared and self.atom.conjugate != NULL and (
                self.atom.gradient != NULL or self.atom.prox != NULL):
            self.check_conjugate(&tangent)
        self.used = used
        if declared and self.atom.traits & ~CDFRAME_ONE_SIDED:
            self.check_traits()
        self.used = used

    cdef refuse_nan(self, Vector x, Vector level):
        for k in range(0 if all_finite(level, self.count) else self.count):
            if (isnan(level[k]) and isfinite(self.norm(x, k))
                    and not self.overflows(self.atom.value, x, k)):
                self.fail(k, f"value is NaN at {self.shown(x, k)}; outside its domain it must be "
                          "INFINITY")

    cdef double* strict_prox(self, cdframe_binary prox, Vector v, Vector step) except NULL:
        cdef double* out = self.binary(prox, v, step)
        for k in range(0 if all_finite(out, self.size) else self.count):
            if (isnan(self.norm(out, k)) and isfinite(self.norm(v, k))
                    and not self.prox_overflows(prox, v, step, k)):
                name = "prox" if prox == self.atom.prox else "prox_conjugate"
                self.fail(k, f"{name} is NaN at {self.shown(v, k)} with step {step[k]:.12g}")
        return out

    cdef inline double noise_in(self, double a, double b) noexcept:
        return VALUE_ERROR * (fabs(a) + fabs(b)) + self.negligible

    cdef inline double prox_error(self, Vector v, Vector x, int64_t k) noexcept:
        return ERROR * (self.norm(v, k) + self.norm(x, k) + LEAST_SIZE * self.unit)

    cdef double cancelled(self, cdframe_binary prox, Vector v, Vector step, int64_t k) except? -1:
        """What a prox is forgiven for lost digits. They are harmless only where it is not used."""
        if self.any_scale:
            return NAN if self.prox_overflows(prox, v, step, k) else 0
        return self.prox_doubt(prox, v, step, k)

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
        cdef Vector w = self.unary(self.atom.gradient, self.x)
        return Tangent(self.x, self.level, w, self.atom.gradient, NULL, NULL)

    cdef Tangent tangent_of_prox(self, Vector v, double share) except *:
        cdef Vector step = self.random_steps(share)
        cdef double* x = self.strict_prox(self.atom.prox, v, step)
        cdef double* level = self.value_as_solved(x)
        cdef Vector again, moved
        if not all_finite(level, self.count):  # a large v leaves a large error in x
            again = self.binary(self.atom.prox, x, self.times(ERROR * ERROR, step, self.filled(1)))
            moved = self.along(again, -1, x)
            for k in range(self.count):
                if level[k] == INFINITY and self.norm(moved, k) <= self.prox_error(v, x, k):
                    for i in range(offset(&self.batch, k), offset(&self.batch, k + 1)):
                        x[i] = again[i]
            level = self.value_as_solved(x)
        cdef Vector w = self.divided(self.along(v, -1, x), step)
        cdef Tangent tangent = Tangent(x, level, w, NULL, v, step)
        for k in range(0 if all_finite(level, self.count) else self.count):
            if level[k] == INFINITY and not (
                    self.overflows(self.atom.value, x, k)
                    or self.prox_overflows(self.atom.prox, v, step, k)):
                if self.stays_outside(v, step, k):
                    call = self.call_of_prox(&tangent, k)
                    self.fail(k, f"prox is wrong {call}: value is infinite there")
                level[k] = NAN
        return tangent

    cdef bint stays_outside(self, Vector v, Vector step, int64_t k) except -1:
        """Whether the prox misses the domain beside v too. An exact test can fail by ill luck."""
        cdef int64_t used = self.used
        cdef Vector beside
        for j in range(1, 1 + RETRIES):
            beside = self.binary(self.atom.prox, self.along(v, j * VALUE_ERROR, v), step)
            if self.value_as_solved(beside)[k] < INFINITY:
                return False
            self.used = used
        return True

    cdef str call_of_prox(self, const Tangent* t, int64_t k):
        return (f"at {self.shown(t.argument, k)} with step {t.step[k]:.12g}, where it gives "
                f"{self.shown(t.x, k)}")

    cdef check_tangent(self, const Tangent* t, bint thorough):
        """Short moves show a slope that is wrong, which a derived one is only by its method."""
        cdef int64_t used = self.used
        cdef Vector uphill = self.direction(t.w), move
        cdef bint derived = t.source != NULL and self.atom.traits & CDFRAME_ONE_SIDED
        self.try_point(t, self.along(t.x, self.far, uphill))
        if thorough or not derived:
            move = self.short_move(t.x, uphill)
            self.try_both_ways(t, move)
        if thorough:
            self.try_point(t, self.along(t.x, 1, self.random_move()))
        if self.atom.elementwise and (thorough or self.may_be_trapped(t)):
            self.try_point(t, self.filled(0))
            for j in range(min(self.params, PLACES)):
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
        cdef Tangent near = self.tangent_of_prox(t.argument, SHAKE * SHAKE)
        self.try_both_ways(&near, self.times(SHAKE, near.x, self.noise()))
        cdef Vector ends = self.at_ends(self.magnitude(near.x))
        self.try_both_ways(&near, self.times(SHAKE, ends, self.direction(self.noise())))
        # A symmetric set holds the mean of a point's entries, and so a point that uses them all.
        cdef double* mean = self.dot(t.x, self.filled(1))
        for k in range(self.count):
            mean[k] /= offset(&self.batch, k + 1) - offset(&self.batch, k)
        cdef Vector even = self.spread(mean), level = self.value_as_solved(even)
        if all_finite(level, self.count):
            near = self.tangent_of_prox(even, SHAKE * SHAKE)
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
        cdef Vector z = self.binary(self.atom.prox, v, step)
        self.refute(t, z, self.value_as_solved(z))

    cdef try_point(self, const Tangent* t, Vector z):
        cdef int64_t used = self.used
        cdef Vector there = self.unary(self.atom.value, z)
        self.refuse_nan(z, there)
        self.refute(t, z, there)
        self.used = used

    cdef refute(self, const Tangent* t, Vector z, Vector there):
        """Fail if the value at z, which is `there`, lies below the tangent."""
        cdef Vector move = self.along(z, -1, t.x), rise = self.dot(t.w, move), level = t.level
        cdef double suspects = 0, excess, distance, slope, negligible = self.negligible
        for k in range(self.count):
            excess = level[k] + rise[k] - there[k]
            suspects = 1 if excess > VALUE_ERROR * fabs(there[k]) + negligible else suspects
        for k in range(self.count if suspects else 0):
            excess = level[k] + rise[k] - there[k] - self.noise_in(level[k], there[k])
            if not excess > 0:
                continue
            distance, slope = self.norm(move, k), self.norm(t.w, k)
            if t.step != NULL:
                slope += distance / t.step[k] + fabs(there[k] - level[k]) / distance
                excess -= slope * self.prox_error(t.argument, t.x, k)
            else:
                excess -= slope * (ERROR * distance + DBL_EPSILON * self.norm(t.x, k))
            if not excess > 0:
                continue
            excess -= self.doubt_of(t, k, distance) + self.doubt(self.atom.value, z, k)
            if excess > 0 and t.step != NULL:
                excess -= slope * self.cancelled(self.atom.prox, t.argument, t.step, k)
            # Equal values have no digits left for a slope, as those of sqrt(1 + x²) − 1 near 0.
            if excess > 0 and (there[k] != level[k] or t.source == NULL):
                self.fail_at(t, k, f"value is {there[k]:.12g} at {self.shown(z, k)}, below the "
                             f"{level[k] + rise[k]:.12g} that this implies")

    cdef double doubt_of(self, const Tangent* t, int64_t k, double distance) except? -1:
        """How far off the arithmetic may have put the tangent, at this distance."""
        if t.source == NULL:
            lost = t.step != NULL and self.prox_overflows(self.atom.prox, t.argument, t.step, k)
            return NAN if lost else self.doubt(self.atom.value, t.x, k)
        if t.source == self.atom.conjugate:
            return self.doubt(t.source, t.w, k)
        return self.doubt(self.atom.value, t.x, k) + distance * self.doubt(t.source, t.x, k)

    cdef fail_at(self, const Tangent* t, int64_t k, str evidence):
        x, w = self.shown(t.x, k), self.shown(t.w, k)
        if t.step != NULL:
            self.fail(k, f"prox is wrong, or value is not convex, {self.call_of_prox(t, k)}, so "
                      f"that {w} is a subgradient there: {evidence}")
        if t.source == NULL:
            y = self.shown(t.argument, k)
            self.fail(k, f"margin is too large at {x} with y {y}: {evidence}")
        if t.source == self.atom.conjugate:
            self.fail(k, f"conjugate is wrong at {w}, where it is too small: {evidence}")
        self.check_derivative(SLOPE)  # its message is the better, if the gradient is the cause
        other = "" if self.atom.traits & CDFRAME_ONE_SIDED else ", or gradient is wrong,"
        self.fail(k, f"value is not convex{other} at {x}, where its slope is {w}: {evidence}"
                  + ADVICE)

    cdef check_conjugate(self, const Tangent* t):
        """The inequality of Fenchel and Young holds everywhere, with equality at a subgradient."""
        cdef Vector given = self.unary(self.atom.conjugate, t.w), product = self.dot(t.w, t.x)
        cdef double found, excess, size, slope
        for k in range(self.count):
            found, size, slope = product[k] - t.level[k], self.norm(t.x, k), self.norm(t.w, k)
            excess = fabs(given[k] - found) - self.noise_in(t.level[k], given[k])
            excess -= ERROR * slope * size
            if t.step != NULL:
                slope = 4 * (size / t.step[k] + slope + 1)
                excess -= slope * self.prox_error(t.argument, t.x, k)
                if excess > 0:
                    excess -= slope * self.cancelled(self.atom.prox, t.argument, t.step, k)
            if excess > 0 and excess > (
                    self.doubt_of(t, k, size) + self.doubt(self.atom.conjugate, t.w, k)):
                self.fail(k, f"conjugate is wrong at {self.shown(t.w, k)}: it gives "
                          f"{given[k]:.12g}, but the supremum is {found:.12g}, reached at "
                          f"{self.shown(t.x, k)}")
        cdef Vector y = self.along(self.noise(), 3, t.w)  # it may lie beyond the domain
        if self.atom.conjugate_domain != NULL:
            y = self.unary(self.atom.conjugate_domain, y)
        cdef Vector level = self.along(self.dot(y, t.x), -1, self.unary(self.atom.conjugate, y))
        cdef Tangent beyond = Tangent(t.x, level, y, self.atom.conjugate, NULL, NULL)
        self.try_point(&beyond, self.along(t.x, self.far, self.direction(y)))

    cdef check_lipschitz(self, const Tangent* t):
        cdef Vector move = self.short_move(t.x, self.noise()), z = self.along(t.x, 1, move)
        cdef Vector change = self.along(self.unary(self.atom.gradient, z), -1, t.w)
        cdef Vector there = self.unary(self.atom.value, z)
        cdef double* given = self.filled(NAN)
        cdef double excess
        self.atom.lipschitz(&self.batch.run, given)
        for k in range(self.count):
            excess = self.norm(change, k) - given[k] * self.norm(move, k) * (1 + QUOTIENT_ERROR)
            excess -= ERROR * self.norm(t.w, k) + self.negligible
            if (excess > 0 and isfinite(t.level[k] + there[k])
                    and excess > 2 * self.doubt(self.atom.gradient, t.x, k)):
                self.fail(k, f"lipschitz is too small: it is {given[k]:.12g}, but from "
                          f"{self.shown(t.x, k)} to {self.shown(z, k)} the gradient changes at the "
                          f"rate {self.norm(change, k) / self.norm(move, k):.12g}")

    cdef check_traits(self):
        cdef unsigned long traits = self.atom.traits
        cdef Vector move = self.random_move()
        cdef Vector z = self.along(self.x, self.far / self.typical if self.turn % 2 else 1, move)
        cdef Vector level = self.unary(self.atom.value, z), turned
        for k in range(self.count):
            if traits & CDFRAME_FINITE and level[k] == INFINITY:
                self.deny("finite", z, level, k, INFINITY)
            if traits & CDFRAME_INDICATOR and level[k] != 0 and level[k] != INFINITY:
                self.deny("indicator", z, level, k, fabs(level[k]))
            if traits & CDFRAME_NONNEGATIVE and level[k] < -self.negligible:
                self.deny("nonnegative", z, level, k, -level[k])
        if traits & CDFRAME_HOMOGENEOUS:
            self.compare("homogeneous", z, level, self.along(z, 3, z), 4)
        if traits & CDFRAME_RADIAL:
            turned = self.times(1, self.magnitude(z), self.direction(self.noise()))
            self.compare("radial", z, level, turned, 1)
        if traits & CDFRAME_QUADRATIC:
            self.check_quadratic(move)

    cdef compare(self, str trait, Vector z, Vector level, Vector image, double factor):
        """The value at the image must be this multiple of that at z."""
        cdef Vector there = self.unary(self.atom.value, image)
        cdef double excess
        for k in range(self.count):
            excess = fabs(there[k] - factor * level[k]) - self.noise_in(there[k], factor * level[k])
            if (there[k] == INFINITY) != (level[k] == INFINITY) and self.norm(z, k) > LEAST_SIZE:
                excess = INFINITY  # nearer to zero, the tolerance of a cone could be the cause
            if excess > 0:
                excess -= self.doubt(self.atom.value, image, k)
                self.deny(trait, z, level, k, excess / factor)

    cdef check_quadratic(self, Vector move):
        """A second difference depends neither on the place, nor on the signs of the move."""
        cdef Vector zero = self.filled(0), centre = self.unary(self.atom.value, zero)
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
        cdef Vector ahead = self.unary(self.atom.value, self.along(x, 1, move))
        return self.along(ahead, 1, self.unary(self.atom.value, self.along(x, -1, move)))

    cdef deny(self, str trait, Vector z, Vector level, int64_t k, double excess):
        if excess > self.doubt(self.atom.value, z, k):
            self.fail(k, f"the trait {trait} is false, as the value {level[k]:.12g} at "
                      f"{self.shown(z, k)} shows")

    cdef double* derivative(self, Order order, Vector z, Vector move) except NULL:
        """The value, or a derivative along the move, for each piece."""
        if order == VALUE:
            return self.unary(self.atom.value, z)
        if order == SLOPE:
            return self.dot(self.unary(self.atom.gradient, z), move)
        if order == CURVATURE:
            return self.dot(self.unary(self.atom.curvature, z), self.times(1, move, move))
        return self.dot(self.binary(self.atom.hessian_product, z, move), move)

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
        cdef Vector here = self.derivative(lower, self.x, move), z, given, there
        cdef double[3] shares = [1, -1, 0.125]
        cdef Vector[3] errors
        cdef double error, found, excess, share, unit
        for j in range(3):
            z, share = self.along(self.x, shares[j], move), shares[j]
            given = self.derivative(order, self.along(self.x, share / 2, move), move)
            there = self.derivative(lower, z, move)
            errors[j] = self.along(given, -1 / share, self.along(there, -1, here))
        cdef cdframe_unary operation = self.atom.gradient if lower == SLOPE else self.atom.value
        cdef double rounding = ERROR if lower == SLOPE else VALUE_ERROR
        for k in range(self.count):
            error, found = errors[2][k], given[k] - errors[2][k]
            excess = fabs(error) - 4 * (fabs(errors[0][k] - error) + fabs(errors[1][k] - error))
            excess -= QUOTIENT_ERROR * fabs(found)
            excess -= (rounding * fabs(here[k]) + self.negligible) / share
            if not (excess > 0 and there[k] != here[k] and isfinite(self.level[k])):
                continue
            unit = self.norm(move, k) if lower == SLOPE else 1
            doubt = self.doubt(operation, self.x, k) + self.doubt(operation, z, k)
            excess -= doubt * unit / share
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
        cdef Vector x = self.binary(self.atom.prox, v, step), y = self.divided(v, step)
        cdef double* inverse = self.new()
        for k in range(self.count):
            inverse[k] = 1 / step[k]
        cdef Vector given = self.strict_prox(self.atom.prox_conjugate, y, inverse)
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

    cdef check_margin(self):
        """At zero, where blocks are screened, the far side of the ball must be a subgradient."""
        cdef Vector x = self.filled(0), y = self.times(SHAKE, self.length, self.noise())
        cdef double* stretch = self.binary(self.atom.margin, x, y)
        for k in range(self.count):
            stretch[k] = 1 + stretch[k] / self.norm(y, k) if stretch[k] > 0 else NAN
        cdef Vector w = self.times(1, y, self.spread(stretch))
        cdef Tangent tangent = Tangent(x, self.unary(self.atom.value, x), w, NULL, y, NULL)
        self.try_point(&tangent, self.times(1, self.length, self.direction(y)))
