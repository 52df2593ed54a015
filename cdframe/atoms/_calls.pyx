"""Calls into an atom, with the one generic fallback for each operation that it lacks."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, floor, ilogb, isfinite, isnan, ldexp, sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from cdframe_atom cimport (
    CDFRAME_FINITE, CDFRAME_HOMOGENEOUS, CDFRAME_INDICATOR, CDFRAME_NONCONVEX, CDFRAME_NONNEGATIVE,
    CDFRAME_ONE_SIDED, cdframe_unary,
)

from cdframe.atoms._overflow cimport continued, continued_slope, has_overflowed, is_outside
from cdframe.atoms._scalar cimport gap_from_gradient, has_jumped, kink_probe, prox_from_gradient

# A prox with this step is the projection onto the domain.
cdef double VANISHING_STEP = 1e-150
# Moreau's identity cancels the digits of a point further out than this.
cdef double FAR = 2.0 ** 20
cdef double DIFFERENCE_STEP = 2.0 ** -23
cdef double AGREEMENT = 1e-4  # relative, of such a difference quotient and a formula
# At the edge of an open domain z can be 1e-150, and steps of its size would get nowhere.
cdef double LEAST_REACH = 1e-6
# A point that this step does not move has a slope of zero.
cdef double LONGEST_STEP = 1e60
# A subgradient within this share of y has the same conjugate, as far as a gap is concerned.
cdef double NEXT_TO = 1e-6
# A step for the slope aims so far past its target.
cdef double OVERSHOOT = 1.25
# Entries of a wider block are perturbed together when its curvature comes from differences.
cdef int64_t COLOURS = 32
# Of n entries rounded at random, the sum is exact about once in sqrt(n) tries. So many times that
# are made, which leaves a miss no practical chance.
cdef double ROUNDINGS = 64


cdef inline double largest(const double* x, int64_t n) noexcept nogil:
    cdef double result = 0
    for i in range(n):
        result = max(result, fabs(x[i]))
    return result


cdef inline double distance(const double* x, const double* y, int64_t n) noexcept nogil:
    cdef double result = 0
    for i in range(n):
        if isnan(x[i] - y[i]):
            return NAN
        result = max(result, fabs(x[i] - y[i]))
    return result


cdef inline void call(
    cdframe_unary operation, const Batch* batch, const double* z, double* out
) noexcept nogil:
    """A value, gradient or curvature, continued past an overflow where that can be done."""
    cdef Batch piece
    operation(&batch.run, z, out)
    if not batch.atom.elementwise or batch.atom.traits & CDFRAME_INDICATOR:
        return
    for k in range(0 if all_finite(out, batch.size) else batch.size):
        if not isfinite(out[k]):
            piece = single(batch, k)
            out[k] = continued(operation, &piece.run, z[k], out[k])


cdef void value(const Batch* batch, const double* z, double* out, double* work) noexcept nogil:
    cdef Batch piece
    if not batch.bare:
        call(batch.atom.value, batch, z, out)
        for k in range(0 if all_finite(out, batch.run.count) else batch.run.count):
            if out[k] == -INFINITY:  # no convex function is: its formula has underflowed
                out[k] = INFINITY
        return
    if not batch.atom.traits & CDFRAME_FINITE:
        batch.atom.value(&batch.run, z, out)
    for k in range(batch.run.count):
        if batch.atom.traits & CDFRAME_FINITE or isfinite(out[k]):
            out[k] = 0
        else:
            piece = single(batch, k)
            out[k] = INFINITY if is_outside(
                piece.atom, &piece.run, z + offset(batch, k), piece.size, work) else 0


cdef void gradient(const Batch* batch, const double* z, double* out) noexcept nogil:
    cdef Batch piece
    call(batch.atom.gradient, batch, z, out)
    for k in range(batch.size if batch.atom.elementwise and has_overflowed() else 0):
        if out[k] == 0:
            piece = single(batch, k)
            out[k] = continued_slope(piece.atom, &piece.run, z[k])


cdef double value_nearby(
    const Batch* piece, const double* z, double reach, double* work
) noexcept nogil:
    """The value at the domain's nearest point, if no entry of it is further than `reach`."""
    cdef double result
    if piece.atom.traits & CDFRAME_FINITE:
        return INFINITY
    project(piece, z, work)
    if not distance(z, work, piece.size) <= reach:
        return INFINITY
    if piece.bare or piece.atom.traits & CDFRAME_INDICATOR:
        return 0
    call(piece.atom.value, piece, work, &result)
    return value_within_rounding(piece, work) if result == INFINITY else result


