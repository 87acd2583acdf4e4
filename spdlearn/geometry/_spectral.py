"""Functions of symmetric matrices, U f(Λ) Uᵀ, which share one backward pass.

The gradient is U (K ∘ (Uᵀ Ḡ U)) Uᵀ, where K holds the divided differences of f (Daleckii and
Krein). Each f below gives them in a form that has no cancellation and that meets f′ at a tie, so
there is no threshold for ties, and nothing that couples the matrices of a batch.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from spdlearn._base import congruence
from spdlearn.geometry._matrices import in_double


class ScalarFunction(NamedTuple):
    """f, and its slope (f(high) − f(low)) / (high − low) for high ≥ low."""

    value: Callable[[Tensor], Tensor]
    slope: Callable[[Tensor, Tensor], Tensor]

    def slopes(self, eigenvalues: Tensor) -> Tensor:
        """The matrix K of divided differences."""
        column, row = eigenvalues.unsqueeze(-1), eigenvalues.unsqueeze(-2)
        return self.slope(torch.maximum(column, row), torch.minimum(column, row))


def logm(matrices: Tensor) -> Tensor:
    """The logarithm of positive definite matrices, (..., C, C)."""
    return apply(LOG, matrices)


def expm(matrices: Tensor) -> Tensor:
    """The exponential of symmetric matrices, (..., C, C)."""
    return apply(_EXP, matrices)


def sqrtm(matrices: Tensor) -> Tensor:
    """The symmetric square root of positive definite matrices, (..., C, C)."""
    return apply(_SQRT, matrices)


def invsqrtm(matrices: Tensor) -> Tensor:
    """The inverse of the symmetric square root of positive definite matrices, (..., C, C)."""
    return powm(matrices, -0.5)


def powm(matrices: Tensor, exponent: float) -> Tensor:
    """Positive definite matrices, (..., C, C), raised to a real power."""

    def slope(high: Tensor, low: Tensor) -> Tensor:
        gap = (high - low) / low
        return low ** (exponent - 1) * ratio(torch.expm1(exponent * gap.log1p()), gap, exponent)

    return apply(ScalarFunction(lambda values: values**exponent, slope), matrices)


def clampm(matrices: Tensor, minimum: float) -> Tensor:
    """Symmetric matrices, (..., C, C), with their eigenvalues raised to at least `minimum`."""
    return apply(clamped(_IDENTITY, minimum), matrices)


def apply(function: ScalarFunction, matrices: Tensor) -> Tensor:
    (symmetric,), dtype = in_double(matrices)
    return _MatrixFunction.apply(symmetric, function).to(dtype)


def clamped(function: ScalarFunction, minimum: float) -> ScalarFunction:
    """f ∘ max, which takes one decomposition where f after the clamp would take two."""

    def slope(high: Tensor, low: Tensor) -> Tensor:
        if (low > minimum).all():  # the usual case, which gives the same for less
            return function.slope(high, low)
        top, bottom = high.clamp_min(minimum), low.clamp_min(minimum)
        return function.slope(top, bottom) * ratio(top - bottom, high - low, high > minimum)

    return ScalarFunction(lambda values: function.value(values.clamp_min(minimum)), slope)


def ratio(numerator: Tensor, denominator: Tensor, limit: Tensor | float) -> Tensor:
    """The quotient, or its limit where the denominator is zero."""
    return torch.where(denominator == 0, limit, numerator / denominator)


def compose(eigenvectors: Tensor, eigenvalues: Tensor) -> Tensor:
    """U Λ Uᵀ."""
    return (eigenvectors * eigenvalues.unsqueeze(-2)) @ eigenvectors.mT


def scale_in_eigenbasis(matrices: Tensor, eigenvectors: Tensor, factors: Tensor) -> Tensor:
    """U (K ∘ (Uᵀ V U)) Uᵀ."""
    return congruence(eigenvectors, factors * congruence(eigenvectors.mT, matrices))


def _log_slope(high: Tensor, low: Tensor) -> Tensor:
    gap = (high - low) / low
    return ratio(gap.log1p(), gap, 1.0) / low


def _exp_slope(high: Tensor, low: Tensor) -> Tensor:
    return high.exp() * ratio(torch.expm1(low - high), low - high, 1.0)


LOG = ScalarFunction(torch.log, _log_slope)
_EXP = ScalarFunction(torch.exp, _exp_slope)
_SQRT = ScalarFunction(torch.sqrt, lambda high, low: 1 / (high.sqrt() + low.sqrt()))
_IDENTITY = ScalarFunction(lambda values: values, lambda high, _: torch.ones_like(high))


class _MatrixFunction(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, matrices: Tensor, function: ScalarFunction) -> Tensor:
        eigenvalues, eigenvectors = torch.linalg.eigh(matrices)
        ctx.function = function
        ctx.save_for_backward(eigenvalues, eigenvectors)
        return compose(eigenvectors, function.value(eigenvalues))

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        # `apply` symmetrises the input, and thereby this gradient.
        eigenvalues, eigenvectors = ctx.saved_tensors
        return scale_in_eigenbasis(gradient, eigenvectors, ctx.function.slopes(eigenvalues)), None
