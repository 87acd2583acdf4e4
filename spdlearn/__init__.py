"""Decode EEG and MEG with Riemannian deep learning."""

from typing import TYPE_CHECKING, Any

from spdlearn._errors import DataWarning, InputError

if TYPE_CHECKING:
    from spdlearn.decoders import load_decoder

__version__ = "0.1.0"
__all__ = ["DataWarning", "InputError", "load_decoder"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `spdlearn --help` and `spdlearn.nn` stay light.
    if name == "load_decoder":
        from spdlearn.decoders import load_decoder

        return load_decoder
    raise AttributeError(f"module 'spdlearn' has no attribute {name!r}")
