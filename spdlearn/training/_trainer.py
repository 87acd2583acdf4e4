"""Run a `Training` in Lightning's trainer, and leave the process as it was found."""

import inspect
import logging
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.fabric.utilities.warnings import PossibleUserWarning
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment

from spdlearn._base import InputError, suggest
from spdlearn.training._callbacks import Checkpoint, Progress
from spdlearn.training._module import Training


def run(module: Training, checkpoint: Path | None = None) -> None:
    """Train to the end, from the checkpoint if there is one."""
    callbacks: list[Callback] = []
    if checkpoint is not None:
        callbacks.append(keeper := Checkpoint(checkpoint))
        keeper.restore(module)
    if module.finished:
        return
    with _quiet(), torch.random.fork_rng(devices=[]):
        trainer = _make_trainer(module, callbacks)
        try:
            trainer.fit(module, np.arange(module.n_batches))
        except SystemExit as error:  # how Lightning answers Ctrl-C
            if isinstance(error.__context__, KeyboardInterrupt):
                raise KeyboardInterrupt from None
            raise
        except torch.linalg.LinAlgError as error:
            raise InputError("Training diverged: a matrix holds NaN. Lower `model.lr`.") from error
    module.cpu()


def _make_trainer(module: Training, callbacks: list[Callback]) -> Trainer:
    recipe = module.recipe
    options: dict[str, Any] = {
        "accelerator": "auto",
        "devices": 1,
        "logger": False,
        "enable_checkpointing": False,
        "enable_model_summary": False,
        # Each Slurm task is a job of its own, and not a rank for Lightning to find or requeue.
        "plugins": [LightningEnvironment()],
        **recipe.trainer,
        "max_epochs": recipe.max_epochs - int(module.epochs_done),
        "precision": recipe.precision,
        "use_distributed_sampler": False,
    }
    known = inspect.signature(Trainer).parameters
    if unknown := sorted(options.keys() - known.keys()):
        hint = suggest(unknown[0], known)
        raise InputError(f"`trainer.{unknown[0]}` is no argument of Lightning's Trainer.{hint}")
    if options["accelerator"] == "auto":  # never Apple's MPS, which lacks float64 and eigh
        options["accelerator"] = "cuda" if torch.cuda.is_available() else "cpu"
    if options["accelerator"] in ("cuda", "gpu") and not torch.cuda.is_available():
        raise InputError("A GPU was asked for, but torch finds no CUDA device. Use trainer=cpu.")
    if not recipe.batch_size:
        options["accumulate_grad_batches"] = module.n_batches
    if options.pop("enable_progress_bar", False):
        callbacks.append(Progress())
    devices = options["devices"]
    several = len(devices) > 1 if isinstance(devices, list) else devices != 1
    if several and options.get("strategy", "auto") in ("auto", "ddp"):
        options["strategy"] = "ddp_spawn"  # plain DDP would start the whole command again
    if not several and threading.current_thread() is threading.main_thread():
        callbacks.append(_KeepSigterm())
    options["callbacks"] = [*callbacks, *options.get("callbacks", ())]
    try:
        return Trainer(**options, enable_progress_bar=False)
    except (MisconfigurationException, TypeError, ValueError) as error:
        raise InputError(f"Lightning refuses the trainer settings: {error}") from error


class _KeepSigterm(Callback):
    """Lightning would turn SIGTERM into a silent exit with status 0, even under submitit."""

    def __init__(self) -> None:
        self._handler = signal.getsignal(signal.SIGTERM) or signal.SIG_DFL

    def on_train_start(self, *_: Any) -> None:
        signal.signal(signal.SIGTERM, self._handler)


@contextmanager
def _quiet() -> Iterator[None]:
    """Hold back what Lightning says of devices, tips and loaders for each of many small fits."""
    loggers = [logging.getLogger(f"lightning.{part}") for part in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    interrupt = signal.getsignal(signal.SIGINT)
    try:
        for logger in loggers:
            logger.setLevel(logging.WARNING)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PossibleUserWarning)
            warnings.filterwarnings("ignore", category=FutureWarning, module="lightning")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
        if signal.getsignal(signal.SIGINT) is not interrupt:  # Lightning mutes it after Ctrl-C
            signal.signal(signal.SIGINT, interrupt)
