"""Run these after installing the package: they find its atoms as a user would, by name."""

import numpy as np
import pytest

import cdframe as cd

NAMES = ["pseudo_huber", "berhu"]


@pytest.mark.parametrize("name", NAMES)
def test_atom_is_found(name):
    assert cd.list_atoms()[name] == "cdframe_robust"


@pytest.mark.parametrize("delta", [1.0, 0.01, 30.0, [0.5, 2.0]])
@pytest.mark.parametrize("name", NAMES)
def test_operations_agree(name, delta):
    cd.check_atom(getattr(cd.atoms, name)(delta=delta))


def test_values():
    # check_atom compares the other operations with `value`, so that one needs known answers.
    assert cd.atoms.pseudo_huber(delta=3).value([4]) == pytest.approx(6)
    assert cd.atoms.berhu(delta=2).value([-1, 4]) == pytest.approx(1 + 5)


@pytest.mark.parametrize("name", NAMES)
def test_delta_must_be_positive(name):
    with pytest.raises(ValueError, match="delta must be positive"):
        getattr(cd.atoms, name)(delta=0)


def test_block_atom():
    cd.check_atom("rising")
    problem = cd.Problem(f="square", bf=[1, 3, 2, 4], g="rising", blocks=[0, 4])
    np.testing.assert_allclose(cd.solve(problem).x, [1, 2.5, 2.5, 4])


def test_solve():
    problem = cd.Problem(f="pseudo_huber", bf=[0.5, 1.25], g="berhu", cg=0.6)
    result = cd.solve(problem, tol=1e-10)
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, [0, 0.5], atol=1e-4)
