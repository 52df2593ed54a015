"""Pins the numerical libraries to one thread, which must happen before they are imported."""

import os

for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
    os.environ[f"{library}_NUM_THREADS"] = "1"
os.environ["VECLIB_MAXIMUM_THREADS"] = "1"

if __name__ == "__main__":
    from bench.cli import main

    raise SystemExit(main())
