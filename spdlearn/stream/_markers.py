"""A stream of markers, at which trials are cut."""

import time
from collections.abc import Collection
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from spdlearn._base import InputError
from spdlearn.stream._lsl import HANDSHAKE, find_streams, make_inlet, named, not_found

_QUIET = 3.0  # seconds without a marker, after which its sender may have been restarted


class Marker(NamedTuple):
    """A marker's text, and its LSL time on this machine's clock."""

    text: str
    stamp: float


class Markers:
    """The markers in the first channel of a stream, through restarts of its sender.

    Numbers become text, and 0 is no marker. In a stream with a regular rate, such as a trigger
    channel, a marker is where the value changes.

    Args:
        only: the texts to keep; None keeps all.
        source_id: that of a `Replay`.

    Attributes:
        problem: why there are no markers, or "".
        seen: every text that has come, kept or not.
    """

    def __init__(
        self,
        name: str,
        *,
        only: Collection[str] | None,
        timeout: float,
        source_id: str | None = None,
    ) -> None:
        self.name, self.problem, self._only, self._source_id = name, "", only, source_id
        self.seen: set[str] = set()
        self._inlet: Any = None
        self._uid, self._last_text, self._count = "", "", 0
        deadline = time.monotonic() + timeout
        while not self._connect(found := find_streams()):
            if time.monotonic() >= deadline:
                raise InputError(not_found("task.markers", name, found))
        # A search takes a second, for which the signal must not wait.
        self._searcher = ThreadPoolExecutor(1)
        self._search: Future[list[Any]] | None = None
        self._heard = time.monotonic()

    def pull(self, sent: int = 0) -> list[Marker]:
        """Return the markers that have come. Wait for all those that a replay has `sent`."""
        markers, deadline = self._read(), time.monotonic() + HANDSHAKE
        while self._count < sent and time.monotonic() < deadline:
            markers += self._read()
        if self._source_id is None:
            self._look_again()
        self.seen.update(marker.text for marker in markers)
        return [marker for marker in markers if self._only is None or marker.text in self._only]

    def close(self) -> None:
        self._inlet = None
        self._searcher.shutdown()

    def _read(self) -> list[Marker]:
        if self._inlet is None:
            return []
        try:
            samples, stamps = self._inlet.pull_chunk(0.0)
        except (RuntimeError, TimeoutError):
            self._inlet, self.problem = None, "the stream of markers was lost"
            return []
        markers = []
        for sample, stamp in zip(samples, stamps, strict=True):
            text = _text(sample[0])
            if text and not (self._is_regular and text == self._last_text):
                markers.append(Marker(text, float(stamp)))
            self._last_text, self._heard = text, time.monotonic()
        self._count += len(stamps)
        return markers

    def _look_again(self) -> None:
        """Take up a new stream of the same name: liblsl does not always notice a sender's end."""
        if self._search is None:
            if self._inlet is None or time.monotonic() - self._heard > _QUIET:
                self._search = self._searcher.submit(find_streams)
        elif self._search.done():
            found, self._search, self._heard = self._search.result(), None, time.monotonic()
            if self._inlet is None or all(stream.uid != self._uid for stream in found):
                try:
                    self._connect(found)
                except InputError as error:
                    self.problem = f"the markers came back changed. {error}".rstrip(".")

    def _connect(self, found: list[Any]) -> bool:
        for summary in named(found, self.name, self._source_id):
            if summary.sfreq and summary.n_channels > 1:
                raise InputError(
                    f"The stream {self.name} is a signal of {summary.n_channels} channels. Give "
                    "the stream of the program that shows the stimuli in task.markers."
                )
            inlet = make_inlet(summary, own_clock=self._source_id is not None)
            with suppress(RuntimeError, TimeoutError):  # it went away again
                inlet.open_stream(HANDSHAKE)
                inlet.time_correction(HANDSHAKE)
                self._inlet, self._uid, self._is_regular = inlet, summary.uid, bool(summary.sfreq)
                self.problem = ""
                return True
        return False


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value.strip()
    return np.format_float_positional(value, trim="-") if value and np.isfinite(value) else ""
