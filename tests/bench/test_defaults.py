"""The comparison at the defaults, on its smallest data."""

import subprocess
import sys
from pathlib import Path


def test_every_peer_comes_close_to_cdframes_objective():
    command = [sys.executable, "-m", "bench.defaults", "--quick", "tiny"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    rows = [line.split(" | ") for line in done.stdout.splitlines() if line.startswith("| tiny")]
    assert {"LassoCV", "LogisticRegression", "LinearSVC", "multinomial"} <= {row[1] for row in rows}
    assert all(abs(float(row[5])) < 1e-2 for row in rows)
