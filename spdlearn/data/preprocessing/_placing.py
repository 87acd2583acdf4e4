"""Work out where each trial lies in its recording, before any sample is read."""

import math
import warnings
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from spdlearn._base import DataWarning, InputError, listed, name_all, tally
from spdlearn.data._containers import Recording
from spdlearn.data._events import Event, annotated, bad_spans, class_events, is_cue, stretches
from spdlearn.data.preprocessing._filters import rate_ratio
from spdlearn.data.preprocessing._settings import Preprocessing


class Window(NamedTuple):
    """The part of a trial that is kept, in samples at the common rate from its cue."""

    first: int
    length: int
    sfreq: float


class Cut(NamedTuple):
    """Where one trial lies."""

    stretch: tuple[int, int]  # in the recording's own samples
    start: int  # in samples at the common rate, from the start of the stretch
    onset: float
    label: str


def place_trials(
    recordings: Sequence[Recording], settings: Preprocessing, sfreq: float, *, labelled: bool
) -> tuple[Window, list[list[Cut]], list[str]]:
    """Return the window, each recording's trials, and notes on those that were dropped."""
    events = class_events(recordings, settings.classes, labelled=labelled)
    window = _choose(recordings, settings, sfreq)
    notes: list[str] = []
    dropped: dict[str, list[str]] = defaultdict(list)
    cuts = []
    for recording, cues in zip(recordings, events, strict=True):
        if not cues and labelled:
            notes.append(f"{recording.source} has no event of these classes, and gave no trial.")
        elif not cues:
            cues = _unlabelled_cues(recording, window, notes)
        cuts.append(_place(recording, cues, window, dropped))
    losses = [f"{tally(labels)} that {reason}" for reason, labels in dropped.items()]
    notes += [f"Dropped {loss}." for loss in losses]
    kept = {cut.label for own in cuts for cut in own}
    lost = {label for labels in dropped.values() for label in labels} - kept
    if not kept or (labelled and lost and settings.classes):
        which = f" of class {listed(sorted(lost))}" if kept else ""
        raise InputError(
            f"{name_all(r.source for r in recordings)} leaves no trial{which}: dropped "
            f"{' and '.join(losses) or 'all, as it is too short'}. Check `data.window`."
        )
    return window, cuts, notes


def resampled_length(stretch: tuple[int, int], ratio: Fraction) -> int:
    """Return the number of samples in a stretch, once it is resampled."""
    return math.ceil((stretch[1] - stretch[0]) * ratio)


def _choose(recordings: Sequence[Recording], settings: Preprocessing, sfreq: float) -> Window:
    """Return the window that was asked for or, with none, what all the epochs cover."""
    covered = {r.source: (r.epochs.tmin, r.epochs.tmax) for r in recordings if r.epochs}
    if settings.window is not None:
        start, end = settings.window
    elif all(r.epochs is not None for r in recordings):
        start, end = max(s for s, _ in covered.values()), min(e for _, e in covered.values())
    else:
        raise InputError(
            f"{name_all(r.source for r in recordings)} is continuous, and "
            "`data.window` is null, as "
            "it is for trials that are already cut. Give one, such as `data.window`=[0.5,2.5]."
        )
    window = Window(round(start * sfreq), round((end - start) * sfreq), sfreq)
    for source, (tmin, tmax) in covered.items() if settings.window else ():
        if window.first < round(tmin * sfreq) or window.first + window.length > round(tmax * sfreq):
            raise InputError(
                f"The epochs of {source} span {tmin:g} to {tmax:g} s, which does not hold "
                f"`data.window`=[{start:g},{end:g}]. Narrow it, or set `data.window=null` for all."
            )
    ended = (r for r in recordings if r.task_length and end > r.task_length + 1 / sfreq)
    if (short := next(ended, None)) is not None:
        warnings.warn(
            f"The task of {short.source} ends {short.task_length:g} s after its cue, so "
            f"`data.window`=[{start:g},{end:g}] also holds what follows it. End the window there.",
            DataWarning,
            stacklevel=2,
        )
    if window.length < 2:
        raise InputError(
            f"`data.window`=[{start:g},{end:g}] holds under two samples at {sfreq:g} Hz. Widen it."
        )
    return window


def _unlabelled_cues(recording: Recording, window: Window, notes: list[str]) -> list[Event]:
    cues = [e for e in annotated(recording.raw) if is_cue(e.name)]
    if cues := [cue for cue in cues if cue.name not in recording.on_request]:
        notes.append(
            f"{recording.source} has none of the classes, so a trial was cut at each of its "
            f"events: {listed(dict.fromkeys(cue.name for cue in cues))}."
        )
        return [cue._replace(name="") for cue in cues]
    notes.append(f"{recording.source} has no cues, so it was cut into consecutive windows.")
    rate = recording.raw.info["sfreq"]
    ratio = rate_ratio(rate, window.sfreq)
    return [
        Event(float(start + (k * window.length - window.first) / ratio) / rate, 0.0, "")
        for start, stop in stretches(recording.raw)
        for k in range(resampled_length((start, stop), ratio) // window.length)
    ]


def _place(
    recording: Recording, cues: list[Event], window: Window, dropped: dict[str, list[str]]
) -> list[Cut]:
    """Return where each cue's trial lies, and add to `dropped` those that cannot be used."""
    raw, epochs = recording.raw, recording.epochs
    rate, parts, bad = raw.info["sfreq"], stretches(raw), bad_spans(raw, {cue.name for cue in cues})
    ratio = rate_ratio(rate, window.sfreq)
    starts = [start for start, _ in parts]
    cuts: dict[tuple[int, str], Cut] = {}
    for onset, _, label in cues:
        cue = onset * rate
        begin = cue + window.first / ratio
        end = begin + window.length / ratio
        if epochs is not None:
            k = round(cue) // epochs.n_times
            stretch, onset = parts[k], epochs.onsets[k]
            start = window.first - round(epochs.tmin * window.sfreq)
            start = min(start, resampled_length(stretch, ratio) - window.length)
        else:
            stretch = parts[max(0, bisect_right(starts, begin + 0.5) - 1)] if parts else (0, 0)
            start = round((cue - stretch[0]) * ratio) + window.first
        fits = 0 <= start <= resampled_length(stretch, ratio) - window.length
        # Samples may be missing at a break, so one between a cue and its window shifts the trial.
        if not fits or (label and not stretch[0] <= round(cue) <= stretch[1]):
            outside = begin < 0 or end > raw.n_times
            reason = "ran past an end of the recording" if outside else "crossed a gap or a join"
        elif ((bad[:, 0] * rate < end) & (bad[:, 1] * rate > begin)).any():
            reason = "overlapped a span marked bad"
        elif (round(cue), label) in cuts:
            reason = "repeated an event of the same time and class"
        else:
            cuts[round(cue), label] = Cut(stretch, start, float(onset), label)
            continue
        dropped[reason].append(label)
    return list(cuts.values())
