"""Ask a decoder for its filters, and for the rate at which they run."""

from typing import Any

from sklearn.utils.validation import check_is_fitted

from spdlearn._errors import InputError
from spdlearn.decoders._filters import FilterBank


def estimator_of(decoder: Any) -> Any:
    """Return the fitted estimator, be it given as such or as what `load_decoder` returns."""
    estimator = getattr(decoder, "estimator", decoder)
    if not hasattr(estimator, "_filters"):
        raise InputError(
            f"{type(estimator).__name__} has no filters to interpret. Give a fitted estimator of "
            "spdlearn.decoders, or a saved model of task=decode."
        )
    check_is_fitted(estimator, "classes_")
    return estimator


def banks_of(decoder: Any) -> list[FilterBank]:
    """Return each temporal filter with its spatial filters."""
    return estimator_of(decoder)._filters()


def rate_of(decoder: Any, sfreq: float | None) -> float | None:
    """Return the given sampling rate, or else the decoder's own, if it has one."""
    return getattr(decoder, "sfreq", None) if sfreq is None else sfreq