cdef double value_within_rounding(const Batch* piece, const double* z) noexcept nogil:
    """An exact test of membership, such as sum == 1, can reject the atom's own projection z.

    This looks for a neighbour that passes. The first is nearer to zero. The others come in turn of
    rounding at random to a grid on which all sums are exact, and of projecting again.
    """
    cdef int64_t n = piece.size, tries = <int64_t>(ROUNDINGS * sqrt(n)) if n > 1 else 0
    cdef double* near = <double*>malloc(2 * n * sizeof(double))
    cdef double* rounded = near + n
    cdef double result, total = 0
    cdef uint64_t state = 1
    if near == NULL:
        return NAN
    for i in range(n):
        near[i], total = z[i] * (1 - 16 * DBL_EPSILON), total + fabs(z[i])
    call(piece.atom.value, piece, near, &result)
    memcpy(near, z, n * sizeof(double))
    cdef double grid = ldexp(4 * DBL_EPSILON, ilogb(total)) if total > 0 else 1
    while result == INFINITY and tries > 0:
        for i in range(n):
            state = state * 6364136223846793005ULL + 1  # Knuth's congruential generator
            rounded[i] = grid * floor(near[i] / grid + ldexp(<double>state, -63) - 0.5)
            if <float>z[i] == z[i]:  # a round number, such as 0, is likely to be a bound
                rounded[i] = z[i]
        call(piece.atom.value, piece, rounded, &result)
        if result == INFINITY:
            weighted_prox(piece, rounded, &VANISHING_STEP, near)
            call(piece.atom.value, piece, near, &result)
        tries -= 1
    free(near)
    return result


cdef bint follows_softmax(
    const Batch* batch, const double* slope, const double* known, int64_t colours
) noexcept nogil:
    """Whether the slopes are probabilities p, and the curvatures that are known so far p (1 - p).
    That hint spares the differences for the other entries."""
    cdef double expected, total = 0, error = 0
    for i in range(batch.size):
        expected = slope[i] * (1 - slope[i])
        if not expected >= 0:
            return False
        if i % colours == 0:
            total, error = total + expected, error + fabs(known[i] - expected)
    return error < AGREEMENT * total


cdef void curvature(
    const Batch* batch, const double* z, const double* slope, double* out, double* work
) noexcept nogil:
    """The Hessian's diagonal; `slope` is the gradient at z."""
    cdef double* moved = work
    cdef double* slope_there = work + batch.size
    cdef int64_t colours = 1, colour, i, k
    if batch.atom.curvature != NULL:
        call(batch.atom.curvature, batch, z, out)
        for i in range(batch.size if batch.atom.traits & CDFRAME_NONCONVEX else 0):
            out[i] = 0 if out[i] < 0 else out[i]  # a Newton step needs a convex model
        if not batch.atom.traits & CDFRAME_ONE_SIDED or all_finite(out, batch.size):
            return
        gradient(batch, z, slope_there)  # a derived formula can fail at a point, as |x|^1.5 at 0
        slope = slope_there
        slope_there += batch.size
    if not batch.atom.elementwise:
        for k in range(batch.run.count):
            colours = min(COLOURS, max(colours, offset(batch, k + 1) - offset(batch, k)))
    for colour in range(colours):
        memcpy(moved, z, batch.size * sizeof(double))
        i = colour
        while i < batch.size:
            moved[i] += DIFFERENCE_STEP * max(fabs(z[i]), 1.0)
            i += colours
        gradient(batch, moved, slope_there)
        i = colour
        while i < batch.size:
            out[i] = (slope_there[i] - slope[i]) / (moved[i] - z[i])
            if not 0 < out[i] < INFINITY:
                out[i] = 0
            i += colours
        if colour == 0 < colours - 1 and follows_softmax(batch, slope, out, colours):
            for i in range(batch.size):
                out[i] = slope[i] * (1 - slope[i])
            return


