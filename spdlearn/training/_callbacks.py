"""What goes on beside a training: its progress bar and its checkpoints."""

import time
from pathlib import Path
from typing import Any

import torch
from safetensors.torch import load, save
from tqdm.auto import tqdm

from spdlearn._base import write_atomically


class Observer:
    """Is told by a `Training` of its course, in whichever loop that runs."""

    def started(self, training: Any) -> None:
        """The training is on its device and has its optimiser."""

    def epoch_ended(self, training: Any) -> None:
        """The epoch is in the history, and nothing of the next has begun."""

    def ended(self, training: Any) -> None:
        """The last epoch is over."""

    def close(self) -> None:
        """The training has ended, or has failed."""


class Progress(Observer):
    """One bar over the epochs, where there is a terminal."""

    def started(self, training: Any) -> None:
        count = len(training.masks)
        self._bar = tqdm(
            desc=f"Training {count} models together" if count > 1 else "Training",
            total=training.recipe.max_epochs,
            initial=int(training.epochs_done),
            unit="epoch",
            leave=False,
            disable=None if training.rank == 0 else True,
        )

    def epoch_ended(self, training: Any) -> None:
        if not self._bar.disable:
            loss = training.history[int(training.epochs_done) - 1, :, 0].mean()
            self._bar.set_postfix(loss=f"{loss:.3f}", refresh=False)
            self._bar.update()

    def close(self) -> None:
        if hasattr(self, "_bar"):
            self._bar.close()


class Checkpoint(Observer):
    """Keeps a training and its optimiser in a safetensors file, from which it continues."""

    interval = 5.0  # seconds between two saves

    def __init__(self, path: Path) -> None:
        self.path = path
        self._optimizer_state: dict[int, dict[str, Any]] = {}

    def restore(self, training: torch.nn.Module) -> None:
        """Load the weights and the history now, and the optimiser once there is one."""
        if not self.path.exists():
            return
        weights = {}
        # Read whole, and not mapped: Windows refuses to replace a file that is mapped.
        for key, value in load(self.path.read_bytes()).items():
            match key.split("/"):
                case ["optimizer", number, name]:
                    self._optimizer_state.setdefault(int(number), {})[name] = value
                case _:
                    weights[key] = value
        training.load_state_dict(weights)

    def started(self, training: Any) -> None:
        for number, state in self._optimizer_state.items():
            parameter = training.adam.parameters[number]
            training.adam.state[parameter] = {
                name: int(value) if name == "step" else value.to(parameter.device)
                for name, value in state.items()
            }
        self._saved_at = time.monotonic()

    def epoch_ended(self, training: Any) -> None:
        if time.monotonic() - self._saved_at >= self.interval:
            self._save(training)

    def ended(self, training: Any) -> None:
        self._save(training)

    def _save(self, training: Any) -> None:
        if training.rank != 0:
            return
        tensors = dict(training.state_dict())
        for number, parameter in enumerate(training.adam.parameters):
            for name, value in training.adam.state.get(parameter, {}).items():
                tensors[f"optimizer/{number}/{name}"] = torch.as_tensor(value)
        copies = {key: value.detach().cpu().clone().contiguous() for key, value in tensors.items()}
        write_atomically(self.path, save(copies))
        self._saved_at = time.monotonic()
