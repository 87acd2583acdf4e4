"""Warn of splits whose score would mean less than it seems to."""

import warnings
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from spdlearn._base import DataWarning
from spdlearn.data import Trials
from spdlearn.evaluation._overlap import duplicates, overlaps, runs_of
from spdlearn.evaluation._protocols import Group


def warn_of_leaks(trials: Trials, groups: Sequence[Group]) -> list[str]:
    """Warn once for each kind of leak, whichever groups it is in, and return the kinds."""
    duplicated = overlapping = 0
    confounded: set[tuple[str, str]] = set()
    for group in groups:
        members = trials[group.index] if len(group.index) < len(trials) else trials
        copies = set(duplicates(members.X))
        duplicated += _straddling(copies, group)
        overlapping += _straddling(overlaps(members) - copies, group)
        confounded |= set(_classes_apart(members))
    if duplicated:
        _warn(
            f"{duplicated} test trials have a duplicate among the training trials, which inflates "
            "the score. Remove the copies: a file may have been given twice."
        )
    if overlapping:
        _warn(
            f"{overlapping} test trials overlap a training trial in time, which inflates the "
            "score. Use protocol=consecutive, which keeps such trials out of training, or "
            "protocol=leave_one_run_out, or shorten `data.window`."
        )
    if confounded:
        pairs = [f"{first} and {second}" for first, second in sorted(confounded)]
        _warn(
            f"The classes {'; '.join(pairs[:4])}{'; …' * (len(pairs) > 4)} never share a run, so "
            "the score may partly decode the run. Compare classes that were recorded together, or "
            "test on other sessions with protocol=cross_session."
        )
    found = {"duplicates": duplicated, "overlap": overlapping, "runs": len(confounded)}
    return [kind for kind, count in found.items() if count]


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=5)


def _straddling(pairs: set[tuple[int, int]], group: Group) -> int:
    """How many test trials have a partner in their fold's training set."""
    if not pairs:
        return 0
    first, second = np.array([*pairs, *((b, a) for a, b in pairs)]).T
    return sum(
        len(np.unique(first[np.isin(first, fold.test) & np.isin(second, fold.train)]))
        for fold in group.folds
    )


def _classes_apart(trials: Trials) -> Iterator[tuple[str, str]]:
    together = [set(trials.y[index]) for index in runs_of(trials)]
    for first, second in combinations(trials.classes, 2):
        if not any({first, second} <= classes for classes in together):
            yield first, second
