"""The live loop: from a stream's samples to readings, for a switch or a trial decoder."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from spdlearn.stream._cued import Answer, CuedDecoder
from spdlearn.stream._lsl import Replay, Stream
from spdlearn.stream._markers import Markers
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
        stamp: the LSL time of the window's last sample, or of its marker.
        marker: the text of the marker at which it was cut, if it was. `time_s` is then its time.
    """

    time_s: float
    state: str
    fault: str
    output: list[str] | np.ndarray | None = None
    stamp: float = np.nan
    marker: str | None = None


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
            yield Reading(float(time_s), _state(classes, probabilities), fault, probabilities)

    return read


def follow(
    stream: Stream, read: Reader, *, replay: Replay | None = None, duration: float | None = None
) -> Iterator[Reading]:
    """Yield readings until the replay or `duration` ends. A silent stream gives them a fault."""
    for received, chunk, stamps in _chunks(stream, replay, duration):
        if stream.problem:
            yield Reading(received / stream.sfreq, "", stream.problem)
        for reading in read(chunk):
            stamp = stamps[round(reading.time_s * stream.sfreq) - received - 1]
            yield _with_backlog(reading._replace(stamp=float(stamp)), stream)


def follow_markers(
    stream: Stream,
    markers: Markers,
    decoder: CuedDecoder,
    *,
    replay: Replay | None = None,
    duration: float | None = None,
) -> Iterator[Reading]:
    """Do as `follow`, with a reading for the trial at each marker."""

    def readings(answers: list[Answer]) -> Iterator[Reading]:
        for marker, time_s, probabilities, fault in answers:
            state = f"{marker.text}: {_state(decoder.classes, probabilities)}"
            reading = Reading(time_s, state, fault, probabilities, marker.stamp, marker.text)
            yield _with_backlog(reading, stream)

    for received, chunk, stamps in _chunks(stream, replay, duration):
        decoder.mark(markers.pull(sent=replay.n_markers if replay else 0))
        yield from readings(decoder.push(chunk, stamps))
        if stream.problem:
            yield from readings(decoder.flush())
        if problem := stream.problem or markers.problem:
            yield Reading(received / stream.sfreq, "", problem)
    yield from readings(decoder.flush())


def _chunks(
    stream: Stream, replay: Replay | None, duration: float | None
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Yield how many samples have come before each chunk, the chunk, and its time stamps."""
    received = 0
    limit = np.inf if duration is None else round(duration * stream.sfreq)
    limit = min(limit, replay.n_samples if replay else np.inf)
    while received < limit:
        if replay:
            replay.advance(received)
        chunk, stamps = stream.pull()
        size = int(min(limit - received, len(stamps)))
        yield received, chunk[:, :size], stamps[:size]
        received += size


def _state(classes: list[str], probabilities: np.ndarray | None) -> str:
    pairs = () if probabilities is None else zip(classes, probabilities, strict=True)
    return ", ".join(f"{name} {probability:.2f}" for name, probability in pairs)


def _with_backlog(reading: Reading, stream: Stream) -> Reading:
    if (backlog := stream.backlog) > _MAX_BACKLOG:
        return reading._replace(state=f"{reading.state}, {backlog:.0f} s BEHIND")
    return reading
