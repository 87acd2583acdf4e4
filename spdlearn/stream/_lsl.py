"""Lab Streaming Layer: read a stream by name, publish one, and replay a recording as one."""

import ctypes
import os
import tempfile
import time
import uuid
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from spdlearn._base import DataWarning, InputError, import_extra, listed, shortened, suggest
from spdlearn.data import match_channels
from spdlearn.data.preprocessing import rate_ratio

# Without KnownPeers, only one of a machine's streams answers a query.
LOOPBACK_CONFIG = """\
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
MachineAddresses = {127.0.0.1}
ListenAddress = 127.0.0.1
Interfaces = {127.0.0.1}
[lab]
KnownPeers = {127.0.0.1}
[log]
level = -3
"""
UNITS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9, "T": 1.0, "pT": 1e-12, "fT": 1e-15}
_SPELLED = {name.lower(): scale for name, scale in UNITS.items()} | {
    **{"volt": 1.0, "millivolt": 1e-3, "microvolt": 1e-6, "nanovolt": 1e-9},
    **{"µv": 1e-6, "μv": 1e-6, "tesla": 1.0, "picotesla": 1e-12, "femtotesla": 1e-15},
    **{str(power): 10.0**power for power in range(-15, 1, 3)},  # as mne-lsl writes them
}
_OWN = "spdlearn:"  # starts the source id of what spdlearn publishes
_POLL = 0.01  # seconds that one pull waits
_SEARCH = 1.0  # seconds that one search for streams takes
_MOST_STREAMS = 1024
HANDSHAKE = 5.0
_GAP = 0.5  # seconds between two time stamps that mean lost samples, and not jitter


@contextmanager
def on_this_machine() -> Iterator[None]:
    """Keep LSL's discovery on the loopback interface, unless LSLAPICFG names another config.

    liblsl reads its config once in a process, at its first use.
    """
    if os.environ.get("LSLAPICFG"):
        yield
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "lsl_api.cfg")
        path.write_text(LOOPBACK_CONFIG)
        os.environ["LSLAPICFG"] = str(path)
        try:
            yield
        finally:
            del os.environ["LSLAPICFG"]


