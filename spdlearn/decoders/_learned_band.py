"""Hand the band that a network learned to a decoder that cannot learn one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy.signal import fftconvolve
from sklearn.base import clone

from spdlearn._base import InputError
from spdlearn.decoders._decoder import ClassWeight, Decoder
from spdlearn.decoders._filters import FilterBank
from spdlearn.decoders._input import Given


class LearnedBandClassifier(Decoder):
    """A decoder without a temporal filter, behind the band that a network has learned.

    It fits `learner`, filters the trials with its first filter, and fits `decoder` on those. Both
    see the same training trials. This is the outlook of Darley and Bonnet's CNN-SPDNet paper. It
    takes Epochs, or trials (trials, channels, samples).

    Parameters
    ----------
    learner : BandSPDNetClassifier or CNNSPDNetClassifier
        Learns the band.
    decoder : estimator
        One that has no filter of its own, such as `MDM`, `CSPLDA` or `TangentLR`.
    sfreq : float, optional
        The rate of arrays, in Hz. Epochs bring their own. None leaves the learner's.
    seed : int, optional
        Replaces the learner's.
    class_weight : "balanced" or dict, optional
        Replaces that of both.

    Attributes
    ----------
    classes_ : ndarray, shape (classes,)
        The labels, in the order of the columns of `predict_proba`.
    learner_, decoder_ : estimator
        The fitted copies.

    Examples
    --------
    >>> import numpy as np
    >>> from spdlearn.decoders import MDM, BandSPDNetClassifier, LearnedBandClassifier
    >>> X, y = np.random.default_rng(0).normal(size=(30, 4, 100)), np.arange(30) % 2
    >>> X[y == 1, 0] *= 3
    >>> learner = BandSPDNetClassifier(n_filters=1, max_epochs=1)
    >>> model = LearnedBandClassifier(learner, MDM(), sfreq=100).fit(X[:20], y[:20])
    >>> model.score(X[20:], y[20:])
    1.0
    """

    _takes_covariances = False

    def __init__(
        self,
        learner: Any,
        decoder: Any,
        *,
        sfreq: float | None = None,
        seed: int | None = None,
        class_weight: ClassWeight = None,
    ) -> None:
        self.learner = learner
        self.decoder = decoder
        self.sfreq = sfreq
        self.seed = seed
        self.class_weight = class_weight

    def _fit_each(
        self, given: Given, trials: np.ndarray, labels: np.ndarray, folds: Sequence[np.ndarray]
    ) -> list[Self]:
        copies = [self._copy_for(given) for _ in folds]
        # The learners train together.
        learners = self._copy_for(given)._new_learner().fit_folds(trials, labels, folds)
        for copy, learner, fold in zip(copies, learners, folds, strict=True):
            own = trials[fold]
            copy._hand_over(learner, own, copy._start_fit(own, labels[fold]))
        return copies

    def _fit(self, X: np.ndarray, y: np.ndarray) -> None:
        self._hand_over(self._new_learner().fit(X, self.classes_[y]), X, y)

    def _remember(self, given: Given) -> None:
        super()._remember(given)
        if self.sfreq_ is None:
            self.sfreq_ = getattr(self.learner, "sfreq", None)

    def _new_learner(self) -> Any:
        params = self.decoder.get_params()
        has_filter = "sfreq" in params and "network" not in params  # one's own may have none
        if has_filter or "filter_lr" not in self.learner.get_params():
            raise InputError(
                "A learned band goes from band_spdnet or cnn_spdnet to a decoder that has no "
                "filter of its own, such as mdm, csp_lda or tangent_lr."
            )
        return _with(
            self.learner, sfreq=self.sfreq_, seed=self.seed, class_weight=self.class_weight
        )

    def _hand_over(self, learner: Any, X: np.ndarray, y: np.ndarray) -> None:
        self.learner_ = learner
        self.decoder_ = _with(self.decoder, class_weight=self.class_weight)
        self.decoder_.fit(self._filter(X), self.classes_[y])

    def _filter(self, X: np.ndarray) -> np.ndarray:
        return fftconvolve(X, self.learner_._taps()[None, :1], axes=-1)

    def _predict_proba(self, X: np.ndarray) -> np.ndarray:
        return self.decoder_.predict_proba(self._filter(X))

    def _filters(self) -> list[FilterBank]:
        return [replace(self.learner_._filters()[0], spatial=self.decoder_._filters()[0].spatial)]

    def _export(self) -> dict[str, Any]:
        state = super()._export()
        state["params"] |= {"learner": None, "decoder": None}  # the fitted ones hold theirs
        return state | {"learner": self.learner_, "decoder": self.decoder_}

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Self:
        wrapper = super()._restore(state)
        wrapper.learner_, wrapper.decoder_ = state["learner"], state["decoder"]
        return wrapper.set_params(learner=clone(wrapper.learner_), decoder=clone(wrapper.decoder_))


def _with(estimator: Any, **params: Any) -> Any:
    """Return a copy with those of the parameters that are not None."""
    return clone(estimator).set_params(**{k: v for k, v in params.items() if v is not None})
