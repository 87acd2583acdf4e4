"""One decoder for rhythms, steady-state lines and evoked responses, in NumPy and SciPy alone."""

from spdlearn.decoders.multiview._classifier import MultiViewClassifier
from spdlearn.decoders.multiview._words import in_short, in_words

__all__ = ["MultiViewClassifier"]