cdef void weighted_prox(
    const Batch* batch, const double* z, const double* step, double* out
) noexcept nogil:
    cdef Batch piece
    if batch.atom.prox != NULL:
        batch.atom.prox(&batch.run, z, step, out)
    elif batch.atom.elementwise and batch.atom.gradient != NULL:
        for k in range(batch.run.count):
            piece = single(batch, k)
            out[k] = prox_from_gradient(piece.atom, &piece.run, z[k], step[k])
    else:
        for k in range(batch.size):
            out[k] = NAN


cdef void prox(const Batch* batch, const double* z, const double* step, double* out) noexcept nogil:
    if batch.bare:
        project(batch, z, out)
    else:
        weighted_prox(batch, z, step, out)


cdef void prox_conjugate(
    const Batch* batch, const double* y, const double* step, double* out, double* work
) noexcept nogil:
    cdef double* scaled = work
    cdef double* inverse = work + batch.size
    if batch.atom.prox_conjugate != NULL and not batch.bare:
        batch.atom.prox_conjugate(&batch.run, y, step, out)
        return
    for k in range(batch.run.count):  # Moreau's identity
        inverse[k] = 1 / step[k]
        for i in range(offset(batch, k), offset(batch, k + 1)):
            scaled[i] = y[i] * inverse[k]
    prox(batch, scaled, inverse, out)
    for k in range(batch.run.count):
        for i in range(offset(batch, k), offset(batch, k + 1)):
            out[i] = step[k] * (scaled[i] - out[i])


cdef void project(const Batch* batch, const double* z, double* out) noexcept nogil:
    """The nearest point of the domain."""
    cdef Batch piece
    cdef double level, step = 1 if batch.atom.traits & CDFRAME_INDICATOR else VANISHING_STEP
    cdef int64_t first
    cdef bint inside = batch.atom.traits & CDFRAME_FINITE
    if not inside and batch.run.count > 1:  # one call usually settles it for all pieces
        batch.atom.value(&batch.run, z, out)
        inside = all_finite(out, batch.run.count)
    memcpy(out, z, batch.size * sizeof(double))
    for k in range(0 if inside else batch.run.count):
        piece = single(batch, k)
        first = offset(batch, k)
        piece.atom.value(&piece.run, z + first, &level)
        if isfinite(level):
            continue
        if is_outside(piece.atom, &piece.run, z + first, piece.size, out + first):
            weighted_prox(&piece, z + first, &step, out + first)
        else:
            memcpy(out + first, z + first, piece.size * sizeof(double))


cdef double gap_from_prox(
    const Batch* piece, const double* z, const double* y, double level, bint exact, double* near,
    double* work,
) noexcept nogil:
    """Run proximal steps of growing length on f - <y, .>.

    Each ends at a point p with a subgradient w, for which f*(w) = <w, p> - f(p) exactly. w tends
    to y inside the conjugate's domain and to the projection of y outside it. A long step can lose
    the digits of p, which understates the gap, so the shorter ones bound it from below.
    """
    cdef int64_t n = piece.size, i
    cdef double* start = work
    cdef double* argument = work + n
    cdef double* p = work + 2 * n
    cdef double length = largest(y, n), step = largest(z, n)
    cdef double rounding = 4 * DBL_EPSILON * length, best = INFINITY, gap = INFINITY, miss, there
    cdef double least_gap = 0, gap_at_y
    step = (step if step > 0 else 1) / (length if length > 0 else 1)
    memcpy(start, z, n * sizeof(double))
    memcpy(near, y, n * sizeof(double))
    for attempt in range(8):
        for i in range(n):
            argument[i] = start[i] + step * y[i]
        prox(piece, argument, &step, p)
        miss = distance(p, start, n) / step
        if miss < best - rounding or miss <= rounding:  # else keep the pair with the smaller p
            value(piece, p, &there, argument)
            if there == INFINITY:
                there = value_nearby(piece, p, 64 * DBL_EPSILON * largest(p, n), argument)
            if not isfinite(there):
                break
            best, gap, gap_at_y = miss, level - there, level - there
            for i in range(n):
                near[i] = y[i] if miss <= rounding else y[i] - (p[i] - start[i]) / step
                gap -= near[i] * (z[i] - p[i])
                gap_at_y -= y[i] * (z[i] - p[i])
            if miss <= NEXT_TO * length:
                gap = max(gap, least_gap)
            least_gap = max(least_gap, gap_at_y)
        if miss == 0 == length and step < LONGEST_STEP:  # the move may be lost in the rounding of z
            step, best, gap = LONGEST_STEP, INFINITY, INFINITY
            continue
        if not miss > rounding:
            break
        if not exact and attempt >= 2 and miss > best - rounding and miss > 1e-3 * length:
            break  # p runs away at a steady pace
        memcpy(start, p, n * sizeof(double))
        step = max(1e3 * step, LEAST_REACH / (length if length > 0 else 1))
    return gap


