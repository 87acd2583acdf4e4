"""Matrix products that NumPy arrays and torch tensors share."""

from typing import Any


def congruence(factor: Any, matrices: Any) -> Any:
    """Return F Σ Fᵀ: the covariances of signals that F has mixed. Leading axes broadcast."""
    return factor @ matrices @ factor.swapaxes(-1, -2)
