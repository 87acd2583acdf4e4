"""What MNE overlooks in EDF and BDF files: missing records, gaps between records, mixed rates."""

import re
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

from spdlearn._base import InputError, check_memory
from spdlearn.data._events import Event, annotate
from spdlearn.data.readers._clock import Clock
from spdlearn.data.readers._finding import cut_off, suffix


class _Layout(NamedTuple):
    """What the header says, with sizes and places in bytes."""

    header: int
    record: int
    n_records: int  # as the header states; -1 if the recording was not closed
    annotations: int  # of the first annotation signal within a record
    mixed_rates: bool
    discontinuous: bool  # EDF+D, whose records need not follow each other


def check_records(path: Path) -> None:
    """Refuse a file that is shorter than its header says."""
    layout = _layout(path)
    found = max(0, path.stat().st_size - layout.header) // layout.record
    if found < max(1, layout.n_records):
        raise cut_off(path, f"it holds {found} of its {max(1, layout.n_records)} data records")


def mend(path: Path, raw: mne.io.BaseRaw) -> list[str]:
    """Make up for how MNE reads mixed rates and EDF+D, and return notes on any gaps."""
    layout = _layout(path)
    if layout.mixed_rates:  # read in parts, the slower channels would be resampled in parts
        check_memory(16 * raw.info["nchan"] * raw.n_times, path, "Export it at a single rate.")
        raw.load_data()
    return _mark_gaps(path, raw, layout) if layout.discontinuous else []


def _mark_gaps(path: Path, raw: mne.io.BaseRaw, layout: _Layout) -> list[str]:
    """Move each event to its sample, since MNE lays the records end to end."""
    sfreq = raw.info["sfreq"]
    times = []
    with path.open("rb") as file:
        for k in range((path.stat().st_size - layout.header) // layout.record):
            file.seek(layout.header + k * layout.record + layout.annotations)
            times.append(float(re.split(rb"[\x14\x15]", file.read(40))[0]))
    starts, length = np.array(times) - times[0], raw.n_times // len(times)
    first = np.flatnonzero(np.abs(np.diff(starts, prepend=-np.inf) * sfreq - length) > 0.5)
    if len(first) == 1:
        return []
    clock = Clock(np.append(first * length, raw.n_times), starts[first], 1 / sfreq)
    marks = mne.read_annotations(path)
    samples = clock.locate(marks.onset)
    events = map(Event, (samples / sfreq).tolist(), marks.duration, marks.description)
    annotate(raw, clock.joins(sfreq) + [event for event in events if not np.isnan(event.onset)])
    return clock.notes(path)


def _layout(path: Path) -> _Layout:
    name = suffix(path)[1:].upper()
    with path.open("rb") as file:
        fixed = file.read(256)
        if fixed[:1] != (b"\xff" if name == "BDF" else b"0"):
            raise InputError(f"{path} is not in the {name} format. Give it its own extension.")
        try:
            n_records, count = _integer(fixed[236:244]), _integer(fixed[252:256])
            signals = file.read(256 * max(count, 0))
            sizes = [_integer(signals[216 * count + 8 * k :][:8]) for k in range(count)]
        except ValueError:
            sizes = []
    if sum(sizes) <= 0:
        raise cut_off(path, "its header is incomplete or damaged")
    width = 3 if name == "BDF" else 2
    is_signal = [b"DF Annotations" not in signals[16 * k :][:16] for k in range(count)]
    return _Layout(
        header=256 * (count + 1),
        record=width * sum(sizes),
        n_records=n_records,
        annotations=width * sum(sizes[: [*is_signal, False].index(False)]),
        mixed_rates=len(set(compress(sizes, is_signal))) > 1,
        discontinuous=fixed[193:197] == b"DF+D",
    )


def _integer(field: bytes) -> int:
    return int(field.split(b"\0")[0])
