"""Problem: what it accepts, what it refuses, and what it offers without solving."""

import copy
import inspect
import pickle
import pickletools
import tracemalloc
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from scipy.special import logsumexp

import cdframe as cd
from cdframe.base._validate import real_array, real_vector
from cdframe.matrix import StoredMatrix

X = np.array([[1.0, 1], [1, -1], [-1, 1], [-1, -1]])
Y = np.array([6.0, 4, 2, 0])
SOLUTION = [1.5, 0.5]
ARGUMENTS = list(inspect.signature(cd.Problem).parameters)
FORMATS = ["csc", "csr", "coo", "bsr", "lil", "dok", "dia"]
either_storage = pytest.mark.parametrize("store", [np.array, sp.csc_array, sp.csr_array])


def lasso(**changes):
    return cd.Problem(**{"f": "square", "Af": X, "bf": Y, "cf": 0.5, "g": "abs", "cg": 2} | changes)


def every_argument():
    return {
        "N": 3, "blocks": [0, 2, 3], "x_init": [1, 2, 3], "y_init": [0, 1],
        "f": ["logsumexp", "square"], "cf": [2, 3], "Af": np.arange(12.0).reshape(4, 3) / 10,
        "bf": Y, "blocks_f": [0, 3, 4],
        "g": ["norm2", cd.atoms.huber(delta=100)], "cg": [0.5, 4], "Dg": [-2, 3], "bg": [1, 0, -1],
        "h": "norm2", "ch": 7, "Ah": sp.csr_array([[1.0, 0, 2], [0, -1, 0]]), "bh": 0.25,
        "blocks_h": [0, 2], "Q": np.eye(3) + 1, "q": [1, -2, 3],
    }  # fmt: skip


def changed(array, index, value):
    array = np.array(array)
    array[index] = value
    return array


def peak_memory(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


# Containers


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), offset=1).reshape(array.shape)


CONTAINERS = {
    "list": lambda a: a.tolist(),
    "int8": lambda a: a.astype(np.int8),
    "float16": lambda a: a.astype(np.float16),
    "float32": lambda a: a.astype(np.float32),
    "longdouble": lambda a: a.astype(np.longdouble),
    "object": lambda a: a.astype(object),
    "big-endian": lambda a: a.astype(">f8"),
    "big-endian float32": lambda a: a.astype(">f4"),
    "fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "reversed": lambda a: a[::-1].copy()[::-1],
    "read-only": read_only,
    "unaligned": unaligned,
    "matrix": lambda a: np.atleast_2d(a).view(np.matrix),
    "nothing masked": lambda a: np.ma.array(a, mask=False),
    "sparse": sp.csr_array,
}


@pytest.mark.parametrize("convert", CONTAINERS.values(), ids=CONTAINERS)
def test_any_container_gives_the_same_problem(convert):
    assert lasso(Af=convert(X), bf=convert(Y)).objective(SOLUTION) == 23


@pytest.mark.parametrize("dtype", ["float64", "int64", "Int64", "Float32", "object"])
def test_pandas(dtype):
    pd = pytest.importorskip("pandas")
    frame, series = pd.DataFrame(X).astype(dtype), pd.Series(Y).astype(dtype)
    problem = lasso(Af=frame, bf=series, g=pd.Series(["abs", "abs"], index=[5, 7]))
    assert problem.objective(SOLUTION) == 23
    assert lasso(Af=frame.astype({0: float}), bf=series.to_frame()).objective(SOLUTION) == 23


