"""What each kind of step costs, in nominal nanoseconds.

The figures were measured on one x86-64 core, and only their ratios matter. Choices rest on them
and never on the time, so that one seed gives one result.
"""

# In compiled code: an entry of a dot product, the calls around one, and an entry of a vector that
# NumPy works on or an atom is called on.
DENSE_ENTRY_COST, SPARSE_ENTRY_COST, CALL_COST = 0.3, 1.2, 12.0
VECTOR_ENTRY_COST = 10.0
GRADIENT_ENTRY_COST = 20.0
LOSS_ENTRY_COST = 3 * GRADIENT_ENTRY_COST  # value, gradient and curvature
SCREENING_ENTRY_COST = 50.0
KKT_ENTRY_COST = 300.0  # a non-zero of the sparse Newton system, to assemble and to order
INTERIOR_ROW_COST = 100.0  # a row of that system, in a step's work on vectors

# The Python around a step, whatever its size.
CALL_OVERHEAD = 1e4
PRODUCT_OVERHEAD = 2e4
RESTART_OVERHEAD = 2e5
NEWTON_STEP_OVERHEAD = 1e5
MODEL_OVERHEAD = 3e5
CHECK_OVERHEAD = 5e5
ROUND_OVERHEAD = 1e6
ALM_ROUND_OVERHEAD = 1.5e6
INTERIOR_STEP_OVERHEAD = 2e5

# What a solve takes, for the choice of a route.
USUAL_EPOCHS, USUAL_INTERIOR_STEPS = 30, 20

# Work that no user notices, and so the least that a budget grants.
BRIEF_WORK = 1e7
# A proof gets more, since a solve that finds none has to go on.
LEAST_PROOF_WORK = 5e7

# Up to this many entries, a copy of a matrix costs less than going through its formula.
SMALL_MATRIX = 1 << 17
# A set with this share of the pieces may as well have all.
NEARLY_ALL = 0.7
# Up to this many entries, a block's Hessian or Jacobian is formed.
NARROW_BLOCK = 48
# Larger dense factorisations would keep Ctrl-C waiting.
MAX_FACTORED = 2000
# Above this share of non-zeros, dense products beat sparse ones.
DENSE_ENOUGH = 0.15
# A row of a table of indicators has at most so many non-zeros, and such a share of them.
SHORT_ROW, SHORT_ROW_SHARE = 30, 0.25


def several_outputs_cost(outputs: int, sparse: bool) -> float:
    """An entry of a matrix, in a product with so many vectors."""
    return (SPARSE_ENTRY_COST if sparse else DENSE_ENTRY_COST) + outputs * (0.1 if sparse else 0.07)


def factoring_cost(size: int) -> float:
    """A Newton step by Cholesky's factorisation, without forming the Hessian."""
    return 6e4 + size**2 * (8 + size / 80)


def eigenvector_cost(size: int) -> float:
    """Of one among many symmetric matrices."""
    return size**2 * (100 + size / 2)


def has_short_rows(rows: int, count: int, nnz: float) -> bool:
    """Whether a sparse table's Gram matrix is quickest as a sum of its rows' outer products."""
    return count <= 1000 and nnz <= rows * min(SHORT_ROW, SHORT_ROW_SHARE * count)


def gram_cost(rows: int, count: int, nnz: float, single: bool = False) -> float:
    """The Gram matrix of `count` columns, in double or `single` precision."""
    if has_short_rows(rows, count, nnz):
        return PRODUCT_OVERHEAD + nnz * (2 + 0.45 * nnz / (rows or 1)) + 3 * count**2
    if nnz < DENSE_ENOUGH * rows * count:
        # Real rows differ in length, which makes about four times the pairs that equal ones would.
        return PRODUCT_OVERHEAD + nnz * (35 + 2.4 * nnz / rows) + 3 * count**2
    unpacking = VECTOR_ENTRY_COST * nnz if nnz < rows * count else 0
    return PRODUCT_OVERHEAD + rows * count * (1.2 + count / (75 if single else 50)) + unpacking


def ssnal_iteration_cost(rows: int, moving: int) -> float:
    """Forming and solving a system of the rows' size, from so many columns."""
    return 1e5 + rows**2 * (10 + rows / 50 + moving / 20)
