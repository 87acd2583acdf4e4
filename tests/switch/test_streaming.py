import pickle

import numpy as np
import pytest
from sklearn.base import clone

from spdlearn.switch import Decisions


def in_chunks(switch, samples, size):
    detector = switch.stream()
    starts = range(0, samples.shape[1], size)
    return Decisions.concatenate([detector.push(samples[:, k : k + size]) for k in starts])


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_chunks_of_any_size_give_the_same_decisions(switch, run, size):
    samples = run.raw.get_data(tmax=40)
    samples[1, 1500], samples[2, 3000:3100] = np.nan, 0
    whole, chunked = switch.decide(samples), in_chunks(switch, samples, size)
    assert len(whole.triggers) >= 2
    np.testing.assert_array_equal(chunked.triggers, whole.triggers)
    np.testing.assert_array_equal(chunked.fault, whole.fault)
    np.testing.assert_allclose(chunked.score, whole.score, atol=1e-9)


def test_later_samples_change_no_earlier_decision(switch, run):
    samples = run.raw.get_data()
    before = switch.decide(samples)
    samples[:, 30 * 128 :] *= 3
    after, early = switch.decide(samples), before.time_s <= 30
    np.testing.assert_array_equal(after.score[early], before.score[early])
    assert after.score[~early][0] != before.score[~early][0]


def test_a_driver_may_reuse_its_buffer(riemann, run):
    samples, buffer, detector = run.raw.get_data(tmax=20), np.empty((6, 40)), riemann.stream()
    parts = []
    for start in range(0, samples.shape[1], 40):
        buffer[:] = samples[:, start : start + 40]
        parts.append(detector.push(buffer))
    np.testing.assert_allclose(Decisions.concatenate(parts).score, riemann.decide(samples).score)


FAULTS = {
    "missing or NaN samples in C4": [
        lambda x: np.where(np.arange(len(x)) % 50, x, np.nan),
        lambda x: x + np.inf,
        lambda x: np.where(np.arange(len(x)) % 50, x, 3e38),
    ],
    "flat signal in C4": [lambda x: 0 * x, lambda x: 0 * x + 0.187],
    "saturation in C4": [lambda x: 0.187 * np.sin(2.45 * np.arange(len(x))).clip(-0.5, 0.5)],
    "an amplitude far below the calibration's in C4": [lambda x: 1e-4 * x],
    "an amplitude far above the calibration's in C4": [lambda x: 1e3 * x],
}


@pytest.mark.parametrize(
    ("message", "spoil"), [(message, spoil) for message, own in FAULTS.items() for spoil in own]
)
def test_a_faulty_channel_is_named_never_fires_and_recovers(switch, run, message, spoil):
    samples, channel = run.raw.get_data(), run.raw.ch_names.index("C4")
    clean = switch.decide(samples)
    start, stop = run.raw.annotations.onset[[1, 4]] - 3.03
    span = slice(round(start * 128), round(stop * 128))
    samples[channel, span] = spoil(samples[channel, span])
    decisions = switch.decide(samples)
    times = decisions.time_s
    assert set(decisions.fault[(times > start + 2.5) & (times < stop)]) == {message}
    assert not any(decisions.fault[(times < start) | (times > stop + 2.5)])
    assert ((clean.triggers > start) & (clean.triggers < stop)).any()
    assert not decisions.fired[(times > start + 0.125) & (times < stop + 1)].any()
    later = times > stop + 3
    assert np.mean(decisions.specific[later] == clean.specific[later]) > 0.9
    assert decisions.fired[later].sum() >= 3


def test_another_unit_is_pointed_out(riemann, run):
    decisions = riemann.decide(1e6 * run.raw.get_data())
    assert set(decisions.fault) == {
        "an amplitude far above the calibration's in every channel (another unit?)"
    }


def test_bridged_electrodes_fall_outside_the_region(riemann, run):
    samples = run.raw.get_data()
    samples[0] = samples[1]
    assert np.isneginf(riemann.decide(samples).score).all()


def test_coarsely_quantised_samples_are_no_fault(riemann, run):
    assert not any(riemann.decide(np.round(run.raw.get_data(), 6)).fault)


def test_no_window_spans_a_join(riemann, run):
    raw = run.raw.copy()
    raw.annotations.append(20, 0, "EDGE boundary")
    decisions = riemann.decide(raw)
    held = decisions.time_s[decisions.fault != ""]
    assert held.min() == 20.125 and 21 <= held.max() <= 21.25


def test_the_detector_does_not_grow(calibration, riemann, run):
    detector = clone(riemann).set_params(recenter=True).fit(calibration).stream()
    sizes = []
    for _ in range(4):
        detector.push(run.raw.get_data(tmax=60))
        sizes.append(len(pickle.dumps(detector)))
    assert max(sizes) - min(sizes) < 50
