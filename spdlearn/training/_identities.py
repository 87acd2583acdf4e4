"""Exact ways to the first BiMap's output that filter no trial.

Each is prepared once from the trials. It then maps M networks' taps, (M, I, L), and spatial
filters, (M, maps, size, d), to Wᵀ Σ W for some of the trials, (M, n, maps, d, d).
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable
from torch.nn.functional import pad

from spdlearn.geometry import matmul, unvech, vech
from spdlearn.nn import fast_length

Index = slice | Tensor

_BLOCK = 32  # trials that are prepared at a time, which bounds the scratch memory


class Sizes(NamedTuple):
    """What the cost of an identity depends on."""

    n_trials: int
    n_chans: int
    n_times: int
    n_taps: int
    n_filters: int  # over all the networks that train together
    n_components: int

    @property
    def n_pairs(self) -> int:
        return self.n_chans * (self.n_chans + 1) // 2

    @property
    def n_fft(self) -> int:
        return fast_length(self.n_times + self.n_taps - 1)


class Identity(ABC):
    """Holds `table`, which has a row for each trial, and `power`, its mean over the channels."""

    table: Tensor
    power: Tensor

    @abstractmethod
    def project(self, taps: Tensor, filters: Tensor, index: Index) -> Tensor: ...

    @abstractmethod
    def mean_eigenvalue(self, taps: Tensor, index: Index) -> Tensor:
        """tr(Σ) / C behind each filter, (M, n, I), which shrinkage needs."""

    @abstractmethod
    def scratch(self, sizes: Sizes) -> int:
        """How many numbers the largest intermediate holds for one trial."""

    def to(self, device: torch.device) -> Self:
        self.table, self.power = self.table.to(device), self.power.to(device)
        return self


class Covariances(Identity):
    """Without a temporal filter, the covariances never change."""

    def __init__(self, covariances: Tensor) -> None:
        self.table = covariances
        self.power = covariances.diagonal(dim1=-2, dim2=-1).mean(-1)

    def project(self, taps: Tensor, filters: Tensor, index: Index) -> Tensor:
        covariances = self.table[index]
        half = torch.einsum("nab,mibd->minda", covariances, filters)
        projected = half.flatten(2, 3) @ filters
        return projected.unflatten(2, half.shape[2:4]).transpose(1, 2)

    def mean_eigenvalue(self, taps: Tensor, index: Index) -> Tensor:
        return self.power[index][None, :, None]

    def scratch(self, sizes: Sizes) -> int:
        return sizes.n_filters * sizes.n_chans * sizes.n_components


class Lags(Identity):
    """Y Yᵀ = Σ_τ r[τ] S[τ], for the filter's autocorrelation r and the lagged covariances S.

    An epoch's cost does not depend on the length of the trials.
    """

    def __init__(self, trials: Tensor, factor: float, sizes: Sizes, dtype: torch.dtype) -> None:
        n_times, n_taps = sizes.n_times, sizes.n_taps
        self.table = trials.new_zeros((len(trials), sizes.n_pairs, n_taps), dtype=dtype)
        self.power = trials.new_zeros((len(trials), n_taps), dtype=dtype)
        for start in range(0, len(trials), _BLOCK):
            rows = slice(start, start + _BLOCK)
            block = (trials[rows] * (factor / (n_times + n_taps - 2) ** 0.5)).to(dtype)
            for lag in range(min(n_taps, n_times)):
                product = block[..., : n_times - lag] @ block[..., lag:].mT
                both_ways = product + product.mT if lag else product
                self.table[rows, :, lag] = vech(both_ways)
                self.power[rows, lag] = both_ways.diagonal(dim1=-2, dim2=-1).mean(-1)

    @staticmethod
    def cost(sizes: Sizes) -> float:
        """An epoch's time for one trial, in multiply-adds."""
        outputs = sizes.n_components * (sizes.n_components + 1) / 2
        # Reading a number of the table costs about as much as a dozen products with it.
        return sizes.n_pairs * (
            sizes.n_taps * (sizes.n_filters + 12) + 3 * sizes.n_filters * outputs
        )

    def project(self, taps: Tensor, filters: Tensor, index: Index) -> Tensor:
        lagged = self.table[index]
        covariances = matmul(lagged, _autocorrelation(taps).flatten(0, 1).T).permute(2, 0, 1)
        projected = matmul(covariances.contiguous(), _congruence_matrix(filters).flatten(0, 1))
        return unvech(projected.unflatten(0, taps.shape[:2]).transpose(1, 2))

    def mean_eigenvalue(self, taps: Tensor, index: Index) -> Tensor:
        return self.power[index] @ _autocorrelation(taps).mT

    def scratch(self, sizes: Sizes) -> int:
        return sizes.n_filters * sizes.n_pairs


