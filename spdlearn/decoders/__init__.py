"""Every trial decoder as a scikit-learn estimator, and saved models."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spdlearn.decoders._classical import CSPLDA, MDM, TangentLR
from spdlearn.decoders._learned_band import LearnedBandClassifier
from spdlearn.decoders._trained import TrainedDecoder, load_decoder

if TYPE_CHECKING:
    from spdlearn.decoders._band_spdnet import BandSPDNetClassifier
    from spdlearn.decoders._eegnet import EEGNetClassifier
    from spdlearn.decoders._network import NetworkClassifier
    from spdlearn.decoders._spdnet import CNNSPDNetClassifier, SPDNetClassifier

__all__ = [
    "CSPLDA",
    "MDM",
    "BandSPDNetClassifier",
    "CNNSPDNetClassifier",
    "EEGNetClassifier",
    "LearnedBandClassifier",
    "NetworkClassifier",
    "SPDNetClassifier",
    "TangentLR",
    "TrainedDecoder",
    "load_decoder",
]

# These load torch, so they are imported on first use.
_NETWORKS = {
    "BandSPDNetClassifier": "_band_spdnet",
    "CNNSPDNetClassifier": "_spdnet",
    "EEGNetClassifier": "_eegnet",
    "NetworkClassifier": "_network",
    "SPDNetClassifier": "_spdnet",
}


def __getattr__(name: str) -> Any:
    if name in _NETWORKS:
        return getattr(import_module(f"{__name__}.{_NETWORKS[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