def test_pandas_missing_values_and_text():
    pd = pytest.importorskip("pandas")
    with pytest.raises(ValueError, match=r"^bf .*NaN"):
        lasso(bf=pd.Series([6, 4, None, 0], dtype="Int64"))
    with pytest.raises(ValueError, match="Af"):
        lasso(Af=pd.DataFrame(changed(X, (0, 0), np.nan)).astype("Float64"))
    with pytest.raises(TypeError, match=r"^Af\['b'\] .*text"):
        lasso(Af=pd.DataFrame({"a": Y, "b": list("1234")}))


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int16])
@pytest.mark.parametrize("kind", ["matrix", "array"])
@pytest.mark.parametrize("format", FORMATS)
def test_every_sparse_format(format, kind, dtype):
    matrix = getattr(sp, f"{format}_{kind}")(X.astype(dtype))
    before = pickle.dumps(matrix)
    assert lasso(Af=matrix).objective(SOLUTION) == 23
    assert pickle.dumps(matrix) == before
    assert lasso(Af=type(matrix)((4, 2), dtype=dtype)).objective(SOLUTION) == 32


@pytest.mark.parametrize("dtype", [np.float64, np.int8])
@pytest.mark.parametrize("index", [np.int32, np.int64, np.uint16])
@pytest.mark.parametrize("name", ["Af", "Ah", "Q", "Dg"])
def test_unsorted_duplicate_and_zero_entries_are_left_alone(name, index, dtype):
    matrix = sp.csc_array((2, 2))
    matrix.data = np.array([1, 100, -1, 100, 3, 0], dtype)  # diag(200, 3)
    matrix.indices = np.array([1, 0, 1, 0, 1, 0], index)
    matrix.indptr = np.array([0, 4, 6], index)
    before = [a.copy() for a in (matrix.data, matrix.indices, matrix.indptr)]
    atom = {"Af": {"f": "square"}, "Ah": {"h": "abs"}, "Q": {}, "Dg": {"g": "abs"}}[name]
    expected = cd.Problem(**atom, **{name: np.diag([200, 3])}).objective([1, 2])
    assert cd.Problem(**atom, **{name: matrix}).objective([1, 2]) == expected
    for now, old in zip((matrix.data, matrix.indices, matrix.indptr), before, strict=True):
        assert_array_equal(now, old)


def test_padding_of_a_dia_matrix_is_ignored():
    matrix = sp.dia_array(([[np.nan, 2.0], [5, 5], [1, 1]], [1, 9, 0]), shape=(2, 2))
    assert_array_equal(cd.Problem(f="square", Af=matrix).Af.toarray(), [[1, 2], [0, 1]])


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_dense_matrices_are_not_copied(order, dtype):
    A, Q = np.array(X, dtype, order=order), np.array([[2, 1], [1, 2]], dtype, order=order)
    problem = lasso(Af=A, Q=Q)
    assert problem.Af is A and problem.Q is Q
    assert A.flags.writeable
    assert np.shares_memory(problem._parts.f.matrix.data, A)
    assert np.shares_memory(problem._parts.Q.data, Q)
    assert problem._parts.Q.data.flags.f_contiguous


@pytest.mark.parametrize("store", [sp.csc_array, sp.csr_matrix])
def test_compressed_matrices_are_not_copied(store):
    A, Q = store(X), store(np.eye(2) + 1)
    problem = lasso(Af=A, Q=Q)
    assert problem.Af is A and problem.Q is Q
    assert problem._parts.Q.data.format == "csc"
    assert np.shares_memory(problem._parts.Q.data.data, Q.data)


@pytest.mark.parametrize("order", "CF")
def test_a_slice_is_not_copied(order):
    A = np.array(np.pad(X, 1, constant_values=np.nan), order=order)[1:-1, 1:-1]
    Q = np.array(np.pad(np.eye(2), 1, constant_values=np.nan), order=order)[1:-1, 1:-1]
    problem = lasso(Af=A, Q=Q)
    assert problem.Af is A and problem.Q is Q
    assert problem._parts.Q.data.strides[0] == 8
    assert problem.objective(SOLUTION) == 23 + 1.25


def test_memory_mapped_matrix(tmp_path):
    np.save(tmp_path / "X.npy", X)
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    problem = lasso(Af=mapped)
    assert np.shares_memory(problem.Af, mapped)
    assert problem.objective(SOLUTION) == 23


