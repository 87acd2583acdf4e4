"""EEGNet as a scikit-learn estimator."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spdlearn._base import InputError
from spdlearn.decoders._filters import FilterBank
from spdlearn.decoders.networks._base import NetworkDecoder
from spdlearn.models import EEGNet


@dataclass(kw_only=True, eq=False, repr=False)
class EEGNetClassifier(NetworkDecoder):
    """braindecode's EEGNet-8,2 as a scikit-learn estimator of trials (N, channels, samples).

    Unlike `ArchitectureClassifier`, it lets `spdlearn.interpret` read the filters.

    Parameters
    ----------
    F1 : int, default=8
        The number of temporal filters.
    D : int, default=2
        The number of spatial filters behind each.
    kernel_length : int, default=64
        The temporal filters' length in samples.
    drop_prob : float, default=0.25
        The share of units that dropout silences in training.
    threads : int or None, default=1
        How many CPU threads to use. Sums in single precision depend on their number, so with one a
        seed gives the same scores under every launcher. None takes all that torch has.
    max_epochs : int, default=100
        How many passes over the training trials.
    lr : float, default=0.005
        The first learning rate, which falls to zero along a cosine.
    batch_size : int or None, default=32
        The most trials in a step. None takes them all.
    patience : int, optional
        Stop once the loss on a held-out fifth of the training trials has not fallen for this many
        epochs, and keep the best weights. None trains for exactly `max_epochs`.
    class_weight : "balanced" or dict, optional
        A weight for each label, which multiplies a trial's loss.
    seed : int, default=0
        Sets the first weights, the batches and any dropout.
    trainer : dict, optional
        Arguments of Lightning's ``Trainer``, such as ``accelerator`` and ``devices``.

    Attributes
    ----------
    network_ : spdlearn.models.EEGNet
        The trained module. `NetworkDecoder` has the other attributes.

    References
    ----------
    Lawhern et al. (2018). EEGNet: a compact convolutional neural network for EEG-based
    brain-computer interfaces. Journal of Neural Engineering 15(5).

    Examples
    --------
    >>> import numpy as np
    >>> from spdlearn.decoders import EEGNetClassifier
    >>> X, y = np.random.default_rng(0).normal(size=(20, 3, 64)), np.arange(20) % 2
    >>> EEGNetClassifier(kernel_length=8, max_epochs=1).fit(X, y).predict_proba(X).shape
    (20, 2)
    """

    _built_in = True
    _takes_covariances = False

    F1: int = 8
    D: int = 2
    kernel_length: int = 64
    drop_prob: float = 0.25
    threads: int | None = 1
    lr: float = 0.005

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
