"""What MNE overlooks in EDF and BDF files: records that are missing, and gaps between records."""

import re
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

from spdlearn._errors import InputError
from spdlearn.data._clock import Clock
from spdlearn.data._events import Event, annotate
from spdlearn.data._paths import cut_off, suffix


class _Layout(NamedTuple):
    """Where the data lie, in bytes."""

    header: int
    record: int
    n_records: int  # as the header states; -1 if the recording was not closed
    annotations: int  # of the first annotation signal within a record


def check_records(path: Path) -> None:
    """Refuse a file that is shorter than its header says."""
    layout = _layout(path)
    found = max(0, path.stat().st_size - layout.header) // layout.record
    if found < max(1, layout.n_records):
        raise cut_off(path, f"it holds {found} of its {max(1, layout.n_records)} data records")


def is_discontinuous(path: Path) -> bool:
    """Whether this is an EDF+D or BDF+D file, whose records need not follow each other."""
    if suffix(path) not in (".edf", ".bdf"):
        return False
    with path.open("rb") as file:
        return file.read(197)[193:] == b"DF+D"


def mend_discontinuous(path: Path, raw: mne.io.BaseRaw) -> list[str]:
    """Mark the gaps, and move each event to its sample. MNE lays the records end to end."""
    layout, sfreq = _layout(path), raw.info["sfreq"]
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
    notes = max(0, signals[: 16 * count].find(b"DF Annotations")) // 16
    return _Layout(256 * (count + 1), width * sum(sizes), n_records, width * sum(sizes[:notes]))


def _integer(field: bytes) -> int:
    return int(field.split(b"\0")[0])
