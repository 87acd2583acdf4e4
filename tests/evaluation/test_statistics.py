import numpy as np
import pytest
from scipy import stats

from spdlearn import InputError
from spdlearn.evaluation._statistics import holm, paired_test, pairs_needed


@pytest.mark.parametrize("n", [6, 9, 12])
def test_a_paired_test_agrees_with_scipy(n):
    first, second = np.random.default_rng(n).normal([[0.5], [0]], size=(2, n))
    ours, student = paired_test(first, second), stats.ttest_rel(first, second)
    exact = stats.permutation_test((first - second,), np.mean, permutation_type="samples")
    assert ours.p == pytest.approx(exact.pvalue)
    assert (ours.low, ours.high) == pytest.approx(student.confidence_interval())
    assert ours.effect_size == pytest.approx(student.statistic / np.sqrt(n))


def test_many_pairs_give_a_repeatable_p_near_students():
    first, second = np.random.default_rng(0).normal([[0.3], [0]], size=(2, 60))
    p = paired_test(first, second).p
    assert p == paired_test(first, second).p
    assert p == pytest.approx(stats.ttest_rel(first, second).pvalue, abs=0.01)
    assert paired_test(first + 100, second).p > 0


def test_no_difference_passes_one_time_in_twenty():
    draws = np.random.default_rng(0).exponential(size=(1000, 2, 9))
    assert 0.03 < np.mean([paired_test(*pair).p < 0.05 for pair in draws]) < 0.07


def test_what_the_pairs_are_too_few_for_is_nan():
    five = paired_test([1, 2, 3, 4, 5, np.nan], np.zeros(6))
    assert (five.n, five.difference) == (5, 3) and np.isnan(five.p) and five.low > 0
    one = paired_test([0.75], [0.5])
    assert one.difference == 0.25 and np.isnan(one.low)
    assert np.isnan(paired_test([], []).difference)
    with pytest.raises(InputError, match="one length"):
        paired_test([1, 2], [1])


def test_equal_differences_give_no_interval():
    tied = paired_test([0.75, 0.5], [0.5, 0.25])
    assert tied.difference == 0.25 and np.isnan([tied.low, tied.high]).all()


def test_rounding_is_no_effect():
    same = paired_test([0.1 + 0.2] * 8, [0.3] * 8)
    assert same.p == 1 and same.difference == 0 and np.isnan(same.effect_size)


@pytest.mark.parametrize("n_tests", [1, 3, 15])
def test_pairs_needed_is_the_fewest_that_can_pass(n_tests):
    n = pairs_needed(n_tests)
    best = paired_test(np.arange(1, n + 1), np.zeros(n)).p
    assert n_tests * best < 0.05 <= n_tests * best * 2


def test_holm_steps_down_and_skips_nan():
    corrected = holm([0.01, np.nan, 0.04, 0.03, 0.005, 0.9])
    np.testing.assert_allclose(corrected, [0.04, np.nan, 0.09, 0.09, 0.025, 0.9])
