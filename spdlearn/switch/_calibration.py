"""The labelled windows that a switch is fitted on."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spdlearn._base import DataWarning, InputError, listed
from spdlearn.data import Recording, bad_spans
from spdlearn.data.preprocessing import as_blocks, fault_codes
from spdlearn.switch._runs import label_windows
from spdlearn.switch._windows import Windows

MIN_WINDOWS = 8  # of each kind
_RANK_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Calibration:
    """The sound windows of some runs, laid end to end in time.

    Attributes:
        covariances: (windows, channels, channels).
        run, time_s: where each ends. A pause of a minute parts two runs.
        specific, other: whether each lies wholly inside an attempt, or wholly outside them all.
        attempts: (attempts, 2), onsets and durations on the same clock.
    """

    covariances: np.ndarray
    run: np.ndarray
    time_s: np.ndarray
    specific: np.ndarray
    other: np.ndarray
    attempts: np.ndarray


def collect(
    recordings: Sequence[Recording],
    windows: Sequence[Windows | None],
    attempts: Sequence[np.ndarray],
    length: int,
    sfreq: float,
) -> Calibration:
    """Label the windows of each run. Those in a span that is marked bad get no label."""
    parts, start = [], 0.0
    for run, (recording, own, spans) in enumerate(zip(recordings, windows, attempts, strict=True)):
        if own is None:
            raise InputError(f"{recording.source} is shorter than one window. Leave it out.")
        sound = own.fault == ""
        end = own.end[sound]
        bad = np.diff(bad_spans(recording.raw), prepend=0)
        clean = label_windows(end, length, bad, sfreq)[1]
        inside, outside = label_windows(end, length, spans, sfreq)
        where = np.full(len(end), run), start + end / sfreq
        labels = inside & clean, outside & clean
        parts.append((own.covariances[sound], *where, *labels, spans + np.array([start, 0])))
        start += recording.raw.n_times / sfreq + 60
    return Calibration(*map(np.concatenate, zip(*parts, strict=True)))


def check_enough(calibration: Calibration, source: str, window: float) -> None:
    """Refuse a calibration that lacks one kind of window."""
    remedies = {
        "inside": (calibration.specific, "Check `data.classes` and `model.attempt_duration`."),
        "outside": (calibration.other, "Name only the specific activity in `data.classes`."),
    }
    for side, (chosen, remedy) in remedies.items():
        if chosen.sum() < MIN_WINDOWS:
            raise InputError(
                f"{source} has {chosen.sum()} sound windows of {window:g} s wholly {side} the "
                f"attempts, and a switch needs {MIN_WINDOWS} or more. {remedy}"
            )


def dead_channels(runs: Sequence[np.ndarray], ch_names: Sequence[str], hop: int) -> list[int]:
    """Return the channels that are flat, saturated or missing for over a fifth of the time.

    What most channels suffer together is the recording's fault, and does not count.
    """
    faulty = np.concatenate([fault_codes(as_blocks(run, hop)) > 0 for run in runs], axis=1)
    alone = faulty[:, faulty.mean(axis=0) <= 0.5]
    if not alone.size:
        raise InputError(
            "Most channels are flat, saturated or missing throughout the calibration. Name the "
            "sound ones in `data.channels`."
        )
    dead = np.flatnonzero(alone.mean(axis=1) > 0.2).tolist()
    if dead:
        warnings.warn(
            "The switch ignores channels that are flat, saturated or missing in much of its "
            f"calibration: {listed(ch_names[i] for i in dead)}.",
            DataWarning,
            stacklevel=2,
        )
    return dead


def whitening_filters(covariances: np.ndarray, mixing: np.ndarray) -> np.ndarray:
    """Return (rank, channels) filters that apply `mixing`, and then whiten the windows.

    Distances do not change under an invertible filter. This one takes out the unit, and the
    directions in which a reference or a dead channel leaves no signal.
    """
    # At one trace, an artefact counts for no more than any other window.
    traces = np.trace(covariances, axis1=1, axis2=2)
    mean = mixing @ np.tensordot(np.median(traces) / traces, covariances, 1) @ mixing.T
    deviations = np.sqrt(mean.diagonal().clip(0))
    scale = np.divide(1, deviations, out=np.zeros(len(mean)), where=deviations > 0)
    values, vectors = np.linalg.eigh(scale[:, None] * mean * scale)
    kept = values > _RANK_TOLERANCE * values[-1]
    return (vectors[:, kept] * np.sqrt(len(traces) / values[kept])).T * scale @ mixing


def robust_deviation(values: np.ndarray) -> float:
    """Return 1.4826 times the median absolute deviation: for a Gaussian, its standard deviation."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))
