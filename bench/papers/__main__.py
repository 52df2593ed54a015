"""Runs the command line on one thread."""

import bench.__main__  # noqa: F401  (pins the libraries, before they are imported)

if __name__ == "__main__":
    from bench.papers.cli import main

    raise SystemExit(main())
