"""The two ways to run networks on their training trials: the fast path, and the literal one."""

import copy
from collections.abc import Sequence
from typing import Any, Protocol

import torch
from torch import Tensor, nn

from spdlearn._linalg import TILE
from spdlearn.models import SPDNetwork
from spdlearn.nn import Covariance, geoopt
from spdlearn.training._budget import memory_budget
from spdlearn.training._identities import Covariances, Identity, Index, Lags, Sizes, Spectra

_SCRATCH = 2**21  # numbers in a step's largest intermediate: about what a CPU's cache holds


class Path(Protocol):
    def scores(self, network: Any, index: Index) -> Tensor:
        """Each model's class scores for some of the trials, (models, trials, classes)."""

    def chunk(self, n_models: int) -> int:
        """How many trials one step should take at the most."""

    def to(self, device: torch.device) -> None: ...


class LiteralPath:
    """Calls one network's own `forward`."""

    def __init__(self, trials: Tensor) -> None:
        self.trials = trials

    def scores(self, network: nn.Module, index: Index) -> Tensor:
        return network(self.trials[index].to(next(network.parameters()).device)).unsqueeze(0)

    def chunk(self, n_models: int) -> int:
        return _chunk(self.trials[0].numel())

    def to(self, device: torch.device) -> None:
        """The trials stay where they are, and travel a batch at a time."""


class FastPath:
    """Runs a `stack` of SPD networks through the cheapest identity that fits in memory.

    Args:
        network: one of the networks, with its scale fitted.
        n_models: how many will train together.
        n_epochs: for how long, which decides whether a slow preparation pays.
        memory: the bytes that the prepared trials may take; by default half of what is free.
    """

    def __init__(
        self,
        network: SPDNetwork,
        trials: Tensor,
        n_models: int,
        *,
        n_epochs: int = 200,
        memory: float | None = None,
    ) -> None:
        # Any factor would do, since `scores` divides it out. This one keeps float32 in range.
        self.factor = float(network.scale)
        dtype, n_components = network.scale.dtype, network.bimap.weight.shape[-1]
        n_filters, n_taps = (1, 1) if network.temporal is None else network.temporal.taps.shape
        self.sizes = Sizes(*trials.shape, n_taps, n_filters, n_components)  # type: ignore[call-arg]
        sizes = self._sizes(n_models)
        memory = memory_budget() if memory is None else memory
        fits = sizes.n_trials * sizes.n_tiles * TILE * sizes.n_taps * dtype.itemsize <= memory
        chunk = _chunk(sizes.n_filters * sizes.n_pairs)
        cheaper = Lags.cost(sizes, n_epochs, chunk, dtype) <= Spectra.cost(sizes)
        self.identity: Identity
        if network.temporal is None:
            covariances = trials if network._are_covariances(trials) else Covariance()(trials)
            self.identity = Covariances((covariances * self.factor**2).to(dtype))
        elif fits and cheaper and not network.joint:
            self.identity = Lags(trials, self.factor, sizes, dtype)
        else:
            self.identity = Spectra(trials, self.factor, sizes, dtype)

    def scores(self, network: SPDNetwork, index: Index) -> Tensor:
        with torch.autocast(network.scale.device.type, enabled=False):
            filters = network._spatial_filters()[:, 0]
            taps = filters if network.temporal is None else network.temporal.taps[:, 0]
            projected = self.identity.project(taps, filters, index)
            if shrinkage := network.covariance.shrinkage:
                size = self.identity.mean_eigenvalue(taps, index)
                size = size.mean(-1, keepdim=True) if network.joint else size
                target = size[..., None, None] * (filters.mT @ filters).unsqueeze(1)
                projected = torch.lerp(projected, target, shrinkage)
            projected = projected * ((network.scale / self.factor) ** 2)[..., None, None, None]
        return network._classify(projected)

    def chunk(self, n_models: int) -> int:
        sizes = self._sizes(n_models)
        scratch = max(self.identity.scratch(sizes), sizes.n_filters * sizes.n_components**2)
        return _chunk(scratch)

    def to(self, device: torch.device) -> None:
        self.identity.to(device)

    def _sizes(self, n_models: int) -> Sizes:
        return self.sizes._replace(n_filters=n_models * self.sizes.n_filters)


def _chunk(scratch: int) -> int:
    """How many trials a step takes, if its largest intermediate has `scratch` numbers for each."""
    return max(_SCRATCH // scratch, 16)


def stack(networks: Sequence[nn.Module]) -> nn.Module:
    """Return a network whose tensors are (models, 1, ...), and so broadcast over the trials."""
    stacked = copy.deepcopy(networks[0])
    states = [network.state_dict() for network in networks]
    for name, old in stacked.state_dict(keep_vars=True).items():
        new = torch.stack([state[name] for state in states]).unsqueeze(1)
        if isinstance(old, geoopt.ManifoldParameter):
            new = geoopt.ManifoldParameter(new, manifold=old.manifold)
        elif isinstance(old, nn.Parameter):
            new = nn.Parameter(new)
        owner, _, attribute = name.rpartition(".")
        setattr(stacked.get_submodule(owner), attribute, new.requires_grad_(old.requires_grad))
    return stacked


def unstack(stacked: nn.Module, networks: Sequence[nn.Module]) -> None:
    """Copy a stack's weights back into its networks."""
    state = stacked.state_dict()
    for i, network in enumerate(networks):
        network.load_state_dict({name: value[i, 0] for name, value in state.items()})
