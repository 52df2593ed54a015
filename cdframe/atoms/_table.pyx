"""An atom's ABI table, read once from the library that holds it."""

from libc.math cimport NAN
from libc.stdint cimport uint64_t, uintptr_t
from libc.string cimport memcpy

from cdframe_atom cimport (
    CDFRAME_ABI_VERSION, CDFRAME_FINITE, CDFRAME_HOMOGENEOUS, CDFRAME_INDICATOR,
    CDFRAME_NONCONVEX, CDFRAME_NONNEGATIVE, CDFRAME_ONE_SIDED, CDFRAME_QUADRATIC, CDFRAME_RADIAL,
    cdframe_atom, cdframe_run,
)

from cdframe.base._errors import AtomError

cdef extern from "<fenv.h>" nogil:
    ctypedef struct fenv_t:
        pass
    int fegetenv(fenv_t*)
    int fesetenv(const fenv_t*)

TRAITS = {
    "finite": CDFRAME_FINITE,
    "quadratic": CDFRAME_QUADRATIC,
    "indicator": CDFRAME_INDICATOR,
    "homogeneous": CDFRAME_HOMOGENEOUS,
    "radial": CDFRAME_RADIAL,
    "nonnegative": CDFRAME_NONNEGATIVE,
}


def keeping_arithmetic(load, argument):
    """Call what loads a library. One linked with -ffast-math would have subnormals flushed."""
    cdef fenv_t saved
    fegetenv(&saved)
    try:
        return load(argument)
    finally:
        fesetenv(&saved)


cdef class Table:
    """The table at `address`. It keeps `owner`, and so the library, alive.

    A solve checks its atoms, but not the `trusted` ones, which cdframe's own tests check. `width`
    is the number of parameters.
    """

    def __cinit__(self):
        self.atom, self.held.inside = &self.held.atom, NAN

    def __init__(self, uintptr_t address, owner, bint trusted=False):
        cdef const cdframe_atom* atom = <const cdframe_atom*>address
        if atom == NULL or atom.abi_version == 0:
            raise AtomError("the atom's table is empty")
        if atom.abi_version > CDFRAME_ABI_VERSION:
            raise AtomError(
                f"the atom was built for ABI version {atom.abi_version}, and this release of "
                f"cdframe knows versions up to {CDFRAME_ABI_VERSION}: upgrade cdframe"
            )
        cdef size_t version_1 = <char*>&self.atom.hessian_product - <char*>self.atom
        memcpy(self.atom, atom, version_1 if atom.abi_version == 1 else sizeof(cdframe_atom))
        if atom.abi_version == 1 or not atom.elementwise or atom.gradient == NULL:
            self.atom.traits &= ~<uint64_t>CDFRAME_ONE_SIDED
        if atom.abi_version == 1:
            self.atom.traits &= ~<uint64_t>(CDFRAME_NONNEGATIVE | CDFRAME_NONCONVEX)
        if not self.convex:  # the other traits, and a whole Hessian, would be taken as convex
            self.atom.traits &= CDFRAME_NONCONVEX | CDFRAME_ONE_SIDED | CDFRAME_FINITE
        if atom.elementwise or not self.convex:
            self.atom.hessian_product = NULL
        if atom.name == NULL or atom.value == NULL:
            raise AtomError("the atom's table lacks a name or a value function")
        if atom.traits & CDFRAME_QUADRATIC:
            self.atom.traits |= CDFRAME_FINITE
        self.owner, self.trusted, self.width = owner, trusted, len(self.defaults)

    def claiming(self, traits):
        """A trusted copy that declares these traits too, whether they are true or not."""
        cdef cdframe_atom atom = self.atom[0]
        atom.abi_version = CDFRAME_ABI_VERSION
        atom.traits |= <uint64_t>sum([TRAITS[name] for name in traits])
        return Table(<uintptr_t>&atom, self, trusted=True)

    @property
    def name(self):
        return self.atom.name.decode("utf-8", "replace")

    @property
    def formula(self):
        return self.atom.formula.decode("utf-8", "replace") if self.atom.formula else ""

    @property
    def elementwise(self):
        return self.atom.elementwise != 0

    @property
    def one_sided(self):
        return self.atom.traits & CDFRAME_ONE_SIDED != 0

    @property
    def convex(self):
        return self.atom.traits & CDFRAME_NONCONVEX == 0

    @property
    def traits(self):
        return frozenset([name for name, bit in TRAITS.items() if self.atom.traits & bit])

    @property
    def operations(self):
        offered = {
            "value": True,
            "gradient": self.atom.gradient != NULL,
            "curvature": self.atom.curvature != NULL,
            "prox": self.atom.prox != NULL,
            "prox_conjugate": self.atom.prox_conjugate != NULL,
            "conjugate": self.atom.conjugate != NULL,
            "conjugate_domain": self.atom.conjugate_domain != NULL,
            "lipschitz": self.atom.lipschitz != NULL,
            "margin": self.atom.margin != NULL,
            "check": self.atom.check != NULL,
            "hessian_product": self.atom.hessian_product != NULL,
        }
        return frozenset([name for name, present in offered.items() if present])

    @property
    def defaults(self):
        cdef Py_ssize_t k = 0
        result = {}
        while self.atom.params != NULL and self.atom.params[k].name != NULL:
            name = self.atom.params[k].name.decode("utf-8", "replace")
            result[name] = self.atom.params[k].default_value
            k += 1
        return result


cdef void zeros(const cdframe_run* run, const double* x, double* out) noexcept nogil:
    for k in range(run.count):
        out[k] = 0


cdef void identity(
    const cdframe_run* run, const double* x, const double* step, double* out
) noexcept nogil:
    memcpy(out, x, run.count * sizeof(double))


cdef cdframe_atom absent
absent.abi_version = CDFRAME_ABI_VERSION
absent.elementwise = 1
absent.traits = CDFRAME_QUADRATIC | CDFRAME_HOMOGENEOUS
absent.name = "absent"
absent.value = absent.gradient = zeros
absent.prox = identity

# Stands in for a g that the problem does not have.
ABSENT = Table(<uintptr_t>&absent, None, trusted=True)
