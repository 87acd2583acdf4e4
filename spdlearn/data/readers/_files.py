"""Any recording in a file: `data=files`."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne

from spdlearn._base import InputError, check_choice, listed
from spdlearn.data._containers import Recording
from spdlearn.data._names import Names, as_text, select
from spdlearn.data.preprocessing import positive
from spdlearn.data.readers._event_files import with_mne_events
from spdlearn.data.readers._finding import (
    TEXT_SUFFIXES,
    companions,
    existing,
    find_events_table,
    find_recordings,
    is_mne_events,
    suffix,
)
from spdlearn.data.readers._formats import drop_comment_prefix, from_epochs, open_recording
from spdlearn.data.readers._markers import with_stimulus_events
from spdlearn.data.readers._origins import find_origins
from spdlearn.data.readers._xdf import read_xdf
from spdlearn.data.readers.text import read_text, with_table_events

_ADVICE = {
    ".npz": "holds arrays. Use data=arrays",
    ".npy": "has no labels or rate. Save X and y in an .npz, and use data=arrays",
    ".mat": "is a MATLAB file. Use data=bci_iv_2a if it is one of those, or export it as .set",
    ".fdt": "needs its companion file, the .set of the same name. Put it beside it",
    ".vmrk": "needs its companion file, the .vhdr of the same name. Put it beside it",
    **dict.fromkeys((".xlsx", ".xls", ".ods"), "is a spreadsheet. Save it as CSV"),
    **dict.fromkeys((".zip", ".gz", ".tar", ".7z"), "is an archive. Unpack it"),
}


def read_files(
    path: str | Path | Sequence[str | Path],
    *,
    subjects: Names = None,
    sessions: Names = None,
    runs: Names = None,
    events: str | Path | None = None,
    rate: float | None = None,
    fallback_rate: float | None = None,
    unit: str | None = None,
    stream: str | None = None,
    encoding: str | None = None,
    pattern: str | None = None,
) -> list[Recording]:
    """Read the recordings in a file, a folder or a glob, or in a list of those.

    `sub-`, `ses-` and `run-` in a path name the subject, the session and the run. Without them,
    each file is a run of one session.

    Args:
        events: the stimulus channel, column, marker stream or table that holds the events.
            None takes a table beside the file, or else all that the file has.
        rate: the sampling rate in Hz, for text; None takes what it states or its stamps show.
        fallback_rate: the rate of text that tells neither.
        unit: "V", "mV" or "uV", for text and XDF; None takes what the file states or suggests.
        stream: the name of the EEG stream, where an XDF file has several.
        encoding: that of text which is neither UTF-8 nor marked, such as "cp1252".
    """
    files, passed_over = find_recordings(path)
    files = _without_continuations(files)
    origins, assumed = find_origins(files, pattern)
    kept = select(origins, subjects, sessions, runs, path)
    marker, table = _events_source(events)
    if table is not None and len(kept) > 1:
        raise InputError(
            f"`data.events`={events} is one table, and {path} holds {len(kept)} recordings. "
            "Put a table beside each, named NAME_events.tsv."
        )
    if unit is not None:
        check_choice("data.unit", unit, ("V", "mV", "uV"))
    rates = positive("rate", rate), positive("fallback_rate", fallback_rate)
    kinds = {suffix(files[i]) for i in kept}
    for key, value, formats in (
        ("rate", rate, TEXT_SUFFIXES),
        ("unit", unit, (*TEXT_SUFFIXES, ".xdf")),
        ("stream", stream, (".xdf",)),
    ):
        if value is not None and kinds.isdisjoint(formats):
            raise InputError(f"`data.{key}` is for {listed(formats)}, and not for {path}. Omit it.")
    skipped = listed((file.name for file in passed_over), 3)
    notes = [f"Passed over {skipped}, taken for no recording."] if skipped else []
    notes += assumed

    recordings = []
    for file, (subject, session, run) in ((files[i], origins[i]) for i in kept):
        clock, kind = None, suffix(file)
        if kind in TEXT_SUFFIXES:
            recording, clock = read_text(file, *rates, unit=unit, marker=marker, encoding=encoding)
        elif kind == ".xdf":
            name = None if stream is None else as_text(stream)
            recording, clock = read_xdf(file, stream=name, marker=marker, unit=unit)
        else:
            recording = _read_with_mne(file, marker)
        own_table = table or (find_events_table(file) if marker is None else None)
        if recording.epochs is not None and events is not None:
            raise InputError(
                f"{file} holds epochs, which have their own labels. Omit `data.events`."
            )
        if own_table is not None and recording.epochs is None:
            if is_mne_events(own_table):
                recording = with_mne_events(recording, own_table)
            else:
                recording = with_table_events(recording, own_table, clock, encoding)
        recording = replace(recording, subject=subject, session=session, run=run)
        recordings.append(replace(recording, notes=(*notes, *recording.notes)))
    return recordings


def files_read(path: str | Path, *, events: str | Path | None = None, **_: Any) -> list[Path]:
    """Return every file that `read_files` may depend on."""
    files = [part for file in find_recordings(path)[0] for part in companions(file)]
    return [*files, *filter(None, [_events_source(events)[1]])]


def as_recordings(data: Any) -> list[Recording]:
    """Return recordings from a path, an MNE Raw or Epochs, a Recording, or a list of those."""
    if isinstance(data, str | Path):
        return read_files(data)
    if isinstance(data, Recording):
        return [data]
    if isinstance(data, mne.BaseEpochs):
        return [from_epochs(data, "the Epochs")]
    if isinstance(data, mne.io.BaseRaw):
        raw = data.copy()
        drop_comment_prefix(raw)
        return [with_stimulus_events(Recording(raw, source=str(raw.filenames[0] or "the Raw")))]
    if not isinstance(data, list | tuple):
        raise InputError(
            f"Expected a path, an MNE Raw or Epochs, or recordings, not {type(data).__name__}."
        )
    recordings = [recording for item in data for recording in as_recordings(item)]
    if len({(r.subject, r.session, r.run) for r in recordings}) < len(recordings):
        return [replace(r, run=str(k)) for k, r in enumerate(recordings, start=1)]
    return recordings


def _read_with_mne(file: Path, channel: str | None) -> Recording:
    if advice := _ADVICE.get(suffix(file)):
        raise InputError(f"{file} {advice}.")
    if suffix(file) == ".eeg" and not file.with_suffix(".21E").exists():  # Nihon Kohden's has one
        raise InputError(f"{file} {_ADVICE['.vmrk']}.")
    recording = open_recording(file)
    return recording if recording.epochs else with_stimulus_events(recording, channel)


def _events_source(events: str | Path | None) -> tuple[str | None, Path | None]:
    """Return `data.events` as the name of something within a file, or as a table."""
    if events is None:
        return None, None
    if suffix(Path(str(events))) in TEXT_SUFFIXES or is_mne_events(Path(str(events))):
        return None, existing(events, "events")
    return as_text(events), None


def _without_continuations(files: list[Path]) -> list[Path]:
    """A long FIF recording goes on in further files, which its first one opens."""
    continued: set[Path] = set()
    for file in files:
        first = Path(re.sub(r"(?<=split-)\d+", "01", re.sub(r"-\d+\.fif$", ".fif", str(file))))
        if suffix(file) == ".fif" and first != file and first in files:
            continued.update(filter(None, open_recording(first).raw.filenames[1:]))
    return [file for file in files if file.resolve() not in continued]
