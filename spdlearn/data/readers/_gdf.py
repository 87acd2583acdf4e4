"""What MNE overlooks in GDF files: the starts of runs, and the missing samples between them."""

from dataclasses import replace

import numpy as np

from spdlearn._base import listed
from spdlearn.data._containers import Recording
from spdlearn.data._events import GAP, JOIN, Event, annotate, annotated
from spdlearn.data.preprocessing import read_samples, spans

NEW_RUN = "32766"
_SHORTEST_GAP = 8  # samples


def with_gaps(recording: Recording) -> Recording:
    """Mark a join at the start of each further run, and a gap over missing samples."""
    events = annotated(recording.raw)
    joins = [Event(e.onset, 0.0, JOIN) for e in events if e.name == NEW_RUN and e.onset > 0]
    gaps = missing_spans(recording)
    annotate(recording.raw, [*events, *joins, *gaps])
    notes = recording.notes
    if joins or gaps:
        places = listed((f"{event.onset:.2f}" for event in joins or gaps), 5)
        notes += (f"{recording.source} has gaps, which no trial crosses, at {places} s.",)
    return replace(recording, notes=notes, on_request=recording.on_request | {NEW_RUN})


def missing_spans(recording: Recording) -> list[Event]:
    """GDF stores a missing sample as NaN, or as the lowest value on every channel at once."""
    raw = recording.raw
    picks = [i for i, kind in enumerate(raw.get_channel_types()) if kind == "eeg"][:8]
    if not picks:
        return []
    # In each block: the channels' lowest values, and the samples at which all are that low.
    floors, at_floor, absent = [], [], []
    for span in spans(raw.n_times, raw.info["nchan"]):
        block = read_samples(recording, picks, *span)
        floors.append(np.fmin.reduce(block, axis=1))
        at_floor.append((block == floors[-1][:, None]).all(axis=0))
        absent.append(np.isnan(block).all(axis=0))
    lowest = np.fmin.reduce(floors)
    blocks = zip(floors, at_floor, absent, strict=True)
    missing = np.concatenate([nan | (low & (own == lowest).all()) for own, low, nan in blocks])
    edges = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)
    sfreq = raw.info["sfreq"]
    return [
        Event(start / sfreq, (stop - start) / sfreq, GAP)
        for start, stop in edges.tolist()
        if _SHORTEST_GAP <= stop - start < raw.n_times
    ]
