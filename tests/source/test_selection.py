import numpy as np
import pytest
from scipy.stats import ttest_ind
from sklearn.utils.estimator_checks import parametrize_with_checks

from spdlearn import InputError
from spdlearn.source import DirectSelection, RecursiveSelection


def welch(X, y):
    return np.abs(ttest_ind(X[y == 0], X[y == 1], equal_var=False).statistic)


def literal(X, y, count):
    X, original = X - X.mean(axis=0), welch(X, y)
    chosen = [original.argmax()]
    while len(chosen) < count:
        best = X[:, chosen[-1]]
        X = X - np.outer(best, best @ X) / (best @ best)
        others = np.setdiff1d(np.arange(X.shape[1]), chosen)
        chosen.append(others[(welch(X[:, others], y) + original[others]).argmax()])
    return chosen


def correlated(seed):
    """Unequal classes with unequal variances, and features with offsets and scales."""
    rng = np.random.default_rng(seed)
    y = (rng.random(150) < 0.35).astype(int)
    causes = rng.normal(size=(150, 8)) * (1 + y[:, None]) + np.outer(y, rng.normal(size=8))
    X = causes @ rng.normal(size=(8, 300)) + rng.normal(size=(150, 300)) + 30
    return X * rng.lognormal(0, 3, 300), y


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("seed", range(5))
def test_recursive_selection_picks_what_the_literal_loop_picks(seed, dtype):
    X, y = correlated(seed)
    assert RecursiveSelection(25).fit(X.astype(dtype), y).selected_.tolist() == literal(X, y, 25)


def test_direct_selection_takes_the_highest_t():
    X, y = correlated(0)
    before = X.copy()
    selection = DirectSelection(7).fit(X, y)
    np.testing.assert_allclose(selection.t_values_, welch(X, y))
    np.testing.assert_array_equal(
        selection.transform(X), before[:, np.sort(welch(X, y).argsort()[-7:])]
    )


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(("jitter", "weaker"), [(0, 0.4), (0.1, 1.25)])
def test_only_recursive_selection_sees_past_the_copies(jitter, weaker, dtype):
    rng = np.random.default_rng(0)
    y = np.arange(1000) % 2
    strong, weak = rng.normal(size=(2, 1000)) + np.outer([1.5, weaker], y)
    copies = strong[:, None] + jitter * rng.normal(size=(1000, 50))
    X = np.column_stack([copies, weak, rng.normal(size=(1000, 50))]).astype(dtype)
    assert RecursiveSelection(2).fit(X, y).selected_[1] == 50
    assert 50 not in DirectSelection(10).fit(X, y).selected_


@pytest.mark.filterwarnings("error")
def test_more_features_than_the_data_can_give():
    X, y = np.random.default_rng(0).normal(size=(6, 10)), np.arange(6) % 2
    X[:, 0], X[:, 1] = 0.1, y
    chosen = RecursiveSelection(20).fit(X, y).selected_
    assert sorted(chosen) == list(range(10))
    assert (chosen[0], chosen[-1]) == (1, 0)


def test_three_classes_are_refused():
    with pytest.raises(InputError, match="two classes, but found 3"):
        RecursiveSelection().fit(np.eye(6), np.arange(6) % 3)


@parametrize_with_checks([DirectSelection(2), RecursiveSelection(2)])
def test_scikit_learns_contract(estimator, check):
    check(estimator)
