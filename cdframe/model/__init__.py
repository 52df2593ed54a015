"""The problem that cdframe solves, and the validation of its arguments."""

from cdframe.model._problem import Problem

__all__ = ["Problem"]