def test_a_matrix_object_is_taken_as_it_is():
    A, Q = StoredMatrix(X, "A"), StoredMatrix(np.eye(2), "Q")
    problem = lasso(Af=A, Q=Q)
    assert problem._parts.f.matrix is A and problem._parts.Q is Q
    assert_array_equal(problem.Af, X)
    assert "4 x 2" in repr(problem)


def test_vectors_are_private_and_read_only():
    y, cg, edges = Y.copy(), np.array([2.0, 2]), np.arange(3)
    problem = lasso(bf=y, cg=cg, blocks=edges)
    y[:] = cg[:] = edges[:] = 0
    assert problem.objective(SOLUTION) == 23
    assert_array_equal(problem.blocks, [0, 1, 2])
    with pytest.raises(ValueError, match="read-only"):
        problem.bf[0] = 1


def test_real_array_and_real_vector():
    assert real_array("a", X) is X
    assert real_array("a", X.astype(np.float32)).dtype == np.float64
    assert real_array("a", X.astype(">f4"), keep_float32=True).dtype == np.float32
    assert_array_equal(real_vector("v", [Fraction(1, 2), Decimal(2), True]), [0.5, 2, 1])
    assert_array_equal(real_vector("v", 3, size=5), [3])
    assert_array_equal(real_vector("v", [0, -np.inf], allow_infinite=True), [0, -np.inf])
    with pytest.raises(ValueError, match="NaN at index 1"):
        real_vector("v", [np.inf, np.nan], allow_infinite=True)
    with pytest.raises(ValueError, match=r"\(1,\).*\(5,\)"):
        real_vector("v", [3], size=5)


# Defaults and inference


@pytest.mark.parametrize(
    "arguments",
    [
        {"N": 3},
        {"N": np.int32(3)},
        {"N": 3.0},
        {"q": [1, 2, 3]},
        {"Q": np.eye(3)},
        {"x_init": [1, 2, 3]},
        {"blocks": [0.0, 1.0, 3.0]},
        {"g": ["abs"] * 3},
        {"g": "abs", "bg": [1, 2, 3]},
        {"g": "abs", "cg": [1, 2, 3]},
        {"g": "abs", "Dg": sp.eye_array(3)},
        {"g": ["norm2"], "cg": [1], "blocks": [0, 3]},
        {"f": "square", "Af": [1, 2, 3]},
        {"f": "square", "bf": [1, 2, 3]},
        {"f": "logsumexp", "blocks_f": [0, 3]},
        {"h": "abs", "Ah": sp.coo_array([1, 2, 3])},
        {"h": "abs", "Ah": sp.csr_array([1.0, 2, 3])},
        {"h": "abs", "ch": [1, 2, 3]},
        {"h": "abs", "y_init": [1, 2, 3]},
    ],
)
def test_the_size_is_inferred(arguments):
    size = cd.Problem(**arguments).N
    assert size == 3 and type(size) is int


def test_the_size_is_inferred_from_parameters():
    assert cd.Problem(g=cd.atoms.box(lower=0, upper=[1, 2, np.inf])).N == 3


def test_a_missing_matrix_is_the_identity():
    problem = cd.Problem(f="square", bf=[1, 2], h="abs", bh=1)
    assert problem.Af is None and problem.Ah is None
    assert problem.objective([4, 0]) == 9 + 4 + 3 + 1


@either_storage
@pytest.mark.parametrize("atoms", ["square", []])
def test_matrices_without_rows(store, atoms):
    empty = store(np.zeros((0, 2)))
    problem = cd.Problem(
        f=atoms, Af=empty, bf=[], cf=[], h=atoms, Ah=empty, blocks_h=[0], y_init=[], q=1
    )
    assert problem.objective([1, 2]) == 3
    assert "0 x 2" in repr(pickle.loads(pickle.dumps(problem)))


