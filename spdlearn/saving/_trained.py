"""A fitted estimator together with the channels and the preprocessing that it expects."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from spdlearn._base import DataWarning, InputError, Trust, listed, trusting
from spdlearn.data import (
    Preprocessing,
    Recording,
    Trials,
    are_covariances,
    checked_array,
    cut_trials,
    has_offset,
    in_unit_of,
    is_array,
    is_cut,
    make_info,
    match_channels,
    mix_channels,
    opened,
    pick_channels,
    sessions_of,
    trials_to_predict,
    warn_of_bad_channels,
    without_offset,
)
from spdlearn.data.preprocessing import exceeding
from spdlearn.decoders import InputMap, RunningMean, needs_sensor_space
from spdlearn.saving._format import read_model, write_model
from spdlearn.switch import Switch, detect

Window = Sequence[float] | None


@dataclass(frozen=True, kw_only=True, eq=False)
class TrainedDecoder:
    """A fitted estimator with the channels and the preprocessing that it expects.

    `load_decoder` returns one. It takes recordings, Epochs and arrays as they come, and brings
    them to the channels, the rate, the filters and the unit of the training.

    Parameters
    ----------
    estimator : estimator
        Fitted. It takes preprocessed data, in the order of `ch_names`.
    ch_names : list of str
        The channels that it reads.
    sfreq : float or None
        Their rate in Hz, if it is known.
    preprocessing : Preprocessing
        What was done to the training data.
    classes : list of str
        The labels that it predicts; for a switch, the events that it detects.
    origin : dict
        Where it came from: its `model`, `data`, `subject`, `session` and `seed`; and
        `projected`, if projectors were applied to its training data.
    reference : ndarray, shape (channels, channels), optional
        With `align=recenter`, the mean covariance that causal re-centring starts from.
    gains : ndarray, shape (channels,), optional
        With mixed sensor types, the factors that bring the channels to one size.
    array_timing : (float, float), optional
        If it was trained on arrays that `preprocessing` filtered or cropped, their rate in Hz and
        their first sample's time in seconds. New arrays are then filtered and cropped alike.

    Examples
    --------
    >>> from spdlearn.data import Preprocessing, cut_trials, simulate
    >>> from spdlearn.decoders import MDM, TrainedDecoder
    >>> first, second = simulate(sessions=[1], runs=[1, 2], montage=8, rate=100, n_trials=8)
    >>> trials = cut_trials(first, Preprocessing())
    >>> decoder = TrainedDecoder(
    ...     estimator=MDM().fit(trials), ch_names=trials.ch_names, sfreq=trials.sfreq,
    ...     preprocessing=Preprocessing(), classes=trials.classes,
    ... )
    >>> list(decoder.predict_table(second.raw))[3:]
    ['onset_s', 'label', 'predicted', 'p_left_hand', 'p_right_hand']
    """

    estimator: Any
    ch_names: list[str]
    sfreq: float | None
    preprocessing: Preprocessing
    classes: list[str]
    origin: dict[str, Any] = field(default_factory=dict)
    reference: np.ndarray | None = field(default=None, repr=False)
    gains: np.ndarray | None = field(default=None, repr=False)
    array_timing: Sequence[float] | None = field(default=None, repr=False)

    def predict(
        self, data: Any, *, ch_names: Sequence[str] | None = None, window: Window = None
    ) -> Any:
        """Return each trial's class; for a switch, a table of the triggers.

        Epochs, `Trials` and arrays get one answer each, in their order. A recording is cut at its
        cues, or into consecutive windows if it has none. Some may be left out, with a warning:
        `predict_table` says which answer belongs to which cue.

        Parameters
        ----------
        data : array, mne.Epochs, Trials, mne.io.Raw, Recording, path, or a list of recordings
            Recordings and Epochs get the saved preprocessing. `Trials` and an array, (trials,
            channels, samples), are taken as filtered and cropped, unless the decoder was trained
            on arrays that it filtered or cropped itself.
        ch_names : list of str, optional
            The channels of an array, if they are not `self.ch_names`.
        window : (float, float), optional
            Where to cut a recording, in seconds from its cues, for a decoder that was trained on
            trials that came cut.

        Returns
        -------
        ndarray, shape (trials,), or DataFrame
        """
        if self._is_switch:
            return detect(self.estimator, self.preprocessing, data)
        best = self.predict_proba(data, ch_names=ch_names, window=window).argmax(axis=1)
        return self.estimator.classes_[best]

    def predict_proba(
        self, data: Any, *, ch_names: Sequence[str] | None = None, window: Window = None
    ) -> np.ndarray:
        """Return each trial's class probabilities.

        A re-centred decoder whitens each trial by the mean of the earlier ones of its session.

        Parameters
        ----------
        data : array, mne.Epochs, Trials, mne.io.Raw, Recording, path, or a list of recordings
            As for `predict`.
        ch_names : list of str, optional
            The channels of an array, if they are not `self.ch_names`.
        window : (float, float), optional
            Where to cut a recording, for a decoder that was trained on trials that came cut.

        Returns
        -------
        ndarray, shape (trials, classes)
            In the order of `classes`.
        """
        return self._trials_proba(self._read(data, ch_names, window))

    def predict_table(
        self, data: Any, *, ch_names: Sequence[str] | None = None, window: Window = None
    ) -> pd.DataFrame:
        """Return a row for each answer, with the trial that it belongs to.

        Parameters
        ----------
        data : array, mne.Epochs, Trials, mne.io.Raw, Recording, path, or a list of recordings
            As for `predict`.
        ch_names : list of str, optional
            The channels of an array, if they are not `self.ch_names`.
        window : (float, float), optional
            Where to cut a recording, for a decoder that was trained on trials that came cut.

        Returns
        -------
        DataFrame
            The columns are `subject`, `session`, `run`, `onset_s` (the cue's time in its run),
            `label` ("" if it is unknown), `predicted`, and `p_<class>` for each class. For a
            switch, the triggers, as from `predict`.
        """
        if self._is_switch:
            return self.predict(data)
        trials = self._read(data, ch_names, window)
        probabilities, classes = self._trials_proba(trials), self.estimator.classes_
        columns = {"subject": trials.subject, "session": trials.session, "run": trials.run}
        columns |= {"onset_s": trials.onset, "label": trials.y}
        columns["predicted"] = classes[probabilities.argmax(axis=1)]
        columns |= {f"p_{name}": p for name, p in zip(classes, probabilities.T, strict=True)}
        return pd.DataFrame(columns)

    def stream(self, *, weight: float = 1.0) -> Callable[[np.ndarray], np.ndarray]:
        """Return a function from one preprocessed window to its class probabilities.

        It carries the state of causal re-centring, so make a new one for each session.

        Parameters
        ----------
        weight : float
            How much of a trial each window counts for: its step over its length.

        Returns
        -------
        callable
            From (channels, samples) to (classes,).
        """
        inputs = self._inputs
        running = None if self.reference is None else RunningMean(self.reference)
        adapting = self.estimator._stream(weight) if self._adapts else None

        def decode(window: np.ndarray) -> np.ndarray:
            X = self._like_reference(np.asarray(window, dtype=float)[None])
            matrix = inputs.matrix(running.mean if running else None, self.reference)
            mixed = mix_channels(matrix, X)
            probabilities = adapting(mixed) if adapting else self.estimator.predict_proba(mixed)[0]
            if running is not None and X.any():
                running.update(inputs.covariances(X)[0], weight)
            return probabilities

        return decode

    def fine_tune(self, data: Any, **options: Any) -> Self:
        """Return a copy of a network decoder that has trained further on one session's trials.

        Parameters
        ----------
        data : mne.Epochs, Trials, mne.io.Raw, Recording, path, or a list of recordings
            With labels, and preprocessed as for `predict`.
        **options : dict
            `max_epochs` and `stiffness`: see `NetworkClassifier.fine_tune`.

        Returns
        -------
        TrainedDecoder
        """
        if not hasattr(self.estimator, "fine_tune"):
            raise InputError(
                f"Only networks can be fine-tuned, not {type(self.estimator).__name__}."
            )
        data = opened(data)
        trials = cut_trials(data, self._settings_for(data))
        trials = replace(trials, X=self._like_reference(trials.X))
        centre = None if self.reference is None else self._inputs.centre(trials.X)
        X = mix_channels(self._inputs.matrix(centre, self.reference), trials.X)
        estimator = self.estimator.fine_tune(X, trials.y, **options)
        return replace(self, estimator=estimator, reference=centre)

    def save(self, path: str | Path) -> None:
        """Write a safetensors file that `load_decoder` opens.

        Parameters
        ----------
        path : str or Path
            The file, usually ending in ``.safetensors``.
        """
        context = {name: value for name, value in vars(self).items() if name != "estimator"}
        context["preprocessing"] = asdict(self.preprocessing)
        write_model(Path(path), self.estimator, context)

    @property
    def _is_switch(self) -> bool:
        return isinstance(self.estimator, Switch)

    @property
    def _adapts(self) -> bool:
        """Whether the estimator itself adapts to each session's earlier trials."""
        return hasattr(self.estimator, "_stream") and self.estimator.adapt != "none"

    @property
    def _inputs(self) -> InputMap:
        return InputMap(self.gains, needs_sensor_space(self.estimator))

    def _settings_for(self, data: Trials | list[Recording]) -> Preprocessing:
        """The part of the saved preprocessing that is still to be done to these data."""
        settings = replace(
            self.preprocessing, channels=self.ch_names, sfreq=self.sfreq or self.preprocessing.sfreq
        )
        if isinstance(data, Trials) and self.array_timing is None:
            return replace(settings, band=None, window=None, notch=None)
        return settings

    def _read(self, data: Any, ch_names: Sequence[str] | None, window: Window) -> Trials:
        """Return the trials to answer, and warn of those that are left out or beyond `reject`."""
        if self._is_switch:
            raise InputError("A switch gives triggers, not probabilities. Call predict.")
        if is_array(data):
            return self._read_array(checked_array(data), ch_names)
        data = opened(data)
        settings = self._settings_for(data)
        if window is not None:
            if self.preprocessing.window is not None:
                raise InputError("The decoder repeats its saved window. Leave window out.")
            settings = replace(settings, window=window)
        trials = self._trials(data, settings)
        if not is_cut(data) and (lost := [n for n in trials.notes if n.startswith("Dropped")]):
            message = f"{' '.join(lost)} predict_table gives the onset of each answer."
            warnings.warn(message, DataWarning, stacklevel=3)
        return trials

    def _trials(
        self, data: Trials | list[Recording], settings: Preprocessing, source: str = "the data"
    ) -> Trials:
        if not isinstance(data, Trials):
            warn_of_bad_channels([recording.raw.info for recording in data], self.ch_names)
        trials = trials_to_predict(data, settings, source)
        # An array starts at 0 s for want of a time, so only another start of `Trials` is known.
        if settings.window is None and (trials.tmin or not isinstance(data, Trials)):
            trials = self._from_tmin(trials)
        if (beyond := np.flatnonzero(exceeding(trials, settings.reject))).size:
            warnings.warn(
                f"{len(beyond)} of the {len(trials)} trials exceed `data.reject`="
                f"{settings.reject:g}, and would not have been trained on: {listed(beyond)} "
                "(counted from 0). They get an answer all the same.",
                DataWarning,
                stacklevel=4,
            )
        return trials

    def _from_tmin(self, trials: Trials) -> Trials:
        """Start trials that came cut where the training's did, if the estimator depends on it."""
        if trials.is_covariance or not getattr(self.estimator, "_time_locked", False):
            return trials
        as_long = trials.X.shape[2] == getattr(self.estimator, "n_times_", trials.X.shape[2])
        if as_long and self.estimator.tmin_ == 0 and abs(trials.tmin) * (self.sfreq or 0) > 0.5:
            warnings.warn(
                f"These trials start at {trials.tmin:g} s from the cue. The decoder's started at "
                "0 s, or came without times. Unless they were cut alike, its answers are wrong.",
                DataWarning,
                stacklevel=5,
            )
            return trials
        X = self.estimator._from_tmin(trials.X, trials.tmin)
        return trials if X is trials.X else replace(trials, X=X, tmin=self.estimator.tmin_)

    def _read_array(self, X: np.ndarray, ch_names: Sequence[str] | None) -> Trials:
        names = self.ch_names if ch_names is None else list(ch_names)
        if X.shape[1] != len(names):
            swapped = " Transpose it: X.transpose(0, 2, 1)." if X.shape[2] == len(names) else ""
            raise InputError(
                f"Expected (trials, {len(names)}, samples), but got {X.shape}.{swapped}"
            )
        X = pick_channels(X, match_channels(self.ch_names, names, source="the array"))
        unknown, ones = np.full(len(X), ""), np.full(len(X), "1")
        info = make_info(self.ch_names, self.sfreq or 1.0)
        trials = Trials(X, unknown, ones, ones, ones, np.full(len(X), np.nan), info, self.sfreq)
        if self.array_timing is None:
            return trials
        trials = replace(trials, sfreq=self.array_timing[0], tmin=self.array_timing[1])
        return self._trials(trials, self._settings_for(trials), "the array")

    def _like_reference(self, X: np.ndarray) -> np.ndarray:
        """Mend an offset or a unit before re-centring, which the estimator could only after it."""
        if self.reference is None or X.shape[1] != len(self.reference):
            return X
        if getattr(self.estimator, "demeans_", False) and not are_covariances(X):
            X = without_offset(X)
        elif has_offset(X):
            return X
        sizes = np.sqrt(np.diag(self.reference))
        return in_unit_of(sizes if self.gains is None else sizes / self.gains, X)

    def _trials_proba(self, trials: Trials) -> np.ndarray:
        probabilities = np.empty((len(trials), len(self.estimator.classes_)))
        for index in sessions_of(trials).values():
            probabilities[index] = self._session_proba(trials.X[index])
        return probabilities

    def _session_proba(self, X: np.ndarray) -> np.ndarray:
        if self.reference is None and not self._adapts:
            return self.estimator.predict_proba(mix_channels(self._inputs.matrix(None, None), X))
        return np.stack(list(map(self.stream(), self._like_reference(X))))


def load_decoder(path: str | Path, *, trust: Trust = None) -> TrainedDecoder:
    """Open a saved model. The file holds no code, and imports none unless you trust it.

    Parameters
    ----------
    path : str or Path
        A model's ``.safetensors`` file, or a result folder that holds only one.
    trust : str, class or list of those, optional
        Networks and decoders that the file may name, such as "my_package.MyNet". spdlearn's,
        braindecode's and spd_learn's need no mention. Any other is refused before it is imported.

    Returns
    -------
    TrainedDecoder
        The fitted estimator, with the channels and the preprocessing that it expects.
    """
    path = Path(path).expanduser()
    if path.is_dir():
        models = sorted([*path.glob("models/*.safetensors"), *path.glob("*.safetensors")])
        if len(models) != 1:
            names = listed(str(model.relative_to(path)) for model in models) or "none"
            raise InputError(f"{path} is a folder. Name one saved model in it: it has {names}.")
        (path,) = models
    with trusting(trust):
        estimator, context = read_model(path)
    # A model from before `proj` existed was trained without the projectors.
    context["preprocessing"] = Preprocessing(**{"proj": False} | context["preprocessing"])
    return TrainedDecoder(estimator=estimator, **context)
