"""Run a `Training` to its end: in a plain loop on one CPU process, and otherwise in Lightning.

Importing Lightning takes several times as long as training a small network, so it is left for
what needs it: a GPU, several processes, mixed precision, or any other argument of its `Trainer`.
"""

import pathlib

import torch

from spdlearn._base import InputError
from spdlearn._linalg import NotFiniteError
from spdlearn.training._callbacks import Checkpoint, Progress
from spdlearn.training._module import Training
from spdlearn.training._recipe import Recipe


def run(training: Training, checkpoint: pathlib.Path | None = None) -> None:
    """Train to the end, from the checkpoint if there is one."""
    if checkpoint is not None:
        training.observers.append(keeper := Checkpoint(checkpoint))
        keeper.restore(training)
    if training.finished:
        return
    if training.recipe.trainer.get("enable_progress_bar"):
        training.observers.append(Progress())
    try:
        with torch.random.fork_rng(devices=[]):
            if needs_lightning(training.recipe):
                from spdlearn.training._lightning import fit

                fit(training)
            else:
                _fit(training)
    except (torch.linalg.LinAlgError, NotFiniteError) as error:
        raise InputError("Training diverged: a matrix holds NaN. Lower `model.lr`.") from error
    finally:
        for observer in training.observers:
            observer.close()


def needs_lightning(recipe: Recipe) -> bool:
    return (
        recipe.accelerator != "cpu"
        or recipe.trainer.get("devices", 1) != 1
        or recipe.precision not in ("64-true", "32-true")
        or not recipe.trainer.keys() <= {"accelerator", "devices", "enable_progress_bar"}
    )


@torch.enable_grad()
def _fit(training: Training) -> None:
    """Take the steps that Lightning would."""
    before, stepwise = torch.get_default_dtype(), bool(training.recipe.batch_size)
    torch.set_default_dtype(training.recipe.dtype)  # for a network that makes tensors of its own
    try:
        training.start(torch.device("cpu"))
        while not training.finished:
            training.start_epoch()
            for batch in range(training.n_batches):
                if stepwise or batch == 0:
                    training.adam.zero_grad()
                training.loss(batch).backward()
                if stepwise or batch == training.n_batches - 1:
                    training.adam.step()
            training.end_epoch()
        training.end()
    finally:
        torch.set_default_dtype(before)
