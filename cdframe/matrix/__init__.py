"""Matrices of every storage behind one interface."""

from cdframe.matrix._interface import Matrix
from cdframe.matrix._stored import StoredMatrix

__all__ = ["Matrix", "StoredMatrix"]
