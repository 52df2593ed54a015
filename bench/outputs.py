"""The peak memory of an l1 multinomial fit, against that of its data and scores."""

from __future__ import annotations

import bench.one_thread  # noqa: F401

# isort: split
import argparse
import tracemalloc

import numpy as np

from bench.table import Table
from cdframe.sklearn import LogisticRegression

_ROWS, _COLUMNS = 3000, 50


def main() -> None:
    argparse.ArgumentParser("python -m bench.outputs", description=__doc__).parse_args()
    table = Table(["classes", "peak MB", "times X and the scores"])
    for classes in (3, 10, 50):
        rng = np.random.default_rng(0)
        X = rng.standard_normal((_ROWS, _COLUMNS))
        scores = X @ rng.standard_normal((_COLUMNS, classes)) / 5
        y = (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)
        tracemalloc.start()
        LogisticRegression(l1_ratio=1).fit(X, y)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        table.row(str(classes), f"{peak / 1e6:.1f}", f"{peak / (X.nbytes + scores.nbytes):.1f}")


if __name__ == "__main__":
    main()
