"""What every decoder shares: the checks of its input, its labels and its saved state."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from spdlearn._base import InputError, Savable
from spdlearn.data import are_covariances


class Decoder(Savable, ClassifierMixin, BaseEstimator):
    """A scikit-learn classifier of trials, (trials, channels, samples) or `mne.Epochs`.

    A subclass writes `_fit` and `_predict_proba`, and lists in `_fitted` the attributes that a
    saved model needs: arrays, or values that JSON can hold.

    Attributes:
        classes_: the labels, in the order of the columns of `predict_proba`.
        n_chans_: the number of channels.
    """

    _fitted: ClassVar[tuple[str, ...]] = ("classes_", "n_chans_")
    _takes_covariances: ClassVar[bool] = True

    classes_: np.ndarray
    n_chans_: int

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit to trials and their labels."""
        trials, labels = self._check_training(X, y)
        self._fit(trials, self._start_fit(trials, labels))
        return self

    def fit_folds(self, X: ArrayLike, y: ArrayLike, folds: Sequence[np.ndarray]) -> list[Self]:
        """Return a fitted copy for each array of training indices. This one stays as it is."""
        trials, labels = self._check_training(X, y)
        return [clone(self).fit(trials[train], labels[train]) for train in folds]

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """Return each trial's class probabilities, (trials, classes)."""
        return self._predict_proba(self._check_like_training(X))

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return each trial's most probable class."""
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

    def _fit(self, X: np.ndarray, y: np.ndarray) -> None:
        """Fit to checked float64 trials, with `y` as indices into `classes_`."""
        raise NotImplementedError

    def _predict_proba(self, X: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _start_fit(self, X: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Record the classes and the channel count, and return the labels as class indices."""
        classes, codes = np.unique(y, return_inverse=True)
        if len(classes) < 2:
            raise InputError(f"Training needs two classes or more, but found {classes.tolist()}.")
        self.classes_, self.n_chans_ = classes, X.shape[1]
        return codes

    def _check_training(self, X: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        trials, labels = self._check_trials(X), np.asarray(y)
        if labels.shape != (len(trials),):
            raise InputError(f"There are {len(trials)} trials, but labels of shape {labels.shape}.")
        if not trials.any():
            raise InputError("Every sample of the training trials is zero.")
        return trials, labels

    def _check_like_training(self, X: ArrayLike) -> np.ndarray:
        """Return trials that this fitted decoder can take."""
        check_is_fitted(self, "classes_")
        return self._check_channels(self._check_trials(X))

    def _check_channels(self, trials: np.ndarray) -> np.ndarray:
        if trials.shape[1] != self.n_chans_:
            raise InputError(
                f"The decoder was fitted on {self.n_chans_} channels, "
                f"but these trials have {trials.shape[1]}."
            )
        return trials

    def _check_trials(self, X: Any) -> np.ndarray:
        trials = np.asarray(X.get_data() if hasattr(X, "get_data") else X, dtype=np.float64)
        if trials.ndim != 3 or 0 in trials.shape:
            raise InputError(f"Expected (trials, channels, samples), but got {trials.shape}.")
        if not (finite := np.isfinite(trials).all(axis=(1, 2))).all():
            raise InputError(
                f"{np.sum(~finite)} of {len(trials)} trials hold NaN or infinite samples, "
                f"first trial {finite.argmin()}. Drop or repair them."
            )
        if not self._takes_covariances and trials.any() and are_covariances(trials):
            raise InputError(
                f"{type(self).__name__} needs time series, but these trials are covariance "
                "matrices. Use spdnet, band_spdnet, mdm, csp_lda or tangent_lr."
            )
        return trials

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        return tags
