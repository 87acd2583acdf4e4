"""Cut recordings into preprocessed trials."""

import math
import warnings
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from spdlearn._errors import DataWarning, InputError
from spdlearn.data._containers import Recording, Trials
from spdlearn.data._events import (
    Event,
    annotated,
    bad_spans,
    class_events,
    is_cue,
    stretches,
)
from spdlearn.data._files import as_recordings
from spdlearn.data._filters import (
    check_band,
    design,
    filter_zero_phase,
    rate_ratio,
    settling_samples,
)
from spdlearn.data._limits import check_memory
from spdlearn.data._names import ORIGIN, listed, name_all, tally
from spdlearn.data._precut import adapt_trials, reject_trials
from spdlearn.data._reconcile import common_channels, common_rate
from spdlearn.data._samples import BLOCK_VALUES, read_resampled
from spdlearn.data._settings import Preprocessing

_UNIT_STEP = 300  # recordings that differ more in size are likely in different units


class _Window(NamedTuple):
    """The part of a trial that is kept, in samples at the common rate from its cue."""

    first: int
    length: int
    sfreq: float


class _Cut(NamedTuple):
    """Where one trial lies."""

    stretch: tuple[int, int]  # in the recording's own samples
    start: int  # in samples at the common rate, from the start of the stretch
    onset: float
    label: str


def cut_trials(
    recordings: Sequence[Recording], preprocessing: Preprocessing, *, labelled: bool = True
) -> Trials:
    """Pick the channels, resample, reference, filter, and cut a trial at each cue.

    Only the neighbourhood of the trials is read, and the result is that of filtering each
    unbroken stretch whole. A trial that does not fit in one stretch is dropped, with a note.

    Args:
        labelled: False is for prediction. Classes may then be absent, and a cue of unknown
            class gets the label "". So do all the cues of a recording that has none of the
            classes, and the consecutive windows of one that has no events.
    """
    if not recordings:
        raise InputError("There are no recordings.")
    infos, sources = [r.raw.info for r in recordings], [r.source for r in recordings]
    source = name_all(sources)
    for recording, info in zip(recordings, infos, strict=True):
        check_band(preprocessing, info["sfreq"], recording.source)
    sfreq, notes = common_rate([info["sfreq"] for info in infos], preprocessing)
    sos = design(preprocessing, sfreq)
    events = class_events(recordings, preprocessing.classes, labelled=labelled)
    channels = common_channels(infos, sources, preprocessing, sfreq)
    notes = [*(note for r in recordings for note in r.notes), *channels.notes, *notes]
    window = _window(recordings, preprocessing, sfreq)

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
    every = [cut for own in cuts for cut in own]
    lost = {label for labels in dropped.values() for label in labels} - {c.label for c in every}
    if not every or (labelled and lost and preprocessing.classes):
        raise InputError(
            f"{source} leaves no trial{f' of class {listed(sorted(lost))}' if every else ''}: "
            f"dropped {' and '.join(losses) or 'all, as it is too short'}. Check data.window."
        )

    shape = (len(every), channels.info["nchan"], window.length)
    check_memory(
        8 * math.prod(shape),
        f"The {len(every)} trials of {source}",
        "Take fewer data.subjects or data.channels, or a lower data.sfreq.",
    )
    X = np.empty(shape)
    rows = iter(X)
    for recording, picks, own in zip(recordings, channels.picks, cuts, strict=True):
        for trial in _extract(recording, picks, own, window, channels.mixing, sos):
            next(rows)[:] = trial
    counts = [len(own) for own in cuts]
    _warn_of_mixed_units(np.split(X, np.cumsum(counts)[:-1]), sources)
    subject, session, run = (
        np.repeat([str(getattr(r, unit)) for r in recordings], counts) for unit in ORIGIN
    )
    trials = Trials(
        X=X,
        y=np.array([cut.label for cut in every]),
        subject=subject,
        session=session,
        run=run,
        onset=np.array([cut.onset for cut in every]),
        info=channels.info,
        sfreq=sfreq,
        tmin=window.first / sfreq,
        notes=tuple(dict.fromkeys(notes)),
    )
    return reject_trials(trials, preprocessing.reject, source)


def to_trials(data: Any, settings: Preprocessing, *, labelled: bool = True) -> Trials:
    """Return trials from a path, an MNE Raw or Epochs, recordings, or trials already cut."""
    if isinstance(data, Trials):
        return adapt_trials(data, settings, labelled=labelled)
    return cut_trials(as_recordings(data), settings, labelled=labelled)


