"""What a decoder remembers of its training trials, and how it brings new trials into line."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import mne
import numpy as np

from spdlearn._base import DataWarning, InputError
from spdlearn.data import (
    Trials,
    are_covariances,
    as_epochs,
    check_finite,
    checked_array,
    epochs_channels,
    epochs_labels,
    epochs_samples,
    match_channels,
    pick_channels,
    warn_of_bad_channels,
)
from spdlearn.data.preprocessing import rate_ratio, resample


@dataclass(frozen=True)
class Given:
    """Trials as a user gave them, with whatever they tell of themselves. An array tells nothing.

    Attributes:
        X: finite float64, (trials, channels, samples).
        info: describes the channels of `X`.
        all_names: every channel that came, those left out of `X` too.
        demeaned: whether each trial loses its mean before it is trained on.
    """

    X: np.ndarray
    y: np.ndarray | None = None
    info: mne.Info | None = None
    sfreq: float | None = None
    tmin: float | None = None
    all_names: list[str] | None = None
    demeaned: bool = False

    @classmethod
    def read(cls, data: Any, ch_names: Sequence[str] | None = None) -> Self:
        """Take the channels of these names from Epochs or `Trials`, or else the good brain ones."""
        if isinstance(data, cls):
            return data
        if isinstance(data, mne.io.BaseRaw):
            raise InputError(
                "A decoder takes trials, and a Raw is continuous. Cut it with "
                "spdlearn.data.cut_trials or mne.Epochs."
            )
        if isinstance(data, list) and data and all(isinstance(each, Trials) for each in data):
            # scikit-learn has indexed `Trials` one trial at a time.
            X, y = np.stack([each.X for each in data]), np.array([each.y for each in data])
            data = replace(data[0], X=X, y=y)
        if parts := as_epochs(data):
            channels = epochs_channels(parts, ch_names)
            if ch_names is not None:
                warn_of_bad_channels([part.info for part in parts], ch_names)
            X, info = checked_array(epochs_samples(parts, channels)), channels.info
            tmin = float(parts[0].tmin)
            given = cls(X, epochs_labels(parts), info, info["sfreq"], tmin, parts[0].ch_names)
        elif isinstance(data, Trials):
            X, info = checked_array(data.X), data.info
            if ch_names is not None and list(ch_names) != data.ch_names:
                picks = match_channels(ch_names, data.ch_names, source="Trials")
                X, info = pick_channels(X, picks), mne.pick_info(info, picks)
            given = cls(X, data.y, info, data.sfreq, data.tmin, data.ch_names)
        else:
            given = cls(checked_array(data.get_data() if hasattr(data, "get_data") else data))
        check_finite(given.X, "X", given.ch_names)
        return given

    @property
    def ch_names(self) -> list[str] | None:
        return None if self.info is None else list(self.info["ch_names"])

    def at_rate(self, sfreq: float | None) -> np.ndarray:
        """Return the samples, resampled where both rates are known and differ."""
        if sfreq is None or self.sfreq is None or are_covariances(self.X):
            return self.X
        if (ratio := rate_ratio(self.sfreq, sfreq)) != 1:
            warnings.warn(
                f"The trials were resampled from {self.sfreq:g} Hz to the {sfreq:g} Hz that the "
                "decoder was trained at.",
                DataWarning,
                stacklevel=2,
            )
        return resample(self.X, ratio)