@pytest.mark.parametrize(
    "Dg", [[-2, 3], [[-2], [3]], np.diag([-2, 3]), np.diag([-2, -2, 3]), sp.diags([-2.0, -2, 3])]
)
def test_forms_of_Dg(Dg):
    problem = cd.Problem(g="abs", blocks=[0, 2, 3], Dg=Dg, bg=1)
    assert_array_equal(problem.Dg, [-2, 3])
    assert problem.objective([1, 2, 3]) == 3 + 5 + 8


def test_sequences_of_atoms():
    atoms = cd.atoms
    assert lasso(g=["abs", atoms.abs]).g is atoms.abs
    assert lasso(g=np.array(["abs", "square"])).g == (atoms.abs, atoms.square)
    problem = cd.Problem(g=["abs", "square", atoms.abs] * 100_000)
    assert problem.objective(np.full(300_000, 2.0)) == 800_000


def test_an_atom_per_block():
    atoms = [cd.atoms.huber(delta=[k, k + 1]) for k in range(1, 500)]
    problem = cd.Problem(g=atoms, blocks=range(0, 1000, 2))
    x = np.arange(998.0)
    expected = sum(atom.value(pair) for atom, pair in zip(atoms, x.reshape(-1, 2), strict=True))
    assert problem.objective(x) == pytest.approx(expected)


def test_scalars_and_equal_names_take_no_memory():
    names = ["abs"] * 10**6
    assert peak_memory(lambda: cd.Problem(g=names, cg=2, Dg=3, bg=1, q=1, x_init=1)) < 10**5


def test_attributes():
    problem = lasso(x_init=1)
    public = {name for name in dir(problem) if not name.startswith("_")}
    assert public == {*ARGUMENTS, "objective", "sol", "dual_sol"}
    assert (problem.cf, problem.cg, problem.h, problem.Dg, problem.sol) == (0.5, 2, *[None] * 3)
    assert_array_equal(problem.x_init, np.ones(2), strict=True)
    for name in set(ARGUMENTS) - {"x_init"}:
        with pytest.raises(AttributeError, match=f"{name} is read-only"):
            setattr(problem, name, None)


@pytest.mark.parametrize("form", ["coo", "csr", "csc", "bsr"])
def test_a_repeated_boolean_entry_counts_once(form):
    entries = sp.csr_array((np.ones(4, bool), [1, 0, 1, 1], [0, 3, 4]), shape=(2, 2))
    A = {"csr": entries, "csc": entries.T, "coo": entries.tocoo()}.get(form)
    if A is None:
        A = sp.bsr_array((entries.data[:, None, None], entries.indices, entries.indptr), (2, 2))
    problem = cd.Problem(f="square", Af=A)
    assert problem.objective([1, 2]) == sum((A.toarray() @ [1, 2]) ** 2) and A.nnz == 4


# Refusals

NUMERIC = [name for name in ARGUMENTS if name not in ("N", "f", "g", "h")]


def spoiled(name, spoil):
    arguments = every_argument()
    value = arguments[name]
    value = value.toarray() if sp.issparse(value) else np.array(value, float)
    return arguments | {name: spoil(value)}


