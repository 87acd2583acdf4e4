"""EEGNet-8,2 from braindecode, behind a scale that makes it indifferent to the data's unit."""

import warnings
from typing import Any

from spdlearn._base import InputError
from spdlearn.models._scaled import Scaled


class EEGNet(Scaled):
    """EEGNet (Lawhern et al., 2018): (N, n_chans, n_times) -> (N, n_outputs), in any unit.

    Args:
        options: further arguments of `braindecode.models.EEGNet`, which is kept in `net`.
    """

    def __init__(
        self,
        n_chans: int,
        n_outputs: int,
        *,
        n_times: int,
        F1: int = 8,
        D: int = 2,
        kernel_length: int = 64,
        **options: Any,
    ) -> None:
        shortest = options.get("pool1_kernel_size", 4) * options.get("pool2_kernel_size", 8)
        if n_times < shortest:
            raise InputError(f"EEGNet needs {shortest} samples a trial or more, not {n_times}.")
        with warnings.catch_warnings():
            # braindecode warns of its own defaults, and of other models that it imports.
            warnings.simplefilter("ignore", FutureWarning)
            warnings.simplefilter("ignore", DeprecationWarning)
            net = import_braindecode().EEGNet(
                n_chans, n_outputs, n_times, F1=F1, D=D, kernel_length=kernel_length, **options
            )
        super().__init__(net)


def import_braindecode() -> Any:
    try:
        from braindecode import models
    except (ImportError, OSError, RuntimeError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(
            f"This needs braindecode, which failed to import: {reason}\n"
            "This happens when torch and torchaudio are different builds, such as a CPU-only torch "
            "beside the default torchaudio. Install both from one source."
        ) from error
    return models
