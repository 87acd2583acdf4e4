"""The region of interest, which keeps artefacts from firing a switch."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from spdlearn._base import InputError, check_number
from spdlearn.switch._calibration import robust_deviation
from spdlearn.switch._detector import Follower, Judge
from spdlearn.switch._distances import distances, spd_mean, whitener
from spdlearn.switch._following import Adaptation
from spdlearn.switch._switch import Switch


@dataclass(kw_only=True, eq=False, repr=False)
class RegionSwitch(Switch):
    """A switch for which no window is specific outside a ball around the attempts' mean.

    Attributes:
        specific_mean_, radius_: the ball's centre G_s and its radius ε, in the whole band.
        rest_: with `adapt`, the mean of the other windows and their spread around it.
    """

    adapt: bool = False
    memory: float = 60.0

    _fitted: ClassVar[tuple[str, ...]] = ("specific_mean_", "radius_", "rest_")

    def _fit_region(self, specific: np.ndarray, other: np.ndarray, width: float = 3) -> None:
        """Fit to the two kinds of window, each (windows, C, C), with ε = m + `width` · s."""
        self.specific_mean_ = spd_mean(specific)
        self.radius_ = _radius(distances(whitener(self.specific_mean_), specific), width)
        self.rest_ = _describe_rest(other) if self.adapt else None

    def _inside(self, covariances: np.ndarray) -> np.ndarray:
        return distances(whitener(self.specific_mean_), covariances) < self.radius_

    def _margins(
        self, covariances: np.ndarray, stretch: float = 1.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the margins, which are −inf beyond `stretch` times ε, and the two distances."""
        raise NotImplementedError

    def _rule(self) -> Judge | Follower:
        if self.rest_ is None:
            return super()._rule()

        def judge(covariances: np.ndarray, stretch: float) -> tuple[np.ndarray, np.ndarray]:
            return self._scores(*self._margins(covariances, stretch))

        return Adaptation(judge, window=self.window, memory=self.memory, **self.rest_)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("model.memory", self.memory, self.window)
        if self.adapt and self.recenter:
            raise InputError("`model.adapt` and re-centring both follow the signal. Choose one.")


def _radius(spread: np.ndarray, width: float = 3) -> float:
    return float(np.median(spread)) + width * robust_deviation(spread)


def _describe_rest(other: np.ndarray) -> dict:
    """Return the mean of the other windows less their artefacts, and how they spread around it."""
    spread = distances(whitener(spd_mean(other)), other)
    mean = spd_mean(other[spread <= _radius(spread)])
    spread = distances(whitener(mean), other)
    return {"mean": mean, "median": float(np.median(spread)), "radius": _radius(spread)}
