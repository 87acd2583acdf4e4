import numpy as np
import pandas as pd
import pytest

from spdlearn.evaluation.switch import (
    answered_within,
    pool,
    pool_curves,
    rate_interval,
    share_interval,
)
from spdlearn.switch import score_triggers
from spdlearn.switch._trigger_scores import Outcome, score_with_chance


def test_scores_worked_by_hand():
    attempts = [(10, 4), (30, 4), (50, 4), (70, 4)]
    # Early, true, a repeat, true at the end of the grace, and just too late.
    scores = score_triggers([9.9, 12, 13, 35, 55.1], attempts, 120)
    expected = {"ppv": 2 / 5, "tpr": 2 / 4, "tp": 2, "fp_per_min": 3 / 2, "latency_s": 3.5}
    assert {name: scores[name] for name in expected} == pytest.approx(expected)


def test_one_trigger_answers_one_attempt():
    attempts = [(0, 4), (4.5, 4)]
    assert score_triggers([4.8], attempts, 60)["tp"] == 1
    assert score_triggers([4.8, 7], attempts, 60)["tp"] == 2


def test_ratios_of_nothing_are_nan():
    silent, rest = score_triggers([], [(1, 2)], 60), score_triggers([5], [], 60)
    assert np.isnan([silent["ppv"], silent["latency_s"], rest["tpr"]]).all()
    assert (silent["tpr"], silent["fp_per_min"], rest["fp_per_min"]) == (0, 0, 1)


def test_chance_is_the_share_of_time_in_which_a_trigger_counts():
    onsets = np.arange(0, 200, 10)
    scores = score_triggers(onsets + 1, [(onset, 3) for onset in onsets], 200)
    assert scores["ppv"] == scores["tpr"] == 1
    assert [scores["chance_ppv"], scores["chance_tpr"]] == pytest.approx([0.4, 0.4], abs=0.01)
    assert scores["chance_latency_s"] == pytest.approx(2, abs=0.05)


def test_pooled_rows_equal_the_runs_scored_together():
    attempts = np.array([(10.0, 4), (30, 4)])
    runs = [
        Outcome(np.array([11.0, 20, 33]), attempts, 60),
        Outcome(np.array([12.0]), attempts[:1], 200),
        Outcome(np.empty(0), attempts, 50),
    ]
    pooled = pool(pd.DataFrame([score_with_chance([run], 0) for run in runs]))
    together = score_with_chance(runs, 0)
    assert pooled == pytest.approx({name: together[name] for name in pooled})


def test_intervals_are_those_of_the_tables():
    assert rate_interval(0, 2) == pytest.approx((0, 3.689 / 2), abs=1e-3)
    assert rate_interval(1, 10) == pytest.approx((0.4795, 1.839), abs=1e-3)
    assert share_interval(0.8, 10) == pytest.approx((0.490, 0.943), abs=1e-3)


def test_a_pooled_curve_ignores_the_thresholds_that_never_rearm():
    def session(tpr, rate, n_attempts, minutes):
        rates = dict.fromkeys(["fp_per_min", "chance_fp_per_min", "rest_fp_per_min"], rate)
        sizes = {"n_attempts": n_attempts, "minutes": minutes, "rest_minutes": minutes}
        return pd.DataFrame(
            {"threshold": [-1, 0, 1], "tpr": tpr, "chance_tpr": 0, **rates, **sizes}
        )

    sessions = session([0.7, 1, 0.6], [0, 4, 0], 10, 1), session([0.7, 0.8, 0.2], [0, 0, 0], 30, 3)
    curve = pool_curves(pd.concat(sessions, ignore_index=True))
    answered = [answered_within(curve, "fp_per_min", budget) for budget in (0.9, 1)]
    assert answered == pytest.approx([0.3, 0.85])
