"""Try a network that spdlearn does not know before any training, and say why it does not fit."""

import hashlib
import inspect
import warnings
from collections.abc import Callable
from typing import Any

import mne
import numpy as np
import torch
from torch import Tensor, nn

from spdlearn._base import InputError

_N_TRIALS = 3


def build_and_try(
    build: Callable[[], Any], name: str, n_chans: int, n_times: int, n_classes: int
) -> nn.Module:
    """Return what `build` makes, once it has turned a few trials of noise into class scores."""
    shape = f"{n_chans} channels and {n_times} samples"
    try:
        with warnings.catch_warnings(), mne.use_log_level("warning"), torch.no_grad():
            warnings.simplefilter("ignore", FutureWarning)  # libraries warn of their own defaults
            network = build()
            if not isinstance(network, nn.Module):
                raise InputError(f"{name} must make a torch module, not {type(network).__name__}.")
            scores = network.eval()(_noise(network, n_chans, n_times))  # lazy layers get sizes
    except (InputError, MemoryError):
        raise
    except Exception as error:
        reason = " ".join(f"{type(error).__name__}: {error}".split())[:400]
        raise InputError(
            f"{name} fails on trials of {shape}. {reason}\nCheck its arguments in `model.options`, "
            "and the length of the trials, which `data.window` and `data.sfreq` set."
        ) from error
    wanted = (_N_TRIALS, n_classes)
    if not isinstance(scores, Tensor) or scores.shape != wanted:
        found = tuple(scores.shape) if isinstance(scores, Tensor) else f"a {type(scores).__name__}"
        raise InputError(
            f"{name} does not give one score for each trial and class: for {_N_TRIALS} trials of "
            f"{shape} it returns {found}, and not {wanted}."
        )
    if not any(parameter.requires_grad for parameter in network.parameters()):
        raise InputError(f"{name} has no parameters to train.")
    return network.train()


def source_digest(code: Any) -> str | None:
    """What tells that a class or a function has been edited; None where there is no source."""
    try:
        return hashlib.sha256(inspect.getsource(code).encode()).hexdigest()
    except (OSError, TypeError):
        return None


def _noise(network: nn.Module, n_chans: int, n_times: int) -> Tensor:
    noise = np.random.default_rng(0).normal(size=(_N_TRIALS, n_chans, n_times))
    if n_chans == n_times:  # it may expect covariances
        noise = noise @ noise.swapaxes(1, 2) + np.eye(n_chans)
    dtypes = [each.dtype for each in network.parameters() if each.is_floating_point()]
    return torch.from_numpy(noise).to(dtypes[0] if dtypes else torch.float32)
