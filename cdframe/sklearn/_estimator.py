"""What all the estimators share: their arguments and their pickles."""

from __future__ import annotations

from typing import Any, ClassVar

from sklearn.base import BaseEstimator

from cdframe.base._stored import FORMAT, check_format, pack_sparse, unpack_sparse

_SINCE_FORMAT_2 = {"standardize": False, "inverse_link": None, "alpha": None}
_OFFSET = {"offset": True}


class Estimator(BaseEstimator):
    # An offset is part of the model, so scikit-learn's metadata routing need not be asked for it.
    __metadata_request__fit: ClassVar = _OFFSET
    __metadata_request__score: ClassVar = _OFFSET
    __metadata_request__predict: ClassVar = _OFFSET
    __metadata_request__decision_function: ClassVar = _OFFSET
    __metadata_request__predict_proba: ClassVar = _OFFSET
    __metadata_request__predict_log_proba: ClassVar = _OFFSET

    def _keep(self, arguments: dict[str, Any]) -> None:
        """Store a constructor's arguments untouched, as scikit-learn requires."""
        for name in [name for name in arguments if name != "self"]:
            setattr(self, name, arguments[name])

    def _learner(self) -> Any:
        """Its `Learner`."""
        raise NotImplementedError

    def _params_for(self, model: Any, alpha: float) -> dict[str, Any]:
        """What `set_params` needs to fit as `model` did, which is its learner's at this alpha."""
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
        state = {k: v for k, v in super().__getstate__().items() if k != "_duals"}
        if "coef_" in state:
            state["coef_"] = pack_sparse(state["coef_"])
        return state | {"format": FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_format(type(self).__name__, state)
        added: dict[str, Any] = {}
        if state["format"] < 2:  # a subclass's own constructor may not name all parameters
            kinds = [kind for kind in type(self).__mro__ if issubclass(kind, Estimator)]
            names = {name for kind in kinds for name in kind._get_param_names()}
            added = {name: value for name, value in _SINCE_FORMAT_2.items() if name in names}
        if state["format"] < 3 and "coef_" in state:
            added["needs_offset_"] = False
        state = added | {k: v for k, v in state.items() if k != "format"}
        if "coef_" in state:
            state["coef_"] = unpack_sparse(state["coef_"])
        super().__setstate__(state)