class Spectra(Identity):
    """Wᵀ(h ∗ X) = h ∗ (WᵀX), so only the components are filtered.

    By Parseval's theorem that is done on the trials' spectra, which are no larger than the
    trials, and which need no transform in an epoch.
    """

    def __init__(self, trials: Tensor, factor: float, sizes: Sizes, dtype: torch.dtype) -> None:
        self.n_fft = sizes.n_fft
        n_bins = self.n_fft // 2 + 1
        # Every bin but the first and the last also stands for its negative frequency.
        counts = pad(trials.new_full((n_bins - 2,), 2.0), (1, 1), value=1.0)
        weights = factor * (counts / (self.n_fft * (sizes.n_times + sizes.n_taps - 2))).sqrt()
        self.table = trials.new_empty((len(trials), sizes.n_chans, 2 * n_bins), dtype=dtype)
        self.power = trials.new_empty((len(trials), n_bins), dtype=dtype)
        for start in range(0, len(trials), _BLOCK):
            rows = slice(start, start + _BLOCK)
            spectra = torch.view_as_real(torch.fft.rfft(trials[rows], self.n_fft) * weights)
            self.table[rows] = spectra.flatten(-2)
            self.power[rows] = spectra.square().sum(-1).mean(-2)

    @staticmethod
    def cost(sizes: Sizes) -> float:
        """An epoch's time for one trial, in multiply-adds."""
        signals = sizes.n_filters * sizes.n_components
        # The constant stands for the elementwise passes over the components.
        return signals * sizes.n_fft * (sizes.n_chans + 3 * sizes.n_components + 40)

    def project(self, taps: Tensor, filters: Tensor, index: Index) -> Tensor:
        spectra = self.table[index]
        joint = filters.shape[1] != taps.shape[1]
        filters = filters.reshape(*taps.shape[:2], spectra.shape[1], -1)
        rows = filters.mT.flatten(0, 2).expand(len(spectra), -1, -1)
        components = torch.bmm(rows, spectra).unflatten(1, filters.mT.shape[:3])
        if joint:
            responses = torch.fft.rfft(taps, self.n_fft).unsqueeze(-2)
            filtered = torch.view_as_complex(components.unflatten(-1, (-1, 2))) * responses
            summed = torch.view_as_real(filtered.sum(2, keepdim=True)).flatten(-2)
            return (summed @ summed.mT).transpose(0, 1)
        gains = self._gains(taps).repeat_interleave(2, dim=-1)
        return _WeightedGram.apply(components, gains).transpose(0, 1)

    def mean_eigenvalue(self, taps: Tensor, index: Index) -> Tensor:
        return self.power[index] @ self._gains(taps).mT

    def scratch(self, sizes: Sizes) -> int:
        return sizes.n_filters * sizes.n_components * sizes.n_fft

    def _gains(self, taps: Tensor) -> Tensor:
        return torch.view_as_real(torch.fft.rfft(taps, self.n_fft)).square().sum(-1)


class _WeightedGram(torch.autograd.Function):
    """Z diag(g) Zᵀ for Z (n, ..., d, F) and g (..., F), in half of autograd's passes over Z."""

    @staticmethod
    def forward(ctx: Any, signals: Tensor, gains: Tensor) -> Tensor:
        ctx.save_for_backward(signals, gains)
        return (signals * gains.unsqueeze(-2)) @ signals.mT

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor]:
        signals, gains = ctx.saved_tensors
        mixed = (gradient + gradient.mT) @ signals
        to_gains = (mixed * signals).sum(0).sum(-2) / 2
        return mixed.mul_(gains.unsqueeze(-2)), to_gains


def _autocorrelation(taps: Tensor) -> Tensor:
    n_taps = taps.shape[-1]
    shifted = pad(taps, (0, n_taps - 1)).unfold(-1, n_taps, 1)
    return (shifted @ taps.unsqueeze(-1)).squeeze(-1)


def _congruence_matrix(filters: Tensor) -> Tensor:
    """The matrix that takes vech(Σ) to vech(Wᵀ Σ W)."""
    size, width = filters.shape[-2:]
    rows, columns = torch.tril_indices(size, size, device=filters.device)
    first, second = torch.tril_indices(width, width, device=filters.device)
    left, right = filters.index_select(-1, first), filters.index_select(-1, second)
    products = left.index_select(-2, rows) * right.index_select(-2, columns)
    products = products + left.index_select(-2, columns) * right.index_select(-2, rows)
    weights = vech(filters.new_ones(size, size))[:, None] * vech(filters.new_ones(width, width))
    return products * (weights / 2)
