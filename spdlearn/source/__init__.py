"""Classify cortical sources: head models, inverse methods, features and their selection."""

from spdlearn.source._beamformer import Beamformer
from spdlearn.source._choices import FEATURES, default_features
from spdlearn.source._classifier import SourceClassifier
from spdlearn.source._diagnostics import COUNTS, accuracy_curves, t_maps
from spdlearn.source._features import BandPower, Evoked, Features
from spdlearn.source._head import HeadModel, discrete_sources
from spdlearn.source._inverse import Laplacian, Sensors
from spdlearn.source._minimum_norm import MinimumNorm
from spdlearn.source._selection import DirectSelection, RecursiveSelection

__all__ = [
    "BandPower",
    "Beamformer",
    "DirectSelection",
    "Evoked",
    "HeadModel",
    "Laplacian",
    "MinimumNorm",
    "RecursiveSelection",
    "Sensors",
    "SourceClassifier",
    "accuracy_curves",
    "t_maps",
]
