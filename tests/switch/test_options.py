import numpy as np
import pytest

from spdlearn import DataWarning, InputError
from spdlearn.switch import CSPSwitch, RiemannSwitch, score_triggers
from spdlearn.switch._trigger import Trigger


def scores(switch, run):
    attempts = np.column_stack([run.raw.annotations.onset, run.raw.annotations.duration])
    return score_triggers(switch.predict(run), attempts, run.raw.times[-1])


@pytest.fixture(scope="module")
def adaptive(calibration):
    return RiemannSwitch(adapt=True).fit(calibration)


def test_artefacts_fire_the_riemannian_switch_less_than_csp(record):
    fired = {RiemannSwitch: 0, CSPSwitch: 0}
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
