"""The Riemannian brain-switch."""

import warnings
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from spdlearn._base import DataWarning, InputError, check_number
from spdlearn.switch._calibration import robust_deviation
from spdlearn.switch._detector import Follower, Judge
from spdlearn.switch._distances import distances, spd_mean, whitener
from spdlearn.switch._following import Adaptation
from spdlearn.switch._switch import Switch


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

    _fitted: ClassVar[tuple[str, ...]] = (*("specific_mean_", "other_mean_", "radius_", "rest_"),)

    def _fit_rule(self, specific: np.ndarray, other: np.ndarray) -> None:
        self.specific_mean_ = spd_mean(specific)
        self.radius_ = _radius(distances(whitener(self.specific_mean_), specific))
        inside = distances(whitener(self.specific_mean_), other) < self.radius_
        self.other_mean_ = spd_mean(other[inside]) if inside.any() else None
        if not inside.any():
            warnings.warn(
                "No window outside the attempts lies in the region of interest, so the region "
                "alone decides. Check that the attempts are not marked by an artefact.",
                DataWarning,
                stacklevel=2,
            )
        self._factorise()
        self.rest_ = _describe_rest(other) if self.adapt else None

    def _margins(
        self, covariances: np.ndarray, stretch: float = 1.0
    ) -> tuple[np.ndarray, np.ndarray]:
        radius, both = stretch * self.radius_, np.full((len(covariances), 2), np.nan)
        both[:, : len(self._whiteners)] = distances(self._whiteners, covariances[:, None])
        margins = (radius if self.other_mean_ is None else both[:, 1]) - both[:, 0]
        return np.where(both[:, 0] < radius, margins, -np.inf), both

    def _rule(self) -> Judge | Follower:
        if self.rest_ is None:
            return super()._rule()

        def judge(covariances: np.ndarray, stretch: float) -> tuple[np.ndarray, np.ndarray]:
            return self._scores(*self._margins(covariances, stretch))

        return Adaptation(judge, window=self.window, memory=self.memory, **self.rest_)

    def _factorise(self) -> Self:
        means = (self.specific_mean_, self.other_mean_)
        self._whiteners = np.array([whitener(mean) for mean in means if mean is not None])
        return self

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Self:
        return super()._restore(state)._factorise()

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("model.memory", self.memory, self.window)
        if self.adapt and self.recenter:
            raise InputError("`model.adapt` and align=recenter both follow the signal. Choose one.")


def _radius(spread: np.ndarray) -> float:
    return float(np.median(spread)) + 3 * robust_deviation(spread)


def _describe_rest(other: np.ndarray) -> dict:
    """Return the mean of the other windows less their artefacts, and how they spread around it."""
    spread = distances(whitener(spd_mean(other)), other)
    mean = spd_mean(other[spread <= _radius(spread)])
    spread = distances(whitener(mean), other)
    return {"mean": mean, "median": float(np.median(spread)), "radius": _radius(spread)}
