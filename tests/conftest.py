"""Fixtures for all tests."""

import os
import signal

import pytest


@pytest.fixture(scope="session", autouse=True)
def atom_cache(tmp_path_factory):
    """One cache of compiled atoms for the run and its workers, in place of the user's own."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "atom-cache"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CDFRAME_CACHE_DIR", str(folder))
        yield folder


@pytest.fixture(scope="session", autouse=True)
def interruptible():
    """A shell starts a job in the background with Ctrl-C ignored."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
