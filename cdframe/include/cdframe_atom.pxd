# The atom ABI for Cython. cdframe_atom.h is the specification; cdframe_wrap.h has the loops.
from libc.stdint cimport int64_t, uint32_t, uint64_t


cdef extern from "cdframe_atom.h" nogil:
    enum:
        CDFRAME_ABI_VERSION
        CDFRAME_FINITE
        CDFRAME_QUADRATIC
        CDFRAME_INDICATOR
        CDFRAME_HOMOGENEOUS
        CDFRAME_RADIAL
        CDFRAME_ONE_SIDED
        CDFRAME_NONNEGATIVE
        CDFRAME_NONCONVEX

    ctypedef struct cdframe_run:
        int64_t count
        const int64_t* edges
        const double* params
        int64_t stride

    ctypedef struct cdframe_param:
        const char* name
        double default_value

    ctypedef void (*cdframe_unary)(const cdframe_run*, const double*, double*) noexcept nogil
    ctypedef void (*cdframe_binary)(
        const cdframe_run*, const double*, const double*, double*) noexcept nogil

    ctypedef struct cdframe_atom:
        uint32_t abi_version
        uint32_t elementwise
        uint64_t traits
        const char* name
        const char* formula
        const cdframe_param* params
        cdframe_unary value
        cdframe_unary gradient
        cdframe_unary curvature
        cdframe_binary prox
        cdframe_binary prox_conjugate
        cdframe_unary conjugate
        cdframe_unary conjugate_domain
        void (*lipschitz)(const cdframe_run*, double*) noexcept nogil
        cdframe_binary margin
        const char* (*check)(const cdframe_run*) noexcept nogil
        cdframe_binary hessian_product


cdef extern from "cdframe_wrap.h" nogil:
    void cdframe_entry_unary(
        double (*f)(double, const double*) noexcept nogil,
        const cdframe_run* run, const double* x, double* out)
    void cdframe_entry_binary(
        double (*f)(double, double, const double*) noexcept nogil,
        const cdframe_run* run, const double* x, const double* second, double* out)
    void cdframe_entry_constant(
        double (*f)(const double*) noexcept nogil, const cdframe_run* run, double* out)
    const char* cdframe_entry_check(
        const char* (*f)(const double*) noexcept nogil, const cdframe_run* run)
    void cdframe_block_scalar(
        double (*f)(const double*, int64_t, const double*) noexcept nogil,
        const cdframe_run* run, const double* x, double* out)
    void cdframe_block_vector(
        void (*f)(const double*, int64_t, const double*, double*) noexcept nogil,
        const cdframe_run* run, const double* x, double* out)
    void cdframe_block_prox(
        void (*f)(const double*, int64_t, double, const double*, double*) noexcept nogil,
        const cdframe_run* run, const double* x, const double* step, double* out)
    void cdframe_block_margin(
        double (*f)(const double*, const double*, int64_t, const double*) noexcept nogil,
        const cdframe_run* run, const double* x, const double* y, double* out)
    void cdframe_block_product(
        void (*f)(const double*, const double*, int64_t, const double*, double*) noexcept nogil,
        const cdframe_run* run, const double* x, const double* v, double* out)
    void cdframe_block_constant(
        double (*f)(int64_t, const double*) noexcept nogil, const cdframe_run* run, double* out)
    const char* cdframe_block_check(
        const char* (*f)(int64_t, const double*) noexcept nogil, const cdframe_run* run)

    ctypedef struct cdframe_work:
        pass
    double* cdframe_acquire(cdframe_work* work, int64_t each, int64_t n)
    void cdframe_release(cdframe_work* work)
    const double* cdframe_column(const double* p, int64_t count, int64_t n, double* room)
