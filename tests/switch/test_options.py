import numpy as np
import pytest

from spdlearn import DataWarning, InputError
from spdlearn.switch import CSPSwitch, RiemannSwitch, TangentSwitch, score_triggers
from spdlearn.switch._budget import meet_budget
from spdlearn.switch._calibration import Calibration
from spdlearn.switch._detector import Trigger


def scores(switch, run):
    attempts = np.column_stack([run.raw.annotations.onset, run.raw.annotations.duration])
    return score_triggers(switch.predict(run), attempts, run.raw.times[-1])


@pytest.fixture(scope="module")
def adaptive(calibration):
    return RiemannSwitch(adapt=True).fit(calibration)


def test_artefacts_fire_the_switches_with_a_region_less_than_csp(record):
    fired = {RiemannSwitch: 0, TangentSwitch: 0, CSPSwitch: 0}
    for subject in range(4):
        train = record(1, subjects=[subject], montage=12)
        rest = record(2, subjects=[subject], montage=12, n_trials=1, rest=120, muscle=10, blinks=10)
        bursts = [
            (on + 0.5, on + n + 1) for kind, on, n in rest.truth.artefacts if kind == "muscle"
        ]
        for kind in fired:
            triggers = kind().fit(train).predict(rest)
            fired[kind] += sum(any(a < time < b for a, b in bursts) for time in triggers)
    assert fired[RiemannSwitch] <= 1 and fired[CSPSwitch] >= 8
    assert fired[TangentSwitch] <= 1


def test_the_adaptive_switch_follows_drift(record, riemann, adaptive):
    drifting = record(3, n_trials=45, drift=0.4)
    assert adaptive.score(drifting) > max(0.8, riemann.score(drifting) + 0.15)


def test_the_adaptive_switch_recovers_from_a_jump(record, riemann, adaptive):
    run = record(3, n_trials=40)
    run.raw._data *= 3
    late = [np.sum(switch.predict(run) > 300) for switch in (riemann, adaptive)]
    assert late[0] == 0 and late[1] >= 0.8 * np.sum(run.raw.annotations.onset > 300)


def test_a_long_rest_does_not_make_it_drift_into_firing(record, riemann, adaptive):
    rest = record(3, n_trials=1, rest=600)
    fixed, adapted = riemann.decide(rest), adaptive.decide(rest)
    early, late = np.split(adapted.specific, [len(adapted) // 2])
    assert late.mean() < min(early.mean(), fixed.specific.mean()) + 0.05
    assert adapted.fired.sum() <= 1.5 * fixed.fired.sum()


def test_recentring_carries_a_switch_to_other_gains(calibration, record, riemann):
    run = record(3, n_trials=20)
    run.raw._data *= np.array([[2], [1.5], [2], [3], [2.5], [2]])
    assert RiemannSwitch(recenter=True).fit(calibration).score(run) > 0.7 > riemann.score(run)


@pytest.mark.parametrize(
    ("values", "counting", "evidence"),
    [
        ([0.1] * 20, [7], []),
        ([9.0] * 20, [7], [3]),
        ([1.5] * 5 + [-0.1] + [1.5] * 5, [], [6]),
        ([1.0] * 7 + [np.nan] + [1.0] * 7, [], []),
        ([1.0] * 8 + [-1.0] * 7 + [1.0] * 8, [7], [7]),
        ([1.0] * 8 + [-np.inf] * 8 + [1.0] * 8, [7, 23], [7, 23]),
        ([1.0] * 8 + [np.nan] * 20 + [1.0] * 8, [7], [7]),
    ],
)
def test_counting_and_evidence(values, counting, evidence):
    for option, expected in ((False, counting), (True, evidence)):
        fired, _ = Trigger(8, 8, evidence=option).push(np.array(values))
        assert np.flatnonzero(fired).tolist() == expected


def test_a_budget_holds_on_new_data(record):
    weak = {"erd": 0.5, "strength": 1}
    train, test = record(1, n_trials=40, **weak), record(2, n_trials=100, **weak)
    free, loose, tight = (
        scores(CSPSwitch(max_fp_per_min=budget).fit(train), test) for budget in (None, 1.0, 0.4)
    )
    assert free["fp_per_min"] > 1.3
    assert loose["fp_per_min"] < 1.3 and tight["fp_per_min"] < 0.52
    assert loose["tpr"] >= tight["tpr"] > 1.5 * tight["chance_tpr"]


def test_a_budget_says_when_the_calibration_is_too_short(run, record):
    with pytest.warns(DataWarning, match="cannot vouch .* Record 100 min"):
        assert RiemannSwitch(max_fp_per_min=0.01).fit(run).threshold_ > 0
    with pytest.raises(InputError, match="all through the calibration"):
        CSPSwitch(max_fp_per_min=1).fit([record(1, n_trials=1), record(1, rest=200)])


def test_a_budget_says_how_much_rest_it_needs(record):
    with pytest.warns(DataWarning, match=r"0.49 min of rest cannot vouch .* Record 2 min"):
        CSPSwitch(max_fp_per_min=0.5).fit([record(1, n_trials=20), record(1, rest=30)])


@pytest.mark.parametrize("noisy", ["use", "rest"])
def test_quiet_in_one_kind_of_run_does_not_pay_for_firing_in_the_other(noisy):
    """Ten minutes of each allow 4 false triggers in each, and not 9 in the two together."""
    times = np.concatenate([np.arange(4800), 6000 + np.arange(4800)]) / 8
    rest, scores = times > 700, np.full(9600, -1.0)
    attempts = np.array([(10.0, 4), (20, 4)])
    scores[80:112], scores[160:192] = 3, 1
    for start in 400 * np.arange(1, 7) + (4800 if noisy == "rest" else 0):
        scores[start : start + 10] = 2
    calibration = Calibration(None, None, times, None, None, rest, attempts)

    def meet(dwells, budget):
        return meet_budget(calibration, scores, lambda s: Trigger(8 * s, 8), dwells, 1 / 8, budget)

    assert 2 <= meet([1], 0.5)[1] < 3
    assert meet([1], 0.75)[1] < 1
    dwell, threshold = meet([1, 2], 0.5)  # the false ones are short, and so a longer dwell serves
    assert dwell == 2 and threshold < 1


def test_inner_folds_hold_out_a_part_of_each_kind_of_run():
    times = np.concatenate([np.arange(100), 200 + np.arange(1000)]) / 8
    rest = times > 20
    folds = list(Calibration(None, None, times, None, None, rest, None).folds(gap=1))
    assert (sum(test for _, test in folds) == 1).all()
    for train, test in folds:
        assert (np.sum(test & ~rest), np.sum(test & rest)) == (20, 200)
        assert np.abs(times[train, None] - times[test]).min() == 1
