"""What a recording's annotations mean: cues of a class, bad spans, and breaks in the signal."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import mne
import numpy as np

from spdlearn._errors import InputError, suggest
from spdlearn.data._containers import Recording
from spdlearn.data._names import listed, natural

JOIN = "EDGE boundary"  # the samples before and after it do not follow each other
GAP = "BAD_ACQ_SKIP"  # the samples under it are not signal
UNKNOWN = "unknown"  # a cue whose class is withheld

_BREAK = re.compile(r"edge( boundary)?$|(bad )?boundary$|new segment/|bad_(acq_skip|nan)", re.I)
_BAD = re.compile(r"bad(?![a-z])", re.I)


class Event(NamedTuple):
    """An annotation, in seconds from the recording's first sample."""

    onset: float
    duration: float
    name: str


def annotated(raw: mne.io.BaseRaw) -> list[Event]:
    """Return all the annotations."""
    marks = raw.annotations
    onsets = (marks.onset - raw.first_time).tolist()
    return list(map(Event, onsets, marks.duration.tolist(), map(str, marks.description)))


def annotate(raw: mne.io.BaseRaw, events: Sequence[Event]) -> None:
    """Replace the annotations."""
    onsets, durations, names = zip(*events, strict=True) if events else ((), (), ())
    raw.set_annotations(mne.Annotations(onsets, durations, names), verbose="error")


def is_cue(name: str) -> bool:
    """Whether an annotation is an event, as opposed to a remark on the signal."""
    return bool(name) and not (_BREAK.match(name) or _BAD.match(name))


def bad_spans(raw: mne.io.BaseRaw) -> np.ndarray:
    """Return the start and the end in seconds of each span that is marked bad, (spans, 2)."""
    bad = [e for e in annotated(raw) if _BAD.match(e.name) and not _BREAK.match(e.name)]
    return np.array([(e.onset, e.onset + e.duration) for e in bad]).reshape(-1, 2)


def stretches(raw: mne.io.BaseRaw) -> list[tuple[int, int]]:
    """Return the first sample and the end of each stretch that has no gap and no join."""
    sfreq, start, found = raw.info["sfreq"], 0, []
    for onset, duration, name in annotated(raw):
        if _BREAK.match(name):
            # The duration of EEGLAB's boundary is that of the samples which were taken out.
            skipped = duration if name.lower().startswith("bad_") else 0.0
            found.append((start, _sample(onset, sfreq)))
            start = max(start, _sample(onset + skipped, sfreq))
    found.append((start, int(raw.n_times)))
    return [(start, stop) for start, stop in found if stop > start]


def class_events(
    recordings: Sequence[Recording], classes: Sequence[str] | None, *, labelled: bool = True
) -> list[list[Event]]:
    """Return each recording's cues of these classes, named as they were asked for.

    Unless `labelled`, classes may be absent, and cues of unknown class come too, named "".
    """
    cues = [[e for e in annotated(r.raw) if is_cue(e.name)] for r in recordings]
    present = [{event.name for event in events} for events in cues]
    source = name_all(recordings)
    if labelled and not any(present):
        raise InputError(
            f"{source} has no events: no annotations, stimulus channel or markers. Put a table "
            "with the columns onset and trial_type beside it, named NAME_events.tsv."
        )
    if classes is None:
        labels = [
            {name: name for name in names - recording.on_request}
            for recording, names in zip(recordings, present, strict=True)
        ]
        if labelled and not any(labels):
            names = listed(sorted(set().union(*present), key=natural))
            raise InputError(f"{source} has no events but {names}. Name them in data.classes.")
    else:
        codes = [recording.codes for recording in recordings]
        labels = label_names(classes, present, codes, source=source, labelled=labelled)
    if not labelled:
        labels = [{UNKNOWN: ""} | known for known in labels]
    return [
        [event._replace(name=known[event.name]) for event in events if event.name in known]
        for events, known in zip(cues, labels, strict=True)
    ]


def label_names(
    classes: Sequence[str],
    present: Sequence[Collection[str]],
    codes: Sequence[Mapping[str, str]],
    *,
    source: str,
    labelled: bool,
) -> list[dict[str, str]]:
    """Return, for each set of event names, the class that each selected name belongs to."""
    labels: list[dict[str, str]] = [{} for _ in present]
    everything = sorted(set().union(*present), key=natural)
    for label in classes:
        found = [_find(label, *pair) for pair in zip(present, codes, strict=True)]
        meanings = sorted(set().union(*found))
        if labelled and not meanings:
            raise InputError(
                f"{source} has no class {label}. Choose data.classes from "
                f"{listed(everything, 40)}.{suggest(label, everything)}"
            )
        if len({_squeezed(name) for name in meanings} - {_squeezed(label)}) > 1:
            raise InputError(
                f"In {source}, {label} stands for different events: {listed(meanings)}. "
                "Give those names in data.classes."
            )
        for known, names in zip(labels, found, strict=True):
            for name in names:
                if known.setdefault(name, label) != label:
                    raise InputError(
                        f"In {source}, {known[name]} and {label} are the same event. "
                        "Give one of them in data.classes."
                    )
    return labels


def name_all(recordings: Sequence[Recording]) -> str:
    """Name recordings for a message."""
    first, *others = dict.fromkeys(recording.source for recording in recordings)
    return f"{first} (with {len(others)} more)" if others else first


def _find(label: str, names: Collection[str], codes: Mapping[str, str]) -> set[str]:
    """Return the names that a class selects: itself, or else its code or another spelling."""
    if label in names:
        return {label}
    if codes.get(label) in names:
        return {codes[label]}
    return {name for name in names if _squeezed(label) in _spellings(name)}


def _spellings(name: str) -> set[str]:
    """`Stimulus/S  1` is also S1 and 1, and `left/correct` is also left."""
    whole = _squeezed(name)
    return {whole, *map(_squeezed, name.split("/")), re.sub(r"^(stimulus/)?s0*(?=\d+$)", "", whole)}


def _squeezed(name: str) -> str:
    return re.sub(r"^0*(\d+)(\.0*)?$", r"\1", "".join(name.lower().split()))


def _sample(seconds: float, sfreq: float) -> int:
    # EEGLAB puts a boundary halfway between two samples, and the later one starts the stretch.
    return int(np.floor(seconds * sfreq + 0.51))
