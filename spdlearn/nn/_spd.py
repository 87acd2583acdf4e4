"""Layers that take positive definite matrices (Huang and Van Gool, 2017)."""

import warnings
from typing import Any

import torch
from torch import Tensor, nn

from spdlearn._base import InputError
from spdlearn.geometry import find_metric, floored_logm, floorm, mean, transform
from spdlearn.nn._precision import full_precision

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", ".*torch.jit.script")  # geoopt's, and harmless
    import geoopt


class BiMap(nn.Module):
    """Wᵀ Σ W with WᵀW = I: (..., in_features, in_features) -> (..., out_features, out_features).

    W starts at random on the Stiefel manifold. It stays there under geoopt's optimisers, such
    as `geoopt.optim.RiemannianAdam`, and not under torch's.

    Args:
        n_maps: learn this many W, one for each matrix of (..., n_maps, in_features, in_features).
    """

    def __init__(self, in_features: int, out_features: int, *, n_maps: int | None = None) -> None:
        super().__init__()
        if not 1 <= out_features <= in_features:
            raise InputError(f"A BiMap cannot map {in_features} dimensions to {out_features}.")
        shape = (
            (in_features, out_features) if n_maps is None else (n_maps, in_features, out_features)
        )
        self.weight = _on_stiefel(torch.linalg.qr(torch.randn(shape)).Q.contiguous())

    def forward(self, matrices: Tensor) -> Tensor:
        if matrices.shape[-1] != self.weight.shape[-2]:
            raise InputError(
                f"This BiMap takes matrices of size {self.weight.shape[-2]}, "
                f"not {tuple(matrices.shape)}."
            )
        with full_precision(matrices, self.weight) as (matrices, weight):
            return transform(weight.mT, matrices)

    def _load_from_state_dict(self, *args: Any, **kwargs: Any) -> None:
        super()._load_from_state_dict(*args, **kwargs)
        # `load_state_dict(assign=True)` puts a plain parameter in W's place.
        if not isinstance(self.weight, geoopt.ManifoldParameter):
            self.weight = _on_stiefel(self.weight.data, self.weight.requires_grad)

    def extra_repr(self) -> str:
        return f"in_features={self.weight.shape[-2]}, out_features={self.weight.shape[-1]}"


class _Floored(nn.Module):
    """A layer that raises eigenvalues to `eps` times the matrix's own mean eigenvalue."""

    def __init__(self, eps: float) -> None:
        super().__init__()
        if not 0 < eps < 1:
            raise InputError(f"eps is relative to the mean eigenvalue: {eps} is not within (0, 1).")
        self.eps = eps

    def extra_repr(self) -> str:
        return f"eps={self.eps}"


class ReEig(_Floored):
    """U max(Λ, ε · tr(Σ) / C) Uᵀ, (..., C, C). ε is relative, so units do not matter."""

    def __init__(self, eps: float = 1e-4) -> None:
        super().__init__(eps)

    def forward(self, matrices: Tensor) -> Tensor:
        return floorm(matrices, self.eps)


class LogEig(_Floored):
    """The matrix logarithm, (..., C, C). Follow it with `spdlearn.geometry.vech` for features.

    `LogEig(eps)` equals `ReEig(eps)` followed by the logarithm, in one decomposition. The default
    floor only keeps a singular matrix from giving NaN.
    """

    def __init__(self, eps: float = 1e-12) -> None:
        super().__init__(eps)

    def forward(self, matrices: Tensor) -> Tensor:
        return floored_logm(matrices, self.eps)


class RiemannianMean(nn.Module):
    """The weighted Karcher mean, (..., N, C, C) -> (..., C, C): see `spdlearn.geometry.mean`.

    Call it with the matrices and, optionally, weights (..., N). Gradients reach both.
    """

    def __init__(
        self, *, metric: str = "affine_invariant", tol: float = 1e-10, max_iter: int = 100
    ) -> None:
        super().__init__()
        find_metric(metric)
        self.metric, self.tol, self.max_iter = metric, tol, max_iter

    def forward(self, matrices: Tensor, weights: Tensor | None = None) -> Tensor:
        return mean(matrices, weights, metric=self.metric, tol=self.tol, max_iter=self.max_iter)

    def extra_repr(self) -> str:
        return f"metric={self.metric}"


def _on_stiefel(weight: Tensor, requires_grad: bool = True) -> nn.Parameter:
    # The Euclidean metric retracts by QR, so rounding errors in WᵀW = I do not add up.
    return geoopt.ManifoldParameter(weight, geoopt.Stiefel(canonical=False), requires_grad)
