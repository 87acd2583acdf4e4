"""Differentiable functions of symmetric matrices, U f(Λ) Uᵀ, which share one backward pass."""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from spdlearn._base import congruence
from spdlearn._linalg import (
    EXP,
    IDENTITY,
    LOG,
    SQRT,
    Array,
    ScalarFunction,
    clamped,
    compose,
    mean_eigenvalue,
    power,
    symmetrize,
)
from spdlearn.geometry._eigh import decompose
from spdlearn.geometry._matrices import (
    check_square,
    is_transformed,
    suits_numpy,
    to_arrays,
    to_tensor,
)


def logm(matrices: Tensor) -> Tensor:
    """The matrix logarithm, U log(Λ) Uᵀ, which flattens the manifold around the identity.

    Its gradient, like that of every matrix function here, is exact at repeated eigenvalues.

    Parameters
    ----------
    matrices : Tensor, shape (..., C, C)
        Positive definite matrices. A negative eigenvalue gives NaN.

    Returns
    -------
    Tensor, shape (..., C, C)
        Symmetric matrices.

    Examples
    --------
    >>> import torch
    >>> from spdlearn.geometry import logm
    >>> logm(torch.tensor([[4.0, 0.0], [0.0, 1.0]])).diagonal()
    tensor([1.3863, 0.0000])
    """
    return Spectrum(matrices).log()


def expm(matrices: Tensor) -> Tensor:
    """The matrix exponential, U exp(Λ) Uᵀ, which makes any symmetric matrix positive definite.

    Parameters
    ----------
    matrices : Tensor, shape (..., C, C)
        Symmetric matrices.

    Returns
    -------
    Tensor, shape (..., C, C)
        Positive definite matrices, whose `logm` is the input.

    Examples
    --------
    >>> import torch
    >>> from spdlearn.geometry import expm
    >>> expm(torch.zeros(2, 2)).diagonal()
    tensor([1., 1.])
    """
    return Spectrum(matrices).apply(EXP)


def sqrtm(matrices: Tensor) -> Tensor:
    """The symmetric square root, U Λ^½ Uᵀ.

    Parameters
    ----------
    matrices : Tensor, shape (..., C, C)
        Positive definite matrices. A negative eigenvalue gives NaN.

    Returns
    -------
    Tensor, shape (..., C, C)
        The positive definite R for which R R is the input.

    Examples
    --------
    >>> import torch
    >>> from spdlearn.geometry import sqrtm
    >>> sqrtm(torch.tensor([[4.0, 0.0], [0.0, 1.0]])).diagonal()
    tensor([2., 1.])
    """
    return Spectrum(matrices).apply(SQRT)


def invsqrtm(matrices: Tensor) -> Tensor:
    """The inverse of the symmetric square root, U Λ^-½ Uᵀ: the whitener of a covariance.

    Parameters
    ----------
    matrices : Tensor, shape (..., C, C)
        Positive definite matrices. A negative eigenvalue gives NaN.

    Returns
    -------
    Tensor, shape (..., C, C)
        The positive definite W for which W Σ W is the identity.

    Examples
    --------
    >>> import torch
    >>> from spdlearn.geometry import invsqrtm
    >>> invsqrtm(torch.tensor([[4.0, 0.0], [0.0, 1.0]])).diagonal()
    tensor([0.5000, 1.0000])
    """
    return powm(matrices, -0.5)


def powm(matrices: Tensor, exponent: float | Tensor) -> Tensor:
    """A real power, U Λ^p Uᵀ, which scales the distance to the identity by |p|.

    Parameters
    ----------
    matrices : Tensor, shape (..., C, C)
        Positive definite matrices. A negative eigenvalue gives NaN.
    exponent : float or Tensor of one element
        The power p. A tensor gets a gradient.

    Returns
    -------
    Tensor, shape (..., C, C)
        Positive definite matrices.

    Examples
    --------
    >>> import torch
    >>> from spdlearn.geometry import powm
    >>> powm(torch.tensor([[4.0, 0.0], [0.0, 1.0]]), 1.5).diagonal()
    tensor([8., 1.])
    """
    return Spectrum(matrices).power(exponent)


def clampm(matrices: Tensor, minimum: float) -> Tensor:
    """Raise the eigenvalues to a floor, U max(Λ, minimum) Uᵀ.

    Parameters
    ----------
    matrices : Tensor, shape (..., C, C)
        Symmetric matrices.
    minimum : float
        The floor, in the matrices' own unit. `spdlearn.nn.ReEig` has a relative one.

    Returns
    -------
    Tensor, shape (..., C, C)
        The nearest matrices, in the Frobenius norm, with no eigenvalue below `minimum`.

    Examples
    --------
    >>> import torch
    >>> from spdlearn.geometry import clampm
    >>> clampm(torch.tensor([[4.0, 0.0], [0.0, 1.0]]), 2.0).diagonal()
    tensor([4., 2.])
    """
    return Spectrum(matrices).apply(clamped(IDENTITY, float(minimum)))


