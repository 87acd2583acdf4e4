"""Every trial decoder as a scikit-learn estimator."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spdlearn._base import lazy_exports
from spdlearn.decoders._classical import CSPLDA, MDM, TangentLR
from spdlearn.decoders._decoder import ClassWeight, Decoder
from spdlearn.decoders._filters import FilterBank
from spdlearn.decoders._learned_band import LearnedBandClassifier
from spdlearn.decoders._recenter import (
    InputMap,
    RunningMean,
    needs_sensor_space,
    power,
    riemannian_mean,
)

if TYPE_CHECKING:
    from spdlearn.decoders._band_spdnet import BandSPDNetClassifier
    from spdlearn.decoders._eegnet import EEGNetClassifier
    from spdlearn.decoders._network import NetworkClassifier
    from spdlearn.decoders._spdnet import CNNSPDNetClassifier, SPDNetClassifier
    from spdlearn.saving import TrainedDecoder, load_decoder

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

# Imported on first use: the networks load torch, and saved models belong to a layer above.
__getattr__ = lazy_exports(
    __name__,
    {
        "BandSPDNetClassifier": "._band_spdnet",
        "CNNSPDNetClassifier": "._spdnet",
        "EEGNetClassifier": "._eegnet",
        "NetworkClassifier": "._network",
        "SPDNetClassifier": "._spdnet",
        "TrainedDecoder": "spdlearn.saving",
        "load_decoder": "spdlearn.saving",
    },
)
