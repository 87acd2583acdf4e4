"""Intervals on simulated noise, where a learner and a coin differ by nothing."""

import numpy as np
import pandas as pd
import pytest

from spdlearn.evaluation import gain_over_sensors
from spdlearn.evaluation._statistics import paired_test


def outcomes(rng, n_folds, size):
    """Cross-validate the nearest class mean on noise, with equal classes in each fold."""
    fold, sign = np.repeat(range(n_folds), size), np.tile([-1, 1], n_folds * size // 2)
    signed = sign[:, None] * rng.normal(size=(len(fold), 30))
    margins = (signed @ signed.T * (fold[:, None] != fold)).sum(axis=1)
    return {"fold": fold, "label": sign, "windows_correct": (margins > 0).astype(float)}


def test_the_gain_on_noise_rarely_excludes_zero():
    rng, wrong = np.random.default_rng(0), []
    for _ in range(200):
        known = {"subject": "1", "trial": range(50), "sensors_windows_correct": 0.5}
        gain = gain_over_sensors(pd.DataFrame(outcomes(rng, 5, 10) | known))
        wrong.append(not gain.low < 0 < gain.high)
    assert 0 < np.mean(wrong) <= 0.07


def test_subjects_that_train_each_other_rarely_differ_on_noise():
    rng, tests = np.random.default_rng(0), []
    for _ in range(400):
        scores = outcomes(rng, 8, 10)["windows_correct"].reshape(8, 10).mean(axis=1)
        tests.append([paired_test(scores, [0.5] * 8, crossed=each) for each in (True, False)])
    wrong = np.mean([[not test.low <= 0 <= test.high for test in pair] for pair in tests], axis=0)
    assert wrong[0] <= 0.07 < wrong[1]
    assert np.mean([crossed.p < 0.05 for crossed, _ in tests]) <= 0.07


def test_only_subjects_in_folds_of_their_own_widen_the_gain_of_all():
    table = pd.DataFrame(outcomes(np.random.default_rng(0), 4, 10)).rename_axis("trial")
    table = table.reset_index().assign(subject=table["fold"], sensors_windows_correct=0.5)
    crossed, apart = gain_over_sensors(table), gain_over_sensors(table.assign(fold=table.index % 5))
    assert crossed.high - crossed.low == pytest.approx(np.sqrt(2) * (apart.high - apart.low))
