"""Trials that are already cut, as recordings: end to end, with a join between them."""

from dataclasses import replace

import mne
import numpy as np

from spdlearn._base import InputError
from spdlearn.data._containers import EpochLayout, Recording, Trials
from spdlearn.data._events import JOIN, UNKNOWN, Event, annotate, annotated, is_cue, stretches
from spdlearn.data.readers._units import to_volts


def from_trials(
    trials: Trials, source: str, fallback_rate: float | None, unit: str | None
) -> list[Recording]:
    """Return a recording in volts for each run of the trials."""
    if trials.is_covariance:
        raise InputError(f"{source} holds arrays of covariances. Use data=arrays.")
    if (sfreq := trials.sfreq or fallback_rate) is None:
        raise InputError(
            f"{source} holds arrays of trials, and does not state their sampling rate. Give it in "
            "Hz, as in `data.rate`=250, or use data=arrays."
        )
    n_times, types = trials.X.shape[2], trials.info.get_channel_types()
    origins = np.column_stack([trials.subject, trials.session, trials.run])
    recordings = []
    for origin in dict.fromkeys(map(tuple, origins.tolist())):
        run = trials[(origins == origin).all(axis=1)]
        data = np.concatenate(run.X, axis=1)
        scaled = ["misc" if kind == "stim" else kind for kind in types]
        notes = to_volts(data, scaled, [unit or ""] * len(data))
        info = mne.create_info(trials.ch_names, sfreq, types, verbose="error")
        raw = mne.io.RawArray(data, info, verbose="error")
        starts = (np.arange(len(run)) * n_times / sfreq).tolist()
        labels = [label or UNKNOWN for label in run.y.tolist()]
        cues = [Event(start, 0.0, label) for start, label in zip(starts, labels, strict=True)]
        annotate(raw, [Event(start, 0.0, JOIN) for start in starts[1:]] + cues)
        recordings.append(
            Recording(
                raw,
                subject=origin[0],
                session=origin[1],
                run=origin[2],
                source=source,
                on_request=frozenset({UNKNOWN}),
                notes=(*trials.notes, *notes),
                epochs=EpochLayout(run.tmin, run.tmin + n_times / sfreq, n_times, run.onset),
            )
        )
    return recordings


def as_one_trial(recording: Recording, label: str) -> Recording:
    """Take a whole recording for one trial of this class, or its epochs for several."""
    raw = recording.raw
    events = annotated(raw)
    if recording.epochs is not None:
        annotate(raw, [e._replace(name=label) if is_cue(e.name) else e for e in events])
        return replace(recording, codes={})
    length = int(raw.n_times)
    layout = EpochLayout(0.0, length / raw.info["sfreq"], length, np.array([np.nan]))
    recording = replace(recording, codes={}, on_request=frozenset(), epochs=layout)
    remarks = [event for event in events if not is_cue(event.name)]
    if stretches(raw) != [(0, length)]:
        annotate(raw, remarks)
        note = f"Left out {recording.source}, whose trial has a gap."
        return replace(recording, notes=(*recording.notes, note))
    annotate(raw, [*remarks, Event(0.0, 0.0, label)])
    return recording
