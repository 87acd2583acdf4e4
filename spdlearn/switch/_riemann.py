"""The Riemannian brain-switch."""

import warnings
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import torch

from spdlearn import geometry
from spdlearn._errors import DataWarning, InputError
from spdlearn._numbers import check_number
from spdlearn.switch._base import Switch
from spdlearn.switch._calibration import robust_deviation
from spdlearn.switch._detector import Follower, Judge
from spdlearn.switch._following import recenter, spd_distance, spd_mean

_PATIENCE = 15.0  # seconds: what lasts longer is neither an attempt nor an artefact


@dataclass(kw_only=True, eq=False, repr=False)
class RiemannSwitch(Switch):
    """The brain-switch of Barachant, Bonnet, Congedo and Jutten (GRETSI 2011).

    G_s is the Riemannian mean of the specific windows. The region of interest is the ball around
    it of radius ε = m + 3s, from the median and the robust deviation of their distances to it.
    G_n is the mean of the other windows inside the region. A window P is specific when
    δ(G_s, P) < ε and δ(G_s, P) < δ(G_n, P).

    Args:
        adapt: let G_s, G_n and ε follow the resting signal during use, without labels.
        memory: the time constant of that, in seconds. `Switch` has the other arguments.

    Attributes:
        specific_mean_, other_mean_, radius_: G_s, G_n and ε, for the output of `filters_`. G_n is
            None if no other window lay inside the region, which then decides alone.
    """

    adapt: bool = False
    memory: float = 60.0

    _fitted: ClassVar[tuple[str, ...]] = (
        *Switch._fitted,
        *("specific_mean_", "other_mean_", "radius_", "rest_"),
    )

    def _fit_rule(self, specific: np.ndarray, other: np.ndarray) -> None:
        self.specific_mean_ = spd_mean(specific)
        self.radius_ = _radius(spd_distance(self.specific_mean_, specific))
        inside = spd_distance(self.specific_mean_, other) < self.radius_
        self.other_mean_ = spd_mean(other[inside]) if inside.any() else None
        if not inside.any():
            warnings.warn(
                "No window outside the attempts lies in the region of interest, so the region "
                "alone decides. Check that the attempts are not marked by an artefact.",
                DataWarning,
                stacklevel=2,
            )
        self.rest_ = _describe_rest(other) if self.adapt else None

    def _margins(
        self, covariances: np.ndarray, stretch: float = 1.0
    ) -> tuple[np.ndarray, np.ndarray]:
        radius = stretch * self.radius_
        distances = np.full((len(covariances), 2), np.nan)
        distances[:, 0] = spd_distance(self.specific_mean_, covariances)
        if self.other_mean_ is None:
            margins = radius - distances[:, 0]
        else:
            distances[:, 1] = spd_distance(self.other_mean_, covariances)
            margins = distances[:, 1] - distances[:, 0]
        return np.where(distances[:, 0] < radius, margins, -np.inf), distances

    def _rule(self) -> Judge | Follower:
        return super()._rule() if self.rest_ is None else _Adaptation(self, **self.rest_)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("model.memory", self.memory, self.window)
        if self.adapt and self.recenter:
            raise InputError("model.adapt and align=recenter both follow the signal. Choose one.")


class _Adaptation:
    """Carries G_s, G_n and ε along with the resting signal.

    Updating each mean from the windows that it wins would split a long rest between the two, and
    end in firing. So only rest is tracked, as a running mean M of the windows that come while the
    switch is armed and that are no artefacts. Both means undergo the parallel transport from the
    calibration's rest to M, which keeps them as far from rest as they were; it is applied to the
    windows, in reverse. ε grows and shrinks with the median distance of those windows to M.
    """

    def __init__(
        self, switch: RiemannSwitch, *, mean: np.ndarray, median: float, radius: float
    ) -> None:
        self._switch, self._rest, self._median, self._radius = switch, mean, median, radius
        self._root = geometry.sqrtm(torch.as_tensor(mean)).numpy()
        self._mean, self._transport = mean, np.eye(len(mean))
        self._stretch, self._waited = 1.0, 0.0

    def judge(self, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        switch, moved = self._switch, self._transport @ covariances @ self._transport.T
        margins, distances = switch._margins(moved, self._stretch)
        return margins / switch.spread_ - switch.threshold_, distances

    def update(self, covariance: np.ndarray, *, armed: bool) -> None:
        distance = float(spd_distance(self._mean, covariance)) / self._stretch
        resting = armed and distance < self._radius
        self._waited = 0.0 if resting else self._waited + self._switch.window
        if 0 < self._waited < _PATIENCE:
            return
        weight = self._switch.window / self._switch.memory
        self._stretch *= 1 + 0.1 * weight * np.sign(distance - self._median)
        step = weight * min(1, self._radius / distance)
        ends = torch.as_tensor(self._mean), torch.as_tensor(covariance)
        self._mean = geometry.geodesic(*ends, step).numpy()
        back = geometry.invsqrtm(torch.as_tensor(recenter(self._mean, self._rest))).numpy()
        self._transport = np.linalg.solve(self._root, back @ self._root).T


def _radius(distances: np.ndarray) -> float:
    return float(np.median(distances)) + 3 * robust_deviation(distances)


def _describe_rest(other: np.ndarray) -> dict:
    """Return the mean of the other windows less their artefacts, and how they spread around it."""
    distances = spd_distance(spd_mean(other), other)
    mean = spd_mean(other[distances <= _radius(distances)])
    distances = spd_distance(mean, other)
    return {"mean": mean, "median": float(np.median(distances)), "radius": _radius(distances)}
