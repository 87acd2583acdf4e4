"""The paper's baseline: a switch of common spatial patterns and linear discriminant analysis."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.linalg import eigh
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from spdlearn._base import check_number
from spdlearn.switch._switch import Switch


@dataclass(kw_only=True, eq=False, repr=False)
class CSPSwitch(Switch):
    """CSP + LDA on the windows of the Riemannian switch. It has no defence against artefacts.

    The filters solve Σ_s w = λ (Σ_s + Σ_n) w for the two mean covariances, and LDA takes the
    logarithm of the power that each lets through.

    Args:
        n_pairs: the filters taken from each end of the spectrum. `Switch` has the other arguments.
    """

    n_pairs: int = 3

    _fitted: ClassVar[tuple[str, ...]] = ("csp_", "coef_", "intercept_")

    def _fit_rule(self, specific: np.ndarray, other: np.ndarray) -> None:
        mean = specific.mean(axis=0)
        vectors = eigh(mean, mean + other.mean(axis=0))[1]
        self.csp_ = np.delete(vectors, slice(self.n_pairs, -self.n_pairs), axis=1)
        features = np.concatenate([self._features(other), self._features(specific)])
        labels = np.repeat([0, 1], [len(other), len(specific)])
        lda = LinearDiscriminantAnalysis().fit(features, labels)
        self.coef_, self.intercept_ = lda.coef_[0], float(lda.intercept_[0])

    def _margins(self, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        margins = self._features(covariances) @ self.coef_ + self.intercept_
        return margins, np.full((len(margins), 2), np.nan)

    def _features(self, covariances: np.ndarray) -> np.ndarray:
        return np.log((covariances @ self.csp_ * self.csp_).sum(axis=1))

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("model.n_pairs", self.n_pairs, 1, whole=True)
