"""SPDNet and CNN-SPDNet as scikit-learn estimators."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spdlearn._base import InputError
from spdlearn.decoders._decoder import ClassWeight
from spdlearn.decoders._filters import FilterBank
from spdlearn.decoders._network import NetworkDecoder
from spdlearn.models import CNNSPDNet, SPDNet
from spdlearn.nn import BiMap


@dataclass(kw_only=True, eq=False, repr=False)
class SPDDecoder(NetworkDecoder):
    """Wraps a network that the fast path can run."""

    shrinkage: float = 0.0
    max_epochs: int = 200
    lr: float = 0.02
    bimap_lr: float = 0.1
    l2: float = 1.0
    batch_size: int | None = None
    patience: int | None = None
    class_weight: ClassWeight = None
    fast: bool = True
    seed: int = 0
    trainer: Mapping[str, Any] | None = None

    # It costs little, and makes a result the same in any unit and on any number of threads.
    _precision = "64-true"

    def _taps(self) -> np.ndarray | None:
        temporal = self.network_.temporal
        return None if temporal is None else temporal.taps.detach().numpy().copy()

    def _filters(self) -> list[FilterBank]:
        spatial, taps = self._spatial_filters(), self._taps()
        if taps is None or self.initial_taps_ is None:
            return [FilterBank(*spatial)]
        return [FilterBank(*each) for each in zip(spatial, taps, self.initial_taps_, strict=True)]

    def _spatial_filters(self) -> np.ndarray:
        """The product of the BiMaps, (filters, channels, components).

        A joint W has a block of rows for each filter.
        """
        weight = self.network_._spatial_filters().detach().numpy()
        for layer in self.network_.deeper:
            if isinstance(layer, BiMap):
                weight = weight @ layer.weight.detach().numpy()
        return weight.reshape(-1, self.n_chans_, weight.shape[-1])


@dataclass(kw_only=True, eq=False, repr=False)
class SPDNetClassifier(SPDDecoder):
    """`spdlearn.models.SPDNet`, on trials or covariances.

    Args:
        n_components, shrinkage, eps: see the network.
        lr, bimap_lr: the first learning rates of the linear layer and of the BiMaps.
        l2: the penalty on the linear layer's weights, as 1 / C of a logistic regression.
        fast: False runs the literal network, which gives the same result more slowly.
        max_epochs, batch_size, patience, seed, trainer: see `NetworkClassifier`. Folds train
            together unless there is a batch size, early stopping or gradient clipping.
    """

    n_components: int | Sequence[int] = 6
    eps: float = 1e-4

    def _build(self) -> SPDNet:
        return SPDNet(
            self.n_chans_,
            len(self.classes_),
            n_components=self.n_components,
            shrinkage=self.shrinkage,
            eps=self.eps,
        )


@dataclass(kw_only=True, eq=False, repr=False)
class CNNSPDNetClassifier(SPDDecoder):
    """`spdlearn.models.CNNSPDNet`, on trials.

    Args:
        sfreq: the trials' sampling rate in Hz.
        n_filters, joint, duration, band: see the network.
        filter_lr: the first learning rate of the taps. The rest is as in `SPDNetClassifier`.
    """

    _takes_covariances = False

    sfreq: float | None = None
    n_filters: int = 1
    n_components: int | Sequence[int] = 6
    joint: bool = False
    duration: float = 0.2
    band: Sequence[float] = (1.0, 40.0)
    eps: float = 1e-4
    filter_lr: float = 0.002

    def _build(self) -> CNNSPDNet:
        return CNNSPDNet(
            self.n_chans_,
            len(self.classes_),
            sfreq=known_rate(self.sfreq_),
            n_filters=self.n_filters,
            n_components=self.n_components,
            joint=self.joint,
            duration=self.duration,
            band=(self.band[0], self.band[1]),
            shrinkage=self.shrinkage,
            eps=self.eps,
        )


def known_rate(sfreq: float | None) -> float:
    if sfreq is None:
        raise InputError(
            "A learned filter needs the sampling rate. Fit it on mne.Epochs, pass sfreq to the "
            "estimator, or put `sfreq` in the .npz file."
        )
    return sfreq
