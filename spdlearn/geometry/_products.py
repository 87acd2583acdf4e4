"""Products of many small matrices, at which NumPy's BLAS is several times as fast as torch's."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

_MOST_WORK = 1e6  # multiply-adds in one product: beyond, NumPy's BLAS starts threads of its own
_LEAST_WORK = 3e4  # in the whole batch: below, the detour costs more than it saves
_MOST_THREADS = 4  # with more, torch makes up for it by sharing the batch


def matmul(left: Tensor, right: Tensor) -> Tensor:
    """`left @ right` for matrices of one type, outside autocast. Leading axes broadcast."""
    return _Matmul.apply(left, right) if _suits_numpy(left, right) else left @ right


def transform(factor: Tensor, matrices: Tensor) -> Tensor:
    """`congruence`, F Σ Fᵀ, by `matmul`."""
    return matmul(matmul(factor, matrices), factor.mT)


def _suits_numpy(left: Tensor, right: Tensor) -> bool:
    if torch.compiler.is_compiling() or torch.jit.is_tracing():
        return False
    (rows, inner), columns = left.shape[-2:], right.shape[-1]
    return (
        left.is_cpu
        and left.dtype is right.dtype
        and left.dtype in (torch.float32, torch.float64)
        and inner == right.shape[-2]
        and rows * inner * columns <= _MOST_WORK
        and max(left.numel() * columns, right.numel() * rows) >= _LEAST_WORK
        and torch.get_num_threads() <= _MOST_THREADS
        and not torch._C._are_functorch_transforms_active()  # their tensors have no memory to share
    )


class _Matmul(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, left: Tensor, right: Tensor) -> Tensor:
        ctx.save_for_backward(left, right)
        ctx.save_for_forward(left, right)
        first, second = left.numpy(force=True), right.numpy(force=True)
        # BLAS is at its best when the right factor is stored by rows. Copy the smaller to get that.
        with np.errstate(all="ignore"):
            if second.strides[-1] == second.itemsize:
                return torch.from_numpy(first @ second)
            if second.size < first.size:
                return torch.from_numpy(first @ np.ascontiguousarray(second))
            return torch.from_numpy((second.mT @ np.ascontiguousarray(first.mT)).mT)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, Tensor | None]:
        left, right = ctx.saved_tensors
        to_left = to_right = None
        if ctx.needs_input_grad[0]:
            to_left = matmul(gradient, right.mT).sum_to_size(left.shape)
        if ctx.needs_input_grad[1]:
            to_right = matmul(left.mT, gradient).sum_to_size(right.shape)
        return to_left, to_right

    @staticmethod
    def jvp(ctx: Any, along_left: Tensor, along_right: Tensor) -> Tensor:
        left, right = ctx.saved_tensors
        return along_left @ right + left @ along_right
