"""Exact ways to the first BiMap's output that filter no trial.

Each is prepared once from the trials. It then maps M networks' taps, (M, I, L), and spatial
filters, (M, maps, size, d), to Wᵀ Σ W for some of the trials, (M, n, maps, d, d).
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from spdlearn._linalg import TILE
from spdlearn.geometry import matmul, transform, unvech, vech
from spdlearn.nn import fast_length
from spdlearn.training._budget import memory_budget
from spdlearn.training._passes import (
    FilteredGram,
    Mix,
    PackedCongruence,
    components_of,
    runs_in_kernel,
)

Index = slice | Tensor

_BLOCK = 16  # trials that are prepared at a time, which bounds the scratch memory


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
    def n_tiles(self) -> int:
        """How many tiles the pairs of channels fill."""
        return -(-self.n_pairs // TILE)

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

    def to(self, device: torch.device) -> None:
        """Move to a device. A table too large for it stays, and travels a chunk at a time."""
        self.power = self.power.to(device)
        if device.type != "cuda" or self.table.nbytes <= memory_budget([device]):
            self.table = self.table.to(device)

    def _rows(self, index: Index) -> Tensor:
        return self.table[index].to(self.power.device)


class Covariances(Identity):
    """Without a temporal filter, the covariances never change."""

    def __init__(self, covariances: Tensor) -> None:
        self.table = covariances
        self.power = covariances.diagonal(dim1=-2, dim2=-1).mean(-1)

    def project(self, taps: Tensor, filters: Tensor, index: Index) -> Tensor:
        return transform(filters.mT.unsqueeze(1), self._rows(index).unsqueeze(1))

    def mean_eigenvalue(self, taps: Tensor, index: Index) -> Tensor:
        return self.power[index][None, :, None]

    def scratch(self, sizes: Sizes) -> int:
        return sizes.n_filters * sizes.n_chans * sizes.n_components


class Lags(Identity):
    """Y Yᵀ = Σ_τ r[τ] S[τ], for the filter's autocorrelation r and the lagged covariances S.

    An epoch's cost does not depend on the length of the trials. The table holds vech(S[τ]), padded
    with zeros and cut into tiles: (trials, tiles, lags, TILE).
    """

    def __init__(self, trials: Tensor, factor: float, sizes: Sizes, dtype: torch.dtype) -> None:
        # S is a cosine transform of the cross-spectra, which is a quarter of the products in time.
        lags = torch.arange(sizes.n_taps, dtype=torch.float64, device=trials.device)
        bins = torch.arange(sizes.n_fft // 2 + 1, dtype=torch.float64, device=trials.device)
        cosines = 2 * torch.cos(2 * math.pi / sizes.n_fft * bins[:, None] * lags)
        cosines[:, 0] = 1  # every other lag also stands for its negative
        cosines = cosines.to(dtype)
        weights = vech(cosines.new_ones(sizes.n_chans, sizes.n_chans))
        diagonal = (weights == 1).nonzero()[:, 0]

        self.table = _large_empty((len(trials), sizes.n_tiles, sizes.n_taps, TILE), like=cosines)
        self.power = cosines.new_empty((len(trials), sizes.n_taps))
        scratch = cosines.new_zeros((_BLOCK, sizes.n_tiles * TILE, sizes.n_taps))
        for start in range(0, len(trials), _BLOCK):
            rows = slice(start, start + _BLOCK)
            spectra = _weighted_spectra(trials[rows], factor, sizes).to(dtype)
            real, imaginary = spectra[..., 0].contiguous(), spectra[..., 1].contiguous()
            lagged = scratch[: len(spectra)]
            for i in range(sizes.n_chans):  # row i of the lower triangle
                cross = real[:, i, None] * real[:, : i + 1]
                cross.addcmul_(imaginary[:, i, None], imaginary[:, : i + 1])
                pairs = slice(i * (i + 1) // 2, (i + 1) * (i + 2) // 2)
                torch.mul(matmul(cross, cosines), weights[pairs, None], out=lagged[:, pairs])
            self.table[rows] = lagged.unflatten(1, (-1, TILE)).mT
            self.power[rows] = lagged[:, diagonal].mean(1)

    @staticmethod
    def cost(sizes: Sizes, n_epochs: int, chunk: int, dtype: torch.dtype) -> float:
        """An epoch's time for one trial, in the multiply-adds of `Spectra.cost`.

        The factors were measured. Outside the kernel the projection needs a matrix, which a chunk
        of trials shares. The epochs share the preparation.
        """
        signals = sizes.n_filters * sizes.n_components
        if runs_in_kernel(torch.empty(0, dtype=dtype, device="cpu")):
            projection = 5.5 * signals
        else:
            projection = signals * (sizes.n_components + 1) * (0.75 + 90 / chunk)
        table = 0.6 * sizes.n_taps * (sizes.n_filters + 8)
        preparation = sizes.n_fft * (sizes.n_taps + 30) / 4 / max(n_epochs, 1)
        return sizes.n_pairs * (table + projection + preparation)

    def project(self, taps: Tensor, filters: Tensor, index: Index) -> Tensor:
        lagged = self._rows(index)
        covariances = Mix.apply(lagged.flatten(0, 1), _autocorrelation(taps).flatten(0, 1))
        covariances = covariances.reshape(len(covariances), len(lagged), -1)
        if runs_in_kernel(covariances):
            projected = PackedCongruence.apply(covariances, filters.flatten(0, 1))
        else:
            projected = unvech(matmul(covariances, _congruence_matrix(filters).flatten(0, 1)))
        return projected.unflatten(0, taps.shape[:2]).transpose(1, 2)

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
        self.table = trials.new_empty((len(trials), sizes.n_chans, 2 * n_bins), dtype=dtype)
        self.power = trials.new_empty((len(trials), n_bins), dtype=dtype)
        for start in range(0, len(trials), _BLOCK):
            rows = slice(start, start + _BLOCK)
            spectra = _weighted_spectra(trials[rows], factor, sizes)
            self.table[rows] = spectra.flatten(-2)
            self.power[rows] = spectra.square().sum(-1).mean(-2)

    @staticmethod
    def cost(sizes: Sizes) -> float:
        """An epoch's time for one trial, in multiply-adds."""
        signals = sizes.n_filters * sizes.n_components
        # The constant stands for the elementwise passes over the components.
        return signals * sizes.n_fft * (sizes.n_chans + 3 * sizes.n_components + 40)

    def project(self, taps: Tensor, filters: Tensor, index: Index) -> Tensor:
        spectra = self._rows(index)
        joint = filters.shape[1] != taps.shape[1]
        filters = filters.reshape(*taps.shape[:2], spectra.shape[1], -1)
        if joint:
            components = components_of(filters.mT, spectra)
            responses = torch.fft.rfft(taps, self.n_fft).unsqueeze(-2)
            filtered = torch.view_as_complex(components.unflatten(-1, (-1, 2))) * responses
            summed = torch.view_as_real(filtered.sum(2, keepdim=True)).flatten(-2)
            return (summed @ summed.mT).transpose(0, 1)
        gains = self._gains(taps).repeat_interleave(2, dim=-1)
        return FilteredGram.apply(spectra, filters.mT.contiguous(), gains).transpose(0, 1)

    def mean_eigenvalue(self, taps: Tensor, index: Index) -> Tensor:
        return self.power[index] @ self._gains(taps).mT

    def scratch(self, sizes: Sizes) -> int:
        return sizes.n_filters * sizes.n_components * sizes.n_fft

    def _gains(self, taps: Tensor) -> Tensor:
        return torch.view_as_real(torch.fft.rfft(taps, self.n_fft)).square().sum(-1)


