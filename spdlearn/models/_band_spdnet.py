"""An SPDNet for small data, behind band-pass filters of two parameters each."""

from collections.abc import Sequence

import torch
from torch import Tensor

from spdlearn.models._spdnet import SPDNetwork
from spdlearn.nn import BandPassConv


class BandSPDNet(SPDNetwork):
    """For each band: covariance, whitening, BiMap and LogEig; then one linear layer.

    With a BiMap as wide as the channels, this is a tangent-space classifier for each band. As a
    plain module it starts at random and whitens nothing. `BandSPDNetClassifier` fits every layer's
    start to the training trials, and its accuracy comes from that.

    Args:
        sfreq: the sampling rate in Hz. None leaves the filters out, for covariances.
        centres, widths, duration: see `BandPassConv`.
        n_times, n_components, shrinkage, eps: see `SPDNet`; there is one block.

    Attributes:
        whitener: (bands, n_chans, n_chans), the inverse square root of each band's training mean.
        emphasis: (bands,), a factor on each band's features, which sets its share of the penalty.
    """

    whitener: Tensor
    emphasis: Tensor

    def __init__(
        self,
        n_chans: int,
        n_outputs: int,
        *,
        sfreq: float | None,
        n_times: int | None = None,
        centres: Sequence[float] = (10.0, 16.0, 24.0),
        widths: Sequence[float] = (4.0, 6.4, 9.6),
        duration: float = 0.5,
        n_components: int = 12,
        shrinkage: float = 0.001,
        eps: float = 1e-4,
    ) -> None:
        filters = None if sfreq is None else BandPassConv(sfreq, centres, widths, duration=duration)
        super().__init__(
            n_chans,
            n_outputs,
            temporal=filters,
            n_components=[n_components],
            shrinkage=shrinkage,
            eps=eps,
            inputs="auto" if filters is None else "trials",
        )
        n_bands = len(self.bimap.weight)
        self.register_buffer("whitener", torch.eye(n_chans).repeat(n_bands, 1, 1))
        self.register_buffer("emphasis", torch.ones(n_bands))

    def _spatial_filters(self) -> Tensor:
        with torch.autocast(self.whitener.device.type, enabled=False):
            return self.whitener @ self.bimap.weight

    def _features(self, projected: Tensor) -> Tensor:
        return super()._features(projected) * self.emphasis.unsqueeze(-1)
