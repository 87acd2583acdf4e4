"""Ask a decoder for its filters, and for what they were applied to."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from spdlearn._base import InputError
from spdlearn.decoders import FilterBank
from spdlearn.saving import TrainedDecoder


def estimator_of(decoder: Any) -> Any:
    """Return the fitted estimator, be it given as such or as what `load_decoder` returns."""
    estimator = decoder.estimator if isinstance(decoder, TrainedDecoder) else decoder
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


def input_map(decoder: Any, X: np.ndarray) -> np.ndarray | None:
    """Return the matrix that a decoder puts one session's channels through, if it has one."""
    if not isinstance(decoder, TrainedDecoder):
        return decoder._levelling(X)
    centre = None if decoder.reference is None else decoder._inputs.centre(X)
    return decoder._inputs.matrix(centre, decoder.reference)


def rate_of(decoder: Any, sfreq: float | None) -> float | None:
    """Return the given sampling rate, or else the decoder's own, if it has one."""
    if sfreq is not None:
        return sfreq
    return getattr(decoder, "sfreq_", None) or getattr(decoder, "sfreq", None)
