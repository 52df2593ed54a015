"""What all the estimators share: their routing of offsets, their tags and their pickles."""

from __future__ import annotations

from typing import Any, ClassVar

from sklearn.base import BaseEstimator

from cdframe.base._stored import FORMAT, check_format, pack_sparse, unpack_sparse

_OFFSET = {"offset": True}


class Estimator(BaseEstimator):
    """A subclass declares its parameters as the fields of a dataclass, whose constructor stores
    them untouched, as scikit-learn requires."""

    # An offset is part of the model, so scikit-learn's metadata routing need not be asked for it.
    __metadata_request__fit: ClassVar[Any] = _OFFSET
    __metadata_request__score: ClassVar[Any] = _OFFSET
    __metadata_request__predict: ClassVar[Any] = _OFFSET
    __metadata_request__decision_function: ClassVar[Any] = _OFFSET
    __metadata_request__predict_proba: ClassVar[Any] = _OFFSET
    __metadata_request__predict_log_proba: ClassVar[Any] = _OFFSET

    def _new_model(self) -> Any:
        """The `LinearModel` that this fits at a given strength. The caller may change it."""
        raise NotImplementedError

    def _copy_fitted(self, other: Estimator) -> None:
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        self.__dict__.update({k: v for k, v in vars(other).items() if k.endswith("_")})

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state: dict[str, Any] = super().__getstate__() | {"format": FORMAT}
        if "coef_" in state:
            state["coef_"] = pack_sparse(state["coef_"])
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_format(type(self).__name__, state)
        added: dict[str, Any] = {}
        if state["format"] < 2:  # the parameters that came later take their defaults
            added = {k: getattr(self, k) for k in self._get_param_names() if hasattr(self, k)}
        if state["format"] < 3 and "coef_" in state:
            added["needs_offset_"] = False
        state = added | {k: v for k, v in state.items() if k != "format"}
        if "coef_" in state:
            state["coef_"] = unpack_sparse(state["coef_"])
        super().__setstate__(state)
