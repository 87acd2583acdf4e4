"""Find the trials that share samples."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from spdlearn.data import Trials, sample_keys

_SHORTEST_OVERLAP = 8  # equal samples in a row that are taken for no coincidence


def overlaps(trials: Trials) -> set[tuple[int, int]]:
    """The pairs of trials that overlap in time, by their onsets or else by their samples."""
    return {*_overlapping_times(trials), *_shared_samples(trials)}


def duplicates(X: np.ndarray) -> Iterator[tuple[int, int]]:
    """The pairs of equal trials."""
    alike = defaultdict(list)
    for i, trial in enumerate(X):
        alike[hash(trial.tobytes())].append(i)
    for members in alike.values():
        yield from combinations(members, 2)


def _overlapping_times(trials: Trials) -> Iterator[tuple[int, int]]:
    if trials.sfreq is None or trials.is_covariance:
        return
    length = (trials.X.shape[2] - 0.5) / trials.sfreq
    for index in runs_of(trials):
        order = index[np.argsort(trials.onset[index])]
        order = order[np.isfinite(trials.onset[order])]
        ends = np.searchsorted(trials.onset[order], trials.onset[order] + length)
        for i, end in enumerate(ends):
            yield from (_pair(order[i], other) for other in order[i + 1 : end])


def _shared_samples(trials: Trials) -> Iterator[tuple[int, int]]:
    """Windows that were cut elsewhere have no times, but one then begins inside another."""
    if np.isfinite(trials.onset).all() or trials.is_covariance:
        return
    # Filtering each trial on its own leaves no two samples equal, so look at them from before.
    keys = trials.original.keys if trials.original else sample_keys(trials.X)
    starts = defaultdict(list)
    for i, row in enumerate(keys):
        if len(set(row[:_SHORTEST_OVERLAP])) > 2:  # not a flat or padded start
            starts[row[0]].append(i)
    for outer, offset in np.argwhere(np.isin(keys[:, : 1 - _SHORTEST_OVERLAP], list(starts))):
        tail = keys[outer, offset:]
        for inner in starts[tail[0]]:
            if inner != outer and np.array_equal(tail, keys[inner, : len(tail)]):
                yield _pair(outer, inner)


def runs_of(trials: Trials) -> list[np.ndarray]:
    """The indices of each run's trials."""
    members = defaultdict(list)
    for i, owner in enumerate(zip(trials.subject, trials.session, trials.run, strict=True)):
        members[owner].append(i)
    return [np.array(index) for index in members.values()]


def _pair(first: int, second: int) -> tuple[int, int]:
    return int(min(first, second)), int(max(first, second))