def _window(recordings: Sequence[Recording], settings: Preprocessing, sfreq: float) -> _Window:
    """Return the window that was asked for or, with none, what all the epochs cover."""
    covered = {r.source: (r.epochs.tmin, r.epochs.tmax) for r in recordings if r.epochs}
    if settings.window is not None:
        start, end = settings.window
    elif all(r.epochs is not None for r in recordings):
        start, end = max(s for s, _ in covered.values()), min(e for _, e in covered.values())
    else:
        raise InputError(
            f"{name_all(r.source for r in recordings)} is continuous, and data.window is null, as "
            "it is for trials that are already cut. Give one, such as data.window=[0.5,2.5]."
        )
    window = _Window(round(start * sfreq), round((end - start) * sfreq), sfreq)
    for source, (tmin, tmax) in covered.items():
        if window.first < round(tmin * sfreq) or window.first + window.length > round(tmax * sfreq):
            raise InputError(
                f"The epochs of {source} span {tmin:g} to {tmax:g} s, which does not hold "
                f"data.window=[{start:g},{end:g}]. Narrow it, or set data.window=null for all."
            )
    if window.length < 2:
        raise InputError(
            f"data.window=[{start:g},{end:g}] holds under two samples at {sfreq:g} Hz. Widen it."
        )
    return window


def _unlabelled_cues(recording: Recording, window: _Window, notes: list[str]) -> list[Event]:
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
        for k in range(_length((start, stop), ratio) // window.length)
    ]


def _place(
    recording: Recording, cues: list[Event], window: _Window, dropped: dict[str, list[str]]
) -> list[_Cut]:
    """Return where each cue's trial lies, and add to `dropped` those that cannot be used."""
    raw, epochs = recording.raw, recording.epochs
    rate, parts, bad = raw.info["sfreq"], stretches(raw), bad_spans(raw, {cue.name for cue in cues})
    ratio = rate_ratio(rate, window.sfreq)
    starts = [start for start, _ in parts]
    cuts: dict[tuple[int, str], _Cut] = {}
    for onset, _, label in cues:
        cue = onset * rate
        begin = cue + window.first / ratio
        end = begin + window.length / ratio
        if epochs is not None:
            k = round(cue) // epochs.n_times
            stretch, onset = parts[k], epochs.onsets[k]
            start = window.first - round(epochs.tmin * window.sfreq)
            start = min(start, _length(stretch, ratio) - window.length)
        else:
            stretch = parts[max(0, bisect_right(starts, begin + 0.5) - 1)] if parts else (0, 0)
            start = round((cue - stretch[0]) * ratio) + window.first
        fits = 0 <= start <= _length(stretch, ratio) - window.length
        # Samples may be missing at a break, so one between a cue and its window shifts the trial.
        if not fits or (label and not stretch[0] <= round(cue) <= stretch[1]):
            outside = begin < 0 or end > raw.n_times
            reason = "ran past an end of the recording" if outside else "crossed a gap or a join"
        elif ((bad[:, 0] * rate < end) & (bad[:, 1] * rate > begin)).any():
            reason = "overlapped a span marked bad"
        elif (round(cue), label) in cuts:
            reason = "repeated an event of the same time and class"
        else:
            cuts[round(cue), label] = _Cut(stretch, start, float(onset), label)
            continue
        dropped[reason].append(label)
    return list(cuts.values())


def _extract(
    recording: Recording,
    picks: list[int],
    cuts: list[_Cut],
    window: _Window,
    mixing: np.ndarray | None,
    sos: np.ndarray | None,
) -> Iterator[np.ndarray]:
    """Yield each trial, from blocks that reach far enough around it for the filter to settle."""
    ratio = rate_ratio(recording.raw.info["sfreq"], window.sfreq)
    margin = settling_samples(sos)
    reach = window.length + 2 * margin
    longest = max(BLOCK_VALUES * min(1.0, float(ratio)) // len(picks), 2 * reach)
    farthest = reach + longest // 32  # a short pause is cheaper to read through than to skip
    blocks: list[list[_Cut]] = []
    for cut in cuts:
        block = blocks[-1] if blocks else None
        if (
            block
            and cut.stretch == block[0].stretch
            and cut.start - block[-1].start <= farthest
            and cut.start - block[0].start <= longest
        ):
            block.append(cut)
        else:
            blocks.append([cut])
    for block in blocks:
        stretch = block[0].stretch
        start = max(0, block[0].start - margin)
        stop = min(_length(stretch, ratio), block[-1].start + window.length + margin)
        data = read_resampled(recording, picks, stretch, ratio, (start, stop), finite=True)
        data = filter_zero_phase(data if mixing is None else mixing @ data, sos)
        for cut in block:
            yield data[:, cut.start - start :][:, : window.length]


def _warn_of_mixed_units(runs: list[np.ndarray], sources: list[str]) -> None:
    sizes = [np.median(X[:8].std(axis=2)) if len(X) else 0.0 for X in runs]
    found = sorted(pair for pair in zip(sizes, sources, strict=True) if pair[0])
    if found and (ratio := found[-1][0] / found[0][0]) > _UNIT_STEP:
        warnings.warn(
            f"The signal of {found[-1][1]} is {ratio:.0g} times the size of that of {found[0][1]}. "
            "Check that their units are right.",
            DataWarning,
            stacklevel=3,
        )


def _length(stretch: tuple[int, int], ratio: Fraction) -> int:
    return math.ceil((stretch[1] - stretch[0]) * ratio)