@pytest.mark.parametrize("name", NUMERIC)
@pytest.mark.parametrize(
    ("spoil", "error", "cause"),
    [
        (lambda a: a + np.nan, ValueError, "NaN"),
        (lambda a: a - np.inf, ValueError, "inf"),
        (lambda a: np.ma.array(a, mask=True), ValueError, "masked"),
        (lambda a: a + 0j, TypeError, "complex"),
        (lambda a: sp.csr_array(np.atleast_2d(a) + 1j), TypeError, "complex"),
        (lambda a: a.astype(str), TypeError, "text"),
        (lambda a: a.astype(str).astype(object), TypeError, "text"),
        (lambda a: np.full(a.shape, None), ValueError, "missing"),
        (lambda a: [[1, 2], [3]], ValueError, "ragged"),
        (lambda a: np.ones((2, 2, 2)), ValueError, r"\(2, 2, 2\)"),
        (lambda a: {1: 2}, TypeError, "dict"),
        (lambda a: 10**400, ValueError, "float64"),
        (lambda a: np.broadcast_to(1.0, (10**7, 10**7)), ValueError, "memory"),
    ],
)
def test_bad_numbers(name, spoil, error, cause):
    with pytest.raises(error, match=rf"^{name}\b.*{cause}"):
        cd.Problem(**spoiled(name, spoil))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bf": Y[:3]}, r"bf .*\(3,\).*\(4,\).*Af .*\(4, 2\)"),
        ({"bf": [1]}, r"bf .*\(1,\).*\(4,\)"),
        ({"bf": X}, r"bf .*vector.*\(4, 2\)"),
        ({"N": 3}, r"Af .*\(4, 2\).*\(4, 3\).*N is 3"),
        ({"h": "abs", "Ah": np.ones((1, 3))}, r"Ah .*\(1, 3\).*Af .*\(4, 2\)"),
        ({"Q": np.eye(3)}, r"Q .*\(3, 3\).*\(2, 2\)"),
        ({"Q": X}, r"Q must be square.*\(4, 2\)"),
        ({"q": Y}, r"q .*\(4,\).*\(2,\)"),
        ({"x_init": Y}, r"x_init .*\(4,\).*\(2,\)"),
        ({"h": "abs", "Ah": X, "y_init": [1, 2]}, r"y_init .*\(2,\).*\(4,\).*Ah"),
        ({"cg": [1, 2], "blocks": [0, 2]}, r"cg .*\(2,\).*\(1,\).*blocks"),
        ({"f": ["square"] * 3}, "f has length 3.*length 4"),
        ({"g": []}, "g has length 0.*length 2"),
        ({"Af": 2.0}, "Af must be a matrix"),
        ({"Af": [np.ma.array([1, 2], mask=[0, 1])] * 4}, "Af has masked"),
        ({"cf": -1}, "cf .*negative"),
        ({"cg": [1, -1e-300]}, "cg .*negative"),
        ({"h": "abs", "ch": -1.0}, "ch .*negative"),
        ({"Dg": 0}, "Dg .*zero"),
        ({"Dg": [1, 0]}, "Dg .*zero"),
        ({"Dg": sp.diags([1.0, 0])}, "Dg .*zero"),
        ({"Dg": [[1, 1e-300], [0, 1]]}, "Dg must be diagonal"),
        ({"Dg": sp.csr_array([[0, 1], [1, 0]])}, "Dg must be diagonal"),
        ({"Dg": X}, r"Dg .*square.*\(4, 2\)"),
        ({"Dg": np.eye(3)}, r"Dg .*\(3, 3\).*\(2, 2\)"),
        ({"Dg": np.diag([1, 2]), "blocks": [0, 2]}, "Dg .*within block 0"),
        ({"blocks": [1, 2]}, "blocks .*starts at 1"),
        ({"blocks": [0, 1]}, "blocks ends at 1.* to 2"),
        ({"blocks": [0, 1, 1, 2]}, "blocks .*1 is followed by 1"),
        ({"blocks": np.array([0, 3, 2], np.uint8)}, "blocks .*3 is followed by 2"),
        ({"blocks": [0, 0.5, 2]}, "blocks .*integers"),
        ({"blocks": []}, "blocks .*edges"),
        ({"blocks": 2}, "blocks .*edges"),
        ({"blocks_f": [0, 5]}, "blocks_f ends at 5.* to 4"),
        ({"h": "abs", "blocks_h": [0, 4]}, "blocks_h ends at 4.* to 2"),
        ({"f": "sqare"}, "f: .*square"),
        ({"g": ["abs", "nrom2"]}, "g: .*norm2"),
        ({"f": "abs"}, "f must be smooth.*'abs'.*use it as h"),
        ({"f": ["square"] * 3 + ["norm2"]}, "f must be smooth.*use it as h"),
        ({"f": None}, "cf is given without f"),
        ({"g": None}, "cg is given without g"),
        ({"Ah": X}, "Ah is given without h"),
        ({"bh": 0}, "bh is given without h"),
        ({"blocks_h": [0, 2]}, "blocks_h is given without h"),
        ({"y_init": [1]}, "y_init is given without h"),
    ],
)
def test_inconsistent_arguments(changes, message):
    with pytest.raises(ValueError, match=f"^{message}"):
        lasso(**changes)


