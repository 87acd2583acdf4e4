"""The pipeline's parts by name, for arguments and for saved models."""

from typing import Any

import mne
from sklearn.base import BaseEstimator, clone

from spdlearn._base import check_choice
from spdlearn.source._beamformer import Beamformer
from spdlearn.source._features import BandPower, Evoked, Features
from spdlearn.source._inverse import Inverse, Laplacian, Sensors
from spdlearn.source._minimum_norm import MinimumNorm
from spdlearn.source._selection import DirectSelection, RecursiveSelection

INVERSES = {
    "none": Sensors(),
    "laplacian": Laplacian(),
    "mn": MinimumNorm(),
    "weighted_mn": MinimumNorm(depth=0.8),
    "temporal_mn": MinimumNorm(depth=0.8, cutoff=20.0),
    "lcmv": Beamformer(),
}
FEATURES = {"band_power": BandPower(), "evoked": Evoked()}
SELECTIONS = {"recursive": RecursiveSelection, "direct": DirectSelection}

_CLASSES = {type(part).__name__: type(part) for part in (INVERSES | FEATURES).values()}


def default_features(channel_types: list[str]) -> str:
    """Name the paper's features: band power for EEG, and evoked values for MEG alone."""
    return "band_power" if "eeg" in channel_types else "evoked"


def resolve_inverse(inverse: Inverse | str) -> Inverse:
    """Return an unfitted copy of an inverse method, or of the one with this name."""
    if isinstance(inverse, Inverse):
        return clone(inverse)
    check_choice("inverse", inverse, INVERSES)
    return clone(INVERSES[inverse])


def resolve_features(features: Features | str | None, sensors: mne.Info) -> Features:
    """Return the features that were given or named, or else those that suit the sensors."""
    if isinstance(features, Features):
        return features
    name = features or default_features(sensors.get_channel_types())
    check_choice("features", name, FEATURES)
    return FEATURES[name]


def describe(value: Any) -> Any:
    """Return a parameter as a saved model can hold it. Predicting needs none of what is lost."""
    if isinstance(value, mne.Info | mne.Forward | mne.Covariance):
        return None
    if isinstance(value, BaseEstimator):
        if _CLASSES.get(name := type(value).__name__) is not type(value):
            return f"a user's {name}"
        params = value.get_params(deep=False)
        return {"class": name, "params": {key: describe(item) for key, item in params.items()}}
    return value


def rebuild(value: Any) -> Any:
    """Return the parameter that `describe` described."""
    return _CLASSES[value["class"]](**value["params"]) if isinstance(value, dict) else value
