"""The affine-invariant (Karcher) mean: Newton's method forward, one implicit solve backward.

The mean G = L Lᵀ solves Σ w_i log(L⁻¹ Σ_i L⁻ᵀ) = 0. The decompositions that give this residual
also give the Hessian, so a Newton step costs only matrix products.
"""

import warnings
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from spdlearn._base import InputError, congruence
from spdlearn.geometry._matrices import (
    cholesky,
    cholesky_pair,
    identity_like,
    symmetrize,
    weighted_sum,
)
from spdlearn.geometry._spectral import LOG, expm, powm, scale_in_eigenbasis

_MAX_CG_STEPS = 200


class ConvergenceWarning(RuntimeWarning):
    """An iteration stopped before it reached its tolerance."""


def warn_unconverged(what: str, residual: Tensor, max_iter: int) -> None:
    warnings.warn(
        f"The {what} did not converge in {max_iter} iterations: its residual is "
        f"{float(residual.detach().max()):.1e}. Raise max_iter, or regularise the matrices.",
        ConvergenceWarning,
        stacklevel=2,
    )


class KarcherMean(torch.autograd.Function):
    """Takes float64 matrices (..., N, C, C), and weights (..., N) that sum to one."""

    @staticmethod
    def forward(ctx: Any, matrices: Tensor, weights: Tensor, tol: float, max_iter: int) -> Tensor:
        factor = _newton(matrices, weights, tol, max_iter)
        mean = symmetrize(factor @ factor.mT)
        ctx.save_for_backward(matrices, weights, mean)
        return mean

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor, None, None]:
        # By the implicit function theorem, the mean moves by H⁻¹ times the residual's change.
        matrices, weights, mean = ctx.saved_tensors
        factor, whitener = cholesky_pair(mean)
        whitener = whitener.unsqueeze(-3)
        local = _Expansion(congruence(whitener, matrices), weights)
        target = congruence(factor.mT, symmetrize(gradient))
        adjoint = local.solve(target, 1e-12, torch.float64).unsqueeze(-3)
        vectors = local.eigenvectors
        to_whitened = scale_in_eigenbasis(adjoint, vectors, LOG.slopes(local.eigenvalues))
        to_matrices = weights[..., None, None] * congruence(whitener.mT, to_whitened)
        to_weights = (((adjoint @ vectors) * vectors).sum(-2) * local.logs).sum(-1)
        return to_matrices, to_weights, None, None


class _Expansion:
    """The residual and the Hessian of the mean's cost at the identity, for whitened matrices."""

    def __init__(self, whitened: Tensor, weights: Tensor) -> None:
        self.eigenvalues, self.eigenvectors = torch.linalg.eigh(whitened)
        self.logs = self.eigenvalues.log()
        self._weights = weights[..., None]
        rows = self.eigenvectors.mT
        self.residual = _sum_of_products(rows, (self._weights * self.logs).unsqueeze(-1) * rows)
        self.norm = _inner(self.residual, self.residual).sqrt()

    def solve(self, target: Tensor, rtol: Tensor | float, dtype: torch.dtype) -> Tensor:
        """Solve H[V] = target by conjugate gradients. Each batch entry stops by itself.

        H[V] = Σ w_i U_i (K_i ∘ (U_iᵀ V U_i)) U_iᵀ is computed in `dtype`. K holds (d/2) coth(d/2)
        for the gaps d between the logarithms of the eigenvalues.
        """
        rows, halves = self.eigenvectors.mT.to(dtype).contiguous(), self.logs.to(dtype) / 2
        gaps = (halves.unsqueeze(-1) - halves.unsqueeze(-2)).abs_().clamp_min_(1e-10)
        curvature = gaps.div_(gaps.tanh()).mul_(self._weights.unsqueeze(-1).to(dtype))
        solution, rest, direction = torch.zeros_like(target), target, target
        size = _inner(rest, rest)
        goal = size * rtol**2
        for _ in range(_MAX_CG_STEPS):
            if not (active := size > goal).any():
                break
            with torch.autocast(rows.device.type, enabled=False):
                rotated = (rows.flatten(-3, -2) @ direction.to(dtype)).view_as(rows) @ rows.mT
                image = _sum_of_products(rows, rotated.mul_(curvature) @ rows).double()
            step = torch.where(active, size / _inner(direction, image), 0)
            solution, rest = solution + step * direction, rest - step * image
            size, previous = _inner(rest, rest), size
            direction = rest + torch.where(active, size / previous, 0) * direction
        return solution

    def step(self, error: Tensor | float) -> Tensor:
        """The Newton step to within `error`. It need not be exact, so float32 serves."""
        return self.solve(self.residual, (error / self.norm).clamp(min=1e-6), torch.float32)


