"""A trial decoder on a stream: class probabilities over a sliding window."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spdlearn._base import InputError
from spdlearn.data import find_channel, make_info, match_channels
from spdlearn.data.preprocessing import (
    BlockCutter,
    as_chunk,
    common_channels,
    design,
    filter_zero_phase,
    rate_ratio,
    resample,
    settling_samples,
)

if TYPE_CHECKING:
    from spdlearn.saving import TrainedDecoder

TOO_LARGE = "an amplitude above the model's data.reject"
_MAX_PAST = 10.0  # seconds before a window that are filtered with it


class Estimate(NamedTuple):
    """A window's end in seconds, and its class probabilities or else what is wrong with it."""

    time_s: float
    probabilities: np.ndarray | None
    fault: str


class SlidingDecoder:
    """Takes chunks of any size, and decodes the latest window every `hop` samples.

    A causal filter would shift the phases that the decoder was trained on. So the window and the
    seconds before it go through the training's own zero-phase filter, which never sees a sample
    from after the window's end.

    Args:
        sfreq: of the stream, whose channels are `needed_channels(trained)`.
        ignored: channels to take as zero, and not to check.
    """

    def __init__(
        self, trained: "TrainedDecoder", sfreq: float, hop: int, *, ignored: Sequence[str] = ()
    ) -> None:
        settings, rate, names = trained.preprocessing, trained.sfreq, needed_channels(trained)
        assert settings.window is not None and rate is not None
        self._sfreq, self._reject = sfreq, settings.reject
        self._ratio, self._sos = rate_ratio(sfreq, rate), design(settings, rate)
        self._mixing = reference_mixing(trained)
        unchecked = match_channels(ignored, names, source="The model")
        self._cutter, self._hop = BlockCutter(names, hop, ignored=unchecked), hop

        self._length = round((settings.window[1] - settings.window[0]) * rate)
        self._needed = math.ceil(self._length / self._ratio)
        self._decode = trained.stream(weight=min(1, hop / self._needed))
        past = min(settling_samples(self._sos) / 2 / rate, _MAX_PAST)
        self._history = np.zeros((len(names), self._needed + round(past * sfreq)))

    def push(self, chunk: ArrayLike) -> list[Estimate]:
        """Take the next (channels, samples), and return the estimates that they complete."""
        if (blocks := self._cutter.push(as_chunk(chunk, len(self._history)))) is None:
            return []
        estimates, size = [], self._history.shape[1]
        for k, (end, age) in enumerate(zip(blocks.end, blocks.age, strict=True)):
            self._history = np.hstack([self._history, blocks.samples[:, k]])[:, -size:]
            if (sound := age * self._hop) >= self._needed:
                estimates.append(self._estimate(end / self._sfreq, self._history[:, -sound:]))
            elif end >= self._needed:
                estimates.append(Estimate(end / self._sfreq, None, blocks.fault[k]))
        return estimates

    def _estimate(self, time_s: float, samples: np.ndarray) -> Estimate:
        samples = resample(samples if self._mixing is None else self._mixing @ samples, self._ratio)
        window = filter_zero_phase(samples, self._sos)[:, -self._length :]
        if self._reject is not None and np.ptp(window, axis=1).max() > self._reject:
            return Estimate(time_s, None, TOO_LARGE)
        return Estimate(time_s, self._decode(window), "")


def needed_channels(trained: "TrainedDecoder") -> list[str]:
    """Return a trial decoder's channels, then those that serve only as its reference."""
    settings = trained.preprocessing
    if settings.window is None or trained.sfreq is None:
        raise InputError(
            "This model was trained on trials that were already cut, so their preprocessing "
            "cannot be repeated on a stream. Train it on continuous recordings."
        )
    reference = () if settings.reference in (None, "average") else settings.reference or ()
    return trained.ch_names + [n for n in reference if not find_channel(n, trained.ch_names)]


def reference_mixing(trained: "TrainedDecoder") -> np.ndarray | None:
    """Return the matrix from `needed_channels` to the decoder's referenced ones, if it has one."""
    if trained.preprocessing.reference is None:
        return None
    assert trained.sfreq is not None
    settings = replace(trained.preprocessing, channels=trained.ch_names)
    info = make_info(needed_channels(trained), trained.sfreq)
    return common_channels([info], ["the model"], settings, trained.sfreq).mixing
