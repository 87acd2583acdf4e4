"""Cross-validate a switch on continuous recordings."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from sklearn.base import clone

from spdlearn._base import DataWarning, InputError, check_number, listed, ordered
from spdlearn.evaluation._protocols import Group, split
from spdlearn.switch import Run, Switch, Tested


@dataclass(frozen=True)
class Plan:
    """The runs that are cross-validated together: all of them, and each fold's two sides.

    A rest run is tested by every fold that tests its session. If it is split, its first part
    trains every fold that trains on its session, and only the remainder is tested.
    """

    group: Group
    runs: list[Run]
    folds: list[tuple[list[Run], list[Run]]]


def make_plans(
    runs: Sequence[Run], protocol: str, n_folds: int, rest_share: float = 0
) -> list[Plan]:
    """Split by a protocol. `within_session` cuts a session into consecutive stretches.

    `rest_share` is the part of each rest run, from its start, that is trained on.
    """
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

    early, late = _split_rest(rest, rest_share)

    def with_rest(chosen: list[Run], parts: list[Run], *, once: bool) -> list[Run]:
        """Add the rest of these runs' sessions: under the name of each session, or `once`."""
        joined, present = list(chosen), ordered(run.session for run in chosen)
        for part in parts:
            # A rest run in a session of its own goes with each session of its subject.
            homes = [own for own in sessions if own[0] == part.session[0]]
            homes = [part.session] if part.session in homes else homes
            names = [name for subject, name in present if (subject, name) in homes]
            for name in names[:1] if once else names:
                recording = replace(part.recording, session=name)
                joined.append(replace(part, recording=recording, n_sessions=len(homes)))
        return joined

    plans = []
    for group in split(protocol, subject=subject, session=session, run=np.array(names)):
        own = [pieces[i] for i in group.index]
        folds = [
            (
                with_rest([own[i] for i in fold.train], early, once=True),
                with_rest([own[i] for i in fold.test], late, once=False),
            )
            for fold in group.folds
        ]
        covered = {piece.session for piece in own}
        whole = [run for run in active if run.session in covered]
        plans.append(Plan(group, with_rest(whole, rest if early else [], once=True), folds))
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
        seen = [run.recording for run in train if run.session == session and not run.is_rest]
        new = [run.recording for run in test if run.session == session and not run.is_rest]
        judges[session] = fitted._recentred_judge(seen or new)
    tested = []
    for run in test:
        detector = fitted._detector(judges[run.session]) if judges else fitted.stream()
        tested.append(Tested(run, fitted, fitted._decide(detector, run.recording)))
    return tested


def _split_rest(rest: list[Run], share: float) -> tuple[list[Run], list[Run]]:
    """Return the first `share` of each run, and the remainder."""
    if not share:
        return [], rest
    early, late = [], []
    for run in rest:
        cut = round(share * run.recording.raw.n_times)
        early.append(run.piece(0, cut, run.attempts))
        late.append(run.piece(cut, run.recording.raw.n_times, run.attempts))
    return early, late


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
            yield run.piece(start, stop, run.attempts[folds == fold]), fold
