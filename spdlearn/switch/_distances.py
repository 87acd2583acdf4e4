"""The geometry that the switch needs, on NumPy arrays.

Distances to a fixed matrix are taken from its whitener, which is factorised once: a live decision
has no time for more.
"""

import numpy as np

from spdlearn._linalg import congruence, eigvalsh, powm, riemannian_mean


def spd_mean(covariances: np.ndarray) -> np.ndarray:
    """Return the Riemannian mean of (windows, C, C)."""
    return riemannian_mean(covariances, tol=1e-6)


def whitener(center: np.ndarray) -> np.ndarray:
    """Return G^-½."""
    return powm(center, -0.5)


def project(covariances: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """Return F Σ Fᵀ, lifted just enough for a singular window to be positive definite."""
    projected = congruence(filters, covariances)
    diagonals = np.einsum("nii->ni", projected)
    diagonals += 1e-13 * (diagonals + 1).sum(axis=1, keepdims=True)
    return projected


def distances(whiteners: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Return δ(G, Σ) = ‖log(W Σ Wᵀ)‖, where W whitens G. Leading axes broadcast."""
    eigenvalues = eigvalsh(congruence(whiteners, covariances))
    return np.linalg.norm(np.log(np.maximum(eigenvalues, 1e-300)), axis=-1)
