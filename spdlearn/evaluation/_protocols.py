"""The five ways to split data into training and test sets."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from urllib.parse import quote

import numpy as np
from sklearn.model_selection import StratifiedKFold

from spdlearn._base import InputError, check_choice, check_number, ordered
from spdlearn.data import Trials
from spdlearn.evaluation._overlap import overlaps
from spdlearn.results import POOLED

# For each protocol: what has a group of its own, and what each fold leaves out.
_PROTOCOLS = {
    "within_session": (("subject", "session"), None),
    "consecutive": (("subject", "session"), None),
    "leave_one_run_out": (("subject", "session"), "run"),
    "cross_session": (("subject",), "session"),
    "cross_subject": ((), "subject"),
}


@dataclass(frozen=True)
class Fold:
    """One split of a group into a training and a test set.

    Parameters
    ----------
    train : array of int
        The items to train on, as indices into `Group.index`.
    test : array of int
        The items to test on, likewise.
    """

    train: np.ndarray
    test: np.ndarray


@dataclass(frozen=True)
class Group:
    """Items that are cross-validated together, and that give one saved model.

    Parameters
    ----------
    subject : str
        Whose they are, or "all".
    session : str
        Their session, or "all".
    index : array of int
        Where they stand among all the items.
    folds : tuple of Fold
        Their splits. Each item is tested in one.
    """

    subject: str
    session: str
    index: np.ndarray
    folds: tuple[Fold, ...]

    @property
    def name(self) -> str:
        """A name that is safe for a file, such as `sub-1_ses-all`."""
        return f"sub-{quote(self.subject, safe='')}_ses-{quote(self.session, safe='')}"


def split(
    protocol: str,
    *,
    subject: np.ndarray,
    session: np.ndarray,
    run: np.ndarray,
    y: np.ndarray | None = None,
    n_folds: int = 5,
    seed: int = 0,
    onset: np.ndarray | None = None,
) -> list[Group]:
    """Split items, such as trials or recordings, by a protocol.

    Parameters
    ----------
    protocol : str
        What a fold tests on. "within_session": a shuffled, stratified share of a session.
        "consecutive": a stretch of a session in time. "leave_one_run_out": one run of a session.
        "cross_session": one session of a subject. "cross_subject": one subject.
    subject : array of shape (items,)
        Each item's subject.
    session : array of shape (items,)
        Each item's session.
    run : array of shape (items,)
        Each item's run.
    y : array of shape (items,), optional
        The labels, which "within_session" needs.
    n_folds : int
        The number of folds of "within_session" and "consecutive".
    seed : int
        Sets the shuffle of "within_session".
    onset : array of shape (items,), optional
        Each item's time in its run, for "consecutive". By default, items are in order of time.
        This function does not know how long they last: it is `evaluate` that keeps those which
        overlap a test trial out of training.

    Returns
    -------
    list of Group
        One for each session, each subject, or the whole data set, in natural order.

    Examples
    --------
    >>> from spdlearn.evaluation import split
    >>> one = ["1"] * 6
    >>> [group] = split("consecutive", subject=one, session=one, run=one, n_folds=3)
    >>> [fold.test.tolist() for fold in group.folds]
    [[0, 1], [2, 3], [4, 5]]
    """
    check_choice("protocol", protocol, _PROTOCOLS)
    keys, left_out = _PROTOCOLS[protocol]
    origin = {
        "subject": np.asarray(subject),
        "session": np.asarray(session),
        "run": np.asarray(run),
    }
    groups = []
    for values in ordered({tuple(origin[key][i] for key in keys) for i in range(len(subject))}):
        owner = dict(zip(keys, map(str, values), strict=True))
        member = np.ones(len(subject), dtype=bool)
        for key, value in zip(keys, values, strict=True):
            member &= origin[key] == value
        index = np.flatnonzero(member)
        where = ", ".join(f"{key} {value}" for key, value in owner.items()) or "the data set"
        if left_out is not None:
            folds = _leave_one_out(origin[left_out][index], left_out, protocol, where)
        elif protocol == "consecutive":
            times = np.zeros(len(index)) if onset is None else np.asarray(onset)[index]
            if y is not None and (onset is None or np.isnan(times).all()):
                times = _place_in_class(np.asarray(y)[index])
            folds = _consecutive(origin["run"][index], times, n_folds, where)
        elif y is not None:
            folds = _stratified(np.asarray(y)[index], n_folds, seed, where)
        else:
            raise InputError("protocol=within_session splits trials. Use leave_one_run_out here.")
        whose = owner.get("subject", POOLED), owner.get("session", POOLED)
        groups.append(Group(*whose, index, tuple(folds)))
    return groups


def split_trials(trials: Trials, protocol: str, *, n_folds: int = 5, seed: int = 0) -> list[Group]:
    """Split trials as `evaluate` does: `consecutive` trains on none that overlap a test trial."""
    origin = {"subject": trials.subject, "session": trials.session, "run": trials.run}
    groups = split(protocol, **origin, y=trials.y, n_folds=n_folds, seed=seed, onset=trials.onset)
    if protocol != "consecutive":
        return groups
    return [_without_overlaps(group, overlaps(trials[group.index])) for group in groups]


def _without_overlaps(group: Group, pairs: set[tuple[int, int]]) -> Group:
    first, second = np.array([*pairs], dtype=int).reshape(-1, 2).T
    folds = []
    for fold in group.folds:
        touching = np.append(first[np.isin(second, fold.test)], second[np.isin(first, fold.test)])
        folds.append(Fold(np.setdiff1d(fold.train, touching), fold.test))
    return replace(group, folds=tuple(folds))


def _consecutive(run: np.ndarray, onset: np.ndarray, n_folds: int, where: str) -> Iterator[Fold]:
    check_number("protocol.n_folds", n_folds, 2, whole=True)
    if len(run) < n_folds:
        raise InputError(
            f"Too few trials for {n_folds} folds: {where} has {len(run)}. "
            "Lower `protocol.n_folds`, or add runs."
        )
    place = {name: number for number, name in enumerate(ordered(run))}
    runs = np.array([place[name] for name in run])
    in_time = np.lexsort((onset, runs))  # ties and NaN keep their order
    for test in np.array_split(in_time, n_folds):
        yield Fold(np.setdiff1d(in_time, test), np.sort(test))


def _place_in_class(y: np.ndarray) -> np.ndarray:
    """Stand in for time where trials were sorted by class: each class spans the whole session."""
    places, classes = np.zeros(len(y)), np.unique(y)
    if np.count_nonzero(y[1:] != y[:-1]) < len(classes):
        for label in classes:
            count = np.count_nonzero(y == label)
            places[y == label] = (np.arange(count) + 0.5) / count
    return places


def _stratified(y: np.ndarray, n_folds: int, seed: int, where: str) -> Iterator[Fold]:
    check_number("protocol.n_folds", n_folds, 2, whole=True)
    classes, counts = np.unique(y, return_counts=True)
    if counts.min() < n_folds:
        raise InputError(
            f"Too few trials for {n_folds} folds: {where} has {counts.min()} of class "
            f"{classes[counts.argmin()]}. Lower `protocol.n_folds`, add runs, or leave the class "
            "out of `data.classes`."
        )
    for train, test in StratifiedKFold(n_folds, shuffle=True, random_state=seed).split(y, y):
        yield Fold(train, test)


def _leave_one_out(names: np.ndarray, unit: str, protocol: str, where: str) -> Iterator[Fold]:
    if len(distinct := ordered(names)) < 2:
        raise InputError(
            f"protocol={protocol} needs two {unit}s or more, but {where} has only one. "
            f"Add {unit}s, or choose another protocol."
        )
    for name in distinct:
        yield Fold(np.flatnonzero(names != name), np.flatnonzero(names == name))
