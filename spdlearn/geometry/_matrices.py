"""Plain operations on batches of symmetric matrices."""

import math
from functools import reduce

import torch
from torch import Tensor

from spdlearn._base import InputError


def vech(matrices: Tensor) -> Tensor:
    """Flatten symmetric matrices, (..., C, C), to their lower triangles, (..., C(C+1)/2).

    Off-diagonal entries are weighted by √2, so a vector's norm is its matrix's Frobenius norm.
    """
    size = matrices.shape[-1]
    rows, columns = torch.tril_indices(size, size, device=matrices.device)
    weights = matrices.new_full((size, size), math.sqrt(2), dtype=torch.result_type(matrices, 1.0))
    lower = _take(matrices.flatten(-2), rows * size + columns)
    return lower * weights.fill_diagonal_(1)[rows, columns]


def unvech(vectors: Tensor) -> Tensor:
    """Undo `vech`."""
    size = math.isqrt(2 * vectors.shape[-1])
    if size * (size + 1) != 2 * vectors.shape[-1]:
        raise InputError(f"No square matrix has a lower triangle of {vectors.shape[-1]} entries.")
    index = torch.arange(size, device=vectors.device)
    row, column = torch.maximum(index[:, None], index), torch.minimum(index[:, None], index)
    entries = _take(vectors, (row * (row + 1) // 2 + column).flatten()).unflatten(-1, row.shape)
    weights = vectors.new_full(row.shape, math.sqrt(0.5), dtype=torch.result_type(vectors, 1.0))
    return entries * weights.fill_diagonal_(1)


def _take(vectors: Tensor, index: Tensor) -> Tensor:
    """`vectors[..., index]`, with a backward pass that is several times faster."""
    return vectors.gather(-1, index.expand(*vectors.shape[:-1], -1))


def symmetrize(matrices: Tensor) -> Tensor:
    return (matrices + matrices.mT) / 2


def identity_like(matrices: Tensor) -> Tensor:
    return torch.eye(matrices.shape[-1], dtype=matrices.dtype, device=matrices.device)


def mean_eigenvalue(matrices: Tensor) -> Tensor:
    """The trace over the size, as (..., 1, 1)."""
    return matrices.diagonal(dim1=-2, dim2=-1).mean(-1)[..., None, None]


def weighted_sum(matrices: Tensor, weights: Tensor) -> Tensor:
    """Sum (..., N, C, C) over N, with weights (..., N)."""
    total = weights.unsqueeze(-2) @ matrices.flatten(-2)
    return total.squeeze(-2).unflatten(-1, matrices.shape[-2:])


def cholesky(matrices: Tensor) -> Tensor:
    factor, failed = torch.linalg.cholesky_ex(matrices)
    if failed.any():
        raise InputError(
            f"{int(failed.count_nonzero())} of {failed.numel()} matrices are not positive "
            "definite. If they are covariances of rank-deficient data, shrink or clamp them."
        )
    return factor


def cholesky_pair(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """L and L⁻¹, where L Lᵀ is the matrix."""
    factor = cholesky(matrices)
    return factor, torch.linalg.solve_triangular(factor, identity_like(factor), upper=False)


def in_double(*matrices: Tensor) -> tuple[list[Tensor], torch.dtype]:
    """Return the matrices' symmetric parts in float64, and the type that a result should have.

    In float32, the smallest eigenvalue at a condition number of 1e6 has barely one right digit.
    Autocast leaves float64 alone, so this also keeps decompositions out of mixed precision.
    """
    tensors = [each if isinstance(each, Tensor) else torch.as_tensor(each) for each in matrices]
    for tensor in tensors:
        if tensor.ndim < 2 or tensor.shape[-2:] != tensors[0].shape[-1:] * 2:
            shapes = " and ".join(str(tuple(each.shape)) for each in tensors)
            raise InputError(f"Expected square matrices of one size, (..., C, C), not {shapes}.")
    dtype = reduce(torch.promote_types, (tensor.dtype for tensor in tensors), torch.float32)
    return [symmetrize(tensor.double()) for tensor in tensors], dtype
