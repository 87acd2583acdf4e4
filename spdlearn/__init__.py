"""Decode EEG and MEG with Riemannian deep learning."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spdlearn._errors import DataWarning, InputError

if TYPE_CHECKING:
    from spdlearn.decoders import load_decoder
    from spdlearn.tasks._report import reload_trials

__version__ = "0.1.0"
__all__ = ["DataWarning", "InputError", "load_decoder", "reload_trials"]

# Imported on first use, so that `spdlearn --help` and `spdlearn.nn` stay light.
_LAZY = {"load_decoder": "spdlearn.decoders", "reload_trials": "spdlearn.tasks._report"}


def __getattr__(name: str) -> Any:
    if name in _LAZY:
        return getattr(import_module(_LAZY[name]), name)
    raise AttributeError(f"module 'spdlearn' has no attribute {name!r}")
