"""EEGNet-8,2 from braindecode, behind a scale that makes it indifferent to the data's unit."""

import warnings
from typing import Any

from spdlearn._base import InputError
from spdlearn.models._scaled import Scaled


class EEGNet(Scaled):
    """braindecode's EEGNet, a compact convolutional network, made indifferent to the data's unit.

    It maps trials (N, n_chans, n_times) to class scores (N, n_outputs).
    The defaults give EEGNet-8,2.

    Parameters
    ----------
    n_chans : int
        How many channels a trial has.
    n_outputs : int
        How many classes to score.
    n_times : int
        How many samples a trial has: 32 at the least, with the default pooling.
    F1 : int, default 8
        How many temporal filters.
    D : int, default 2
        How many spatial filters behind each temporal one.
    kernel_length : int, default 64
        The temporal filters' length in samples.
    **options
        Further arguments of `braindecode.models.EEGNet`.

    Attributes
    ----------
    scale : Tensor, shape ()
        The factor that gives the training trials unit power: see `fit_scale`.
    net : torch.nn.Module
        braindecode's network.

    References
    ----------
    Lawhern, Solon, Waytowich, Gordon, Hung and Lance (2018). EEGNet: a compact convolutional
    neural network for EEG-based brain-computer interfaces.

    Examples
    --------
    >>> import torch
    >>> from spdlearn.models import EEGNet
    >>> EEGNet(n_chans=8, n_outputs=2, n_times=128)(torch.randn(10, 8, 128)).shape
    torch.Size([10, 2])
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
        from mne import use_log_level

        with warnings.catch_warnings(), use_log_level("error"):
            # braindecode warns of its own defaults, and of other models that it imports.
            warnings.simplefilter("ignore", FutureWarning)
            warnings.simplefilter("ignore", DeprecationWarning)
            net = import_braindecode().EEGNet(
                n_chans, n_outputs, n_times, F1=F1, D=D, kernel_length=kernel_length, **options
            )
        super().__init__(net)


def import_braindecode() -> Any:
    import mne

    try:
        with mne.use_log_level("error"):  # MNE would remark on the montages that it loads
            from braindecode import models
    except (ImportError, OSError, RuntimeError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(
            f"This needs braindecode, which failed to import: {reason}\n"
            "This happens when torch and torchaudio are different builds, such as a CPU-only torch "
            "beside the default torchaudio. Install both from one source."
        ) from error
    return models