def floorm(matrices: Tensor, share: float) -> Tensor:
    """Raise the eigenvalues to a share of their mean, which is ReEig.

    Usually none is that low. A Cholesky factorisation shows so at a fraction of the cost.
    """
    (matrices,), dtype = check_square(matrices)
    if is_transformed():  # a recorded graph must not keep the branch that its example took
        return Spectrum(matrices).floored(IDENTITY, share)
    symmetric = symmetrize(matrices.to(dtype))
    with torch.no_grad():
        lowered = symmetric.to(torch.float64, copy=True)
        lowered.diagonal(0, -2, -1).sub_(_floor(lowered, share))
        if not torch.linalg.cholesky_ex(lowered).info.any() and lowered.sum().isfinite():
            return symmetric
    return Spectrum(matrices).floored(IDENTITY, share)


def floored_logm(matrices: Tensor, share: float) -> Tensor:
    """The logarithm of `floorm`, in one decomposition."""
    return Spectrum(matrices).floored(LOG, share)


class Spectrum:
    """One decomposition of the matrices' symmetric parts, for any number of matrix functions."""

    def __init__(self, matrices: Tensor) -> None:
        (self.matrices,), self.dtype = check_square(matrices)
        self.in_numpy = suits_numpy(self.matrices)
        array = self._array(self.matrices)
        self.eigenvalues, self.eigenvectors = decompose(symmetrize(array))

    def apply(self, function: ScalarFunction, parameter: Tensor | None = None) -> Tensor:
        """U f(Λ) Uᵀ. If f was made from a `parameter`, its gradient reaches that too."""
        if torch.jit.is_tracing():  # which would record this spectrum as a constant
            return compose(self.eigenvectors, function.value(self.eigenvalues)).to(self.dtype)
        return _MatrixFunction.apply(self.matrices, parameter, self, function)

    def log(self) -> Tensor:
        return self.apply(LOG)

    def power(self, exponent: float | Tensor) -> Tensor:
        if isinstance(exponent, Tensor):
            return self.apply(power(self._array(exponent)), exponent)
        return self.apply(power(float(exponent)))

    def floored(self, function: ScalarFunction, share: float) -> Tensor:
        """f of the eigenvalues, once they are raised to a share of their mean."""
        lowest, means = self.eigenvalues[..., :1], self.eigenvalues.mean(-1)[..., None]
        if not is_transformed() and (lowest > share * abs(means)).all():
            return self.apply(function)
        floor = _floor(self.matrices.double(), share)
        return self.apply(clamped(function, self._array(floor)), floor)

    def _array(self, tensor: Tensor) -> Array:
        if torch.jit.is_tracing():
            return tensor.double()
        return to_arrays(tensor, in_numpy=self.in_numpy)[0]


def _floor(matrices: Tensor, share: float) -> Tensor:
    """A share of each matrix's mean eigenvalue, as (..., 1)."""
    size = mean_eigenvalue(matrices)[..., 0]
    return share * torch.where(size > 0, size, 1)  # a silent trial has no scale of its own


class _MatrixFunction(torch.autograd.Function):
    """The gradient is U (K ∘ (Uᵀ Ḡ U)) Uᵀ, where K holds the divided differences of f."""

    @staticmethod
    def forward(
        ctx: Any,
        matrices: Tensor,
        parameter: Tensor | None,
        spectrum: Spectrum,
        function: ScalarFunction,
    ) -> Tensor:
        values, vectors = spectrum.eigenvalues, spectrum.eigenvectors
        ctx.function, ctx.parameter_shape = function, getattr(parameter, "shape", None)
        ctx.in_numpy = spectrum.in_numpy
        ctx.save_for_backward(to_tensor(vectors), to_tensor(values))
        with np.errstate(all="ignore"):  # NaN comes in silence, as in torch
            return to_tensor(compose(vectors, function.value(values))).to(spectrum.dtype)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor | None, None, None]:
        vectors, values, upstream = to_arrays(*ctx.saved_tensors, gradient, in_numpy=ctx.in_numpy)
        rotated, to_parameter = congruence(vectors.mT, symmetrize(upstream)), None
        with np.errstate(all="ignore"):
            if ctx.needs_input_grad[1]:
                terms = rotated.diagonal(0, -2, -1) * ctx.function.sensitivity(values)
                to_parameter = to_tensor(terms).sum_to_size(ctx.parameter_shape)
            rotated *= ctx.function.slopes(values)
            return to_tensor(congruence(vectors, rotated)), to_parameter, None, None
