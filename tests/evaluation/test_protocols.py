import numpy as np
import pytest

from spdlearn import InputError
from spdlearn.evaluation import split, split_trials
from tests.trials import make_trials

SUBJECT, SESSION, RUN, Y = np.array(
    [(s, t, r, y) for s in ("10", "2") for t in "AB" for r in "123" for y in "xy" * 3]
).T
ORIGIN = {"subject": SUBJECT, "session": SESSION, "run": RUN}


@pytest.mark.parametrize(
    ("protocol", "n_groups", "n_folds", "apart"),
    [
        ("within_session", 4, 5, None),
        ("leave_one_run_out", 4, 3, RUN),
        ("cross_session", 2, 2, SESSION),
        ("cross_subject", 1, 2, SUBJECT),
    ],
)
def test_every_trial_is_tested_once_and_never_trained_on_then(protocol, n_groups, n_folds, apart):
    groups, tested = split(protocol, **ORIGIN, y=Y), []
    assert [len(group.folds) for group in groups] == [n_folds] * n_groups
    for group in groups:
        for fold in group.folds:
            train, test = group.index[fold.train], group.index[fold.test]
            assert sorted([*train, *test]) == group.index.tolist()
            assert abs(np.sum(Y[test] == "x") - np.sum(Y[test] == "y")) <= 1
            assert apart is None or not set(apart[train]) & set(apart[test])
            tested += test.tolist()
    assert sorted(tested) == list(range(len(Y)))


def test_groups_are_in_natural_order_with_safe_names():
    assert [group.name for group in split("cross_session", **ORIGIN)] == [
        "sub-2_ses-all",
        "sub-10_ses-all",
    ]
    (group,) = split("cross_session", subject=["../a b"] * 2, session=["1", "2"], run=["1"] * 2)
    assert "/" not in group.name


def test_the_seed_sets_the_folds():
    first, again, other = (split("within_session", **ORIGIN, y=Y, seed=s)[0] for s in (0, 0, 1))
    assert first.folds[0].test.tolist() == again.folds[0].test.tolist()
    assert first.folds[0].test.tolist() != other.folds[0].test.tolist()


def test_impossible_splits_are_named():
    with pytest.raises(InputError, match="10 folds: subject 2, session A has 9 of class x"):
        split("within_session", **ORIGIN, y=Y, n_folds=10)
    with pytest.raises(InputError, match="two sessions or more, but subject 2"):
        split("cross_session", subject=SUBJECT, session=SUBJECT, run=RUN)


def test_consecutive_stretches_follow_the_runs_and_the_onsets():
    run, onset = ["10"] * 4 + ["2"] * 4, [3, 2, 1, 0, 0, 1, 2, 3]
    one = {"subject": ["1"] * 8, "session": ["1"] * 8}
    (group,) = split("consecutive", **one, run=run, onset=onset, n_folds=4)
    assert [fold.test.tolist() for fold in group.folds] == [[4, 5], [6, 7], [2, 3], [0, 1]]


@pytest.mark.parametrize("onset", [np.nan, 0.4 * np.arange(50)], ids=["samples", "onsets"])
def test_consecutive_trains_on_all_but_the_trials_that_overlap_a_test_trial(onset):
    signal = np.random.default_rng(0).normal(size=(3, 2100))
    X = np.stack([signal[:, start : start + 100] for start in range(0, 2000, 40)])
    trials = make_trials(X, np.array(["a", "b"] * 25), onset=onset)
    (group,) = split_trials(trials, "consecutive")
    assert group.folds[1].test.tolist() == list(range(10, 20))
    assert group.folds[1].train.tolist() == [*range(8), *range(22, 50)]


def test_trials_sorted_by_class_give_a_stretch_of_each_class():
    y, one = np.repeat(["target", "other"], [5, 10]), np.ones(15, dtype=int)
    [group] = split("consecutive", subject=one, session=one, run=one, y=y)
    assert [fold.test.tolist() for fold in group.folds] == [
        [k, 5 + 2 * k, 6 + 2 * k] for k in range(5)
    ]
