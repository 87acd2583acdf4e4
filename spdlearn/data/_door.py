"""The one way in: whatever a user brings becomes `Trials` here, by the same checks."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike

from spdlearn._base import InputError, check_number
from spdlearn.data._arrays import check_axes, check_finite, checked_array
from spdlearn.data._channels import make_info
from spdlearn.data._containers import Recording, Trials, pick_channels
from spdlearn.data._epochs import (
    SOURCE,
    as_epochs,
    epochs_channels,
    epochs_labels,
    epochs_onsets,
    epochs_samples,
)
from spdlearn.data._names import ORIGIN, as_text
from spdlearn.data.preprocessing import (
    AS_THEY_ARE,
    Preprocessing,
    adapt_trials,
    common_channels,
    cut_trials,
    positive,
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
        data = replace(data, y=_texts("y", y, len(data)))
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


def from_arrays(
    X: ArrayLike,
    y: ArrayLike | None = None,
    *,
    sfreq: float | None = None,
    ch_names: Sequence[str] | None = None,
    tmin: float = 0.0,
    **origin: ArrayLike | None,
) -> Trials:
    """Do the work of `Trials.from_arrays`."""
    samples = checked_array(X)
    n_trials, n_chans, _ = samples.shape
    labels = _texts("y", "" if y is None else y, n_trials)
    if ch_names is None:
        check_axes(samples)
    given = np.arange(n_chans) + 1 if ch_names is None else list(ch_names)
    names = _texts("ch_names", given, n_chans, unit="channels").tolist()
    if len(set(names)) < n_chans:
        raise InputError("ch_names repeats a name. Give each channel its own.")
    sfreq = positive("sfreq", sfreq)
    info = make_info(names, sfreq or 1.0)
    channels = common_channels([info], ["X"], AS_THEY_ARE, info["sfreq"])
    return Trials(
        X=pick_channels(samples, channels.picks[0]),
        y=labels,
        **_origins(origin, n_trials),
        onset=np.full(n_trials, np.nan),
        info=channels.info,
        sfreq=sfreq,
        tmin=check_number("tmin", tmin),
        notes=tuple(channels.notes),
    )


def from_epochs(epochs: Any, y: ArrayLike | None = None, **origin: ArrayLike | None) -> Trials:
    """Do the work of `Trials.from_epochs`."""
    if not (parts := as_epochs(epochs)):
        raise InputError(f"Expected mne.Epochs, or a list of them, not {type(epochs).__name__}.")
    channels = epochs_channels(parts)
    X = checked_array(epochs_samples(parts, channels), SOURCE)
    for unit in ORIGIN:
        tables = [part.metadata for part in parts]
        if origin.get(unit) is None and all(t is not None and unit in t for t in tables):
            origin[unit] = np.concatenate([table[unit].to_numpy() for table in tables])
    counts = [len(part.events) for part in parts]
    if origin.get("run") is None and max(counts) > 1:
        origin["run"] = np.repeat(np.arange(len(parts)) + 1, counts)
    return Trials(
        X=X,
        y=_texts("y", epochs_labels(parts) if y is None else y, len(X)),
        **_origins(origin, len(X)),
        onset=np.concatenate([epochs_onsets(part) for part in parts]),
        info=channels.info,
        sfreq=float(channels.info["sfreq"]),
        tmin=float(parts[0].tmin),
        notes=tuple(channels.notes),
    )


def _is_array(data: Any) -> bool:
    first = data[0] if isinstance(data, list | tuple) and data else data
    return not isinstance(first, str | Path | Trials | Recording | mne.io.BaseRaw | mne.BaseEpochs)


def _origins(given: dict[str, Any], count: int) -> dict[str, Any]:
    return {
        unit: _texts(unit, 1 if given.get(unit) is None else given[unit], count) for unit in ORIGIN
    }


def _texts(key: str, values: Any, count: int, *, unit: str = "trials") -> np.ndarray:
    """Return `count` texts, where a single value stands for all, and NaN or None for none."""
    values = np.asarray(values)
    if values.ndim and np.atleast_1d(values.squeeze()).shape != (count,):
        raise InputError(
            f"{key} has shape {values.shape}, but there are {count} {unit}. Give one value for "
            "each, and X as (trials, channels, samples)."
        )
    items = values.ravel().tolist()
    return np.resize(["" if v is None or v != v else as_text(v) for v in items], count)