@pytest.mark.parametrize(
    "g", [abs, 3, b"abs", {"abs"}, ["abs", None], ["abs", ["abs"]], ["abs", np.ones(2)]]
)
def test_not_an_atom(g):
    with pytest.raises(TypeError, match=r"^g must be an atom's name"):
        lasso(g=g)


def test_bad_parameters():
    with pytest.raises(ValueError, match=r"^g: .*upper"):
        lasso(g=cd.atoms.box(lower=0, upper=[1, 2, 3]))
    with pytest.raises(ValueError, match="lower"):
        lasso(g=cd.atoms.box(lower=[0, 2], upper=1))
    with pytest.raises((TypeError, ValueError), match="delat"):
        lasso(g=cd.atoms.huber(delat=1))
    with pytest.raises(TypeError, match="Ag"):
        lasso(Ag=X)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({}, ValueError, "N.*cannot be inferred"),
        ({"g": "abs", "cg": 2, "q": 1}, ValueError, "N.*cannot be inferred"),
        ({"N": 0}, ValueError, "N.*at least 1"),
        ({"N": -1}, ValueError, "N.*at least 1"),
        ({"f": "square", "Af": np.ones((3, 0))}, ValueError, r"N.*at least 1.*\(3, 0\)"),
        ({"Q": np.ones((0, 0))}, ValueError, "N.*at least 1"),
        ({"N": 2.5}, ValueError, "N must be a whole number"),
        ({"N": np.nan}, ValueError, "N must be a whole number"),
        ({"N": True}, TypeError, "N must be a whole number"),
        ({"N": "2"}, TypeError, "N must be a whole number"),
        ({"N": 10**12, "f": "square"}, ValueError, "N .*memory"),
        ({"N": 10**400}, ValueError, "N .*memory"),
        ({"blocks": [0, 1e30]}, ValueError, "blocks .*memory"),
        ({"blocks": range(10**13)}, ValueError, "blocks .*memory"),
        ({"f": "square", "Af": sp.coo_array((2, 10**12))}, ValueError, "Af .*memory"),
        ({"h": "abs", "Ah": sp.csc_array((10**12, 2))}, ValueError, "Ah .*memory"),
        ({"h": "abs", "Ah": np.ones((0, 10**12))}, ValueError, "Ah .*memory"),
        ({"Q": sp.coo_array((10**12, 10**12))}, ValueError, "Q .*memory"),
    ],
)
def test_bad_sizes(arguments, error, message):
    with pytest.raises(error, match=f"^{message}"):
        cd.Problem(**arguments)


@pytest.mark.parametrize("index", [-1, 2, 10**9])
@pytest.mark.parametrize("dtype", [float, int])
@pytest.mark.parametrize("format", ["csc", "csr", "coo", "bsr", "lil"])
@pytest.mark.parametrize("name", ["Af", "Q", "Dg"])
def test_sparse_index_out_of_range(name, format, dtype, index):
    matrix = sp.eye_array(2, dtype=dtype).asformat(format)
    if format == "coo":
        matrix.col[1] = index
    elif format == "lil":
        matrix.rows[1][0] = index
    else:
        matrix.indices[-1] = index
    with pytest.raises(ValueError, match=rf"^{name}\b"):
        lasso(**{"bf": 0, "Af": np.eye(2), name: matrix})


