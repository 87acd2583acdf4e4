"""EEGNet as a scikit-learn estimator."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch

from spdlearn._base import InputError
from spdlearn.decoders._decoder import ClassWeight
from spdlearn.decoders._filters import FilterBank
from spdlearn.decoders._network import NetworkDecoder
from spdlearn.models import EEGNet


@dataclass(kw_only=True, eq=False, repr=False)
class EEGNetClassifier(NetworkDecoder):
    """`spdlearn.models.EEGNet`, on trials.

    Args:
        F1, D, kernel_length, drop_prob: see braindecode's `EEGNet`.
        threads: its float32 sums depend on the number of CPU threads, and so then do its scores.
            With one, a seed gives one result under every launcher. None takes all that torch has.
        max_epochs, lr, batch_size, patience, seed, trainer: see `NetworkClassifier`.
    """

    _takes_covariances = False

    F1: int = 8
    D: int = 2
    kernel_length: int = 64
    drop_prob: float = 0.25
    threads: int | None = 1
    max_epochs: int = 100
    lr: float = 0.005
    batch_size: int | None = 32
    patience: int | None = None
    class_weight: ClassWeight = None
    seed: int = 0
    trainer: Mapping[str, Any] | None = None

    def fit_folds(self, *args: Any, **kwargs: Any) -> list[Self]:
        with _threads(self.threads):
            return super().fit_folds(*args, **kwargs)

    @property
    def _time_locked(self) -> bool:
        return True

    def _check_like_training(self, X: Any) -> np.ndarray:
        trials = super()._check_like_training(X)
        if trials.shape[-1] != self.n_times_:
            raise InputError(
                f"EEGNet was fitted on trials of {self.n_times_} samples, not {trials.shape[-1]}."
            )
        return trials

    def _predict_proba(self, X: np.ndarray) -> np.ndarray:
        with _threads(self.threads):
            return super()._predict_proba(X)

    def _build(self) -> EEGNet:
        return EEGNet(
            self.n_chans_,
            len(self.classes_),
            n_times=self.n_times_,
            F1=self.F1,
            D=self.D,
            kernel_length=self.kernel_length,
            drop_prob=self.drop_prob,
            # braindecode's 0.01 needs more steps than a few dozen trials give to forget its start.
            batch_norm_momentum=0.1,
        )

    def _taps(self) -> np.ndarray:
        # torch correlates, so the impulse response is the kernel backwards.
        return self.network_.net.conv_temporal.weight.detach()[:, 0, 0].flip(-1).double().numpy()

    def _filters(self) -> list[FilterBank]:
        weight = self.network_.net.conv_spatial.weight.detach().double()
        spatial = weight.view(self.F1, self.D, self.n_chans_).mT.numpy()
        initial = np.asarray(self.initial_taps_)
        return [FilterBank(*each) for each in zip(spatial, self._taps(), initial, strict=True)]


@contextmanager
def _threads(count: int | None) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count or before)
    try:
        yield
    finally:
        torch.set_num_threads(before)
