"""The classes, the band and the window that some recordings need."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from spdlearn._base import natural
from spdlearn.data import Preprocessing, Recording, class_events
from spdlearn.data.preprocessing import whole_trial

FOLDS = 5  # of the default protocol
_DEFAULT_TOP = 30  # Hz: the upper edge of the band that most models default to


def suggest_settings(
    recordings: list[Recording], settings: Preprocessing, given: dict[str, Any]
) -> tuple[Preprocessing, dict[str, Any]]:
    """Return the settings with which `model=multiview` would cut, and those that must be typed."""
    changes: dict[str, Any] = {}
    if settings.classes is None and (frequent := _frequent_classes(recordings)):
        changes["classes"] = frequent
    settings = replace(settings, **changes)
    whole: dict[str, Any] = whole_trial(recordings, settings)
    nyquist = min(recording.raw.info["sfreq"] for recording in recordings) / 2
    if nyquist <= _DEFAULT_TOP:
        changes["band"] = whole["band"]
    if whole["window"] is None:
        changes["window"] = None
    elif 0 < (room := _room(recordings, settings.classes)) < whole["window"][1]:
        changes["window"] = [0, room]
    changes = {key: value for key, value in changes.items() if key not in given}
    automatic = {key: value for key, value in whole.items() if key not in given}
    return replace(settings, **automatic | changes), changes


def _frequent_classes(recordings: list[Recording]) -> list[str] | None:
    """Return the events that fill five folds, if some others do not."""
    cues = class_events(recordings, None, labelled=False)
    counts = Counter(cue.name for own in cues for cue in own if cue.name)
    sessions = len({(recording.subject, recording.session) for recording in recordings})
    frequent = [name for name, count in counts.items() if count >= FOLDS * sessions]
    return sorted(frequent, key=natural) if 1 < len(frequent) < len(counts) else None


def _room(recordings: list[Recording], classes: Sequence[str] | None) -> float:
    """Return the seconds, in twentieths, until a next cue that would give the class away.

    A response follows its stimulus, so a window that holds both tells them apart by that alone.
    Where the classes come in random order, as flashes do, trials may overlap.
    """
    cues = class_events(recordings, classes)
    followers: dict[str, Counter[str]] = defaultdict(Counter)
    for cue, following in (pair for own in cues for pair in pairwise(own)):
        followers[cue.name][following.name] += 1
    usual = [own.most_common(1)[0] for own in followers.values()]
    n_pairs = sum(own.total() for own in followers.values())
    if len({name for name, _ in usual}) < 2 or sum(count for _, count in usual) < 0.9 * n_pairs:
        return np.inf
    pauses = np.concatenate([np.diff(np.unique([cue.onset for cue in own])) for own in cues])
    return math.floor(20 * np.quantile(pauses, 0.1) + 1e-6) / 20 if len(pauses) else np.inf