class Stream:
    """Some channels of a stream, in volts, through stalls and restarts of its sender.

    Args:
        sfreq: the rate that it must have; None takes any.
        unit: one of `UNITS`; None takes the stream's word for it.
        stall: the seconds of silence after which the samples count as interrupted.
        source_id: that of a `Replay`, which tells it from others, and shares our clock.
        labels: the names of all the stream's channels, in order, in place of its own.

    Attributes:
        problem: why there are no samples, or "".
        has_unit: whether the unit is known.
    """

    def __init__(
        self,
        name: str | None,
        ch_names: Sequence[str],
        sfreq: float | None,
        *,
        unit: str | None,
        timeout: float,
        stall: float,
        source_id: str | None = None,
        labels: Sequence[str] | None = None,
    ) -> None:
        self._labels = labels
        self.name, self.problem, self._source_id = name, "", source_id
        self._ch_names, self._rate, self._unit, self._stall = ch_names, sfreq, unit, stall
        self._silence, self._last_stamp = 0.0, np.nan
        self._inlet: Any = None
        self._uid = ""
        deadline = time.monotonic() + (timeout if name else 0)
        while not self._connect(found := find_streams()):
            if time.monotonic() >= deadline:
                raise InputError(not_found("task.stream", name, found))

    @property
    def backlog(self) -> float:
        """The seconds of signal that wait to be read."""
        return self._inlet.samples_available / self.sfreq if self._inlet else 0.0

    def pull(self) -> tuple[np.ndarray, np.ndarray]:
        """Return what has come, (channels, samples), and its time stamps on this machine's clock.

        The first sample after a stall or a gap is NaN, so that no window spans either.
        """
        start = time.monotonic()
        samples, stamps = self._read()
        if not len(stamps):
            self._silence += time.monotonic() - start
            if self.problem:
                self._look_again()
            elif self._silence > self._stall:
                self.problem = "the stream has stalled"
            return np.empty((len(self._picks), 0)), stamps
        chunk = samples.T[self._picks] * self._scales[:, None]
        chunk[:, np.abs(np.diff(stamps, prepend=self._last_stamp)) > _GAP] = np.nan
        if self.problem:
            chunk[:, 0] = np.nan
        self.problem, self._silence, self._last_stamp = "", 0.0, stamps[-1]
        return chunk, stamps.copy()

    def close(self) -> None:
        self._inlet = None

    def _read(self) -> tuple[np.ndarray, np.ndarray]:
        if self._inlet is not None:
            try:
                return self._inlet.pull_chunk(_POLL)
            except (RuntimeError, TimeoutError):
                self._inlet, self.problem = None, "the stream was lost"
        return np.empty(0), np.empty(0)

    def _look_again(self) -> None:
        """Take up a new stream of the same name: liblsl does not always notice a sender's end."""
        found = find_streams()
        try:
            self._connect([s for s in found if self._inlet is None or s.uid != self._uid])
        except InputError as error:
            self.problem = f"the stream came back changed. {error}".rstrip(".")

    def _connect(self, found: list[Any]) -> bool:
        for summary in named(found, self.name, self._source_id):
            self._check_rate(summary)
            inlet = make_inlet(summary, own_clock=self._source_id is not None)
            with suppress(RuntimeError, TimeoutError):  # it went away again
                inlet.open_stream(HANDSHAKE)
                inlet.time_correction(HANDSHAKE)
                self._match_channels(inlet.get_sinfo(HANDSHAKE))
                self._inlet, self._uid, self._silence = inlet, summary.uid, 0.0
                self.sfreq = self._rate = self._rate or summary.sfreq
                return True
        return False

    def _check_rate(self, summary: Any) -> None:
        if summary.dtype == "string" or not summary.sfreq:
            raise InputError(
                f"The stream {self.name} holds markers, and no regular signal. Give the "
                "amplifier's stream in task.stream."
            )
        if self._rate and rate_ratio(summary.sfreq, self._rate) != 1:
            raise InputError(
                f"The stream {self.name} runs at {summary.sfreq:g} Hz, and the model needs "
                f"{self._rate:g} Hz. Change the amplifier's rate, or train at this one."
            )

    def _match_channels(self, description: Any) -> None:
        names = self._channel_names(description)
        self._picks = match_channels(self._ch_names, names, source=f"The stream {self.name}")
        units = description.get_channel_units() or []
        if len(units) != len(names):
            units = [None] * len(names)
        spelled = [(self._unit or units[i] or "").strip().lower() for i in self._picks]
        scales = [_SPELLED.get(unit.removesuffix("s")) for unit in spelled]
        self.has_unit = None not in scales
        self._scales = np.array([scale or 1.0 for scale in scales])

    def _channel_names(self, description: Any) -> list[str]:
        """Return the names as given, as the stream has them or, without either, by their order."""
        count = description.n_channels
        if self._labels is not None:
            if len(self._labels) != count:
                raise InputError(
                    f"The stream {self.name} has {count} channels, and `task.channels` names "
                    f"{len(self._labels)}. Name them all, in the stream's order."
                )
            return list(self._labels)
        own = [name or "" for name in description.get_channel_names() or ()]
        if len(own) == count and any(own):
            return own
        numbers = [str(k + 1) for k in range(count)]
        if set(self._ch_names) <= set(numbers):  # the training files had no names either
            return numbers
        remedy = "Name them in `task.channels`, in the stream's order."
        if count != len(self._ch_names):
            raise InputError(
                f"The stream {self.name} does not name its channels, and has {count} where the "
                f"model needs {len(self._ch_names)}: {listed(self._ch_names)}. {remedy}"
            )
        warnings.warn(
            f"The stream {self.name} does not name its channels, so they are taken for "
            f"{listed(self._ch_names)}, in this order. Otherwise, name them in "
            "`task.channels`.",
            DataWarning,
            stacklevel=2,
        )
        return list(self._ch_names)


