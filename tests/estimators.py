"""A quick instance of each public estimator, and a y that it takes."""

import numpy as np
from sklearn.base import is_classifier

import cdframe.sklearn as cs

ESTIMATORS = [name for name in cs.__all__ if name[0].isupper()]


def quick(name, module=cs):
    if name == "PathCV":
        return cs.PathCV(cs.Lasso(), alphas=3, cv=3)
    if name == "Reweighted":
        return cs.Reweighted(cs.Lasso(0.05))
    few = {"Cs" if name.startswith("Logistic") else "alphas": 3, "cv": 3}
    return getattr(module, name)(**(few if name.endswith("CV") else {}))


def target(model, values, labels):
    tags = model.__sklearn_tags__().target_tags
    if is_classifier(model):
        return labels
    if not tags.single_output:
        return np.column_stack([values, values[::-1]])
    return np.exp(values / np.abs(values).max()) if tags.positive_only else values
