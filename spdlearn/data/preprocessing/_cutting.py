"""Cut recordings into preprocessed trials."""

import math
import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from spdlearn._base import DataWarning, check_memory, name_all
from spdlearn.data._arrays import UNIT_STEP
from spdlearn.data._containers import Recording, Trials
from spdlearn.data._names import ORIGIN
from spdlearn.data.preprocessing._conventions import projected, warn_of_unlike_meg
from spdlearn.data.preprocessing._filters import (
    design,
    filter_zero_phase,
    rate_ratio,
    settling_samples,
)
from spdlearn.data.preprocessing._placing import Cut, Window, place_trials, resampled_length
from spdlearn.data.preprocessing._precut import reject_trials
from spdlearn.data.preprocessing._reconcile import common_channels, common_rate
from spdlearn.data.preprocessing._samples import BLOCK_VALUES, read_resampled
from spdlearn.data.preprocessing._settings import Preprocessing


def cut_recordings(
    recordings: Sequence[Recording], preprocessing: Preprocessing, *, labelled: bool = True
) -> Trials:
    """Do the work of `spdlearn.data.cut_trials`, which takes MNE's objects and paths too."""
    recordings = [projected(recording, preprocessing) for recording in recordings]
    infos, sources = [r.raw.info for r in recordings], [r.source for r in recordings]
    source = name_all(sources)
    sfreq, resampled = common_rate([info["sfreq"] for info in infos], sources, preprocessing)
    sos = design(preprocessing, sfreq)
    window, cuts, dropped = place_trials(recordings, preprocessing, sfreq, labelled=labelled)
    channels = common_channels(infos, sources, preprocessing, sfreq)
    warn_of_unlike_meg(channels.info, infos, sources, [r.subject for r in recordings])
    notes = [*(note for r in recordings for note in r.notes), *channels.notes, *resampled, *dropped]

    every = [cut for own in cuts for cut in own]
    shape = (len(every), channels.info["nchan"], window.length)
    check_memory(
        8 * math.prod(shape),
        f"The {len(every)} trials of {source}",
        "Take fewer `data.subjects` or `data.channels`, or a lower `data.sfreq`.",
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
        band=preprocessing.band,
    )
    return reject_trials(trials, preprocessing.reject, source)


def _extract(
    recording: Recording,
    picks: list[int],
    cuts: list[Cut],
    window: Window,
    mixing: np.ndarray | None,
    sos: np.ndarray | None,
) -> Iterator[np.ndarray]:
    """Yield each trial, from blocks that reach far enough around it for the filter to settle."""
    ratio = rate_ratio(recording.raw.info["sfreq"], window.sfreq)
    margin = settling_samples(sos)
    reach = window.length + 2 * margin
    longest = max(BLOCK_VALUES * min(1.0, float(ratio)) // len(picks), 2 * reach)
    farthest = reach + longest // 32  # a short pause is cheaper to read through than to skip
    blocks: list[list[Cut]] = []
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
        stop = min(resampled_length(stretch, ratio), block[-1].start + window.length + margin)
        data = read_resampled(recording, picks, stretch, ratio, (start, stop), finite=True)
        data = filter_zero_phase(data if mixing is None else mixing @ data, sos)
        for cut in block:
            yield data[:, cut.start - start :][:, : window.length]


def _warn_of_mixed_units(runs: list[np.ndarray], sources: list[str]) -> None:
    sizes = [np.median(X[:8].std(axis=2)) if len(X) else 0.0 for X in runs]
    found = sorted(pair for pair in zip(sizes, sources, strict=True) if pair[0])
    if found and (ratio := found[-1][0] / found[0][0]) > UNIT_STEP:
        warnings.warn(
            f"The signal of {found[-1][1]} is {ratio:.0g} times the size of that of {found[0][1]}. "
            "Check that their units are right.",
            DataWarning,
            stacklevel=3,
        )
