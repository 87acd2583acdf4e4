"""One decoder for rhythms, steady-state lines and evoked responses, in NumPy and SciPy alone."""

from spdlearn.decoders.multiview._classifier import MultiViewClassifier
from spdlearn.decoders.multiview._suspects import (
    EARLY_S,
    SLOW_HZ,
    SUSPECT_SHARE,
    is_early,
    is_slow,
    is_sustained,
)
from spdlearn.decoders.multiview._words import in_short, in_words

__all__ = ["MultiViewClassifier"]
