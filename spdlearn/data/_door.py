"""The one way in: whatever a user brings becomes `Trials` here, by the same checks."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
from numpy.typing import ArrayLike

from spdlearn._base import InputError
from spdlearn.data._arrays import check_finite, checked_array
from spdlearn.data._building import as_texts, from_arrays, from_epochs
from spdlearn.data._containers import Recording, Trials
from spdlearn.data._epochs import (
    as_epochs,
)
from spdlearn.data.preprocessing import (
    AS_THEY_ARE,
    Preprocessing,
    adapt_trials,
    cut_trials,
)
from spdlearn.data.readers import as_recordings, read_arrays


def as_trials(data: Any, y: ArrayLike | None = None) -> Trials:
    """Return labelled, checked trials from anything that holds some.

    `Trials`, Epochs, an array with `y` and a file of those keep their samples. Continuous
    recordings are filtered and cut by the defaults of `Preprocessing`, as the command would.
    """
    if as_epochs(data):
        data = from_epochs(data, y)
    elif _is_array(data):
        data = from_arrays(data, y)
    elif isinstance(data, Trials) and y is not None:
        data = replace(data, y=as_texts("y", y, len(data)))
    elif y is not None:
        raise InputError("y is for trials that are already cut. A recording's events label it.")
    data = opened(data)
    if not isinstance(data, Trials):
        is_cut = all(recording.epochs for recording in data)
        return cut_trials(data, AS_THEY_ARE if is_cut else Preprocessing())
    check_finite(checked_array(data.X), "X", data.ch_names)
    if not (labelled := data.y.astype(str) != "").any():
        raise InputError("The trials have no labels. Give y, with one label for each trial.")
    return data if labelled.all() else adapt_trials(data, AS_THEY_ARE)


def to_trials(data: Any, settings: Preprocessing, *, labelled: bool = True) -> Trials:
    """Return preprocessed trials from a path, an MNE Raw or Epochs, recordings or `Trials`."""
    if isinstance(data := opened(data), Trials):
        return adapt_trials(data, settings, labelled=labelled)
    return cut_trials(data, settings, labelled=labelled)


def opened(data: Any) -> Trials | list[Recording]:
    """Return what a path or an MNE object holds, before any preprocessing."""
    if isinstance(data, str | Path) and Path(data).suffix.lower() == ".npz":
        return read_arrays(data)
    return data if isinstance(data, Trials) else as_recordings(data)


def _is_array(data: Any) -> bool:
    first = data[0] if isinstance(data, list | tuple) and data else data
    return not isinstance(first, str | Path | Trials | Recording | mne.io.BaseRaw | mne.BaseEpochs)
