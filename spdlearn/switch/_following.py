"""Rules that follow the signal during use, without labels.

They track the whole band, and apply its spatial change to every sub-band too: an electrode's gain
acts alike on all frequencies, and a narrow band's windows are too poor to be followed.
"""

from collections.abc import Callable

import numpy as np

from spdlearn._linalg import congruence, eigh, powm
from spdlearn.decoders import RunningMean
from spdlearn.switch._detector import Judge
from spdlearn.switch._distances import whitener

_START_WEIGHT = 15.0  # windows: fewer would let one attempt re-centre itself away
_PATIENCE = 15.0  # seconds: what lasts longer is neither an attempt nor an artefact


class Recentring:
    """Judges each window after whitening it by the running mean of those before it."""

    def __init__(self, judge: Judge, start: np.ndarray) -> None:
        self._judge, self._running = judge, RunningMean(start, weight=_START_WEIGHT)
        self._whitener = whitener(start)

    def judge(self, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._judge(congruence(self._whitener, covariances))

    def update(self, covariance: np.ndarray, *, armed: bool) -> None:
        self._running.update(covariance)
        self._whitener = whitener(self._running.mean)


class Adaptation:
    """Carries the decision, such as G_s, G_n and ε, along with the resting signal.

    Updating each mean from the windows that it wins would split a long rest between the two, and
    end in firing. So only rest is tracked, as a running mean M of the windows that come while the
    switch is armed and that are no artefacts. Both means undergo the parallel transport from the
    calibration's rest to M, which keeps them as far from rest as they were; it is applied to the
    windows, in reverse. ε grows and shrinks with the median distance of those windows to M.

    Args:
        judge: takes the windows, and the factor on ε.
        window, memory: the seconds between two updates, and their time constant.
        mean, median, radius: the calibration's rest, the median distance of its windows to it,
            and the distance from which a window is an artefact.
    """

    def __init__(
        self,
        judge: Callable[[np.ndarray, float], tuple[np.ndarray, np.ndarray]],
        *,
        window: float,
        memory: float,
        mean: np.ndarray,
        median: float,
        radius: float,
    ) -> None:
        self._judge, self._window, self._weight = judge, window, window / memory
        self._median, self._radius = median, radius
        # M is held in the coordinates in which the calibration's rest is the identity.
        self._inward, self._outward = whitener(mean), powm(mean, 0.5)
        self._root = self._whitener = self._transport = np.eye(len(mean))
        self._stretch, self._waited = 1.0, 0.0

    def judge(self, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._judge(congruence(self._transport, covariances), self._stretch)

    def update(self, covariance: np.ndarray, *, armed: bool) -> None:
        values, vectors = eigh(congruence(self._whitener @ self._inward, covariance))
        logs = np.log(np.maximum(values, 1e-300))
        distance = np.linalg.norm(logs) / self._stretch
        if armed and distance < self._radius:
            self._waited = 0.0
        else:
            self._waited += self._window
            if self._waited < _PATIENCE:
                return
        # Steps of one size, up or down, settle where half of the windows lie on either side.
        self._stretch *= 1 + 0.1 * self._weight * np.sign(distance - self._median)
        # A step along the geodesic to the window, which an outlier cannot lengthen.
        step = self._weight * self._radius / max(distance, self._radius)
        factor = self._root @ vectors * np.exp(step * logs / 2)
        values, vectors = eigh(factor @ factor.T)
        self._root, self._whitener = ((vectors * values**e) @ vectors.T for e in (0.5, -0.5))
        self._transport = self._outward @ self._whitener @ self._inward
