"""One decoder for rhythms, steady-state lines and evoked responses, in NumPy and SciPy alone."""

from spdlearn.decoders.multiview._classifier import MultiViewClassifier

__all__ = ["MultiViewClassifier"]
