"""Decode EEG and MEG with Riemannian deep learning."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spdlearn._base import DataWarning, InputError
    from spdlearn.saving import load_decoder
    from spdlearn.tasks import reload_trials

__version__ = "0.1.0"
__all__ = ["DataWarning", "InputError", "load_decoder", "reload_trials"]

# Imported on first use, `_base` included, so that `spdlearn --help` waits for nothing.
_HOMES = {
    "DataWarning": "._base",
    "InputError": "._base",
    "load_decoder": ".saving",
    "reload_trials": ".tasks",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'spdlearn' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
