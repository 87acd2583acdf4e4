"""Warn of splits whose score would mean less than it seems to."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from spdlearn._base import DataWarning
from spdlearn.data import Trials
from spdlearn.evaluation._protocols import Group

_SHORTEST_OVERLAP = 8  # equal samples in a row that are taken for no coincidence


def warn_of_leaks(trials: Trials, groups: Sequence[Group]) -> None:
    """Warn once for each kind of leak, whichever groups it is in."""
    duplicated = overlapping = 0
    confounded: set[tuple[str, str]] = set()
    for group in groups:
        members = trials[group.index] if len(group.index) < len(trials) else trials
        duplicates = set(_duplicates(members.X))
        overlaps = {*_overlapping_times(members), *_shared_samples(members)} - duplicates
        duplicated += _straddling(duplicates, group)
        overlapping += _straddling(overlaps, group)
        confounded |= set(_classes_apart(members))
    if duplicated:
        _warn(
            f"{duplicated} test trials have a duplicate among the training trials, which inflates "
            "the score. Remove the copies: a file may have been given twice."
        )
    if overlapping:
        _warn(
            f"{overlapping} test trials overlap a training trial in time, which inflates the "
            "score. Shorten `data.window`, or use protocol=leave_one_run_out."
        )
    if confounded:
        pairs = [f"{first} and {second}" for first, second in sorted(confounded)]
        _warn(
            f"The classes {'; '.join(pairs[:4])}{'; …' * (len(pairs) > 4)} never share a run, so "
            "the score may partly decode the run. Compare classes that were recorded together, or "
            "test on other sessions with protocol=cross_session."
        )


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=4)


def _straddling(pairs: set[tuple[int, int]], group: Group) -> int:
    """How many test trials have a partner in their fold's training set."""
    if not pairs:
        return 0
    first, second = np.array([*pairs, *((b, a) for a, b in pairs)]).T
    return sum(
        len(np.unique(first[np.isin(first, fold.test) & np.isin(second, fold.train)]))
        for fold in group.folds
    )


def _duplicates(X: np.ndarray) -> Iterator[tuple[int, int]]:
    alike = defaultdict(list)
    for i, trial in enumerate(X):
        alike[hash(trial.tobytes())].append(i)
    for members in alike.values():
        yield from combinations(members, 2)


def _overlapping_times(trials: Trials) -> Iterator[tuple[int, int]]:
    if trials.sfreq is None or trials.is_covariance:
        return
    length = (trials.X.shape[2] - 0.5) / trials.sfreq
    for index in _runs(trials):
        order = index[np.argsort(trials.onset[index])]
        order = order[np.isfinite(trials.onset[order])]
        ends = np.searchsorted(trials.onset[order], trials.onset[order] + length)
        for i, end in enumerate(ends):
            yield from (_pair(order[i], other) for other in order[i + 1 : end])


def _shared_samples(trials: Trials) -> Iterator[tuple[int, int]]:
    """Windows that were cut elsewhere have no times, but one then begins inside another."""
    X = trials.X
    if np.isfinite(trials.onset).all() or trials.is_covariance:
        return
    # A whole-number hash of each sample across the channels, which rounding cannot disturb.
    odd = 2 * np.random.default_rng(0).integers(2**62, size=X.shape[1], dtype=np.uint64) + 1
    keys = np.stack([odd @ trial.astype(np.float32).view(np.uint32) for trial in X])
    starts = defaultdict(list)
    for i, row in enumerate(keys):
        if len(set(row[:_SHORTEST_OVERLAP])) > 2:  # not a flat or padded start
            starts[row[0]].append(i)
    for outer, offset in np.argwhere(np.isin(keys[:, : 1 - _SHORTEST_OVERLAP], list(starts))):
        tail = keys[outer, offset:]
        for inner in starts[tail[0]]:
            if inner != outer and np.array_equal(tail, keys[inner, : len(tail)]):
                yield _pair(outer, inner)


def _classes_apart(trials: Trials) -> Iterator[tuple[str, str]]:
    together = [set(trials.y[index]) for index in _runs(trials)]
    for first, second in combinations(trials.classes, 2):
        if not any({first, second} <= classes for classes in together):
            yield first, second


def _runs(trials: Trials) -> list[np.ndarray]:
    members = defaultdict(list)
    for i, owner in enumerate(zip(trials.subject, trials.session, trials.run, strict=True)):
        members[owner].append(i)
    return [np.array(index) for index in members.values()]


def _pair(first: int, second: int) -> tuple[int, int]:
    return int(min(first, second)), int(max(first, second))
