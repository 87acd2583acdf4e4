"""What MNE's `Info` asks of the samples: projectors, and MEG's head position and compensation."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import mne
import numpy as np

from spdlearn._base import DataWarning, listed
from spdlearn.data._containers import Recording
from spdlearn.data.preprocessing._settings import Preprocessing

_PROJECTED = "Applied the projectors"
_HEAD_SHIFT = 0.005  # metres: the usual limit for pooling MEG runs
# The top, front, back and sides of a head, in MNE's head frame.
_SCALP = np.array([[0, 0, 13], [0, 10, 4], [0, -9, 4], [8, 0, 4], [-8, 0, 4]]) / 100


def waiting_projectors(info: mne.Info) -> list[str]:
    """Return the names of the projectors that have not been applied yet."""
    return [projector["desc"] for projector in info["projs"] if not projector["active"]]


def projected(recording: Recording, settings: Preprocessing) -> Recording:
    """Apply the waiting projectors, as `mne.Epochs` does. An unloaded file stays unloaded."""
    if not (settings.proj and (names := waiting_projectors(recording.raw.info))):
        return recording
    note = (
        f"{_PROJECTED} {listed(names, 3)}, as MNE does. A live stream has none: "
        "to train for one, set data.proj=false."
    )
    raw = recording.raw.copy().apply_proj(verbose="error")
    return replace(recording, raw=raw, notes=(*recording.notes, note))


def was_projected(notes: Sequence[str]) -> bool:
    """Whether the notes of trials or of a recording tell that `projected` changed the samples."""
    return any(note.startswith(_PROJECTED) for note in notes)


def warn_of_unlike_meg(
    kept: mne.Info, infos: Sequence[mne.Info], sources: Sequence[str], subjects: Sequence[str]
) -> None:
    """Warn where MEG runs are pooled whose sensors do not measure the same thing."""
    if {"mag", "grad"}.isdisjoint(kept.get_channel_types()):
        return
    grades = {info.compensation_grade or 0: name for info, name in zip(infos, sources, strict=True)}
    if len(grades) > 1:
        found = listed(f"{grade} in {source}" for grade, source in sorted(grades.items()))
        warnings.warn(
            f"The MEG runs differ in their compensation grade: {found}. Bring them to one with "
            "MNE's apply_gradient_compensation, or decode them apart.",
            DataWarning,
            stacklevel=3,
        )
    shifts = [
        (_head_shift(infos[i], infos[k]), sources[i], sources[k])
        for i, k in combinations(range(len(infos)), 2)
        if subjects[i] == subjects[k]  # two people's heads are never in one place
    ]
    if shifts and (worst := max(shifts))[0] > _HEAD_SHIFT:
        shift, first, second = worst
        warnings.warn(
            f"The head position differs by up to {1000 * shift:.0f} mm between {first} and "
            f"{second}, so an MEG sensor lies over another place in each. Align the runs with "
            "MNE's maxwell_filter(destination=...), or decode them apart.",
            DataWarning,
            stacklevel=3,
        )


def _head_shift(first: mne.Info, second: mne.Info) -> float:
    """How far a point of the scalp has moved in the helmet, at the most, in metres."""
    if first["dev_head_t"] is None or second["dev_head_t"] is None:
        return 0.0
    before, after = (
        mne.transforms.apply_trans(np.linalg.inv(info["dev_head_t"]["trans"]), _SCALP)
        for info in (first, second)
    )
    return float(np.linalg.norm(after - before, axis=1).max())