class Replay:
    """A stream of (channels, samples) in volts, which sends what is due whenever it is asked.

    With `cues`, each a sample's index and a text, it sends a stream of markers too.

    Attributes:
        n_markers: how many of those it has sent.
    """

    name, markers_name = "spdlearn-replay", "spdlearn-replay-markers"

    def __init__(
        self,
        samples: np.ndarray,
        ch_names: Sequence[str],
        sfreq: float,
        *,
        speed: float,
        cues: Sequence[tuple[int, str]] = (),
    ) -> None:
        self.source_id, self.n_samples = uuid.uuid4().hex, samples.shape[1]
        info = _lsl().StreamInfo(self.name, "EEG", len(ch_names), sfreq, "float64", self.source_id)
        info.set_channel_names(list(ch_names))
        info.set_channel_units("volts")
        self._outlet = _lsl().StreamOutlet(info)
        self._samples, self._sfreq, self._pace = samples, sfreq, sfreq * speed
        self._sent, self._start = 0, 0.0
        self._cues, self.n_markers, self._markers = sorted(cues), 0, None
        if cues:
            info = _lsl().StreamInfo(self.markers_name, "Markers", 1, 0.0, "string", self.source_id)
            self._markers = _lsl().StreamOutlet(info)

    def advance(self, received: int) -> None:
        """Send what is due, but stay within two seconds of the `received` samples."""
        now = _lsl().local_clock()
        self._start = self._start or now
        due = min((now - self._start) * self._pace, received + 2 * self._sfreq, self.n_samples)
        index = np.arange(self._sent, int(due))
        samples, stamps = self._samples[:, index].T.copy(), self._start + index / self._pace
        if len(index) > 1:
            self._outlet.push_chunk(samples, stamps)
        elif len(index):  # mne-lsl warns of a chunk of one
            self._outlet.push_sample(samples[0], stamps[0])
        self._sent += len(index)
        while self._markers and self.n_markers < len(self._cues):
            sample, text = self._cues[self.n_markers]
            if sample >= self._sent:
                break
            self._markers.push_sample([text], self._start + sample / self._pace)
            self.n_markers += 1

    def close(self) -> None:
        self._outlet = self._markers = None


def find_streams() -> list[Any]:
    """Return every stream that answers, even two that describe themselves alike.

    mne-lsl's `resolve_streams` merges those, so liblsl is asked directly.
    """
    functions = import_extra("mne_lsl.lsl.functions", "live")
    found = (ctypes.c_void_p * _MOST_STREAMS)()
    count = functions.lib.lsl_resolve_all(ctypes.byref(found), len(found), ctypes.c_double(_SEARCH))
    streams = [functions._BaseStreamInfo(found[k]) for k in range(count)]
    return list({stream.uid: stream for stream in streams}.values())


def make_outlet(name: str, classes: Sequence[str] | None) -> Any:
    """Return an outlet for markers or, with `classes`, for their probabilities."""
    kind, dtype = ("Markers", "string") if classes is None else ("Probabilities", "float32")
    channels = ["trigger"] if classes is None else list(classes)
    info = _lsl().StreamInfo(name, kind, len(channels), 0.0, dtype, f"{_OWN}{kind}:{name}")
    info.set_channel_names(channels)
    return _lsl().StreamOutlet(info)


def named(found: list[Any], name: str | None, source_id: str | None) -> list[Any]:
    """Return the one stream of this name, or none."""
    streams = [s for s in found if s.name == name and source_id in (None, s.source_id)]
    if len(streams) > 1:
        raise InputError(
            f"{len(streams)} LSL streams are named {name}, on "
            f"{listed(s.hostname for s in streams)}. Stop or rename all but one."
        )
    return streams


def make_inlet(summary: Any, *, own_clock: bool) -> Any:
    """Return an inlet whose stamps are on this machine's clock.

    Those that are on it already stay exact: a fast replay's samples lie closer together than the
    error of LSL's estimate of the offset.
    """
    flags = None if own_clock else ["clocksync"]
    return _lsl().StreamInlet(summary, recover=False, processing_flags=flags)


def not_found(key: str, name: str | None, found: list[Any]) -> str:
    """Say that the stream which `key` names is not among those found."""
    wanted = f"No LSL stream is named {name}." if name else f"{key} names no LSL stream."
    if not (found := [s for s in found if not s.source_id.startswith(_OWN)]):
        return f"{wanted} None was found: start the amplifier's, or try a file with task.replay."
    names = sorted({shortened(s.name) for s in found})
    seen = sorted(f"{s.name} ({s.stype}, {s.n_channels} channels, {s.sfreq:g} Hz)" for s in found)
    return f"{wanted} Choose {key} from {listed(seen)}.{suggest(name or '', names)}"


def _lsl() -> Any:
    return import_extra("mne_lsl.lsl", "live")
