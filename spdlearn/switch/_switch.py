"""What all switches share: from runs to labelled windows, and from a rule to a detector."""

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
from spdlearn.switch._budget import held_out_scores, meet_budget
from spdlearn.switch._calibration import (
    Calibration,
    check_enough,
    collect,
    dead_channels,
    robust_deviation,
    whitening_filters,
)
from spdlearn.switch._detector import BATCH, Decisions, Detector, Follower, Judge, Trigger
from spdlearn.switch._distances import project, spd_mean, whitener
from spdlearn.switch._following import Recentring
from spdlearn.switch._runs import as_runs, find_attempts, is_one_run, read_chunks, read_run
from spdlearn.switch._trigger_scores import Outcome, as_attempts, score_outcomes
from spdlearn.switch._windows import Windower


@dataclass(kw_only=True, eq=False, repr=False)
class Switch(Savable, BaseEstimator):
    """A detector of one mental activity in continuous EEG, which acts as a push button.

    A subclass brings the rule, in `_fit_rule` and `_margins`, and documents the parameters.

    Attributes:
        ignored_: the indices of the channels that were dead in the calibration.
        levels_: each channel's usual power.
        reference_: with `recenter`, where the running mean starts.
        spread_: the standard deviation of the margins within a class, which is a score's unit.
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
        "ch_names_",
        "sfreq_",
        "ignored_",
        "levels_",
        "filters_",
        "reference_",
        "spread_",
        "threshold_",
    )

    def fit(self, X: Any, y: Any = None) -> Self:
        """Calibrate on one run or a list of runs.

        Parameters
        ----------
        X : mne.io.Raw, Recording, array of shape (n_channels, n_samples), or a list of them
            The runs. One without attempts is rest: the switch learns to stay quiet in it, and
            `max_fp_per_min` then holds for rest too.
        y : array of shape (n_attempts, 2), or a list of them, default=None
            Each run's attempts, as rows of an onset and a duration in seconds. None takes them
            from the annotations.

        Returns
        -------
        self
        """
        self._check_parameters()
        recordings = as_runs(X, self.sfreq, self.channels)
        calibration = self._calibration(recordings, self._attempts(X, recordings, y))
        self._fit_scaled_rule(calibration)
        self.dwell_, self.threshold_ = float(self.dwell), float(self.threshold)
        if self.max_fp_per_min is not None:
            self.dwell_, self.threshold_ = self._meet_budget(calibration, self.max_fp_per_min)
        return self

    def stream(self) -> Detector:
        """Return a new detector, which takes chunks of the channels `ch_names_`."""
        check_is_fitted(self, "threshold_")
        return self._detector(self._rule())

    def decide(self, X: Any) -> Decisions:
        """Return every decision in one run, from a new detector.

        Parameters
        ----------
        X : mne.io.Raw, Recording, or array of shape (n_channels, n_samples)
            The run. An array holds the channels `ch_names_`, at `sfreq_`.

        Returns
        -------
        Decisions
            Each window's time, score and fault, and whether the switch fired.
        """
        detector = self.stream()
        if not is_one_run(X):
            raise InputError("decide takes one run: a Raw, a Recording or (channels, samples).")
        return self._decide(detector, as_runs(X, self.sfreq_, self.ch_names_)[0])

    def predict(self, X: Any) -> Any:
        """Return the times at which the switch fires.

        Parameters
        ----------
        X : mne.io.Raw, Recording, array of shape (n_channels, n_samples), or a list of them
            The runs. An array holds the channels `ch_names_`, at `sfreq_`.

        Returns
        -------
        ndarray, shape (n_triggers,)
            In seconds from the run's first sample. For a list of runs, a list of those.
        """
        return self.decide(X).triggers if is_one_run(X) else [self.predict(run) for run in X]

    def score(self, X: Any, y: Any = None) -> float:
        """Return the F1 score of the triggers: the harmonic mean of PPV and TPR.

        Parameters
        ----------
        X : mne.io.Raw, Recording, array of shape (n_channels, n_samples), or a list of them
            The runs, whose triggers are pooled.
        y : array of shape (n_attempts, 2), or a list of them, default=None
            Each run's attempts, as for `fit`.

        Returns
        -------
        float
        """
        check_is_fitted(self, "threshold_")
        recordings = as_runs(X, self.sfreq_, self.ch_names_)
        outcomes = [
            Outcome(self.predict(run), attempts, run.raw.n_times / self.sfreq_)
            for run, attempts in zip(recordings, self._attempts(X, recordings, y), strict=True)
        ]
        events = sum(len(outcome.triggers) + len(outcome.attempts) for outcome in outcomes)
        return 2 * score_outcomes(outcomes)["tp"] / max(events, 1)

    def _fit_rule(self, calibration: Calibration) -> None:
        """Fit to the labelled windows."""
        raise NotImplementedError

    def _margins(self, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return how far each window lies on the specific side, and its two distances."""
        raise NotImplementedError

    def _fit_filters(self, filters: np.ndarray, patterns: np.ndarray) -> None:
        """Set `filters_` from the whitening filters, which come with their scalp patterns."""
        self.filters_ = filters

    def _bank(self) -> tuple[np.ndarray, list[np.ndarray]] | None:
        """Return the spatial filters and the sub-bands' sections, if the rule has sub-bands."""
        return None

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
        windower = self._windower(self.levels_, self._bank())
        return Detector(windower, self.filters_, rule, self._trigger(), self.sfreq_)

    def _decide(self, detector: Detector, recording: Recording) -> Decisions:
        chunks = read_chunks(recording, self.ch_names_, self.sfreq_, BATCH * self._hop)
        return Decisions.concatenate([detector.push(chunk) for chunk in chunks])

    def _windower(
        self, levels: np.ndarray | None, bank: tuple[np.ndarray, list[np.ndarray]] | None = None
    ) -> Windower:
        return Windower(
            self.ch_names_,
            design(Preprocessing(band=self.band, notch=self.notch), self.sfreq_),
            length=self._length,
            hop=self._hop,
            ignored=self.ignored_,
            levels=levels,
            bank=bank,
        )

    def _trigger(self, dwell: float | None = None) -> Trigger:
        seconds = self.dwell_ if dwell is None else dwell, self.refractory
        to_fire, to_rearm = (max(1, round(own / self.step)) for own in seconds)
        return Trigger(to_fire, to_rearm, evidence=self.evidence)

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
        del windows
        check_enough(calibration, name_all(r.source for r in recordings), self.window)

        self.levels_ = np.median(calibration.covariances.diagonal(axis1=1, axis2=2), axis=0)
        mixing = np.eye(len(self.ch_names_)) if channels.mixing is None else channels.mixing
        self._fit_filters(*whitening_filters(calibration.covariances, mixing))
        if len(self.filters_) >= self._length:
            raise InputError(
                f"A window of {self._length} samples is too short for {len(self.filters_)} "
                "channels. Take fewer `data.channels`, or a longer `model.window`."
            )
        calibration = replace(calibration, covariances=self._rule_windows(runs))
        self.reference_ = _recentre(calibration, recordings) if self.recenter else None
        return calibration

    def _rule_windows(self, runs: list[np.ndarray]) -> np.ndarray:
        """Return the sound windows of these runs as a detector gives them to the rule."""
        parts, size = [], BATCH * self._hop
        for run in runs:
            windower = self._windower(None, self._bank())
            for start in range(0, run.shape[1], size):
                if (windows := windower.push(run[:, start : start + size])) is not None:
                    parts.append(windows.for_rule(self.filters_))
        return np.concatenate(parts)

    def _fit_scaled_rule(self, calibration: Calibration) -> None:
        self._fit_rule(calibration)
        # Neighbouring windows are nearly the same, so a quarter of them tell the spread.
        margins = [
            self._margins(calibration.covariances[np.flatnonzero(kind)[::4]])[0]
            for kind in (calibration.specific, calibration.other)
        ]
        kinds = [kind[np.isfinite(kind)] for kind in margins]
        deviations = [kind - np.median(kind) for kind in kinds if len(kind)]
        self.spread_ = robust_deviation(np.concatenate(deviations)) or 1.0

    def _meet_budget(self, calibration: Calibration, budget: float) -> tuple[float, float]:
        def fit_and_score(train: np.ndarray, test: np.ndarray) -> np.ndarray:
            inner = copy.copy(self)
            with warnings.catch_warnings(action="ignore", category=DataWarning):
                inner._fit_scaled_rule(calibration.take(train))
            return inner._judge(calibration.covariances[test])[0]

        scores = held_out_scores(calibration, fit_and_score, self.window)
        step = self._hop / self.sfreq_
        return meet_budget(calibration, scores, self._trigger, self._dwells(), step, budget)

    def _dwells(self) -> list[float]:
        """Return the dwells among which a budget chooses."""
        return [float(self.dwell)]

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Self:
        switch = super()._restore(state)
        if "dwell_" not in cls._fitted_names():  # only a switch that may lengthen it stores it
            switch.dwell_ = float(switch.dwell)
        return switch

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


def _recentre(calibration: Calibration, recordings: list[Recording]) -> np.ndarray:
    """Whiten each session's windows in place by their mean, and return the mean of those means.

    Runs of rest stay out of a session's mean, which would otherwise depend on their length.
    """
    sessions = [(recording.subject, recording.session) for recording in recordings]
    covariances, means = calibration.covariances, []
    for session in sorted({sessions[run] for run in np.unique(calibration.run)}):
        own = np.array([other == session for other in sessions])[calibration.run]
        in_use = own & ~calibration.rest
        means.append(spd_mean(covariances[in_use if in_use.any() else own, 0]))
        covariances[own] = congruence(whitener(means[-1]), covariances[own])
    return spd_mean(np.array(means))
