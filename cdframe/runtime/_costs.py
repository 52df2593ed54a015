"""Costs in nominal nanoseconds."""

# Larger factorisations would keep Ctrl-C waiting.
MAX_FACTORED = 2000


def factoring_cost(size: int) -> float:
    """The nominal nanoseconds of a step by factorisation, without forming the Hessian."""
    return 6e5 + size**2 * (15 + size / 50)
