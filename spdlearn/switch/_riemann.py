"""The Riemannian brain-switch."""

import warnings
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from spdlearn._base import DataWarning
from spdlearn.switch._calibration import Calibration
from spdlearn.switch._distances import distances, spd_mean, whitener
from spdlearn.switch._region import RegionSwitch


@dataclass(kw_only=True, eq=False, repr=False)
class RiemannSwitch(RegionSwitch):
    """A push button worked by one mental activity in continuous EEG, by Riemannian distances.

    G_s is the Riemannian mean of the windows of the activity. The region of interest is the ball
    around it of radius ε = m + 3s, from the median and the robust deviation of their distances to
    it. G_n is the mean of the other windows inside the region. A window P is specific when
    δ(G_s, P) < ε and δ(G_s, P) < δ(G_n, P), so artefacts, which lie far away, never are.

    Its samples are runs: each an `mne.io.Raw`, a `Recording`, or an array of (channels, samples).
    `fit` calibrates, `predict` gives the triggers' times, and `stream` a detector for live use.

    Parameters
    ----------
    classes : list of str, default=None
        The annotations that mark attempts at the activity. None takes them all.
    channels : list of str, default=None
        The channels to use; None takes every EEG and MEG channel. For arrays, the rows' names.
    band : (float, float) or None, default=(8, 30)
        The causal band-pass, in Hz.
    reference : "average" or list of str, default=None
        A new reference for the EEG channels.
    notch : float, default=None
        The mains frequency in Hz, to take out with its harmonics.
    sfreq : float, default=None
        The sampling rate of runs that are arrays, in Hz.
    window : float, default=1
        The seconds of signal in a covariance.
    step : float, default=0.125
        The seconds between two decisions.
    dwell : float, default=1
        The seconds of specific decisions in a row that fire the switch.
    refractory : float, default=1
        The seconds of other decisions in a row that re-arm it.
    evidence : bool, default=False
        Sum the windows' scores, in place of counting decisions in a row.
    threshold : float, default=0
        How far past the boundary a specific window lies, in standard deviations of the
        calibration's scores. A higher one fires less.
    max_fp_per_min : float, default=None
        Choose the threshold, by cross-validation inside the calibration, to allow this many false
        triggers a minute: in the runs with attempts and, separately, in any runs of rest.
    attempt_duration : float, default=None
        The seconds that each attempt lasts. None takes its annotation's duration.
    recenter : bool, default=False
        Whiten each session by its own mean in training, and by a running mean in use.
    adapt : bool, default=False
        Follow the resting signal during use, without labels. It excludes `recenter`.
    memory : float, default=60
        The time constant of `adapt`, in seconds.

    Attributes
    ----------
    ch_names_ : list of str
        The rows of the arrays that it takes once fitted.
    sfreq_ : float
        Their sampling rate.
    filters_ : ndarray, shape (n_components, n_channels)
        The spatial filters that reference and whiten. The decision is taken on their output.
    threshold_ : float
        The threshold in use.
    specific_mean_ : ndarray, shape (n_components, n_components)
        G_s.
    other_mean_ : ndarray, shape (n_components, n_components), or None
        G_n. None if no other window lay inside the region, which then decides alone.
    radius_ : float
        ε.

    References
    ----------
    Barachant, Bonnet, Congedo and Jutten, "Réalisation d'un Brain-Switch EEG par Géométrie
    Riemannienne", GRETSI 2011.

    Examples
    --------
    >>> from spdlearn.data import simulate
    >>> from spdlearn.switch import RiemannSwitch
    >>> first, second = simulate(
    ...     sessions=[1], runs=[1, 2], n_classes=1, n_trials=8, montage=6, rate=128, erd=0.9
    ... )
    >>> switch = RiemannSwitch().fit(first.raw)
    >>> second.raw.annotations.onset[:3].round(1).tolist()  # attempts of 4 s
    [4.0, 11.1, 18.8]
    >>> switch.predict(second.raw)[:3].round(1).tolist()
    [6.0, 12.1, 20.1]
    """

    _fitted: ClassVar[tuple[str, ...]] = ("other_mean_",)

    def _fit_rule(self, calibration: Calibration) -> None:
        other = calibration.covariances[calibration.other, 0]
        self._fit_region(calibration.covariances[calibration.specific, 0], other)
        inside = self._inside(other)
        self.other_mean_ = spd_mean(other[inside]) if inside.any() else None
        if not inside.any():
            warnings.warn(
                "No window outside the attempts lies in the region of interest, so the region "
                "alone decides. Check that the attempts are not marked by an artefact.",
                DataWarning,
                stacklevel=2,
            )
        self._factorise()

    def _margins(
        self, covariances: np.ndarray, stretch: float = 1.0
    ) -> tuple[np.ndarray, np.ndarray]:
        radius, both = stretch * self.radius_, np.full((len(covariances), 2), np.nan)
        # The axis of the one band broadcasts against that of the means.
        both[:, : len(self._whiteners)] = distances(self._whiteners, covariances)
        to_specific, to_other = both.T
        margins = (radius if self.other_mean_ is None else to_other) - to_specific
        return np.where(to_specific < radius, margins, -np.inf), both

    def _factorise(self) -> Self:
        means = (self.specific_mean_, self.other_mean_)
        self._whiteners = np.array([whitener(mean) for mean in means if mean is not None])
        return self

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Self:
        return super()._restore(state)._factorise()
