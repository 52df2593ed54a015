# Checked access to NumPy vectors, so that no wrong array ever reaches a raw pointer.
cimport numpy as cnp
from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy


cdef inline void* vector_data(cnp.ndarray array, int dtype, int64_t size) except NULL:
    if (array is None or cnp.PyArray_NDIM(array) != 1 or not cnp.PyArray_ISCARRAY_RO(array)
            or cnp.PyArray_DIM(array, 0) != size or not (
                cnp.PyArray_TYPE(array) == dtype
                or cnp.PyArray_EquivTypenums(cnp.PyArray_TYPE(array), dtype))):
        raise ValueError("the engine was given an array of the wrong type, layout or length")
    return cnp.PyArray_DATA(array)


cdef inline double* doubles(cnp.ndarray array, int64_t size) except NULL:
    return <double*>vector_data(array, cnp.NPY_FLOAT64, size)


cdef inline int64_t* integers(cnp.ndarray array, int64_t size) except NULL:
    return <int64_t*>vector_data(array, cnp.NPY_INT64, size)


cdef inline cnp.ndarray new_doubles(int64_t size):
    cdef cnp.npy_intp length = size
    return cnp.PyArray_EMPTY(1, &length, cnp.NPY_FLOAT64, 0)


cdef inline cnp.ndarray new_zeros(int64_t size):
    cdef cnp.npy_intp length = size
    return cnp.PyArray_ZEROS(1, &length, cnp.NPY_FLOAT64, 0)


cdef inline cnp.ndarray new_integers(int64_t size):
    cdef cnp.npy_intp length = size
    return cnp.PyArray_EMPTY(1, &length, cnp.NPY_INT64, 0)


# A vector that may be stored as one value that all entries share: entry k is data[k * stride].
cdef struct Spread:
    const double* data
    int64_t stride


cdef inline Spread spread(cnp.ndarray array, int64_t size) except *:
    cdef Spread result
    result.stride = 0 if len(array) == 1 else 1
    result.data = doubles(array, size if result.stride else 1)
    return result


cdef inline double at(Spread vector, int64_t k) noexcept nogil:
    return vector.data[k * vector.stride]


cdef inline double norm(const double* v, int64_t n) noexcept nogil:
    cdef double total = 0
    if n == 1:
        return fabs(v[0])
    for i in range(n):
        total += v[i] * v[i]
    return sqrt(total)


cdef inline double sum_of(const double* v, int64_t n) noexcept nogil:
    """Four sums hide the adder's latency."""
    cdef double a = 0, b = 0, c = 0, d = 0
    for i in range(0, n - 3, 4):
        a, b, c, d = a + v[i], b + v[i + 1], c + v[i + 2], d + v[i + 3]
    for i in range(n - n % 4, n):
        a += v[i]
    return (a + b) + (c + d)


cdef inline int64_t support_size(cnp.ndarray vector) except -1:
    """Counted on the bits, since a comparison of floats would not be vectorised."""
    cdef double* v = doubles(vector, len(vector))
    cdef uint64_t bits, count = 0
    for i in range(len(vector)):
        memcpy(&bits, v + i, sizeof(double))
        count += ((bits << 1) | (0 - (bits << 1))) >> 63
    return count


cdef inline cnp.ndarray copied(cnp.ndarray vector):
    cdef int64_t n = len(vector)
    out = new_doubles(n)
    memcpy(cnp.PyArray_DATA(out), doubles(vector, n), n * sizeof(double))
    return out


cdef inline double largest(cnp.ndarray vector) except? -1:
    """The largest magnitude, or NaN."""
    cdef double* v = doubles(vector, len(vector))
    cdef uint64_t bits, most = 0  # magnitudes are ordered as their bits are, and NaN comes last
    cdef double top
    for i in range(len(vector)):
        memcpy(&bits, v + i, sizeof(double))
        most = max(most, bits << 1)
    most >>= 1
    memcpy(&top, &most, sizeof(double))
    return top


cdef inline int64_t* places(cnp.ndarray index, int64_t size) except NULL:
    """An index into a vector of this size."""
    cdef int64_t* place = integers(index, len(index))
    for k in range(len(index)):
        if not 0 <= place[k] < size:
            raise IndexError(f"there is no entry {place[k]} among {size}")
    return place


cdef inline cnp.ndarray gathered(cnp.ndarray vector, cnp.ndarray index):
    out = new_doubles(len(index))
    cdef double* source = doubles(vector, len(vector))
    cdef double* target = doubles(out, len(index))
    cdef int64_t* place = places(index, len(vector))
    for k in range(len(index)):
        target[k] = source[place[k]]
    return out


cdef inline cnp.ndarray scattered(cnp.ndarray values, cnp.ndarray index, int64_t size):
    """A vector of this size with the values at the index, and zeros elsewhere."""
    out = new_zeros(size)
    cdef double* source = doubles(values, len(index))
    cdef double* target = doubles(out, size)
    cdef int64_t* place = places(index, size)
    for k in range(len(index)):
        target[place[k]] = source[k]
    return out
