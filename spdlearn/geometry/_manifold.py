"""Distances, curves, tangent maps and averages of positive definite matrices.

`metric` is "affine_invariant", "log_euclidean", "log_cholesky" or "bures_wasserstein". Batch
shapes broadcast, and a tangent vector is a symmetric matrix: the velocity of a curve at its base.
"""

import torch
from torch import Tensor

from spdlearn._base import InputError
from spdlearn._linalg import warn_unconverged
from spdlearn.geometry._matrices import in_double
from spdlearn.geometry._metrics import find_metric
from spdlearn.geometry._products import transform
from spdlearn.geometry._spectral import invsqrtm

_DEFAULT = "affine_invariant"


def distance(A: Tensor, B: Tensor, *, metric: str = _DEFAULT, squared: bool = False) -> Tensor:
    """The length of the geodesic from A to B, (..., C, C) -> (...).

    By default δ(A, B) = ‖log(A^-½ B A^-½)‖_F, which no change of unit or of mixing alters.
    """
    (A, B), dtype = in_double(A, B)
    step = find_metric(metric).displacement(A, B)
    return (step.square().sum(-1) if squared else torch.linalg.vector_norm(step, dim=-1)).to(dtype)


def geodesic(A: Tensor, B: Tensor, t: Tensor | float, *, metric: str = _DEFAULT) -> Tensor:
    """The point a fraction `t` of the way from A to B. `t` is a number or has a batch shape."""
    (A, B), dtype = in_double(A, B)
    t = torch.as_tensor(t, dtype=A.dtype, device=A.device)
    return find_metric(metric).geodesic(A, B, t[..., None, None]).to(dtype)


def log_map(matrices: Tensor, base: Tensor, *, metric: str = _DEFAULT) -> Tensor:
    """The tangent vectors at `base` whose geodesics reach `matrices` at time one."""
    (matrices, base), dtype = in_double(matrices, base)
    return find_metric(metric).log_map(matrices, base).to(dtype)


def exp_map(tangents: Tensor, base: Tensor, *, metric: str = _DEFAULT) -> Tensor:
    """Undo `log_map`."""
    (tangents, base), dtype = in_double(tangents, base)
    return find_metric(metric).exp_map(tangents, base).to(dtype)


def parallel_transport(
    tangents: Tensor, start: Tensor, end: Tensor, *, metric: str = _DEFAULT
) -> Tensor:
    """Carry tangent vectors along the geodesic from `start` to `end`, keeping their angles.

    The Bures–Wasserstein metric has no closed form for this, and is refused.
    """
    (tangents, start, end), dtype = in_double(tangents, start, end)
    return find_metric(metric).transport(tangents, start, end).to(dtype)


def whiten(matrices: Tensor, base: Tensor) -> Tensor:
    """B^-½ Σ B^-½, which moves `base` to the identity and keeps affine-invariant distances.

    `vech(logm(whiten(matrices, base)))` are the features of a tangent-space classifier.
    """
    (matrices, base), dtype = in_double(matrices, base)
    return transform(invsqrtm(base), matrices).to(dtype)


def mean(
    matrices: Tensor,
    weights: Tensor | None = None,
    *,
    metric: str = _DEFAULT,
    tol: float = 1e-10,
    max_iter: int = 100,
) -> Tensor:
    """The point G that minimises Σ w_i δ²(G, Σ_i), (..., N, C, C) -> (..., C, C).

    Gradients reach the matrices and the weights. For the affine-invariant metric they come from
    implicit differentiation, in memory that does not grow with the iterations.

    Args:
        weights: (..., N), not negative. They are scaled to sum to one.
        tol: the residual to reach, which has no unit.
        max_iter: past this many iterations, return the best point with a `ConvergenceWarning`.
    """
    matrices, weights, dtype = _weighted(matrices, weights)
    return find_metric(metric).mean(matrices, weights, tol, max_iter).to(dtype)


def median(
    matrices: Tensor,
    weights: Tensor | None = None,
    *,
    metric: str = _DEFAULT,
    tol: float = 1e-8,
    max_iter: int = 500,
) -> Tensor:
    """The geometric median, which minimises Σ w_i δ(G, Σ_i) and so resists outliers.

    This is Weiszfeld's iteration: a mean weighted by w_i / δ_i, until it moves by less than `tol`
    times the mean distance. The shapes are those of `mean`.
    """
    matrices, weights, dtype = _weighted(matrices, weights)
    centre = mean(matrices, weights, metric=metric)
    moved = torch.full_like(weights[..., 0], torch.inf)
    for _ in range(max_iter):
        distances = distance(centre.unsqueeze(-3), matrices, metric=metric)
        spread = (weights * distances).sum(-1).detach()
        # A floor under the distances lets the median rest on one of the matrices.
        floor = 1e-7 * spread.unsqueeze(-1) + 1e-100
        better = mean(matrices, weights / distances.maximum(floor), metric=metric)
        step = distance(centre, better, metric=metric).detach()
        settled = torch.isclose(centre, better, rtol=1e-12, atol=0).flatten(-2).all(-1)
        centre = torch.where((moved > tol)[..., None, None], better, centre)
        moved = moved.minimum(torch.where(settled | (spread == 0), 0, step / spread))
        if (moved <= tol).all():
            break
    else:
        warn_unconverged("geometric median", moved, max_iter)
    return centre.to(dtype)


def _weighted(matrices: Tensor, weights: Tensor | None) -> tuple[Tensor, Tensor, torch.dtype]:
    """Check a weighted set, normalise its weights, and give both one batch shape."""
    (matrices,), dtype = in_double(matrices)
    if matrices.ndim < 3 or matrices.shape[-3] == 0:
        raise InputError(f"Expected N ≥ 1 matrices, (..., N, C, C), not {tuple(matrices.shape)}.")
    if weights is None:
        weights = matrices.new_ones(matrices.shape[-3])
    weights = torch.as_tensor(weights, dtype=matrices.dtype, device=matrices.device)
    if weights.shape[-1:] != matrices.shape[-3:-2]:
        raise InputError(
            f"There are {matrices.shape[-3]} matrices, but weights of shape {tuple(weights.shape)}."
        )
    total = weights.sum(-1, keepdim=True)
    if not ((weights >= 0).all() and (total > 0).all() and total.isfinite().all()):
        raise InputError("Weights must be finite, not negative, and not all zero.")
    batch = torch.broadcast_shapes(weights.shape, matrices.shape[:-2])
    return matrices.expand(*batch, -1, -1), (weights / total).expand(batch), dtype