cdef void gaps_from_curvature(
    const Batch* batch, const double* z, const double* y, double* gaps, double* work
) noexcept nogil:
    """The bound of `gap_from_gradient`, for all entries at once, where Newton's step or one
    correction of it takes the slope just past y. The other entries get infinity."""
    cdef const cdframe_atom* atom = batch.atom
    cdef int64_t n = batch.size, i
    cdef double* slope = work
    cdef double* t = work + n
    cdef double* there = work + 2 * n
    cdef double share, step
    atom.gradient(&batch.run, z, slope)
    atom.curvature(&batch.run, z, there)
    for i in range(n):
        step = OVERSHOOT * (y[i] - slope[i]) / there[i]
        t[i] = z[i] + (step if fabs(step) <= 8 * (fabs(z[i]) + 1) else 0)
    atom.gradient(&batch.run, t, there)
    for i in range(n):
        share = (there[i] - slope[i]) / (y[i] - slope[i])
        step = (t[i] - z[i]) * (OVERSHOOT / share) ** 2
        t[i] = z[i] + step if 0.25 < share < 1 else t[i]
    atom.gradient(&batch.run, t, there)
    for i in range(n):  # a share above 2 may come from a kink, which can be much nearer
        share = (there[i] - slope[i]) / (y[i] - slope[i])
        gaps[i] = (y[i] - slope[i]) * (t[i] - z[i]) if 1 <= share <= 2 else INFINITY
        gaps[i] = 0 if fabs(y[i] - slope[i]) <= 4 * DBL_EPSILON * fabs(y[i]) else gaps[i]
    if not atom.traits & CDFRAME_FINITE:
        atom.value(&batch.run, t, there)
        for i in range(n):
            gaps[i] = gaps[i] if fabs(there[i]) < INFINITY else INFINITY
    if atom.traits & CDFRAME_ONE_SIDED:
        for i in range(n):
            t[i] = kink_probe(z[i], t[i])
        atom.gradient(&batch.run, t, there)
        for i in range(n):
            gaps[i] = INFINITY if has_jumped(slope[i], there[i], y[i]) else gaps[i]


cdef double gap_along_gradient(
    const Batch* piece, const double* z, const double* y, double level, bint exact, double* near
) noexcept nogil:
    """The gap is zero at the gradient, at most f(z) at y = 0 if f >= 0, and convex between."""
    piece.atom.gradient(&piece.run, z, near)
    cdef double length = largest(near, piece.size), share
    if exact or piece.bare or not (piece.atom.traits & CDFRAME_NONNEGATIVE and length > 0):
        return 0
    share = min(largest(y, piece.size) / length, 1.0)
    for i in range(piece.size):
        if not fabs(y[i] - share * near[i]) <= 16 * DBL_EPSILON * share * length:
            return 0
    memcpy(near, y, piece.size * sizeof(double))
    return (1 - share) * level


