"""The progress bar and the checkpoints of a training."""

import time
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from safetensors.torch import load_file, save
from tqdm.auto import tqdm

from spdlearn._base import write_atomically


class Progress(Callback):
    """One bar over the epochs, where there is a terminal. Lightning's own redraws every epoch."""

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        count = len(module.masks)
        self._bar = tqdm(
            desc=f"Training {count} models together" if count > 1 else "Training",
            total=module.recipe.max_epochs,
            initial=int(module.epochs_done),
            unit="epoch",
            leave=False,
            disable=None if trainer.is_global_zero else True,
        )

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        if done := int(module.epochs_done):
            self._bar.set_postfix(
                loss=f"{module.history[done - 1, :, 0].mean():.3f}", refresh=False
            )
        self._bar.update()

    def teardown(self, trainer: Trainer, module: Any, stage: str) -> None:
        if hasattr(self, "_bar"):
            self._bar.close()


class Checkpoint(Callback):
    """Keeps the module and its optimiser in a safetensors file, from which training continues."""

    interval = 5.0  # seconds between two saves

    def __init__(self, path: Path) -> None:
        self.path = path
        self._optimizer_state: dict[int, dict[str, Any]] = {}

    def restore(self, module: torch.nn.Module) -> None:
        """Load the module now, and its optimiser once there is one."""
        if not self.path.exists():
            return
        weights = {}
        for key, value in load_file(self.path).items():
            match key.split("/"):
                case ["optimizer", number, name]:
                    self._optimizer_state.setdefault(int(number), {})[name] = value
                case _:
                    weights[key] = value
        module.load_state_dict(weights)

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        optimizer = trainer.optimizers[0]
        # Not `load_state_dict`: Adam's would round the bias corrections to float32.
        parameters = [each for group in optimizer.param_groups for each in group["params"]]
        for number, state in self._optimizer_state.items():
            optimizer.state[parameters[number]] = {
                name: int(value) if name == "step" else value.to(module.device)
                for name, value in state.items()
            }
        self._saved_at = time.monotonic()

    def on_train_epoch_start(self, trainer: Trainer, module: Any) -> None:
        # Lightning calls this when the module has wholly finished the epoch before.
        if time.monotonic() - self._saved_at >= self.interval:
            self._save(trainer, module)

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        self._save(trainer, module)

    def _save(self, trainer: Trainer, module: Any) -> None:
        if not trainer.is_global_zero:
            return
        tensors = dict(module.state_dict())
        for number, state in trainer.optimizers[0].state_dict()["state"].items():
            for name, value in state.items():
                tensors[f"optimizer/{number}/{name}"] = torch.as_tensor(value)
        copies = {key: value.detach().cpu().clone().contiguous() for key, value in tensors.items()}
        write_atomically(self.path, save(copies))
        self._saved_at = time.monotonic()
