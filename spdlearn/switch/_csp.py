"""The paper's baseline: a switch of common spatial patterns and linear discriminant analysis."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.linalg import eigh
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from spdlearn._base import check_number
from spdlearn.switch._calibration import Calibration
from spdlearn.switch._switch import Switch


@dataclass(kw_only=True, eq=False, repr=False)
class CSPSwitch(Switch):
    """A push button worked by one mental activity in continuous EEG, by CSP and LDA.

    It is the baseline of the Riemannian switch, on the same windows, and has no defence against
    artefacts. The common spatial patterns solve Σ_s w = λ (Σ_s + Σ_n) w for the mean covariances of
    the activity and of the other windows. Linear discriminant analysis takes the logarithm of the
    power that each lets through.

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
    n_pairs : int, default=3
        The spatial filters taken from each end of the spectrum of λ.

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
    csp_ : ndarray, shape (n_components, 2 * n_pairs)
        The filters w, as columns.
    coef_ : ndarray, shape (2 * n_pairs,)
        The discriminant's weights.
    intercept_ : float
        Its offset.

    References
    ----------
    Barachant, Bonnet, Congedo and Jutten, "Réalisation d'un Brain-Switch EEG par Géométrie
    Riemannienne", GRETSI 2011.

    Examples
    --------
    >>> from spdlearn.data import simulate
    >>> from spdlearn.switch import CSPSwitch
    >>> first, second = simulate(
    ...     sessions=[1], runs=[1, 2], n_classes=1, n_trials=8, montage=6, rate=128, erd=0.9
    ... )
    >>> switch = CSPSwitch().fit(first.raw)
    >>> second.raw.annotations.onset[:3].round(1).tolist()  # attempts of 4 s
    [4.0, 11.1, 18.8]
    >>> switch.predict(second.raw)[:3].round(1).tolist()
    [6.9, 12.0, 20.0]
    """

    n_pairs: int = 3

    _fitted: ClassVar[tuple[str, ...]] = ("csp_", "coef_", "intercept_")

    def _fit_rule(self, calibration: Calibration) -> None:
        specific = calibration.covariances[calibration.specific, 0]
        other = calibration.covariances[calibration.other, 0]
        mean = specific.mean(axis=0)
        vectors = eigh(mean, mean + other.mean(axis=0))[1]
        self.csp_ = np.delete(vectors, slice(self.n_pairs, -self.n_pairs), axis=1)
        features = np.concatenate([self._features(other), self._features(specific)])
        labels = np.repeat([0, 1], [len(other), len(specific)])
        lda = LinearDiscriminantAnalysis().fit(features, labels)
        self.coef_, self.intercept_ = lda.coef_[0], float(lda.intercept_[0])

    def _margins(self, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        margins = self._features(covariances[:, 0]) @ self.coef_ + self.intercept_
        return margins, np.full((len(margins), 2), np.nan)

    def _features(self, covariances: np.ndarray) -> np.ndarray:
        return np.log((covariances @ self.csp_ * self.csp_).sum(axis=1))

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("model.n_pairs", self.n_pairs, 1, whole=True)
