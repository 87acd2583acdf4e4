"""Cross-validate a switch on continuous recordings."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd
from sklearn.base import clone

from spdlearn._base import DataWarning, InputError, check_number, listed, ordered
from spdlearn.evaluation._protocols import Group, split
from spdlearn.switch import Run, Switch, Tested, draw_shifts, label_windows, score_outcomes

THRESHOLDS = np.linspace(-1, 4, 21)


@dataclass(frozen=True)
class Plan:
    """The runs that are cross-validated together: all of them, and each fold's two sides.

    Rest runs are never trained on. They are tested with every fold that tests their session.
    """

    group: Group
    runs: list[Run]
    folds: list[tuple[list[Run], list[Run]]]


def make_plans(runs: Sequence[Run], protocol: str, n_folds: int) -> list[Plan]:
    """Split by a protocol. `within_session` cuts a session into consecutive stretches."""
    active = [run for run in runs if not run.is_rest]
    sessions = ordered(run.session for run in active)
    pieces, names = active, [run.recording.run for run in active]
    if protocol in ("within_session", "consecutive"):
        check_number("protocol.n_folds", n_folds, 2, whole=True)
        cut = [
            piece
            for session in sessions
            for piece in _cut([run for run in active if run.session == session], n_folds)
        ]
        pieces, names = [piece for piece, _ in cut], [str(fold) for _, fold in cut]
        protocol = "leave_one_run_out"
    elif protocol == "leave_one_run_out":
        for run in active:
            if sum(other.session == run.session for other in active) < 2:
                raise InputError(
                    f"{run.recording.source} is its session's only run with attempts, so none can "
                    "be left out. Add runs, or cut it into folds with protocol=within_session."
                )
    subject, session = np.array([piece.session for piece in pieces]).T

    rest = [run for run in runs if run.is_rest]
    if unused := [run for run in rest if run.session[0] not in subject]:
        sources = listed((run.recording.source for run in unused), 3)
        message = f"Left out {sources}: no run of that subject has an attempt."
        warnings.warn(message, DataWarning, stacklevel=2)

    def with_rest(test: list[Run]) -> list[Run]:
        own = {run.session for run in test}
        # A rest run in a session of its own goes with each session of its subject.
        return test + [
            replace(run, recording=replace(run.recording, session=session))
            for run in rest
            for subject, session in ordered(own)
            if run.session == (subject, session)
            or (run.session not in sessions and run.session[0] == subject)
        ]

    plans = []
    for group in split(protocol, subject=subject, session=session, run=np.array(names)):
        own = [pieces[i] for i in group.index]
        folds = [
            ([own[i] for i in fold.train], with_rest([own[i] for i in fold.test]))
            for fold in group.folds
        ]
        covered = {piece.session for piece in own}
        plans.append(Plan(group, [run for run in active if run.session in covered], folds))
    return plans


def fit_switch(switch: Switch, runs: Sequence[Run]) -> Switch:
    """Return a copy of the switch, fitted to these runs."""
    return clone(switch).fit([run.recording for run in runs], [run.attempts for run in runs])


def run_fold(switch: Switch, train: Sequence[Run], test: Sequence[Run]) -> list[Tested]:
    """Fit on one side of a fold, and run over the other.

    With `recenter`, a session that training did not see is whitened by the mean of its own runs,
    without their labels.
    """
    fitted, judges = fit_switch(switch, train), {}
    for session in {run.session for run in test} if switch.recenter else ():
        seen = [run.recording for run in train if run.session == session]
        new = [run.recording for run in test if run.session == session and not run.is_rest]
        judges[session] = fitted._recentred_judge(seen or new)
    tested = []
    for run in test:
        detector = fitted._detector(judges[run.session]) if judges else fitted.stream()
        tested.append(Tested(run, fitted, fitted._decide(detector, run.recording)))
    return tested


def curve_table(tested: Sequence[Tested], seed: int) -> pd.DataFrame:
    """Return the scores that the test runs would have had at each of `THRESHOLDS`."""
    rows, active = [], [one for one in tested if not one.run.is_rest]
    for threshold in THRESHOLDS:
        outcomes = [one.outcome(threshold) for one in active]
        chance = score_outcomes(outcomes, draw_shifts(outcomes, 53, seed))
        chance = {f"chance_{name}": chance[name] for name in ("tpr", "fp_per_min")}
        rows.append({"threshold": threshold} | score_outcomes(outcomes) | chance)
    return pd.DataFrame(rows)


def cone_table(switch: Switch, run: Run) -> pd.DataFrame:
    """Return a run's covariances at the two channels whose power changes most in attempts."""
    windows = switch._windower(switch.levels_).push(switch._read(run.recording))
    used = np.flatnonzero(switch.filters_.any(axis=0))
    if windows is None or len(used) < 2:
        return pd.DataFrame()
    kinds = label_windows(windows.end, switch._length, run.attempts, switch.sfreq_)
    specific, other = (windows.covariances[kind & (windows.fault == "")] for kind in kinds)
    if not len(specific) or not len(other):
        return pd.DataFrame()
    during, between = (np.log(kind[:, used, used]) for kind in (specific, other))
    change = np.abs(np.median(during, axis=0) - np.median(between, axis=0))
    i, j = used[np.sort(np.argsort(change)[-2:])]
    both = np.concatenate([specific, other])
    return run.table(
        label=np.repeat(["specific", "other"], [len(specific), len(other)]),
        first=switch.ch_names_[i],
        second=switch.ch_names_[j],
        first_power=both[:, i, i],
        second_power=both[:, j, j],
        covariance=both[:, i, j],
    )[:: 1 + len(both) // 1000]


def _cut(runs: list[Run], n_folds: int) -> Iterator[tuple[Run, int]]:
    """Share a session's attempts among the folds in order, cutting halfway between two."""
    total, before = sum(len(run.attempts) for run in runs), 0
    if total < n_folds:
        raise InputError(
            f"Too few attempts for {n_folds} folds: {runs[0].recording.source} has {total} in its "
            "session. Lower `protocol.n_folds`, or add runs."
        )
    for run in runs:
        raw, (onsets, durations) = run.recording.raw, run.attempts.T
        folds = (before + np.arange(len(onsets))) * n_folds // total
        before += len(onsets)
        firsts = np.flatnonzero(np.diff(folds)) + 1
        pauses = np.minimum(onsets[firsts - 1] + durations[firsts - 1], onsets[firsts])
        sfreq = raw.info["sfreq"]
        edges = [0, *np.round((pauses + onsets[firsts]) / 2 * sfreq), raw.n_times]
        for (start, stop), fold in zip(pairwise(edges), np.unique(folds), strict=True):
            piece = raw.copy().crop(start / sfreq, max(start, stop - 1) / sfreq, verbose="error")
            attempts = run.attempts[folds == fold] - (start / sfreq, 0)
            yield Run(replace(run.recording, raw=piece), attempts, start / sfreq), fold
