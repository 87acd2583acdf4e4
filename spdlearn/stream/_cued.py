"""A trial decoder on a stream: class probabilities for the trial at each marker."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spdlearn.data import match_channels
from spdlearn.data.preprocessing import (
    as_chunk,
    describe_faults,
    design,
    fault_codes,
    filter_zero_phase,
    missing,
    rate_ratio,
    resample,
    settling_samples,
)
from spdlearn.stream._markers import Marker
from spdlearn.stream._sliding import TOO_LARGE, needed_channels, reference_mixing

if TYPE_CHECKING:
    from spdlearn.saving import TrainedDecoder

_LATEST = 5.0  # seconds by which a marker may come after its trial is due
_MAX_PAST = 30.0  # seconds before a trial that are filtered with it
_LEAST_MARGIN = 0.5  # seconds on each side of a trial, which resampling needs
_SETTLED = 0.3  # of the time in which a filter's response falls to 1e-10: by then it is at 1e-3
_NEAR = 0.25  # seconds from a marker to its nearest sample, beyond which it lies in a gap
_FAR_AHEAD = 30.0  # seconds: a marker so far beyond the signal is on another clock


class Answer(NamedTuple):
    """A marker, its time in seconds of signal, and its class probabilities or else a fault."""

    marker: Marker
    time_s: float
    probabilities: np.ndarray | None
    fault: str


class CuedDecoder:
    """Takes chunks of any size and markers, and decodes each marker's trial as offline.

    The training's zero-phase filter needs the signal on both sides of a trial. So an answer waits
    for some of what follows, and the longer it waits, the nearer it is to the offline one.

    Args:
        sfreq: of the stream, whose channels are `needed_channels(trained)`.
        wait: the seconds of signal after a trial that are filtered with it; None takes those in
            which the filter settles.
        ignored: channels to take as zero, and not to check.
    """

    def __init__(
        self,
        trained: "TrainedDecoder",
        sfreq: float,
        *,
        wait: float | None = None,
        ignored: Sequence[str] = (),
    ) -> None:
        settings, rate, self._names = trained.preprocessing, trained.sfreq, needed_channels(trained)
        assert settings.window is not None and rate is not None
        self.classes, self._decode = trained.classes, trained.stream()
        self._sfreq, self._reject, self._mixing = sfreq, settings.reject, reference_mixing(trained)
        self._ratio, self._sos = rate_ratio(sfreq, rate), design(settings, rate)
        self._ignored = match_channels(ignored, self._names, source="The model")
        # In samples at the model's rate:
        self._first = round(settings.window[0] * rate)
        self._length = round((settings.window[1] - settings.window[0]) * rate)

        settling = min(settling_samples(self._sos) / rate, _MAX_PAST)
        self.wait = max(_SETTLED * settling, _LEAST_MARGIN * (self._ratio != 1))
        if wait is not None:
            self.wait = wait
        # In samples of the stream:
        self._before = math.ceil(max(settling, _LEAST_MARGIN) * sfreq) + self._ratio.denominator
        self._after = math.ceil(self.wait * sfreq)
        span = max(settings.window[1], 0) - min(settings.window[0], 0)
        self._kept = self._before + math.ceil((span + _LATEST) * sfreq) + self._after

        self._samples, self._stamps = np.empty((len(self._names), 0)), np.empty(0)
        self._dropped = 0  # samples that came before those
        self._waiting: list[Marker] = []

    def mark(self, markers: Iterable[Marker]) -> None:
        """Take markers, before or after the samples of their time."""
        self._waiting += markers

    def push(self, chunk: ArrayLike, stamps: ArrayLike) -> list[Answer]:
        """Take the next (channels, samples) and their LSL times. Return the answers now due."""
        samples = as_chunk(chunk, len(self._names)).copy()
        samples[self._ignored] = 0
        if samples.size:
            old = max(len(self._stamps) - self._kept, 0)
            self._samples = np.hstack([self._samples[:, old:], samples])
            self._stamps = np.concatenate([self._stamps[old:], np.asarray(stamps, dtype=float)])
            self._dropped += old
        return self._answers(self._after)

    def flush(self) -> list[Answer]:
        """The signal has stopped: answer the trials that are whole, as at a recording's end."""
        return self._answers(0)

    def _answers(self, after: int) -> list[Answer]:
        """Answer in the order of the markers, on which re-centring depends."""
        answers = []
        while self._waiting and len(self._stamps):
            if (answer := self._answer(self._waiting[0], after)) is None:
                break
            answers.append(answer)
            del self._waiting[0]
        return answers

    def _answer(self, marker: Marker, after: int) -> Answer | None:
        """Return None if the marker's trial is not yet due."""
        if 0 < marker.stamp - self._stamps[-1] < _FAR_AHEAD:
            return None
        cue = int(np.abs(self._stamps - marker.stamp).argmin())
        time_s = (self._dropped + cue) / self._sfreq
        distance = abs(self._stamps[cue] - marker.stamp)
        if distance > (_NEAR if cue else 1 / self._sfreq):
            fault = f"the marker's time stamp is {distance:.3g} s from any sample's"
            return Answer(marker, time_s, None, fault)
        # `start` is at the model's rate since the stream began. The other two index `_samples`.
        start = round((self._dropped + cue) * self._ratio) + self._first
        first = math.floor(start / self._ratio) - self._dropped
        last = math.ceil((start + self._length) / self._ratio) - self._dropped
        if last + after > len(self._stamps):
            return None
        if first < 0:
            return Answer(marker, time_s, None, "the trial began before the signal that is at hand")
        codes = fault_codes(self._samples[:, min(first, cue) : last])
        codes[self._ignored] = 0
        if codes.any():
            return Answer(marker, time_s, None, describe_faults(self._names, codes))
        trial = self._preprocessed(start, first, last)
        if self._reject is not None and np.ptp(trial, axis=1).max() > self._reject:
            return Answer(marker, time_s, None, TOO_LARGE)
        return Answer(marker, time_s, self._decode(trial), "")

    def _preprocessed(self, start: int, first: int, last: int) -> np.ndarray:
        """Filter a trial with the unbroken signal around it, as `cut_trials` does."""
        begin, end = max(first - self._before, 0), last + self._after
        broken = begin + np.flatnonzero(missing(self._samples[:, begin:end]).any(axis=0))
        begin = int(broken[broken < first].max(initial=begin - 1)) + 1
        end = int(broken[broken >= last].min(initial=end))
        # Resampled samples must fall where they would if the whole stream were resampled.
        lead = (self._dropped + begin) % self._ratio.denominator
        samples = np.pad(self._samples[:, begin:end], [(0, 0), (lead, 0)], "edge")
        samples = resample(samples if self._mixing is None else self._mixing @ samples, self._ratio)
        start -= int((self._dropped + begin - lead) * self._ratio)
        return filter_zero_phase(samples, self._sos)[:, start : start + self._length]
