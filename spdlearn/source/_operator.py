"""A fitted linear map from sensors to sources."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.fft import dct, idct


@dataclass(frozen=True)
class Operator:
    """J = kernel · components(M). The components are few, so whatever runs over time is cheap.

    Attributes:
        kernel: (sources, orientations, components).
        basis: (components, channels). None makes the channels the components.
        stiffness: (components,). Coefficient k of a component's DCT-II over T samples is divided
            by 1 + stiffness · (2 − 2 cos(πk/T)). It comes with `basis`.
    """

    kernel: np.ndarray
    basis: np.ndarray | None = None
    stiffness: np.ndarray | None = None

    def components(self, X: np.ndarray) -> np.ndarray:
        """Map (..., channels, samples) to (..., components, samples)."""
        if self.basis is None or self.stiffness is None:
            return X
        roughness = 2 - 2 * np.cos(np.pi * np.arange(X.shape[-1]) / X.shape[-1])
        return idct(dct(self.basis @ X) / (1 + np.outer(self.stiffness, roughness)))

    def __call__(self, X: np.ndarray) -> np.ndarray:
        """Map (..., channels, samples) to (..., sources, orientations, samples)."""
        n_sources, n_orientations, n_components = self.kernel.shape
        sources = self.kernel.reshape(-1, n_components) @ self.components(X)
        return sources.reshape(*X.shape[:-2], n_sources, n_orientations, -1)

    def __getitem__(self, sources: np.ndarray) -> Self:
        return replace(self, kernel=self.kernel[sources])

    def normalized(self) -> Self:
        """Give the basis and each source's rows unit norm, which frees them of any unit."""
        norms = np.linalg.norm(self.kernel, axis=(1, 2), keepdims=True)
        basis = None if self.basis is None else self.basis / np.linalg.norm(self.basis)
        return replace(self, kernel=self.kernel / np.where(norms > 0, norms, 1), basis=basis)
