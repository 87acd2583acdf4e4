"""Recordings made ready for what runs over continuous data, such as the switch."""

import math
from collections.abc import Sequence
from dataclasses import replace

import mne
import numpy as np

from spdlearn._base import InputError, check_memory, name_all
from spdlearn.data._containers import Recording
from spdlearn.data._events import (
    Event,
    annotate,
    annotated,
    class_events,
    is_cue,
    stretches,
)
from spdlearn.data.preprocessing._conventions import projected, warn_of_unlike_meg
from spdlearn.data.preprocessing._filters import rate_ratio
from spdlearn.data.preprocessing._placing import resampled_length
from spdlearn.data.preprocessing._reconcile import common_channels, common_rate
from spdlearn.data.preprocessing._samples import read_resampled, spans
from spdlearn.data.preprocessing._settings import Preprocessing


def prepare_recordings(
    recordings: Sequence[Recording], preprocessing: Preprocessing, *, labelled: bool = True
) -> list[Recording]:
    """Do the work of `spdlearn.data.prepare`, which takes MNE's objects and paths too."""
    for recording in recordings:
        if recording.epochs is not None:
            raise InputError(f"{recording.source} holds epochs. Give the continuous recording.")
    recordings = [projected(recording, preprocessing) for recording in recordings]
    infos, sources = [r.raw.info for r in recordings], [r.source for r in recordings]
    sfreq, notes = common_rate([info["sfreq"] for info in infos], sources, preprocessing)
    events = class_events(recordings, preprocessing.classes, labelled=labelled)
    channels = common_channels(infos, sources, preprocessing, sfreq)
    notes += channels.notes
    warn_of_unlike_meg(channels.info, infos, sources, [r.subject for r in recordings])
    if len(channels.picks[0]) > channels.info["nchan"]:
        names = [infos[0]["ch_names"][i] for i in channels.picks[0]]
        channels = common_channels(infos, sources, replace(preprocessing, channels=names), sfreq)
    seconds = sum(r.raw.n_times / r.raw.info["sfreq"] for r in recordings)
    check_memory(
        8 * channels.info["nchan"] * seconds * sfreq,
        name_all(sources),
        "Take fewer `data.runs` or `data.channels`, or a lower `data.sfreq`.",
    )
    return [
        replace(r, raw=_load(r, picks, channels.info, cues), notes=(*r.notes, *notes))
        for r, picks, cues in zip(recordings, channels.picks, events, strict=True)
    ]


def _load(
    recording: Recording, picks: list[int], info: mne.Info, cues: list[Event]
) -> mne.io.BaseRaw:
    old = recording.raw
    ratio = rate_ratio(old.info["sfreq"], info["sfreq"])
    data = np.zeros((len(picks), math.ceil(int(old.n_times) * ratio)))
    for stretch in stretches(old):
        first = round(stretch[0] * ratio)
        length = min(resampled_length(stretch, ratio), data.shape[1] - first)
        for start, stop in spans(length, len(picks)):
            block = read_resampled(recording, picks, stretch, ratio, (start, stop), finite=False)
            data[:, first + start : first + stop] = block
    raw = mne.io.RawArray(data, info.copy(), verbose="error")
    pace = float(ratio) * old.info["sfreq"] / info["sfreq"]  # 1, but for the ratio's rounding
    kept = [cue for cue in cues if cue.name] + [e for e in annotated(old) if not is_cue(e.name)]
    annotate(raw, [Event(e.onset * pace, e.duration * pace, e.name) for e in kept])
    return raw
