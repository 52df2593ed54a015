"""The sparse factorisation and its ordering, against NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from cdframe.linalg._ldl import LDL
from cdframe.linalg._ordering import minimum_degree
from cdframe.runtime._clock import WorkClock


def factor_of(K, signs, most=np.inf):
    upper = sp.triu(K, 1).tocoo()
    rows, columns = (index.astype(np.int64) for index in upper.coords)
    return LDL(rows, columns, signs, np.ones(len(signs)), most, WorkClock(np.inf)), upper.data


def grid(side):
    line = sp.eye_array(side, k=1) + sp.eye_array(side, k=-1)
    return sp.kronsum(line, line).tocsr()


@pytest.mark.parametrize(
    ("rows", "size", "density"),
    [
        (0, 1, 1),
        (1, 1, 1),
        (9, 30, 0),
        (40, 25, 0.1),
        (300, 200, 0.02),
        (700, 30, 1),
        (50, 400, 0.5),
    ],
)
def test_quasi_definite_systems_are_solved_and_refactored(rows, size, density):
    rng = np.random.default_rng(rows)
    A = rng.standard_normal((rows, size)) * (rng.random((rows, size)) < density)
    B = np.triu(rng.random((size, size)) < 1 / size, 1) * 0.1
    off = np.block([[B + B.T, A.T], [A, np.zeros((rows, rows))]])
    signs, target = np.repeat([1.0, -1.0], [size, rows]), rng.standard_normal(size + rows)
    factor, values = factor_of(sp.coo_array(off), signs)
    for multiple in 1.0, -0.5:
        diagonal = 1 + rng.random(size + rows)
        assert factor.factorise(diagonal, multiple * values)
        expected = np.linalg.solve(multiple * off + np.diag(signs * diagonal), target)
        assert_allclose(factor.solve(target, refined=False), expected, atol=1e-9)
        assert_allclose(factor.solve(target), expected, atol=1e-9)
        assert factor.error < 1e-10


@pytest.mark.parametrize("seed", range(20))
def test_every_node_is_ordered_once(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 300)
    links = rng.random((size, size)) < rng.random(size) ** 8
    links = links[np.ix_(*[rng.integers(size, size=size)] * 2)]  # with nodes that are alike
    graph = sp.csr_array((links | links.T) & ~np.eye(size, dtype=bool))
    edges, neighbours = graph.indptr.astype(np.int64), graph.indices.astype(np.int64)
    assert sorted(minimum_degree(edges, neighbours, WorkClock(np.inf))) == list(range(size))


def test_the_factor_of_a_grid_is_far_smaller_than_its_band():
    ones, band = np.ones(100**2), 100**3
    assert factor_of(grid(100), ones, most=band / 4)[0].cost < np.inf
    assert factor_of(grid(100), ones, most=band / 10)[0].cost == np.inf


def test_a_tree_has_no_fill():
    parents = np.random.default_rng(0).integers(np.arange(1, 500))
    tree = sp.coo_array((np.ones(499), (parents, np.arange(1, 500))), (500, 500))
    assert factor_of(tree, np.ones(500), most=499)[0].cost < np.inf
