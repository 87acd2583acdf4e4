"""Networks as plain torch modules, with braindecode's argument names."""

from spdlearn.models._band_spdnet import BandSPDNet
from spdlearn.models._eegnet import EEGNet, import_braindecode
from spdlearn.models._scaled import Scaled
from spdlearn.models._spdnet import CNNSPDNet, SPDNet, SPDNetwork
from spdlearn.models._tsmnet import TSMNet

__all__ = ["BandSPDNet", "CNNSPDNet", "EEGNet", "SPDNet", "TSMNet"]
