"""The comparison on CVXPY's models, at its smallest."""

import subprocess
import sys
from pathlib import Path


def test_every_model_is_solved_and_a_peer_agrees():
    command = [sys.executable, "-m", "bench.models", "--quick"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "inf" not in done.stdout and "| picture" in done.stdout
