"""Rules that follow the signal during use, without labels."""

import numpy as np
import torch

from spdlearn import geometry
from spdlearn.decoders._recenter import RunningMean
from spdlearn.switch._detector import Judge

_START_WEIGHT = 15.0  # windows: fewer would let one attempt re-centre itself away


def spd_mean(covariances: np.ndarray) -> np.ndarray:
    """Return the Riemannian mean of (windows, C, C)."""
    return geometry.mean(torch.as_tensor(covariances)).numpy()


def spd_distance(center: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Return the Riemannian distance from one matrix to each of (..., C, C)."""
    return geometry.distance(torch.as_tensor(center), torch.as_tensor(covariances)).numpy()


def recenter(covariances: np.ndarray, center: np.ndarray) -> np.ndarray:
    """Return M^-½ Σ M^-½, which moves `center` to the identity."""
    return geometry.whiten(torch.as_tensor(covariances), torch.as_tensor(center)).numpy()


class Recentring:
    """Judges each window after whitening it by the running mean of those before it."""

    def __init__(self, judge: Judge, start: np.ndarray) -> None:
        self._judge, self._running = judge, RunningMean(start, weight=_START_WEIGHT)

    def judge(self, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._judge(recenter(covariances, self._running.mean))

    def update(self, covariance: np.ndarray, *, armed: bool) -> None:
        self._running.update(covariance)
