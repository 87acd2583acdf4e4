"""The preprocessing that still applies to trials once they are cut."""

from dataclasses import replace
from typing import Any

import numpy as np

from spdlearn._base import InputError, listed, tally
from spdlearn.data._channels import find_channel
from spdlearn.data._containers import Trials, mix_channels
from spdlearn.data._events import label_names
from spdlearn.data.preprocessing._filters import rate_ratio, resample
from spdlearn.data.preprocessing._reconcile import common_channels, common_rate
from spdlearn.data.preprocessing._settings import Preprocessing


def adapt_trials(
    trials: Trials, settings: Preprocessing, *, labelled: bool = True, source: str = "the data"
) -> Trials:
    """Apply the classes, channels, rate, reference and rejection to trials that are already cut.

    Unless `labelled`, trials without a label are kept, and classes may be absent.
    """
    trials = _of_classes(trials, settings, labelled, source)
    notes = list(trials.notes)
    covariances = trials.is_covariance
    if unused := unused_settings(trials, settings):
        keys = listed(f"data.{key}" for key in unused)
        notes.append(f"The trials of {source} were already cut, so {keys} did not apply.")
        settings = replace(settings, **unused)

    sfreq, X = trials.sfreq or settings.sfreq, trials.X
    if trials.sfreq is not None and not covariances:
        sfreq, resampled = common_rate([trials.sfreq], [source], settings)
        X = resample(X, rate_ratio(trials.sfreq, sfreq))
        notes += resampled
    channels = common_channels([trials.info], [source], settings, sfreq or trials.info["sfreq"])
    if (picks := channels.picks[0]) != list(range(X.shape[1])):
        X = X[:, picks][:, :, picks] if covariances else X[:, picks]
    X = mix_channels(channels.mixing, X)
    notes = list(dict.fromkeys(notes + channels.notes))
    trials = replace(trials, X=X, info=channels.info, sfreq=sfreq, notes=tuple(notes))
    if not (finite := np.isfinite(X).all(axis=2)).all():
        trial, channel = np.argwhere(~finite)[0]
        raise InputError(
            f"{source} has NaN or infinite samples in {np.sum(~finite.all(axis=1))} of its trials, "
            f"first in trial {trial}, channel {trials.ch_names[channel]}. Drop or repair them."
        )
    return reject_trials(trials, settings.reject, source)


def unused_settings(trials: Trials, settings: Preprocessing) -> dict[str, Any]:
    """Return the keys that are set, but cannot apply to these trials, each with None."""
    keys = ["band", "window", "notch"]
    if trials.is_covariance:
        keys += ["reject"] if trials.sfreq in (None, settings.sfreq) else ["reject", "sfreq"]
    named = settings.reference if isinstance(settings.reference, tuple) else ()
    if not all(find_channel(name, trials.ch_names) for name in named):
        keys.append("reference")
    return {key: None for key in keys if getattr(settings, key) is not None}


def reject_trials(trials: Trials, limit: float | None, source: str) -> Trials:
    """Drop the trials in which a channel's peak-to-peak amplitude exceeds the limit."""
    if limit is None:
        return trials
    peaks = np.ptp(trials.X, axis=2)
    amplitude = peaks.max(axis=1)
    rejected = amplitude > limit
    typical = f"A typical trial has {np.median(amplitude):.3g}; EEG from files is in volts."
    if rejected.all():
        raise InputError(f"`data.reject`={limit:g} drops every trial of {source}. {typical}")
    if not rejected.any():
        note = f"No trial exceeded data.reject={limit:g}. {typical}"
        return replace(trials, notes=(*trials.notes, note))
    worst = trials.ch_names[(peaks > limit).sum(axis=0).argmax()]
    note = (
        f"Dropped {tally(trials.y[rejected].tolist())} that exceeded data.reject={limit:g} peak to "
        f"peak, most often in channel {worst}."
    )
    return replace(trials[~rejected], notes=(*trials.notes, note))


def _of_classes(trials: Trials, settings: Preprocessing, labelled: bool, source: str) -> Trials:
    present = set(trials.classes) - {""}
    if labelled and not present:
        raise InputError(f"{source} has no labels. Add y, with one label for each trial.")
    labels = {name: name for name in present}
    if settings.classes is not None:
        [labels] = label_names(settings.classes, [present], [{}], source=source, labelled=labelled)
    if not labelled:
        labels = (labels or dict.fromkeys(present, "")) | {"": ""}
    elif unlabelled := np.sum(trials.y == ""):
        note = f"Dropped {unlabelled} of the trials of {source}, which have no label."
        trials = replace(trials, notes=(*trials.notes, note))
    if not (kept := np.isin(trials.y, list(labels))).all():
        trials = trials[kept]
    return replace(trials, y=np.array([labels[name] for name in trials.y]))
