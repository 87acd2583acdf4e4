"""What both switches share: from runs to labelled windows, and from a rule to a detector."""

import copy
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from spdlearn._base import DataWarning, InputError, Savable, check_number, congruence, name_all
from spdlearn.data import Preprocessing, Recording, standard_names
from spdlearn.data.preprocessing import block_size, common_channels, design
from spdlearn.switch._budget import choose_threshold, held_out_scores
from spdlearn.switch._calibration import (
    Calibration,
    check_enough,
    collect,
    dead_channels,
    robust_deviation,
    whitening_filters,
)
from spdlearn.switch._detector import BATCH, Decisions, Detector, Follower, Judge
from spdlearn.switch._distances import project, spd_mean, whitener
from spdlearn.switch._following import Recentring
from spdlearn.switch._runs import as_runs, find_attempts, is_one_run, read_chunks, read_run
from spdlearn.switch._trigger import Trigger
from spdlearn.switch._trigger_scores import Outcome, as_attempts, score_outcomes
from spdlearn.switch._windows import Windower


@dataclass(kw_only=True, eq=False, repr=False)
class Switch(Savable, BaseEstimator):
    """A detector of one mental activity in continuous EEG, which acts as a push button.

    A run is an `mne.io.Raw`, a `Recording`, or an array of (channels, samples) at `sfreq`.

    Args:
        classes: the annotations that mark attempts; None takes them all.
        channels, band, reference, notch: as in `Preprocessing`, but the filter is causal. For
            arrays, `channels` names their rows.
        sfreq: the sampling rate of arrays, in Hz.
        window, step: a covariance is taken over `window` seconds, every `step` seconds.
        dwell, refractory: the seconds of specific decisions that fire the switch, and of other
            decisions that re-arm it.
        evidence: sum the windows' scores, in place of counting decisions in a row.
        threshold: how far past the boundary a specific window lies, in standard deviations of
            the calibration's scores.
        max_fp_per_min: choose the threshold, by cross-validation inside the calibration, to
            allow this many false triggers a minute.
        attempt_duration: the seconds that each attempt lasts; None takes its annotation's.
        recenter: whiten each session by its own mean in training, and by a running mean in use.

    Attributes:
        ch_names_, sfreq_: the rows and the rate of the arrays that it takes once fitted.
        filters_: (components, channels). They reference and whiten, and the rule works on their
            output.
        threshold_: the threshold in use.
        reference_: with `recenter`, where the running mean starts.
    """

    classes: Sequence[str] | None = None
    channels: Sequence[str] | None = None
    band: Sequence[float] | None = (8.0, 30.0)
    reference: str | Sequence[str] | None = None
    notch: float | None = None
    sfreq: float | None = None
    window: float = 1.0
    step: float = 0.125
    dwell: float = 1.0
    refractory: float = 1.0
    evidence: bool = False
    threshold: float = 0.0
    max_fp_per_min: float | None = None
    attempt_duration: float | None = None
    recenter: bool = False

    _fitted: ClassVar[tuple[str, ...]] = (
        *("ch_names_", "sfreq_", "ignored_", "levels_", "filters_"),
        *("reference_", "spread_", "threshold_"),
    )

    def fit(self, X: Any, y: Any = None) -> Self:
        """Calibrate on one run or a list of runs.

        Args:
            y: each run's attempts, as rows of an onset and a duration in seconds. None takes
                them from the annotations.
        """
        self._check_parameters()
        recordings = as_runs(X, self.sfreq, self.channels)
        calibration = self._calibration(recordings, self._attempts(X, recordings, y))
        self._fit_scaled_rule(calibration.covariances, calibration.specific, calibration.other)
        self.threshold_ = float(self.threshold)
        if self.max_fp_per_min is not None:
            self.threshold_ = self._meet_budget(calibration, self.max_fp_per_min)
        return self

    def stream(self) -> Detector:
        """Return a new detector, which takes chunks of the channels `ch_names_`."""
        check_is_fitted(self, "threshold_")
        return self._detector(self._rule())

    def decide(self, X: Any) -> Decisions:
        """Return every decision in one run, from a new detector."""
        detector = self.stream()
        if not is_one_run(X):
            raise InputError("decide takes one run: a Raw, a Recording or (channels, samples).")
        return self._decide(detector, as_runs(X, self.sfreq_, self.ch_names_)[0])

    def predict(self, X: Any) -> Any:
        """Return the triggers' times in seconds; for a list of runs, a list of those."""
        return self.decide(X).triggers if is_one_run(X) else [self.predict(run) for run in X]

    def score(self, X: Any, y: Any = None) -> float:
        """Return the F1 score of the triggers: the harmonic mean of PPV and TPR."""
        check_is_fitted(self, "threshold_")
        recordings = as_runs(X, self.sfreq_, self.ch_names_)
        outcomes = [
            Outcome(self.predict(run), attempts, run.raw.n_times / self.sfreq_)
            for run, attempts in zip(recordings, self._attempts(X, recordings, y), strict=True)
        ]
        events = sum(len(outcome.triggers) + len(outcome.attempts) for outcome in outcomes)
        return 2 * score_outcomes(outcomes)["tp"] / max(events, 1)

    def _fit_rule(self, specific: np.ndarray, other: np.ndarray) -> None:
        """Fit to the covariances of the two kinds of window."""
        raise NotImplementedError

    def _margins(self, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return how far each window lies on the specific side, and its two distances."""
        raise NotImplementedError

    def _rule(self) -> Judge | Follower:
        return self._judge if self.reference_ is None else Recentring(self._judge, self.reference_)

    def _recentred_judge(self, recordings: Sequence[Recording]) -> Judge:
        """Return the rule for windows that are whitened by the mean of these runs."""
        windows = [self._windower(self.levels_).push(self._read(run)) for run in recordings]
        sound = [own.covariances[own.fault == ""] for own in windows if own is not None]
        if not sum(map(len, sound)):
            raise InputError(
                f"{name_all(r.source for r in recordings)} has no sound window to be re-centred by."
            )
        centring = whitener(spd_mean(project(np.concatenate(sound), self.filters_)))
        return lambda covariances: self._judge(congruence(centring, covariances))

    def _judge(self, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._scores(*self._margins(covariances))

    def _scores(self, margins: np.ndarray, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return margins / self.spread_ - self.threshold_, distances

    def _detector(self, rule: Judge | Follower) -> Detector:
        windower = self._windower(self.levels_)
        return Detector(windower, self.filters_, rule, self._trigger(), self.sfreq_)

    def _decide(self, detector: Detector, recording: Recording) -> Decisions:
        chunks = read_chunks(recording, self.ch_names_, self.sfreq_, BATCH * self._hop)
        return Decisions.concatenate([detector.push(chunk) for chunk in chunks])

    def _windower(self, levels: np.ndarray | None) -> Windower:
        sos = design(Preprocessing(band=self.band, notch=self.notch), self.sfreq_)
        sizes = {"length": self._length, "hop": self._hop}
        return Windower(self.ch_names_, sos, **sizes, ignored=self.ignored_, levels=levels)

    def _trigger(self) -> Trigger:
        dwell, refractory = (max(1, round(s / self.step)) for s in (self.dwell, self.refractory))
        return Trigger(dwell, refractory, evidence=self.evidence)

    @property
    def _length(self) -> int:
        return round(self.window * self.sfreq_)

    @property
    def _hop(self) -> int:
        return block_size("model.step", self.step, self.sfreq_)

    def _read(self, recording: Recording) -> np.ndarray:
        return read_run(recording, self.ch_names_, self.sfreq_)

    def _attempts(self, X: Any, recordings: list[Recording], y: Any) -> list[np.ndarray]:
        if y is None:
            classes = Preprocessing(classes=self.classes).classes
            return find_attempts(recordings, classes, self.attempt_duration)
        tables: list[ArrayLike] = [y] if is_one_run(X) else list(y)
        if len(tables) != len(recordings):
            raise InputError(f"There are {len(recordings)} runs, but attempts for {len(tables)}.")
        return [as_attempts(table) for table in tables]

    def _calibration(self, recordings: list[Recording], attempts: list[np.ndarray]) -> Calibration:
        """Fit all that comes before the rule, and return the windows as the rule sees them."""
        info = recordings[0].raw.info
        self.sfreq_ = float(info["sfreq"])
        settings = Preprocessing(channels=self.channels, reference=self.reference)
        infos, sources = [r.raw.info for r in recordings], [r.source for r in recordings]
        channels = common_channels(infos, sources, settings, self.sfreq_)
        self.ch_names_ = np.array(standard_names(info["ch_names"]))[channels.picks[0]].tolist()

        runs = [self._read(recording) for recording in recordings]
        self.ignored_ = dead_channels(runs, self.ch_names_, self._hop)
        windows = [self._windower(None).push(run) for run in runs]
        calibration = collect(recordings, windows, attempts, self._length, self.sfreq_)
        del runs, windows
        check_enough(calibration, name_all(r.source for r in recordings), self.window)

        covariances = calibration.covariances
        self.levels_ = np.median(covariances.diagonal(axis1=1, axis2=2), axis=0)
        mixing = np.eye(len(self.ch_names_)) if channels.mixing is None else channels.mixing
        self.filters_ = whitening_filters(covariances, mixing)
        if len(self.filters_) >= self._length:
            raise InputError(
                f"A window of {self._length} samples is too short for {len(self.filters_)} "
                "channels. Take fewer `data.channels`, or a longer `model.window`."
            )
        covariances = project(covariances, self.filters_)
        self.reference_ = None
        if self.recenter:
            sessions = np.array([f"{r.subject}\0{r.session}" for r in recordings])[calibration.run]
            means = []
            for session in np.unique(sessions):
                own = sessions == session
                means.append(spd_mean(covariances[own]))
                covariances[own] = congruence(whitener(means[-1]), covariances[own])
            self.reference_ = spd_mean(np.array(means))
        return replace(calibration, covariances=covariances)

    def _fit_scaled_rule(
        self, windows: np.ndarray, specific: np.ndarray, other: np.ndarray
    ) -> None:
        self._fit_rule(windows[specific], windows[other])
        # Neighbouring windows are nearly the same, so a quarter of them tell the spread.
        margins = [self._margins(windows[kind][::4])[0] for kind in (specific, other)]
        kinds = [kind[np.isfinite(kind)] for kind in margins]
        deviations = [kind - np.median(kind) for kind in kinds if len(kind)]
        self.spread_ = robust_deviation(np.concatenate(deviations)) or 1.0

    def _meet_budget(self, calibration: Calibration, budget: float) -> float:
        def fit_and_score(train: np.ndarray, test: np.ndarray) -> np.ndarray:
            inner, windows = copy.copy(self), calibration.covariances
            with warnings.catch_warnings(action="ignore", category=DataWarning):
                labels = calibration.specific[train], calibration.other[train]
                inner._fit_scaled_rule(windows[train], *labels)
            return inner._judge(windows[test])[0]

        scores = held_out_scores(calibration, fit_and_score, self.window)
        return choose_threshold(calibration, scores, self._trigger, self._hop / self.sfreq_, budget)

    def _check_parameters(self) -> None:
        check_number("model.step", self.step, 0.001)
        check_number("model.window", self.window, self.step, 60)
        check_number("model.dwell", self.dwell, 0)
        check_number("model.refractory", self.refractory, 0)
        check_number("model.threshold", self.threshold)
        for name, default in vars(type(self)()).items():
            if isinstance(default, bool) and getattr(self, name) not in (True, False):
                raise InputError(f"`model.{name}`={getattr(self, name)} must be true or false.")
        if self.max_fp_per_min is not None:
            check_number("model.max_fp_per_min", self.max_fp_per_min, 0.001)
            if self.threshold:
                raise InputError(
                    "`model.max_fp_per_min` chooses `model.threshold`. Give one of them."
                )
