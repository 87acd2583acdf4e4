"""Networks as plain torch modules, with braindecode's argument names."""

from spdlearn.models._band_spdnet import BandSPDNet
from spdlearn.models._eegnet import EEGNet
from spdlearn.models._scaled import Scaled
from spdlearn.models._spdnet import CNNSPDNet, SPDNet, SPDNetwork

__all__ = ["BandSPDNet", "CNNSPDNet", "EEGNet", "SPDNet"]
