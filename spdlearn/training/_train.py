"""Train several networks on their folds, together where that changes nothing."""

import hashlib
import pathlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from spdlearn.training._budget import gpus_of, memory_budget
from spdlearn.training._loop import run
from spdlearn.training._module import Training
from spdlearn.training._paths import FastPath, LiteralPath, Path, stack, unstack
from spdlearn.training._recipe import Recipe

_MAX_STACK = 12  # past this the overhead is shared well enough, and a step outgrows the cache
_HISTORY = ["loss", "accuracy", "val_loss", "val_accuracy"]


def train(
    networks: Sequence[Any],
    trials: Tensor,
    labels: np.ndarray,
    folds: Sequence[np.ndarray],
    validation: Sequence[np.ndarray],
    recipe: Recipe,
    checkpoints: pathlib.Path | None = None,
    *,
    class_weights: Sequence[np.ndarray] | None = None,
    path: Path | None = None,
    sessions: np.ndarray | None = None,
) -> list[pd.DataFrame]:
    """Train networks of one shape in place, and return a learning curve for each.

    Args:
        labels: every trial's class index.
        folds, validation: for each network, the trials that it trains on and that it stops by.
        checkpoints: a folder in which to keep the progress, and from which to continue.
        class_weights: for each network, the factor on the loss of a trial of each class.
        path: a way of the caller's own to run the networks on the trials.
        sessions: every trial's session as a number. Each batch then comes from one session.
    """
    size = _MAX_STACK if recipe.independent else 1
    if path is None and recipe.fast:
        memory = min(memory_budget(), memory_budget(gpus_of(recipe)))
        n_models = min(size, len(networks))
        path = FastPath(networks[0], trials, n_models, n_epochs=recipe.max_epochs, memory=memory)
    elif path is None:
        path = LiteralPath(trials)
    curves = []
    for start in range(0, len(networks), size):
        members = slice(start, start + size)
        counts = np.stack([np.bincount(fold, minlength=len(trials)) for fold in folds[members]])
        network = stack(networks[members]) if recipe.fast else networks[start]
        weights = None if class_weights is None else np.stack(class_weights[members])
        module = Training(
            network.train(),
            path,
            torch.as_tensor(labels),
            torch.as_tensor(counts),
            torch.as_tensor(validation[start]),
            recipe,
            class_weights=None if weights is None else torch.as_tensor(weights),
            sessions=None if sessions is None else torch.as_tensor(sessions),
        )
        run(module, checkpoints and checkpoints / _name(counts, recipe))
        if module.best is not None:
            network.load_state_dict(module.best.state_dict())
        if recipe.fast:
            unstack(network, networks[members])
        history = module.history[: int(module.epochs_done)]
        curves += [_curve(each.double().numpy()) for each in history.unbind(1)]
    return curves


def _name(counts: np.ndarray, recipe: Recipe) -> str:
    """Tells apart the trainings that share a folder of checkpoints."""
    digest = hashlib.sha256(counts.tobytes() + repr(replace(recipe, trainer={})).encode())
    return f"{digest.hexdigest()[:16]}.checkpoint"


def _curve(history: np.ndarray) -> pd.DataFrame:
    curve = pd.DataFrame(history, columns=_HISTORY).dropna(axis="columns")
    curve.insert(0, "epoch", np.arange(1, len(curve) + 1))
    return curve