def _newton(matrices: Tensor, weights: Tensor, tol: float, max_iter: int) -> Tensor:
    """Return a factor L of the mean."""
    factor = _first_guess(matrices, weights)
    whitened = congruence(torch.linalg.inv(factor).unsqueeze(-3), matrices)
    local = _Expansion(whitened, weights)
    if not local.norm.isfinite().all():
        raise InputError("The matrices are too near to singular for a mean. Shrink or clamp them.")
    # A full step takes a residual r to about rate · r². Once that is within the tolerance, the
    # last step needs no checking, which saves a decomposition of every matrix.
    damping, rate = torch.ones_like(local.norm), torch.ones_like(local.norm)
    for _ in range(max_iter):
        if (near := rate * local.norm**2 <= tol).all():
            break
        error = local.norm * (local.norm / 300).clamp(max=0.1)
        step = damping * local.step(torch.where(near, torch.inf, error))
        # Moving the whitened matrices, not whitening anew, rounds an ill-conditioned mean once.
        moved = congruence(expm(-step / 2).unsqueeze(-3), whitened)
        trial = _Expansion(moved, weights)
        accepted = near | (trial.norm < (1 - damping / 4) * local.norm)
        seen = (10 * trial.norm / local.norm.clamp(max=1) ** 2).clamp(max=1)
        rate = torch.where(accepted & ~near, seen, rate)
        damping = torch.where(accepted, (2 * damping).clamp(max=1), damping / 2)
        factor = torch.where(accepted, factor @ expm(step / 2), factor)
        if accepted.all():
            whitened, local = moved, trial
        elif accepted.any():
            whitened = torch.where(accepted.unsqueeze(-3), moved, whitened)
            local = _Expansion(whitened, weights)
    if not (near := rate * local.norm**2 <= tol).all():
        warn_unconverged("Riemannian mean", local.norm, max_iter)
    return factor @ expm(torch.where(near, local.step(tol), 0) / 2)


def _first_guess(matrices: Tensor, weights: Tensor) -> Tensor:
    """A factor of the midpoint between the arithmetic and the harmonic mean.

    The matrices are scaled to one determinant first, since the mean's is known: it is their
    geometric mean. That keeps one loud trial from pulling the guess away.
    """
    factors, whiteners = cholesky_pair(matrices)
    log_sizes = 2 * factors.diagonal(dim1=-2, dim2=-1).log().mean(-1)
    log_sizes = log_sizes - (weights * log_sizes).sum(-1, keepdim=True)
    arithmetic = cholesky(weighted_sum(matrices, weights / log_sizes.exp()))
    precision = weighted_sum(whiteners.mT @ whiteners, weights * log_sizes.exp())
    guess = powm(congruence(arithmetic.mT, precision), -0.25)
    return arithmetic @ torch.where(guess.isfinite(), guess, identity_like(guess))


def _inner(first: Tensor, second: Tensor) -> Tensor:
    return (first * second).sum((-2, -1), keepdim=True)


def _sum_of_products(first: Tensor, second: Tensor) -> Tensor:
    """Σ A_iᵀ B_i, as one large product of the matrices set one below the other."""
    return symmetrize(first.flatten(-3, -2).mT @ second.flatten(-3, -2))
