"""The state of an estimator that a saved model holds."""

from typing import Any, ClassVar, Self


class Savable:
    """A scikit-learn estimator whose parameters and fitted attributes can be saved without code.

    Each class lists in `_fitted` the attributes that it adds: arrays, or values that JSON can hold.
    """

    _fitted: ClassVar[tuple[str, ...]] = ()

    def _export(self: Any) -> dict[str, Any]:
        """Return all that `_restore` needs, as nested dicts and lists of arrays and JSON values."""
        fitted = {name: getattr(self, name) for name in self._fitted_names()}
        return {"params": self.get_params(deep=False), "fitted": fitted}

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Self:
        estimator = cls(**state["params"])
        for name in cls._fitted_names():
            setattr(estimator, name, state["fitted"][name])
        return estimator

    @classmethod
    def _fitted_names(cls) -> list[str]:
        return [name for base in reversed(cls.__mro__) for name in vars(base).get("_fitted", ())]
