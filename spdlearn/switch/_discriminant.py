"""A linear decision between two kinds of symmetric matrix, learned from few of them."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve

from spdlearn._linalg import compose, eigh

# Overlapping windows of a few dozen attempts say little about the covariance of hundreds of
# features. Ledoit and Wolf's formula would take the windows as independent, and shrink too little.
_SHRINKAGE = 0.85


class Discriminant(NamedTuple):
    """The score ⟨W, S⟩ + b of a symmetric matrix S, or of one for each band."""

    weights: np.ndarray
    intercept: float

    def score(self, matrices: np.ndarray) -> np.ndarray:
        return np.tensordot(matrices, self.weights, self.weights.ndim) + self.intercept


def fit_discriminant(tangents: np.ndarray, specific: np.ndarray) -> Discriminant:
    """Fit shrunk LDA to (windows, C, C), and favour the few sources that it leans on most."""
    rows, columns = np.triu_indices(tangents.shape[-1])
    isometry = np.where(rows == columns, 1, np.sqrt(2))
    vectors = tangents[:, rows, columns] * isometry
    during, between = vectors[specific], vectors[~specific]
    scatter = np.atleast_2d(np.cov(during.T) + np.cov(between.T))
    ridge = _SHRINKAGE * scatter.diagonal().mean() * np.eye(len(scatter))
    difference = during.mean(axis=0) - between.mean(axis=0)
    solution = solve((1 - _SHRINKAGE) * scatter + ridge, difference, assume_a="pos")
    weights = np.empty(tangents.shape[1:])
    weights[rows, columns] = weights[columns, rows] = solution / isometry

    # Each eigenvector of W is a spatial filter. An activity changes a few sources, whereas the
    # error of the estimate spreads over all, so each filter counts by the square of its weight.
    values, filters = eigh(weights)
    return standardised(compose(filters, values * np.abs(values)), tangents, specific)


def standardised(weights: np.ndarray, tangents: np.ndarray, specific: np.ndarray) -> Discriminant:
    """Return the score that is 0 halfway between the classes, with a deviation of 1 within them."""
    scores = Discriminant(weights, 0).score(tangents)
    middle = (scores[specific].mean() + scores[~specific].mean()) / 2
    deviation = within_deviation(scores, specific)
    return Discriminant(weights / deviation, -middle / deviation)


def within_deviation(scores: np.ndarray, specific: np.ndarray) -> np.ndarray:
    """Return the standard deviation within the two classes, along the first axis."""
    return np.sqrt((scores[specific].var(axis=0) + scores[~specific].var(axis=0)) / 2)
