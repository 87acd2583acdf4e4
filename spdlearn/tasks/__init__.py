"""One function for each `task=`, which wires the library from a config."""

from importlib import import_module
from typing import TYPE_CHECKING

from omegaconf import DictConfig

from spdlearn._base import lazy_exports

if TYPE_CHECKING:
    from spdlearn.tasks._report import reload_trials

__getattr__ = lazy_exports(__name__, {"reload_trials": "._report"})


def run(cfg: DictConfig) -> None:
    """Run the config's task. Only that task's module is loaded."""
    import_module(f"{__name__}._{cfg.task.name}").run(cfg)
