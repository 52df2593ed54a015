"""Runs the command line on one thread."""

import bench.one_thread  # noqa: F401

if __name__ == "__main__":
    from bench.cli import main

    raise SystemExit(main())
