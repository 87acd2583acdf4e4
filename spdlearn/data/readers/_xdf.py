"""XDF, which LabRecorder writes: an EEG stream and marker streams, each with its time stamps."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne
import numpy as np

from spdlearn._base import InputError, check_channels, check_memory, import_extra, listed
from spdlearn.data._channels import type_from_name
from spdlearn.data._containers import Recording
from spdlearn.data._events import Event, annotate
from spdlearn.data._names import as_text
from spdlearn.data.readers._clock import Clock, fit_clock, typical_step
from spdlearn.data.readers._finding import check_content, cut_off
from spdlearn.data.readers._formats import reading
from spdlearn.data.readers._markers import IDLE, with_stimulus_events
from spdlearn.data.readers._units import to_volts

_Stream = dict[str, Any]
_TYPES = {"": "eeg", "exg": "eeg", "marker": "stim", "markers": "stim", "trigger": "stim"} | {
    kind: kind for kind in ("eeg", "eog", "emg", "ecg", "stim")
}


def read_xdf(
    path: Path, *, stream: str | None = None, marker: str | None = None, unit: str | None = None
) -> tuple[Recording, Clock]:
    """Return the EEG stream, with the events of the marker streams, and its clock."""
    pyxdf = import_extra("pyxdf", "xdf")
    check_content(path)
    _check_chunks(path)
    check_memory(6 * path.stat().st_size, path, "Split it, or export it as EDF.")
    with reading(path), _errors_raised(logging.getLogger("pyxdf.pyxdf")):
        streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    streams = [s for s in streams if len(s["time_stamps"])]
    signal = _signal_stream(path, streams, stream)
    sfreq, stamps = _rate(signal), signal["time_stamps"]
    if not typical_step(stamps):
        raise InputError(f"In {path}, the time stamps of {_title(signal)} do not rise.")
    clock = fit_clock(stamps)
    notes = clock.notes(path)
    if abs(clock.step * sfreq - 1) > 0.01:
        notes.append(f"{path} states {sfreq:g} Hz, but its time stamps show {1 / clock.step:g} Hz.")

    data = np.array(signal["time_series"].T, dtype=np.float64, order="C")
    check_channels(len(data), path)
    names, types, units = zip(*_channels(signal, len(data)), strict=True)
    scaled = ["misc" if kind == "stim" else kind for kind in types]
    notes += to_volts(data, scaled, [unit or own for own in units])
    info = mne.create_info(list(names), sfreq, list(types), verbose="error")
    raw = mne.io.RawArray(data, info, verbose="error")

    markers = [s for s in streams if _is_markers(s)]
    if marker is not None and marker not in names:
        markers = _named(path, markers, marker, "events")
    events = clock.joins(sfreq)
    for own in markers:
        times, labels = _markers(own)
        samples = clock.locate(times)
        events += [
            Event(sample / sfreq, 0.0, name)
            for sample, name in zip(samples.tolist(), labels, strict=True)
            if name and not np.isnan(sample)
        ]
        if lost := np.isnan(samples).sum():
            notes.append(f"Left out {lost} markers of {path} that lie outside its EEG stream.")
    annotate(raw, events)
    if others := [_title(s) for s in streams if all(s is not used for used in (signal, *markers))]:
        notes.append(f"Did not use the streams {listed(others)}.")
    recording = Recording(raw, source=str(path), notes=tuple(notes))
    return with_stimulus_events(recording, marker if marker in names else None), clock


@contextmanager
def _errors_raised(logger: logging.Logger) -> Iterator[None]:
    """pyxdf logs a damaged chunk and reads on without it."""

    def check(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            raise ValueError("a chunk is corrupt")
        return False

    logger.addFilter(check)
    try:
        yield
    finally:
        logger.removeFilter(check)


def _check_chunks(path: Path) -> None:
    """Refuse a file whose last chunk is incomplete, which pyxdf would read in part."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if file.read(4) != b"XDF:":
            raise InputError(f"{path} is not an XDF file. Give it its own extension.")
        while file.tell() < size:
            width = file.read(1)[0]  # of the field that holds the chunk's length
            end = int.from_bytes(file.read(width), "little") + file.tell()
            if width not in (1, 4, 8) or end > size:
                raise cut_off(path, "its last chunk is incomplete")
            file.seek(end)


def _signal_stream(path: Path, streams: list[_Stream], name: str | None) -> _Stream:
    regular = [s for s in streams if not _is_markers(s)]
    if name is not None:
        regular = _named(path, regular, name, "stream")
    eeg = [s for s in regular if _field(s["info"], "type").lower() in ("eeg", "exg")] or regular
    if len(eeg) != 1:
        raise InputError(
            f"{path} has {'no' if not eeg else 'more than one'} stream that could be the EEG, "
            f"among {listed(map(_title, streams)) or 'none with samples'}. Choose "
            "with `data.stream`."
        )
    return eeg[0]


def _named(path: Path, streams: list[_Stream], name: str, key: str) -> list[_Stream]:
    fields = ("name", "type", "source_id")
    if not (found := [s for s in streams if name in (_field(s["info"], f) for f in fields)]):
        raise InputError(
            f"{path} has no such stream as {name}. Choose `data.{key}` from "
            f"{listed(map(_title, streams)) or 'none'}."
        )
    return found


def _is_markers(stream: _Stream) -> bool:
    said = _TYPES.get(_field(stream["info"], "type").lower()) == "stim"
    return said or isinstance(stream["time_series"], list) or not _rate(stream)


def _markers(stream: _Stream) -> tuple[np.ndarray, list[str]]:
    """Return a marker stream's times and labels. One with a rate holds a value between events."""
    labels = np.array([as_text(values[0]) for values in stream["time_series"]], dtype=object)
    new = np.ones(len(labels), dtype=bool)
    if _rate(stream):
        new[1:] = labels[1:] != labels[:-1]
        new &= labels != IDLE
    return stream["time_stamps"][new], labels[new].tolist()


def _rate(stream: _Stream) -> float:
    return float(_field(stream["info"], "nominal_srate"))


def _channels(stream: _Stream, count: int) -> list[tuple[str, str, str]]:
    """Return each channel's name, type and unit."""
    try:
        described = stream["info"]["desc"][0]["channels"][0]["channel"]
    except (TypeError, IndexError, KeyError):
        described = []
    channels = []
    for k, channel in enumerate(described if len(described) == count else [None] * count):
        name = _field(channel, "label") or _field(channel, "name") or str(k + 1)
        kind = _TYPES.get(_field(channel, "type").lower(), "misc")
        kind = type_from_name(name) if kind == "eeg" else kind
        channels.append((name, kind, _field(channel, "unit")))
    return channels


def _field(node: dict[str, Any] | None, key: str) -> str:
    return str(((node or {}).get(key) or [""])[0] or "").strip()


def _title(stream: _Stream) -> str:
    return f"{_field(stream['info'], 'name')} ({_field(stream['info'], 'type')})"
