"""The affine-invariant mean as a differentiable function. Its mathematics is in `_linalg`."""

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from spdlearn._linalg import karcher_gradients, karcher_mean
from spdlearn.geometry._matrices import suits_numpy, to_arrays, to_tensor


class KarcherMean(torch.autograd.Function):
    """Takes float64 matrices (..., N, C, C), and weights (..., N) that sum to one."""

    @staticmethod
    def forward(ctx: Any, matrices: Tensor, weights: Tensor, tol: float, max_iter: int) -> Tensor:
        # Autocast would round the float32 products of a Newton step to half precision.
        with torch.autocast(matrices.device.type, enabled=False):
            arrays = to_arrays(matrices, weights, in_numpy=suits_numpy(matrices))
            mean = to_tensor(karcher_mean(arrays[0], arrays[1], tol, max_iter))
        ctx.save_for_backward(matrices, weights, mean)
        return mean

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor, None, None]:
        arrays = to_arrays(*ctx.saved_tensors, gradient, in_numpy=suits_numpy(gradient))
        to_matrices, to_weights = karcher_gradients(*arrays)
        return to_tensor(to_matrices), to_tensor(to_weights), None, None
