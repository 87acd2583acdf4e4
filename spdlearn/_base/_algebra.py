"""Matrix products that NumPy arrays and torch tensors share."""

from typing import Any


def congruence(factor: Any, matrices: Any) -> Any:
    """Return F Σ Fᵀ: the covariances of signals that F has mixed. Leading axes broadcast."""
    transposed = factor.swapaxes(-1, -2)
    if hasattr(factor, "copy") and factor.size <= matrices.size:
        transposed = transposed.copy()  # NumPy is twice as fast on small matrices stored by rows
    return factor @ matrices @ transposed
