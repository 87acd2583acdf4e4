"""Networks as plain torch modules, with braindecode's argument names."""

from spdlearn.models._band_spdnet import BandSPDNet
from spdlearn.models._eegnet import EEGNet
from spdlearn.models._spdnet import CNNSPDNet, SPDNet

__all__ = ["BandSPDNet", "CNNSPDNet", "EEGNet", "SPDNet"]