@pytest.mark.parametrize(
    ("format", "attribute", "value"),
    [
        ("csc", "indptr", [0, 9, 8]),
        ("csc", "indptr", [0, 4]),
        ("csc", "indptr", [0, 4, 99]),
        ("csc", "data", [1.0]),
        ("csc", "indices", [0.5] * 8),
        ("csr", "indices", [0]),
        ("bsr", "indptr", [0, 9, 0]),
        ("coo", "data", [1.0]),
        ("dia", "offsets", [0]),
        ("lil", "data", [[1.0]] * 4),
    ],
)
def test_malformed_sparse_matrix(format, attribute, value):
    matrix = sp.coo_array(X).asformat(format)
    value = np.array(value)
    setattr(matrix, attribute, value.astype(np.int32) if value.dtype.kind == "i" else value)
    with pytest.raises(ValueError, match=r"^Af\b"):
        lasso(Af=matrix)


@pytest.mark.parametrize("format", FORMATS)
def test_nan_in_a_sparse_matrix(format):
    with pytest.raises(ValueError, match=r"^Af\b.*NaN"):
        lasso(Af=sp.coo_array(changed(X, (2, 1), np.nan)).asformat(format))


# Q


def gram(size, rank, dtype=np.float64, decades=0):
    rng = np.random.default_rng(0)
    factor = (rng.random((rank, size)) * np.logspace(-decades, decades, size)).astype(dtype)
    return factor.T @ factor.copy()


@either_storage
@pytest.mark.parametrize(
    ("Q", "message"),
    [
        ([[2, 1], [0, 2]], "symmetric.*upper triangle"),
        ([[0, 0], [1, 0]], "symmetric.*lower triangle"),
        ([[2, 1], [1.001, 2]], r"symmetric.*1\.001"),
        ([[1e20, 0, 0], [0, 1e-20, 1e-21], [0, 2e-21, 1e-20]], "symmetric"),
        ([[1e-300, 1e100], [-1e100, 1e-300]], "symmetric"),
        ([[1, 0], [0, -1e-4]], "indefinite.*-0.0001"),
        ([[1, 0.1], [0.1, 0]], r"indefinite.*Q\[1, 1\] is 0"),
        ([[-1e-20]], "indefinite"),
        ([[1e-300, 1e100], [1e100, 1e-300]], "indefinite"),
        (1.501 * np.eye(3) - 0.501, "indefinite.*eigenvalue"),
    ],
)
def test_bad_Q(store, Q, message):
    with pytest.raises(ValueError, match=f"^Q must .*{message}"):
        cd.Problem(Q=store(np.array(Q, float)))


@either_storage
@pytest.mark.parametrize(("dtype", "decades"), [(np.float64, 50), (np.float32, 8)])
@pytest.mark.parametrize(("size", "rank"), [(1, 1), (5, 0), (5, 1), (300, 7), (1100, 3)])
def test_singular_and_badly_scaled_Q(store, dtype, decades, size, rank):
    Q = gram(size, rank, dtype, decades)
    Q[size // 2] = Q[:, size // 2] = 0
    assert size == cd.Problem(Q=store(Q)).N


@either_storage
@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 1e-11), (np.float32, 1e-6)])
def test_rounding_in_Q_is_symmetrised_in_a_copy(store, dtype, error):
    Q = gram(300, 20, dtype)
    Q[299, 1] *= 1 + error
    given = store(Q)
    problem = pickle.loads(pickle.dumps(cd.Problem(Q=given)))
    assert abs(problem.Q - problem.Q.T).max() == 0
    assert abs(given - store(Q)).max() == 0


def test_large_Q():
    size = 5000
    second_difference = sp.diags([1.0, -2, 1], [0, 1, 2], (size - 2, size))
    Q = second_difference.T @ second_difference
    assert size == cd.Problem(Q=Q).N
    with pytest.raises(ValueError, match="negative eigenvalue"):
        cd.Problem(Q=Q - 0.05 * sp.diags(Q.diagonal()))


def test_large_dense_Q_needs_no_copy():
    Q = gram(1500, 10, np.float32)
    Q += Q.T  # whether BLAS gives an exactly symmetric product depends on its threads
    assert peak_memory(lambda: cd.Problem(Q=Q)) < Q.nbytes / 3
    Q[1400, 3] *= 1.01
    with pytest.raises(ValueError, match=r"symmetric.*Q\[1400, 3\]"):
        cd.Problem(Q=Q)


