"""Every tolerance of the test for optimality, with its reason. docs/optimality.md uses them."""

from cdframe.base._types import EPS

# Rounding

# The error of a sum, as a share of the magnitudes that it adds up.
SUM_ROUNDOFF = 4 * EPS
# The same for a sum of values that atoms computed, each of them to a few digits in the last place.
ATOM_ROUNDOFF = 64 * EPS
# A sum of n products errs by about this times sqrt(n) last digits of their norm, and a long one,
# whose partial sums grow, by this share of n more.
SHORT_SUM, LONG_SUM = 8, 1 / 16
# Two objectives that differ by less than this share are taken as equal.
OBJECTIVE_NOISE = 1e-14
# An objective that is uncertain by less than this share is reliable at any tol: the gap is a sum
# of non-negative terms, and does not inherit that error.
HARMLESS_ROUNDOFF = 1e-9
# A step below this share of x moves only its last two digits.
LAST_DIGITS = 100 * EPS
# Proximal steps so many times the usual show a residual far below the rounding of x.
LONG_STEPS = 2.0**10, 2.0**30
# Rounding is allowed for in at most this much cancellation, or a huge x would excuse anything.
MAX_CANCELLATION = 1e6
# Beyond this condition number of the scaled columns, they count as dependent.
WORST_CONDITION = 1e11
# With tol=0 nothing is decided, and gaps are worked out to about this share.
FINEST_TOL = 1e-12

# An optimum of zero

# An objective below this share of the data's scale gets an absolute test.
ZERO_SHARE = 1e-10
# So many absolute tolerances from zero, the optimum may well be zero.
ZERO_MARGIN = 10.0
# The absolute test never asks for more than this share of the data's scale.
LEAST_GAP = 1e-18
# At a kink the last digits of x move a term by this share of its data, however small it is.
KINK_ROUNDOFF = 16 * EPS

# Bounds and estimates

# A bound that is so many times the estimate comes from a poor dual point, and not from x.
LOOSE = 1e3
# A dual point that has to be scaled below this is the zero dual point.
LEAST_DUAL_SCALE = 1e-9
# Multipliers lie in the domain of h* if they are within this share of it: a prox put them there.
DUAL_DOMAIN_TOL = 1e-9

# Residuals

# A row is feasible to rounding if its violation is below this share of its terms.
FEASIBLE = 1e-13
# Variables that have fallen to zero keep this share of their largest size as their scale.
FADED_SIZE = 1e-4
# A block whose gradient's terms all vanish borrows this share of the largest block's; one with a
# cost of its own needs less.
BORROWED_SCALE, BORROWED_SCALE_WITH_COST = 1e-2, 1e-5

# Rays

# A certificate may be off by this share of the terms that cancel in it.
CERTIFICATE_TOL = 1e-9
# What it proves must exceed this share of them, so that its own error cannot be the cause.
CERTIFICATE_MARGIN = 10 * CERTIFICATE_TOL
# A slope along a ray is a difference of far points, and is less exact than that.
RAY_MARGIN = 100 * CERTIFICATE_TOL
# Q d vanishes along a ray to this share of its terms. Any more is a curvature, and has a minimum.
NULL_SPACE_TOL = 1e-12
# Entries of a Farkas direction below these shares of the largest are dropped, in turn.
FARKAS_CUTS = (1e-12, 1e-8, 1e-5)

# Of a Hessian's diagonal: it keeps rounding from moving x where the loss is flat.
FLAT_RIDGE = 1e-9
