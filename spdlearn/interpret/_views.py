"""The components of a multi-view decoder: each view that matters is read as its kind demands."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import convolve1d, gaussian_filter1d
from scipy.signal import welch

from spdlearn.decoders import FilterBank
from spdlearn.interpret._reading import LabelledTrials, explained_share, read_bank

VIEW_COLUMNS = ["kind", "low_hz", "high_hz", "start_s", "stop_s", "weight"]

_STEP = 0.25  # Hz, of the spectra
_SEGMENT = {"rhythm": 1.0, "evoked": 1.0, "steady_state": 4.0}  # seconds, in Welch's method
_SECOND_SOURCE = 0.5  # of the first one's separation, from which a rhythm's second is shown too
_SMOOTHEST = 10.0  # Hz: a waveform is shown with what lies below this, or below its view's top


def read_views(
    trials: LabelledTrials,
    banks: Sequence[FilterBank],
    views: pd.DataFrame,
    sfreq: float,
    tmin: float,
) -> dict[str, Any]:
    """Return fields of `Components`, in the order of the views. There is a bank for each view."""
    times = tmin + np.arange(trials.X.shape[2]) / sfreq
    frequencies = np.fft.rfftfreq(round(sfreq / _STEP), 1 / sfreq)
    rows = []
    for index, (bank, view) in enumerate(zip(banks, views.to_dict("records"), strict=True)):
        first, last = (round((view[edge] - tmin) * sfreq) for edge in ("start_s", "stop_s"))
        window = slice(max(first, 0), max(last, first + 2))
        read = _read_waveform if view["phase_locked"] else _read_power
        for spatial, pattern, separation in read(trials, bank, window, view["kind"]):
            filters = trials.filters(spatial[:, None])
            signals = (filters.mT @ trials.X)[:, 0]
            length = np.linalg.norm(filters.mean(axis=0))
            rows.append(
                {
                    "filters": filters.mean(axis=0)[:, 0] / length,
                    "patterns": pattern * length,
                    "separation": separation,
                    "temporal": index,
                    "spectra": _spectra(trials, signals[:, window], sfreq, _SEGMENT[view["kind"]]),
                    "waveforms": _waveforms(trials, signals, sfreq, view["high_hz"]),
                }
            )
    found = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    own = views.iloc[found["temporal"]][VIEW_COLUMNS].reset_index(drop=True)
    centres = ((own["low_hz"] + own["high_hz"]) / 2).where(own["kind"] != "evoked")
    return found | {
        "filters": found["filters"].T,
        "patterns": found["patterns"].T,
        "rhythms": centres.to_numpy(),
        "frequencies": frequencies,
        "times": times,
        "views": own,
    }


def _read_power(
    trials: LabelledTrials, bank: FilterBank, window: slice, kind: str
) -> list[tuple[np.ndarray, np.ndarray, float]]:
    """Return the filter, the pattern and the separation of each source whose power differs."""
    found, spatial = read_bank(replace(trials, X=trials.X[..., window]), bank, None, rotate=True)
    separation = found["separation"]
    order = np.argsort(-separation, kind="stable")[: 2 if kind == "rhythm" else 1]
    return [
        (spatial[:, k], found["patterns"][k], separation[k])
        for k in order
        if separation[k] >= _SECOND_SOURCE * separation.max()
    ]


def _read_waveform(
    trials: LabelledTrials, bank: FilterBank, window: slice, kind: str
) -> list[tuple[np.ndarray, np.ndarray, float]]:
    """Return the same for the one source whose mean waveform differs.

    The pattern regresses the differences between the class means at the sensors on those of the
    component. One from the trials' covariance would show the background that passes the filter.
    """
    assert bank.taps is not None
    spatial = bank.spatial[:, 0]
    signals = (trials.filters(spatial[:, None]).mT @ trials.X)[:, 0]
    signals = convolve1d(signals, bank.taps)[:, window]
    sensors = convolve1d(trials.class_means(trials.X), bank.taps)[..., window]
    component = trials.class_means(signals)
    sensors, component = sensors - sensors.mean(axis=0), component - component.mean(axis=0)
    pattern = np.einsum("kct,kt->c", sensors, component) / (np.sum(component**2) or 1)
    sign = np.sign(pattern[np.abs(pattern).argmax()]) or 1
    shape = np.linalg.svd(component, full_matrices=False)[2][0]
    separation = explained_share(trials, signals @ shape[:, None])[0]
    return [(sign * spatial, sign * pattern, separation)]


def _spectra(
    trials: LabelledTrials, signals: np.ndarray, sfreq: float, segment: float
) -> np.ndarray:
    """Return (classes, frequencies), in 1/Hz for a mean power of 1."""
    size = round(sfreq / _STEP)
    length = min(round(segment * sfreq), signals.shape[1], size)
    power = welch(signals, sfreq, nperseg=length, nfft=size)[1]
    return trials.class_means(power) / (power.mean(axis=0).sum() * sfreq / size or 1)


def _waveforms(
    trials: LabelledTrials, signals: np.ndarray, sfreq: float, high_hz: float
) -> np.ndarray:
    """Return (classes, samples), in standard deviations of the single trials about these means."""
    half_power = np.sqrt(np.log(2)) / (2 * np.pi * max(high_hz, _SMOOTHEST))  # seconds
    smooth = gaussian_filter1d(signals, half_power * sfreq)
    means = trials.class_means(smooth)
    return means / ((smooth - means[trials.codes]).std() or 1)