# The objective


def test_objective_against_numpy():
    given = every_argument()
    x = np.array([0.3, -1.2, 2.0])
    r = given["Af"] @ x - Y
    expected = (
        x @ given["Q"] @ x / 2
        + x @ given["q"]
        + 2 * logsumexp(r[:3])
        + 3 * r[3] ** 2
        + 0.5 * np.linalg.norm(-2 * x[:2] - [1, 0])
        + 4 * (3 * x[2] + 1) ** 2 / 2
        + 7 * np.linalg.norm(given["Ah"] @ x - 0.25)
    )
    value = cd.Problem(**given).objective(x)
    assert type(value) is float and value == pytest.approx(expected, rel=1e-13)


def test_objective_with_constraints():
    problem = cd.Problem(q=[1, 2], g="ineq_const", cg=0, h="eq_const", Ah=[1, 1], bh=0.3)
    assert problem.objective([0.1, 0.2]) == pytest.approx(0.5)
    assert problem.objective([0.1, 0.2001]) == np.inf
    assert problem.objective([-0.1, 0.4]) == np.inf


@either_storage
def test_objective_allows_for_cancellation(store):
    problem = cd.Problem(h="eq_const", Ah=store([[1.0, 1, -1]]))
    assert problem.objective([1e9 + 0.1, 0.2, 1e9 + 0.3]) == 0
    assert problem.objective([1e9 + 0.1, 0.2, 1e9 + 0.4]) == np.inf


def test_objective_checks_x():
    with pytest.raises(ValueError, match=r"^x .*\(4,\).*\(2,\)"):
        lasso().objective(Y)
    assert lasso().objective(0) == 28


# Pickles and views


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))]
)
def test_copies(clone):
    problem = cd.Problem(**every_argument())
    problem.sol, problem.dual_sol = np.ones(3), np.zeros(2)
    other = clone(problem)
    assert repr(other) == repr(problem)
    assert other.objective(other.sol) == problem.objective(problem.sol)
    assert_array_equal(other.dual_sol, [0, 0])
    assert_array_equal(other.y_init, [0, 1])


def test_a_pickle_names_nothing_private():
    stream = pickle.dumps(cd.Problem(**every_argument()))
    names = [arg for _, arg, _ in pickletools.genops(stream) if str(arg).startswith("cdframe")]
    assert "cdframe" in names
    assert not [name for name in names if "._" in name]


def test_restoring_validates():
    state = lasso().__getstate__()
    assert set(state) == {"format", "sol", "dual_sol", *ARGUMENTS}
    with pytest.raises(ValueError, match=r"^cg .*negative"):
        cd.Problem.__new__(cd.Problem).__setstate__(state | {"cg": -1.0})
    with pytest.raises(Exception, match=r"newer|upgrade"):
        cd.Problem.__new__(cd.Problem).__setstate__({"format": state["format"] + 1})


def test_repr():
    assert repr(lasso()).splitlines() == [
        "Problem with 2 variables:",
        "  minimise 0.5 square(Af x - bf) + 2 abs(x)",
        "  f: square, summed over 4 blocks",
        "  Af: 4 x 2, dense",
        "  g: abs, summed over 2 blocks",
    ]
    assert repr(cd.Problem(N=1)) == "Problem with 1 variable:\n  minimise 0"
    text = repr(cd.Problem(**every_argument()))
    assert "0.5 x'Qx + q'x + cf f(Af x - bf) + cg g(Dg x - bg) + 7 norm2(Ah x - 0.25)" in text
    assert "huber(delta=100)" in text


def test_the_notebook_view_escapes_names(monkeypatch):
    problem = lasso()
    assert "0.5 square(Af x - bf)" in problem._repr_html_()
    monkeypatch.setattr(type(problem.g), "name", property(lambda _: "<b>"), raising=False)
    assert "<b>" not in problem._repr_html_()
    assert "&lt;b&gt;" in problem._repr_html_()
