"""Choose, within a learned subspace, the directions that mean something."""

from itertools import combinations

import numpy as np

_NULL = 1e-8  # of the largest eigenvalue: a direction that holds no signal
_SWEEPS = 100


def diagonalise(class_means: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Return V, (k, rank), for which Vᵀ total V = I and each Vᵀ S V is as diagonal as can be.

    For two classes this solves their generalised eigenproblem exactly. For more, it starts from
    a basis that depends on the subspace alone, so its result does too.

    Args:
        class_means: each class's mean covariance S, (classes, k, k).
        total: the mean covariance of all trials, (k, k).
    """
    values, vectors = np.linalg.eigh(total)
    kept = values > _NULL * values[-1]
    whitener = vectors[:, kept] / np.sqrt(values[kept])
    contrasts = whitener.T @ (class_means - total) @ whitener
    if len(contrasts) == 2:
        return whitener @ np.linalg.eigh(contrasts[0] - contrasts[1])[1]
    start = np.linalg.eigh((contrasts @ contrasts).sum(axis=0))[1]
    return whitener @ start @ _jacobi(start.T @ contrasts @ start)


def _jacobi(matrices: np.ndarray) -> np.ndarray:
    """The rotation that jointly diagonalises symmetric matrices (Cardoso and Souloumiac, 1996).

    pyRiemann's `rjd` does the same, but importing it takes longer than all of the interpretation.
    """
    matrices, rotation = matrices.copy(), np.eye(matrices.shape[-1])
    for _ in range(_SWEEPS):
        largest = 0.0
        for p, q in combinations(range(len(rotation)), 2):
            on, off = matrices[:, p, p] - matrices[:, q, q], 2 * matrices[:, p, q]
            angle = np.arctan2(2 * on @ off, on @ on - off @ off) / 4
            givens = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
            pair = [p, q]
            matrices[:, :, pair] = matrices[:, :, pair] @ givens
            matrices[:, pair] = givens.T @ matrices[:, pair]
            rotation[:, pair] = rotation[:, pair] @ givens
            largest = max(largest, abs(angle))
        if largest < 1e-9:
            break
    return rotation
