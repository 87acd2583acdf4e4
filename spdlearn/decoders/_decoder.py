"""What every decoder shares: the checks of its input, its labels and its saved state."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from spdlearn._base import DataWarning, InputError, Savable, check_number, listed, take
from spdlearn.data import (
    Trials,
    amplitudes,
    are_covariances,
    as_text,
    check_axes,
    few_of,
    has_offset,
    in_unit_of,
    match_channels,
    mix_channels,
    without_offset,
)
from spdlearn.data.preprocessing import rate_ratio
from spdlearn.decoders._input import Given
from spdlearn.decoders._recenter import InputMap, needs_sensor_space

ClassWeight = Mapping[Any, float] | str | None

# What `_remember` and `_start_fit` learn of the input. A model saved without them has None.
_OF_THE_INPUT = (
    "ch_names_",
    "given_names_",
    "sfreq_",
    "tmin_",
    "gains_",
    "demeans_",
    "amplitudes_",
)
_PLAIN_OFFSET = 10  # times the signal: beyond any slow wave, even in a single trial


class Decoder(Savable, ClassifierMixin, BaseEstimator):
    """A scikit-learn classifier of trials: `mne.Epochs`, `Trials`, or an array.

    A subclass writes `_fit` and `_predict_proba`, which get checked arrays, and lists in `_fitted`
    the attributes that a saved model needs: arrays, or values that JSON can hold. One that fits
    its folds together writes `fit_folds` as this class does, from `_fit_alike`, `_copy_for` and
    `_start_fit`.

    Attributes
    ----------
    classes_ : ndarray, shape (classes,)
        The labels, in the order of the columns of `predict_proba`.
    n_chans_ : int
        The number of channels that it reads.
    ch_names_ : list of str or None
        Their names, by which later Epochs are matched. None after fitting an array.
    sfreq_, tmin_ : float or None
        The rate in Hz, and the first sample's time in seconds from the cue, where they are known.
    gains_ : ndarray, shape (channels,), or None
        Where sensor types are mixed, the fixed factors that bring them to one size.
    demeans_ : bool
        Whether the training trials had an offset, so that every trial loses its mean.
    amplitudes_ : ndarray, shape (channels,)
        The typical size of the training trials, which gives away trials in another unit.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.special import softmax
    >>> from spdlearn.decoders import Decoder
    >>> class NearestPower(Decoder):
    ...     _fitted = ("means_",)
    ...
    ...     def _fit(self, X, y):
    ...         power = np.log(X.var(axis=2))
    ...         self.means_ = np.stack([power[y == k].mean(axis=0) for k in np.unique(y)])
    ...
    ...     def _predict_proba(self, X):
    ...         gaps = np.log(X.var(axis=2))[:, None] - self.means_
    ...         return softmax(-(gaps**2).sum(axis=2), axis=1)
    >>> X, y = np.random.default_rng(0).normal(size=(40, 4, 100)), np.arange(40) % 2
    >>> X[y == 1, 0] *= 2
    >>> NearestPower().fit(X[:30], y[:30]).score(X[30:], y[30:])
    1.0
    """

    _fitted: ClassVar[tuple[str, ...]] = ("classes_", "n_chans_", *_OF_THE_INPUT)
    _takes_covariances: ClassVar[bool] = True

    classes_: np.ndarray
    n_chans_: int
    ch_names_: list[str] | None = None
    given_names_: list[str] | None = None  # with the channels that were left out
    sfreq_: float | None = None
    tmin_: float | None = None
    gains_: np.ndarray | None = None
    demeans_: bool | None = None
    amplitudes_: np.ndarray | None = None

    def fit(self, X: Any, y: ArrayLike | None = None) -> Self:
        """Fit to trials and their labels.

        Parameters
        ----------
        X : mne.Epochs, list of mne.Epochs, Trials or array, shape (trials, channels, samples)
            Of Epochs it takes the good EEG and MEG channels, and remembers their names and their
            rate. Decoders without a temporal filter take covariances too.
        y : array, shape (trials,), optional
            The labels. By default those of the Epochs' events, or of the `Trials`.

        Returns
        -------
        self
        """
        given, trials, labels = self._read_training(X, y)
        self._remember(given)
        self._fit(trials, self._start_fit(trials, labels))
        return self

    def fit_folds(self, X: Any, y: ArrayLike | None, folds: Sequence[np.ndarray]) -> list[Self]:
        """Fit a copy to each of several sets of training trials. This estimator stays as it is.

        Parameters
        ----------
        X : mne.Epochs, Trials or array, shape (trials, channels, samples)
            All the trials, as for `fit`.
        y : array, shape (trials,), or None
            Their labels, as for `fit`.
        folds : list of arrays
            The indices of the trials that each copy trains on.

        Returns
        -------
        list of estimators
            One for each fold.
        """
        return self._fit_alike(X, y, folds, self._fit_each)

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return each trial's class probabilities.

        Parameters
        ----------
        X : mne.Epochs, list of mne.Epochs, Trials or array, shape (trials, channels, samples)
            Named channels are matched by name, in any order. Trials at another rate or in another
            unit than the training trials are converted, with a warning.

        Returns
        -------
        ndarray, shape (trials, classes)
            In the order of `classes_`.
        """
        return self._predict_proba(self._check_like_training(X))

    def predict(self, X: Any) -> np.ndarray:
        """Return each trial's most probable class.

        Parameters
        ----------
        X : mne.Epochs, list of mne.Epochs, Trials or array, shape (trials, channels, samples)
            As for `predict_proba`.

        Returns
        -------
        ndarray, shape (trials,)
        """
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

    def score(
        self, X: Any, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return the share of the trials whose class it predicts.

        Parameters
        ----------
        X : mne.Epochs, list of mne.Epochs, Trials or array, shape (trials, channels, samples)
            As for `predict_proba`.
        y : array, shape (trials,), optional
            The labels. By default those of the Epochs' events, or of the `Trials`.
        sample_weight : array, shape (trials,), optional
            How much each trial counts.

        Returns
        -------
        float
        """
        if y is None:
            check_is_fitted(self, "classes_")
            X = self._read_new(X)
            y = _labels(X, None)
            if set(y.tolist()).isdisjoint(self.classes_.tolist()):
                raise InputError(
                    f"The trials are labelled {listed(np.unique(y))}, and the decoder's classes "
                    f"are {listed(self.classes_)}. Give y as it was given to fit."
                )
        return super().score(X, y, sample_weight)

    def _fit(self, X: np.ndarray, y: np.ndarray) -> None:
        """Fit to checked float64 trials, with `y` as indices into `classes_`."""
        raise NotImplementedError

    def _predict_proba(self, X: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    @property
    def _time_locked(self) -> bool:
        """Whether it matters at what time from the cue a sample lies."""
        return False

    @property
    def _locked_share(self) -> float:
        """How much of it, from 0 to 1, reads waveforms that mean nothing unless cut at a cue."""
        return 0.0

    def _rate(self) -> float:
        """Return the sampling rate, for a decoder that cannot do without it."""
        if self.sfreq_ is None:
            raise InputError("The trials' sampling rate is unknown. Give it as `data.sfreq`.")
        return check_number("data.sfreq", self.sfreq_, 1)

    # Training

    def _read_training(self, X: Any, y: ArrayLike | None) -> tuple[Given, np.ndarray, np.ndarray]:
        """Return what was given, the trials to train on, and their labels."""
        given = self._read_given(X)
        return *self._mended(given, *self._needs(given, given.X)), _labels(given, y)

    def _fit_alike(
        self,
        X: Any,
        y: ArrayLike | None,
        folds: Sequence[np.ndarray],
        fit: Callable[[Given, np.ndarray, np.ndarray, list[np.ndarray]], list[Self]],
    ) -> list[Self]:
        """Return a fitted copy for each fold, whose own trials decide how they are mended.

        `fit` gets what `_read_training` returns, and the folds that decided alike: mostly all.
        """
        given = self._read_given(X)
        labels, everything = _labels(given, y), np.arange(len(given.X))
        alike = defaultdict(list)
        for number, fold in enumerate(folds):
            if not len(own := everything[fold]):
                raise InputError(f"Fold {number} has no trial to train on.")
            alike[self._needs(given, given.X[few_of(own)])].append(number)
        copies: dict[int, Self] = {}
        for needs, numbers in alike.items():
            fitted = fit(*self._mended(given, *needs), labels, [folds[n] for n in numbers])
            copies.update(zip(numbers, fitted, strict=True))
        return [copies[number] for number in range(len(folds))]

    def _fit_each(
        self, given: Given, trials: np.ndarray, labels: np.ndarray, folds: Sequence[np.ndarray]
    ) -> list[Self]:
        copies = [self._copy_for(given) for _ in folds]
        for copy, train in zip(copies, folds, strict=True):
            own = take(trials, train)
            copy._fit(own, copy._start_fit(own, labels[train]))
        return copies

    def _read_given(self, X: Any) -> Given:
        info = getattr(self, "info", None)
        given = self._read(X, None if info is None else info["ch_names"])
        if given.info is None and info is None:
            check_axes(given.X)
        if not given.X.any():
            raise InputError("Every sample of the training trials is zero.")
        return given

    def _needs(self, given: Given, trials: np.ndarray) -> tuple[bool, bool]:
        """Whether these training trials have an offset, and sensor types of unlike sizes."""
        inputs = InputMap() if given.info is None else InputMap.choose(self, given.info)
        return has_offset(trials), inputs.levelling(trials) is not None

    def _mended(self, given: Given, demean: bool, level: bool) -> tuple[Given, np.ndarray]:
        trials = given.X
        if demean:
            _warn_of_offset()
            trials = without_offset(trials)
        if level and (gains := InputMap.choose(self, given.info).gains) is not None:
            trials = mix_channels(np.diag(gains), trials)
        return replace(given, demeaned=demean), trials

    def _check_training(self, X: Any, y: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
        """Return labelled trials in their own units, with the channels that the decoder reads."""
        if not hasattr(self, "classes_"):
            return self._read_training(X, y)[1:]
        given = self._read_new(X)
        return self._aligned(given), _labels(given, y)

    def _remember(self, given: Given) -> None:
        """Record what the trials tell of themselves, or else what the parameters tell of them."""
        sfreq, tmin, info = (getattr(self, name, None) for name in ("sfreq", "tmin", "info"))
        if sfreq and given.sfreq and rate_ratio(given.sfreq, check_number("sfreq", sfreq, 0)) != 1:
            raise InputError(
                f"sfreq={sfreq:g}, but the trials are at {given.sfreq:g} Hz. Leave sfreq out."
            )
        self.gains_ = None if given.info is None else InputMap.choose(self, given.info).gains
        if given.info is None and info is not None and info["nchan"] == given.X.shape[1]:
            given = replace(given, info=info)
        self.ch_names_, self.given_names_ = given.ch_names, given.all_names
        self.sfreq_ = given.sfreq if sfreq is None else sfreq
        self.tmin_ = given.tmin if tmin is None else tmin
        self.demeans_ = given.demeaned

    def _copy_for(self, given: Given) -> Self:
        """Return an unfitted copy that knows these trials, with Python's numbers for NumPy's."""
        copy = clone(self)
        for name, value in copy.get_params(deep=False).items():
            setattr(copy, name, plain(value))
        copy._remember(given)
        return copy

    def _start_fit(self, X: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Record the classes and the channels' sizes, and return the labels as class indices."""
        classes, codes = np.unique(y, return_inverse=True)
        if len(classes) < 2:
            raise InputError(f"Training needs two classes or more, but found {classes.tolist()}.")
        self.classes_, self.n_chans_, self.amplitudes_ = classes, X.shape[1], amplitudes(X)
        return codes

    def _class_weights(self, y: np.ndarray) -> np.ndarray:
        """Return the weight of a trial of each of `classes_`, where `y` holds their indices."""
        wanted = getattr(self, "class_weight", None)
        if wanted is None:
            return np.ones(len(self.classes_))
        if isinstance(wanted, str) and wanted == "balanced":
            counts = np.bincount(y, minlength=len(self.classes_))
            return len(y) / (np.count_nonzero(counts) * counts.clip(min=1))
        if not isinstance(wanted, Mapping):
            raise InputError(
                f"`model.class_weight`={wanted} must be balanced, or a weight for each class."
            )
        classes = [as_text(label) for label in self.classes_.tolist()]
        weights = {as_text(label): weight for label, weight in wanted.items()}
        # A fold may lack a class, so a name is taken for a mistake only if a class has no weight.
        if (unknown := weights.keys() - set(classes)) and set(classes) - weights.keys():
            raise InputError(
                f"`model.class_weight` names {listed(sorted(unknown))}, but the classes are "
                f"{listed(classes)}."
            )
        return np.array(
            [check_number("model.class_weight", weights.get(name, 1), 1e-9) for name in classes]
        )

    # Predicting

    def _check_like_training(self, X: Any) -> np.ndarray:
        """Return trials with the channels, the rate, the times and the unit of the training."""
        check_is_fitted(self, "classes_")
        return self._sized(self._aligned(self._read_new(X)))

    def _sized(self, trials: np.ndarray) -> np.ndarray:
        """Return trials in the unit of the training, with mixed sensor types at one size."""
        trials = mix_channels(self._levelling(trials), trials)
        return trials if self.amplitudes_ is None else in_unit_of(self.amplitudes_, trials)

    def _levelling(self, trials: np.ndarray) -> np.ndarray | None:
        """The matrix that brings these trials' sensor types to one size, if they need it."""
        return InputMap(self.gains_, needs_sensor_space(self)).levelling(trials)

    def _aligned(self, given: Given) -> np.ndarray:
        """Return the channels and the times of the training, without an offset."""
        trials = self._check_channels(given.at_rate(self.sfreq_))
        if self._time_locked and given.tmin is not None:
            trials = self._from_tmin(trials, given.tmin)
        if self.demeans_ and not are_covariances(trials):
            trials = without_offset(trials)
        elif self.demeans_ is not None and has_offset(trials, factor=_PLAIN_OFFSET):
            _warn_of_offset()
            trials = without_offset(trials)
        return trials

    def _check_channels(self, trials: np.ndarray) -> np.ndarray:
        if trials.shape[1] == self.n_chans_:
            return trials
        if self.ch_names_ and self.given_names_ and trials.shape[1] == len(self.given_names_):
            # The whole array of Epochs like those of the training.
            return trials[:, match_channels(self.ch_names_, self.given_names_, source="X")]
        swapped = " Their axes look swapped: use X.transpose(0, 2, 1)."
        raise InputError(
            f"The decoder was fitted on {self.n_chans_} channels, but these trials have "
            f"{trials.shape[1]}.{swapped if trials.shape[2] == self.n_chans_ else ''}"
        )

    def _from_tmin(self, trials: np.ndarray, tmin: float) -> np.ndarray:
        """Crop trials that start before the training trials did, and refuse later ones."""
        if self.tmin_ is None or self.sfreq_ is None:
            return trials
        first = round((self.tmin_ - tmin) * self.sfreq_)
        if not 0 <= first < trials.shape[2]:
            raise InputError(
                f"The decoder was fitted on trials from {self.tmin_:g} s after the cue, and these "
                f"start at {tmin:g} s. Cut them alike."
            )
        return trials[..., first:][..., : getattr(self, "n_times_", None)] if first else trials

    def _read_new(self, X: Any) -> Given:
        """Take the channels of the training by name or, after fitting an array, by their number."""
        given = self._read(X, self.ch_names_)
        names = given.all_names or ()
        if self.ch_names_ is None and given.X.shape[1] != self.n_chans_ == len(names):
            warnings.warn(
                f"The decoder was fitted on an array of {self.n_chans_} channels, so it reads all "
                "of these, the bad ones and those that are no EEG or MEG too. Fit it on the Epochs "
                "to leave them out.",
                DataWarning,
                stacklevel=4,
            )
            return self._read(X, names)
        return given

    def _read(self, X: Any, ch_names: Sequence[str] | None) -> Given:
        given = Given.read(X, ch_names)
        if not self._takes_covariances and are_covariances(given.X) and given.X.any():
            raise InputError(
                f"{type(self).__name__} needs time series, but these trials are covariance "
                "matrices. Use spdnet, band_spdnet, mdm, csp_lda or tangent_lr."
            )
        return given

    # Saving

    def _export(self) -> dict[str, Any]:
        state = super()._export()
        if isinstance(weights := state["params"].get("class_weight"), Mapping):
            state["params"]["class_weight"] = {as_text(k): v for k, v in weights.items()}
        return state

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Self:
        unknown = dict.fromkeys(_OF_THE_INPUT) | {"sfreq_": state["params"].get("sfreq")}
        return super()._restore(state | {"fitted": unknown | state["fitted"]})

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        return tags


def input_of(estimator: Any, trials: Trials) -> Any:
    """Return what to fit an estimator on: ours remember the channels, and others get the array."""
    if isinstance(estimator, Decoder):
        return trials
    if has_offset(trials.X):
        warnings.warn(
            f"The trials have a DC offset that is larger than their signal, and "
            f"{type(estimator).__name__} gets them as they are. Filter them with `data.band`.",
            DataWarning,
            stacklevel=2,
        )
    return trials.X


def plain(value: Any) -> Any:
    """Return NumPy's numbers, which a grid search hands over and torch refuses, as Python's."""
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.ndim < 2):
        return value.tolist()
    return type(value)(map(plain, value)) if type(value) in (list, tuple) else value


def _labels(given: Given, y: ArrayLike | None) -> np.ndarray:
    if y is None and given.y is None:
        raise InputError("An array has no labels of its own. Give y, with one for each trial.")
    labels = np.asarray(given.y if y is None else y)
    if labels.shape != (len(given.X),):
        raise InputError(f"There are {len(given.X)} trials, but labels of shape {labels.shape}.")
    if labels.dtype.kind == "f" and np.isnan(labels).any():
        raise InputError("y holds NaN. Drop the trials that have no label.")
    if y is None and (labels.astype(str) == "").any():
        raise InputError("Some of the trials have no label. Drop them, or give y.")
    return labels


def _warn_of_offset() -> None:
    warnings.warn(
        "The trials have a DC offset that is larger than their signal, so each trial's mean was "
        "removed. They look unfiltered: a band-pass usually decodes better.",
        DataWarning,
        stacklevel=3,
    )