def _large_empty(shape: tuple[int, ...], like: Tensor) -> Tensor:
    """NumPy asks Linux for huge pages, which are quicker to fill and to sweep. torch does not."""
    if like.is_cpu:
        return torch.from_numpy(np.empty(shape, like.numpy().dtype))
    return like.new_empty(shape)


def _weighted_spectra(trials: Tensor, factor: float, sizes: Sizes) -> Tensor:
    """Spectra (n, C, bins, 2) whose products, summed over the bins, are scaled covariances."""
    # Every bin but the first and the last also stands for its negative frequency.
    counts = pad(trials.new_full((sizes.n_fft // 2 - 1,), 2.0), (1, 1), value=1.0)
    weights = factor * (counts / (sizes.n_fft * (sizes.n_times + sizes.n_taps - 2))).sqrt()
    return torch.view_as_real(torch.fft.rfft(trials, sizes.n_fft)) * weights[:, None]


def _autocorrelation(taps: Tensor) -> Tensor:
    n_taps = taps.shape[-1]
    shifted = pad(taps, (0, n_taps - 1)).unfold(-1, n_taps, 1)
    return (shifted @ taps.unsqueeze(-1)).squeeze(-1)


def _congruence_matrix(filters: Tensor) -> Tensor:
    """The matrix that takes vech(Σ), padded to whole tiles, to vech(Wᵀ Σ W)."""
    # Entry (a, b) of the result is the inner product of Σ with (w_a w_bᵀ + w_b w_aᵀ) / 2.
    width = filters.shape[-1]
    pairs = torch.tril_indices(width, width, device=filters.device).T
    both = filters.mT[..., pairs, :]
    weights = vech(filters.new_ones(width, width))[:, None, None] / 2
    rows = vech(matmul(both.mT, both.flip(-2) * weights))
    return pad(rows, (0, -rows.shape[-1] % TILE)).mT
