"""From trials to the features of every source, and the SVM of one pair of classes."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Self

import numpy as np
from sklearn.svm import LinearSVC

from spdlearn._base import check_memory
from spdlearn.source._features import Features
from spdlearn.source._operator import Operator
from spdlearn.source._selection import ClassFeatures, t_values


@dataclass(frozen=True)
class Extractor:
    """All that leads from trials to features. Column k · sources + s is feature k of source s.

    Attributes:
        scale: the training trials' root mean square, which takes away their unit.
    """

    operator: Operator
    features: Features
    sfreq: float
    tmin: float
    scale: float

    @property
    def n_sources(self) -> int:
        return len(self.operator.kernel)

    @property
    def names(self) -> list[str]:
        """The names of a source's features."""
        return self.features._names(self.operator.kernel.shape[1])

    def __call__(self, X: np.ndarray, *, rough: bool = False) -> np.ndarray:
        """Return (trials, windows, columns)."""
        values = self.features._compute(
            X / self.scale, self.operator, sfreq=self.sfreq, tmin=self.tmin, rough=rough
        )
        return values.reshape(*values.shape[:2], -1)

    def restricted(self, columns: np.ndarray) -> tuple[Self, np.ndarray]:
        """Return an extractor of only the sources of these columns, and their new places."""
        feature, source = np.divmod(columns, self.n_sources)
        kept = np.unique(source)
        smaller = replace(self, operator=self.operator[kept])
        return smaller, feature * len(kept) + np.searchsorted(kept, source)

    def by_class(self, X: np.ndarray, y: np.ndarray) -> list[ClassFeatures]:
        """Return the features of each class of `y`, in sorted order, with a row for each window."""
        one = self(X[:1], rough=True)
        check_memory(
            1.2 * len(X) * one.nbytes,
            f"{one.shape[2]} features of {len(X) * one.shape[1]} windows",
            "Raise `model.spacing` or `features.step`, or take fewer trials.",
        )
        blocks = (self(X[y == label], rough=True) for label in np.unique(y))
        return [ClassFeatures.take(block.reshape(-1, block.shape[2])) for block in blocks]

    def separation(self, X: np.ndarray, y: np.ndarray) -> float:
        """Return the highest t of any feature, averaged over the pairs of classes."""
        groups = replace(self, features=self.features._thinned()).by_class(X, y)
        return float(np.mean([t_values(*pair).max() for pair in combinations(groups, 2)]))


def fit_svm(
    first: ClassFeatures,
    second: ClassFeatures,
    columns: np.ndarray,
    C: float,
    class_weights: tuple[float, float] = (1.0, 1.0),
) -> tuple[np.ndarray, float]:
    """Fit a linear SVM to some columns, standardised.

    Returns:
        Its weights and its bias for the columns as they are. Positive means the second class.
    """
    rows = np.vstack([group.centred[:, columns] + group.mean[columns] for group in (first, second)])
    mean, spread = rows.mean(axis=0), rows.std(axis=0)
    spread[np.ptp(rows, axis=0) == 0] = np.inf
    labels = np.repeat([0, 1], [len(first), len(second)])
    svm = LinearSVC(C=C, dual=False, class_weight=dict(enumerate(class_weights)))
    svm.fit((rows - mean) / spread, labels)
    weights = svm.coef_[0] / spread
    return weights, float(svm.intercept_[0] - weights @ mean)
