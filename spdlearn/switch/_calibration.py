"""The labelled windows that a switch is fitted on."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from spdlearn._base import DataWarning, InputError, listed
from spdlearn.data import Recording, bad_spans
from spdlearn.data.preprocessing import as_blocks, fault_codes
from spdlearn.switch._runs import label_windows
from spdlearn.switch._windows import Windows

MIN_WINDOWS = 8  # of each kind
_N_FOLDS = 5
_RANK_TOLERANCE = 1e-10
_PAUSE = 60.0  # seconds between two runs, on the calibration's clock


@dataclass(frozen=True)
class Calibration:
    """The sound windows of some runs, laid end to end in time.

    Attributes:
        covariances: (windows, channels, channels) as collected, and (windows, bands, components,
            components) as a rule takes them.
        run, time_s: where each ends. A pause of a minute parts two runs.
        specific, other: whether each lies wholly inside an attempt, or wholly outside them all.
        rest: whether each is from a run without attempts.
        attempts: (attempts, 2), onsets and durations on the same clock.
    """

    covariances: np.ndarray
    run: np.ndarray
    time_s: np.ndarray
    specific: np.ndarray
    other: np.ndarray
    rest: np.ndarray
    attempts: np.ndarray

    def take(self, chosen: np.ndarray) -> Self:
        """Return some of the windows."""
        names = ("covariances", "run", "time_s", "specific", "other", "rest")
        return replace(self, **{name: getattr(self, name)[chosen] for name in names})

    def folds(self, gap: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield masks of the windows to train on and to test, which end `gap` seconds apart.

        A fold tests a consecutive fifth of the runs with attempts, and a fifth of the rest.
        """
        kinds = [self.time_s[~self.rest], self.time_s[self.rest]]
        for stretches in zip(*(np.array_split(times, _N_FOLDS) for times in kinds), strict=True):
            train, test = np.ones_like(self.rest), np.zeros_like(self.rest)
            for times in filter(len, stretches):
                train &= (self.time_s <= times[0] - gap) | (self.time_s >= times[-1] + gap)
                test |= np.isin(self.time_s, times)
            yield train, test

    def can_train(self, chosen: np.ndarray) -> bool:
        """Tell whether these windows hold enough of both kinds to fit a rule."""
        return min(self.specific[chosen].sum(), self.other[chosen].sum()) >= MIN_WINDOWS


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
        bad = np.diff(bad_spans(recording.raw), prepend=0)  # as onsets and durations
        _, clean = label_windows(end, length, bad, sfreq)
        inside, outside = label_windows(end, length, spans, sfreq)
        parts.append(
            {
                "covariances": own.covariances[sound],
                "run": np.full(len(end), run),
                "time_s": start + end / sfreq,
                "specific": inside & clean,
                "other": outside & clean,
                "rest": np.full(len(end), len(spans) == 0),
                "attempts": spans + np.array([start, 0]),
            }
        )
        start += recording.raw.n_times / sfreq + _PAUSE
    return Calibration(**{key: np.concatenate([part[key] for part in parts]) for key in parts[0]})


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


def whitening_filters(covariances: np.ndarray, mixing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return (rank, channels) filters that apply `mixing` and whiten, and their scalp patterns.

    Distances do not change under an invertible filter. This one takes out the unit, and the
    directions in which a reference or a dead channel leaves no signal. Its rows are the principal
    components of the channels' correlations, with the strongest last.
    """
    # At one trace, an artefact counts for no more than any other window.
    traces = np.trace(covariances, axis1=1, axis2=2)
    mean = mixing @ np.tensordot(np.median(traces) / traces, covariances, 1) @ mixing.T
    deviations = np.sqrt(mean.diagonal().clip(0))
    scale = np.divide(1, deviations, out=np.zeros(len(mean)), where=deviations > 0)
    values, vectors = np.linalg.eigh(scale[:, None] * mean * scale)
    kept = values > _RANK_TOLERANCE * values[-1]
    components, sizes = vectors[:, kept].T, np.sqrt(values[kept, None] / len(traces))
    return components / sizes * scale @ mixing, components * sizes * deviations


def robust_deviation(values: np.ndarray) -> float:
    """Return 1.4826 times the median absolute deviation: for a Gaussian, its standard deviation."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))
