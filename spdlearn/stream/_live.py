"""The live loop: from a stream's samples to readings, for a switch or a trial decoder."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from spdlearn.stream._lsl import Replay, Stream
from spdlearn.stream._sliding import SlidingDecoder
from spdlearn.switch import Detector

_MAX_BACKLOG = 3.0  # seconds of unread signal


class Reading(NamedTuple):
    """What a model made of one window.

    Attributes:
        time_s: the window's end, in seconds of signal since the start.
        state: the model's state, in a few words.
        fault: what is wrong with the signal, or "".
        output: the sample to publish, if there is one.
        stamp: the LSL time of the window's last sample.
    """

    time_s: float
    state: str
    fault: str
    output: list[str] | np.ndarray | None = None
    stamp: float = np.nan


Reader = Callable[[np.ndarray], Iterator[Reading]]


def switch_reader(detector: Detector) -> Reader:
    """Read a switch, whose output is the marker "trigger"."""

    def read(chunk: np.ndarray) -> Iterator[Reading]:
        decisions = detector.push(chunk)
        for k, score in enumerate(decisions.score):
            state = "armed" if decisions.armed[k] else "fired"
            state += ", outside the region" if np.isinf(score) else f", score {score:+.1f}"
            output = ["trigger"] if decisions.fired[k] else None
            yield Reading(float(decisions.time_s[k]), state, decisions.fault[k], output)

    return read


def decoder_reader(decoder: SlidingDecoder, classes: list[str]) -> Reader:
    """Read a trial decoder, whose output is the probabilities of its classes."""

    def read(chunk: np.ndarray) -> Iterator[Reading]:
        for time_s, probabilities, fault in decoder.push(chunk):
            pairs = () if probabilities is None else zip(classes, probabilities, strict=True)
            state = ", ".join(f"{name} {probability:.2f}" for name, probability in pairs)
            yield Reading(float(time_s), state, fault, probabilities)

    return read


def follow(
    stream: Stream, read: Reader, *, replay: Replay | None = None, duration: float | None = None
) -> Iterator[Reading]:
    """Yield readings until the replay or `duration` ends. A silent stream gives them a fault."""
    received = 0
    limit = np.inf if duration is None else round(duration * stream.sfreq)
    limit = min(limit, replay.n_samples if replay else np.inf)
    while received < limit:
        if replay:
            replay.advance(received)
        chunk, stamps = stream.pull()
        if stream.problem:
            yield Reading(received / stream.sfreq, "", stream.problem)
        chunk = chunk[:, : int(min(limit - received, len(stamps)))]
        for reading in read(chunk):
            stamp = stamps[round(reading.time_s * stream.sfreq) - received - 1]
            if (backlog := stream.backlog) > _MAX_BACKLOG:
                reading = reading._replace(state=f"{reading.state}, {backlog:.0f} s BEHIND")
            yield reading._replace(stamp=float(stamp))
        received += chunk.shape[1]
