"""Decode EEG and MEG with Riemannian deep learning."""

from typing import TYPE_CHECKING

from spdlearn._base import DataWarning, InputError, lazy_exports

if TYPE_CHECKING:
    from spdlearn.saving import load_decoder
    from spdlearn.tasks import reload_trials

__version__ = "0.1.0"
__all__ = ["DataWarning", "InputError", "load_decoder", "reload_trials"]

# Imported on first use, so that `spdlearn --help` and `spdlearn.nn` stay light.
__getattr__ = lazy_exports(__name__, {"load_decoder": ".saving", "reload_trials": ".tasks"})