cdef void fenchel_young(
    const Batch* batch, const double* z, const double* y, bint exact, double* near, double* gaps,
    double* work,
) noexcept nogil:
    """Find `near`, which is y if f*(y) is finite and else a point near y where it is.

    `gaps` holds f(z) on entry and f(z) + f*(near) - <near, z> on return. Unless `exact`, that
    may be an upper bound.
    """
    cdef const cdframe_atom* atom = batch.atom
    cdef double* conjugates = work
    cdef double* within = work + batch.size
    cdef Batch piece
    cdef int64_t k, i, first
    cdef double gap
    cdef bint as_gaps = False, rests
    cdef bint by_gradient = atom.gradient != NULL and not (
        atom.traits & CDFRAME_ONE_SIDED and atom.prox != NULL)
    if batch.bare and atom.traits & CDFRAME_FINITE:
        for i in range(batch.size):
            near[i] = conjugates[i] = 0
    elif atom.conjugate != NULL and not batch.bare:
        if atom.conjugate_domain != NULL:
            atom.conjugate_domain(&batch.run, y, near)
        else:
            memcpy(near, y, batch.size * sizeof(double))
        atom.conjugate(&batch.run, near, conjugates)
    elif atom.traits & CDFRAME_HOMOGENEOUS and atom.prox != NULL:
        for k in range(batch.run.count):  # f* is an indicator, so Moreau's identity projects
            conjugates[k] = 1
        memcpy(within, y, batch.size * sizeof(double))
        for i in range(batch.size if batch.size == batch.run.count else 0):
            within[i] = min(max(y[i], -FAR), FAR)
        prox(batch, within, conjugates, near)
        for i in range(batch.size):
            if near[i] == 0 and within[i] != y[i]:  # the domain may still reach as far as y
                piece = single(batch, i)
                prox(&piece, y + i, conjugates + i, near + i)
                within[i] = y[i]
            near[i], conjugates[i] = within[i] - near[i], 0
    elif atom.elementwise and by_gradient and atom.curvature != NULL and not (exact or batch.bare):
        gaps_from_curvature(batch, z, y, conjugates, within)
        memcpy(near, y, batch.size * sizeof(double))
        as_gaps = True
    elif atom.elementwise and atom.prox != NULL and not batch.bare:
        for i in range(batch.size):  # the first step of `gap_from_prox`, which most entries rest at
            near[i] = (fabs(z[i]) if z[i] != 0 else 1) / fabs(y[i]) if y[i] != 0 else LONGEST_STEP
            within[i] = z[i] + near[i] * y[i]
        prox(batch, within, near, conjugates)
        for i in range(batch.size):
            rests = conjugates[i] == z[i] and fabs(gaps[i]) < INFINITY and near[i] > 0
            near[i], conjugates[i] = y[i], 0 if rests else INFINITY
        as_gaps = True
    else:
        for k in range(batch.run.count):
            conjugates[k] = INFINITY

    if atom.elementwise and not as_gaps and all_finite(conjugates, batch.size):
        for i in range(batch.size):
            gaps[i] = gaps[i] + conjugates[i] - near[i] * z[i]
        return
    for k in range(batch.run.count):
        first = offset(batch, k)
        if isfinite(conjugates[k]) and as_gaps:
            gaps[k] = conjugates[k]
            continue
        if isfinite(conjugates[k]):
            gaps[k] += conjugates[k]
            for i in range(first, offset(batch, k + 1)):
                gaps[k] -= near[i] * z[i]
            continue
        piece = single(batch, k)
        if atom.elementwise and by_gradient and not exact and not batch.bare:
            gap = gap_from_gradient(atom, &piece.run, z[k], y[k], near + k)
            if isfinite(gap):
                gaps[k] = gap
                continue
        if atom.prox != NULL or atom.elementwise:
            gaps[k] = gap_from_prox(
                &piece, z + first, y + first, gaps[k], exact, near + first, work + batch.size)
        else:
            gaps[k] = gap_along_gradient(&piece, z + first, y + first, gaps[k], exact, near + first)


cdef void pinned(
    const Batch* batch, const double* z, const double* y, const double* radius, double* out,
    double* work,
) noexcept nogil:
    """One per piece: 1 if the ball around y lies in the subdifferential at z, else 0."""
    cdef double* argument = work
    cdef double* step = work + batch.size
    cdef double* p = work + 2 * batch.size
    cdef int64_t k
    cdef int sign
    if not batch.atom.elementwise:
        if batch.atom.margin != NULL and not batch.bare:
            batch.atom.margin(&batch.run, z, y, out)
        for k in range(batch.run.count):
            out[k] = batch.atom.margin != NULL and not batch.bare and out[k] > radius[k]
        return
    for k in range(batch.size):
        # A step this long cannot be lost in the rounding of z.
        step[k] = min((fabs(z[k]) if z[k] != 0 else 1) / (radius[k] + 1e-6 * fabs(y[k])), 1e100)
        out[k] = radius[k] > 0 or y[k] != 0
    for sign in range(-1, 2, 2):
        for k in range(batch.size):
            argument[k] = z[k] + step[k] * (y[k] + sign * (radius[k] + 1e-9 * fabs(y[k])))
        prox(batch, argument, step, p)
        for k in range(batch.size):
            if p[k] != z[k]:
                out[k] = 0
