"""The benchmark of programs from files."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from events import HUNG

# Minimise x² + xy + y² − 3x with x + y >= 4: 3.75 at (3.5, 0.5).
MPS = """NAME small
ROWS
 N cost
 G sum
COLUMNS
 x cost -3 sum 1
 y sum 1
RHS
 rhs sum 4
QUADOBJ
 x x 2
 x y 1
 y y 2
ENDATA
"""


def run(*arguments):
    command = [sys.executable, "-m", "bench.programs", *arguments]
    return subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)


def test_both_formats(tmp_path):
    (tmp_path / "a.mps").write_text(MPS)
    matrix = {"A_data": [1.0, 2], "A_indices": [0, 0], "A_indptr": [0, 1, 2]}
    np.savez(tmp_path / "b", q=[1.0, 1], l=[4.0], u=[np.inf], lb=[0.0, 0], ub=[9.0, 9], **matrix)
    done = run(tmp_path, "--cap", str(HUNG))
    rows = [line.split(" | ") for line in done.stdout.splitlines() if "optimal" in line]
    assert [(float(row[2]), float(row[5])) for row in rows] == [
        pytest.approx((3.75, 3.75)),
        pytest.approx((2, 2)),
    ]
    assert "cdframe: 2 of 2 answered" in done.stdout


def test_a_file_that_is_no_program_is_named(tmp_path):
    np.savez(tmp_path / "odd", q=[1.0])
    done = run(tmp_path / "odd.npz")
    assert done.returncode == 2 and "odd.npz is not a program" in done.stderr
