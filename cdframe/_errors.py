"""The exceptions and warnings that cdframe defines."""


class AtomError(ValueError):
    """An atom is malformed, cannot be loaded, or fails a numerical check."""

    __module__ = "cdframe"


class CompileError(AtomError):
    """An atom's source does not compile, or there is no compiler."""

    __module__ = "cdframe"


class ConvergenceWarning(UserWarning):
    """A solve ended before it could certify its answer."""

    __module__ = "cdframe"
