"""The affine-invariant (Karcher) mean: Newton's method forward, one implicit solve backward.

The mean G = L Lᵀ solves Σ w_i log(L⁻¹ Σ_i L⁻ᵀ) = 0. The decompositions that give this residual
also give the Hessian, so a Newton step costs only matrix products.
"""

import warnings
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from spdlearn._errors import InputError
from spdlearn.geometry._matrices import (
    cholesky,
    cholesky_pair,
    congruence,
    identity_like,
    symmetrize,
    weighted_sum,
)
from spdlearn.geometry._spectral import LOG, expm, powm, ratio, scale_in_eigenbasis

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
        adjoint = local.solve(congruence(factor.mT, symmetrize(gradient)), 1e-12).unsqueeze(-3)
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
        self._weights = weights[..., None, None]
        # Every Uᵀ, one below the other: a sum over the matrices is then one large product.
        self._rows = self.eigenvectors.mT.flatten(-3, -2)
        self.residual = self._sum(self._weights * self.logs.unsqueeze(-1) * self.eigenvectors.mT)
        self.norm = _inner(self.residual, self.residual).sqrt()

    def solve(self, target: Tensor, rtol: Tensor | float) -> Tensor:
        """Solve H[V] = target by conjugate gradients. Each batch entry stops by itself."""
        half_gaps = (self.logs.unsqueeze(-1) - self.logs.unsqueeze(-2)) / 2
        curvature = self._weights * ratio(half_gaps, half_gaps.tanh(), 1.0)
        solution, rest, direction = torch.zeros_like(target), target, target
        size = _inner(rest, rest)
        goal = size * rtol**2
        for _ in range(_MAX_CG_STEPS):
            if not (active := size > goal).any():
                break
            rotated = (self._rows @ direction).view_as(curvature) @ self.eigenvectors
            image = self._sum(rotated.mul_(curvature) @ self.eigenvectors.mT)
            step = torch.where(active, size / _inner(direction, image), 0)
            solution, rest = solution + step * direction, rest - step * image
            size, previous = _inner(rest, rest), size
            direction = rest + torch.where(active, size / previous, 0) * direction
        return solution

    def _sum(self, matrices: Tensor) -> Tensor:
        """Σ U_i M_i."""
        return symmetrize(self._rows.mT @ matrices.flatten(-3, -2))


def _newton(matrices: Tensor, weights: Tensor, tol: float, max_iter: int) -> Tensor:
    """Return a factor L of the mean."""
    factor = _first_guess(matrices, weights)
    whitened = congruence(torch.linalg.inv(factor).unsqueeze(-3), matrices)
    local = _Expansion(whitened, weights)
    if not local.norm.isfinite().all():
        raise InputError("The matrices are too near to singular for a mean. Shrink or clamp them.")
    damping = torch.ones_like(local.norm)
    for _ in range(max_iter):
        # Convergence is quadratic: from a residual of √tol, one last step needs no checking.
        near = local.norm**2 <= tol
        if near.all():
            break
        rtol = (local.norm / 300).clamp(max=0.1)
        step = damping * local.solve(torch.where(near, 0, local.residual), rtol)
        # Moving the whitened matrices, not whitening anew, rounds an ill-conditioned mean once.
        moved = congruence(expm(-step / 2).unsqueeze(-3), whitened)
        trial = _Expansion(moved, weights)
        accepted = near | (trial.norm < (1 - damping / 4) * local.norm)
        damping = torch.where(accepted, (2 * damping).clamp(max=1), damping / 2)
        factor = torch.where(accepted, factor @ expm(step / 2), factor)
        if accepted.all():
            whitened, local = moved, trial
        elif accepted.any():
            whitened = torch.where(accepted.unsqueeze(-3), moved, whitened)
            local = _Expansion(whitened, weights)
    if not (local.norm**2 <= tol).all():
        warn_unconverged("Riemannian mean", local.norm, max_iter)
        damping = torch.where(local.norm**2 <= tol, damping, 0)
    last = local.solve(local.residual, (tol / local.norm).clamp(1e-12, 0.1))
    return factor @ expm(damping.ceil() * last / 2)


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
