"""Products of many small matrices, at which NumPy's BLAS is several times as fast as torch's."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from spdlearn.geometry._matrices import is_transformed

_MOST_WORK = 10**6  # multiply-adds in one call: beyond, NumPy's BLAS copies and starts threads
_LARGEST_FACTOR = 10**5  # entries: so that a call takes ten rows at the least
_LEAST_WORK = 3e4  # in the whole batch: below, the detour costs more than it saves
_MOST_THREADS = 4  # with more, torch makes up for it by sharing the batch


def matmul(left: Tensor, right: Tensor) -> Tensor:
    """`left @ right` for matrices outside autocast. Leading axes broadcast."""
    if not _pays(left, right):
        return left @ right
    if torch.is_grad_enabled() and (left.requires_grad or right.requires_grad):
        return _Matmul.apply(left, right)
    return torch.from_numpy(_multiply(left.numpy(force=True), right.numpy(force=True)))


def transform(factor: Tensor, matrices: Tensor) -> Tensor:
    """`congruence`, F Σ Fᵀ, by `matmul`."""
    return matmul(matmul(factor, matrices), factor.mT)


def _pays(left: Tensor, right: Tensor) -> bool:
    if is_transformed():
        return False
    (rows, inner), columns = left.shape[-2:], right.shape[-1]
    return (
        left.is_cpu
        and right.is_cpu
        and left.dtype is right.dtype
        and left.dtype in (torch.float32, torch.float64)
        and inner == right.shape[-2]
        and inner * min(rows, columns) <= _LARGEST_FACTOR
        and max(left.numel() * columns, right.numel() * rows) >= _LEAST_WORK
        and torch.get_num_threads() <= _MOST_THREADS
    )


@np.errstate(all="ignore")
def _multiply(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """BLAS is at its best on small products whose right factor is stored by rows."""
    rows, (inner, columns) = left.shape[-2], right.shape[-2:]
    if right.strides[-1] != right.itemsize:
        if inner > 64 and rows * inner * columns <= _MOST_WORK:  # long sums do well as they lie
            return left @ right
        if right.size > left.size:  # copy the smaller of the two
            return _multiply(right.mT, left.mT.copy()).mT
        right = right.copy()
    if rows * inner * columns <= _MOST_WORK:
        return left @ right
    batch = np.broadcast_shapes(left.shape[:-2], right.shape[:-2])
    product = np.empty((*batch, rows, columns), left.dtype)
    if rows >= columns:
        for part in _blocks(rows, _MOST_WORK // (inner * columns)):
            np.matmul(left[..., part, :], right, out=product[..., part, :])
    else:
        for part in _blocks(columns, _MOST_WORK // (inner * rows)):
            np.matmul(left, right[..., part], out=product[..., part])
    return product


def _blocks(count: int, size: int) -> list[slice]:
    return [slice(start, start + size) for start in range(0, count, size)]


class _Matmul(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, left: Tensor, right: Tensor) -> Tensor:
        ctx.save_for_backward(left, right)
        return matmul(left, right)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, Tensor | None]:
        left, right = ctx.saved_tensors
        to_left = to_right = None
        if ctx.needs_input_grad[0]:
            to_left = matmul(gradient, right.mT).sum_to_size(left.shape)
        if ctx.needs_input_grad[1]:
            to_right = matmul(left.mT, gradient).sum_to_size(right.shape)
        return to_left, to_right
