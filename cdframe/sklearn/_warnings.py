"""The warning of an estimator that falls short."""

from sklearn import exceptions

from cdframe.base import _errors


class ConvergenceWarning(_errors.ConvergenceWarning, exceptions.ConvergenceWarning):
    """Both cdframe's and scikit-learn's, so that a filter on either catches it."""

    __module__ = "cdframe.sklearn"
