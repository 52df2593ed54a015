"""R's glmnet at its default tolerance, timed inside R so that passing the data is not counted."""

from __future__ import annotations

import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from bench.data import Floats

_SCRIPT = """
given <- commandArgs(TRUE)
numbers <- function(name) readBin(name, "double", file.size(name) / 8)
y <- numbers("y"); alphas <- numbers("alphas"); entries <- numbers("entries")
X <- if (!file.exists("starts")) matrix(entries, length(y)) else Matrix::sparseMatrix(
    i = numbers("rows") + 1, p = numbers("starts"), x = entries,
    dims = c(length(y), length(numbers("starts")) - 1))
if (given[1] == "cox") y <- cbind(time = y, status = 1)
invisible(loadNamespace("glmnet"))
times <- c()
while (length(times) < 2 || (length(times) < 5 && sum(times) < 1)) {
    start <- Sys.time()
    fit <- glmnet::glmnet(X, y, given[1], lambda = alphas, standardize = FALSE)
    times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
}
last <- coef(fit, s = min(alphas))
writeBin(c(min(times), unlist(lapply(c(last), as.numeric), use.names = FALSE)), "answer")
"""


@cache
def is_installed() -> bool:
    probe = ["Rscript", "-e", "loadNamespace('glmnet')"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(probe, capture_output=True).returncode
    )


def l1_path(X: Any, y: Floats, family: str, alphas: Floats) -> tuple[float, Floats, Floats]:
    """The seconds for the path, and the coefficients and intercepts at its least alpha."""
    arrays: dict[str, Any] = {"y": y, "alphas": alphas}
    if not isinstance(X, np.ndarray):
        X = sp.csc_array(X)
        arrays |= {"entries": X.data, "rows": X.indices, "starts": X.indptr}
    else:
        arrays["entries"] = X.T
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, array in arrays.items():
            np.asarray(array, np.float64).tofile(folder / file)
        (folder / "path.R").write_text(_SCRIPT, encoding="utf-8")
        subprocess.run(["Rscript", "path.R", family], cwd=folder, check=True, capture_output=True)
        answer = np.fromfile(folder / "answer")
    models = np.append([0.0] * (family == "cox"), answer[1:]).reshape(-1, X.shape[1] + 1)
    return float(answer[0]), models[:, 1:], models[:, 0]
