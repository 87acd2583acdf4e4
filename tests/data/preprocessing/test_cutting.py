import tracemalloc
from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy import signal

from spdlearn import DataWarning
from spdlearn.data import Preprocessing, Recording, cut_trials, prepare
from spdlearn.data._events import stretches
from tests.data.recordings import (
    LABELS,
    NAMES,
    assert_same,
    export,
    make_raw,
    noted,
    refusal,
    trials_in,
)

UNFILTERED = Preprocessing(band=None)


def cut(*raws, labelled=True, **settings):
    recordings = [Recording(raw, run=str(k), source=f"run{k}") for k, raw in enumerate(raws, 1)]
    return cut_trials(recordings, Preprocessing(**settings), labelled=labelled)


def with_data(raw, data):
    new = mne.io.RawArray(data, raw.info, verbose="error")
    return new.set_annotations(raw.annotations)


def test_a_window_has_exactly_its_samples():
    raw = make_raw(sfreq=250.0)
    trials = cut(raw, band=None)
    assert trials.X.shape == (4, 4, 500)
    np.testing.assert_array_equal(trials.X[1], raw.get_data()[:, 1375:1875])
    assert (trials.y.tolist(), trials.onset.tolist()) == (list(LABELS), [1, 5, 9, 13])
    assert (trials.sfreq, trials.tmin) == (250, 0.5)


@pytest.mark.parametrize("dated", [False, True])
def test_a_cropped_recording_keeps_its_events_in_place(dated):
    raw = make_raw().set_meas_date(1e9 if dated else None)
    assert_same(cut(raw.copy().crop(4), band=None), cut(raw, band=None)[1:])


def test_trials_are_those_of_mne():
    raw = make_raw(seconds=200, events=[(t, 0, "ab"[t % 2]) for t in (20, 23, 90, 171)])
    iir = {"order": 4, "ftype": "butter", "output": "sos"}
    theirs = raw.copy().set_eeg_reference(verbose="error")
    theirs.filter(8, 30, method="iir", iir_params=iir, verbose="error")
    epochs = mne.Epochs(theirs, tmin=0.5, tmax=2.49, baseline=None, verbose="error")
    np.testing.assert_allclose(cut(raw, reference="average").X, epochs.get_data(), atol=1e-13)


@pytest.mark.parametrize("sfreq", [None, 128, 400])
def test_the_size_of_the_blocks_changes_nothing(monkeypatch, sfreq):
    raw = make_raw(sfreq=160.0, seconds=90, events=[(t, 0, "a") for t in np.arange(1, 85, 1.7)])
    whole = cut(raw, sfreq=sfreq)
    monkeypatch.setattr("spdlearn.data.preprocessing._cutting.BLOCK_VALUES", 1)
    assert_same(cut(raw, sfreq=sfreq), whole, 1e-8)


def test_resampling_keeps_the_signal_and_its_timing_under_a_large_offset():
    def wave(times):
        return 1e-5 * np.sin(2 * np.pi * 11 * times)

    raws = [make_raw(["C3"], sfreq) for sfreq in (160.0, 128.0, 250.0)]
    trials = cut(*(with_data(raw, 0.1 + wave(raw.times[None])) for raw in raws), band=None)
    expected = wave(trials.onset[:, None] + 0.5 + np.arange(256) / 128)
    np.testing.assert_allclose(trials.X[:, 0] - 0.1, expected, atol=1e-9)
    assert noted(trials, "Resampled from 160, 250 Hz to 128 Hz")


def test_the_notch_removes_the_mains_and_its_harmonic():
    raw = make_raw(["C3"], 250.0, events=[(9, 0, "a")])
    waves = np.sin(2 * np.pi * np.array([[10], [50], [100]]) * raw.times)
    trials = cut(with_data(raw, waves.sum(axis=0)[None]), band=None, notch=50)
    np.testing.assert_allclose(trials.X[0, 0], waves[0, 2375:2875], atol=2e-3)


def test_a_band_from_zero_is_a_low_pass():
    raw = make_raw(events=[(9, 0, "a")])
    expected = signal.sosfiltfilt(signal.butter(4, 20, fs=100, output="sos"), raw.get_data())
    np.testing.assert_allclose(cut(raw, band=(0, 20)).X[0], expected[:, 950:1150], atol=1e-13)


def test_the_reference_may_lie_outside_the_channels():
    raw = make_raw()
    X = cut(raw, band=None).X
    trials = cut(raw, band=None, channels=["C4", "C3"], reference=["Cz", "Pz"])
    np.testing.assert_allclose(trials.X, X[:, [2, 0]] - X[:, [1, 3]].mean(axis=1, keepdims=True))


@pytest.mark.parametrize(
    "mark", [(8, 0, "EDGE boundary"), (7.995, 3, "boundary"), (7.7, 0.3, "BAD_ACQ_SKIP")]
)
def test_no_filter_runs_across_a_break(mark):
    raw = make_raw()
    raw.annotations.append(*mark)
    jumped = with_data(raw, raw.get_data() + (raw.times >= 8))
    assert_same(cut(jumped), cut(raw), 1e-7)
    assert stretches(raw)[1] == (800, 2000)


def test_dropped_trials_are_counted_with_their_reason():
    cues = [(t, 0, "a") for t in (0.2, 2, 2, 5, 8, 11, 14, 19)]
    raw = make_raw(events=[*cues, (6, 0, "EDGE boundary"), (9, 0.1, "BAD_blink")])
    data = raw.get_data()
    data[2, 1200] = 1e-3
    trials = cut(with_data(raw, data), band=None, reject=5e-4)
    assert trials.onset.tolist() == [0.2, 2, 14]
    for reason in ("repeated an event", "crossed a gap", "overlapped a span", "ran past an end"):
        assert noted(trials, f"Dropped 1 trial (a: 1) that {reason}")
    assert noted(trials, "exceeded data.reject=0.0005 peak to peak, most often in channel C4")


def test_runs_with_other_orders_and_missing_channels_are_reconciled():
    raw = make_raw()
    other = raw.copy().pick(["C4", "C3", "Cz"]).rename_channels({"C3": "EEG C3-REF", "C4": "c4.."})
    trials = cut(raw, other)
    assert trials.ch_names == ["C3", "Cz", "C4"]
    np.testing.assert_array_equal(trials.X[:4], trials.X[4:])
    assert noted(trials, "some recordings lack: Pz")
    assert noted(trials, "Put the channels of run2 in the order of run1")


def test_only_good_brain_channels_are_kept_unless_asked_for():
    names = ["Fc5.", "T3", "C3", "HEOG", "EMG chin", "Trigger", "AccX", "eye"]
    raw = make_raw(names, types=["eeg"] * 7 + ["eog"])
    raw.info["bads"] = ["C3"]
    trials = cut(raw)
    assert trials.ch_names == ["FC5", "T7"]
    assert noted(trials, "marked bad: C3")
    assert cut(raw, channels=["c3", "eog", "t7"]).ch_names == ["C3", "HEOG", "eye", "T7"]


def test_channels_can_be_chosen_by_type():
    raw = make_raw(["MEG1", "MEG2", "C3"], types=["mag", "grad", "eeg"])
    assert cut(raw, channels="grad").ch_names == ["MEG2"]
    assert cut(raw, channels=["C3", "meg"]).ch_names == ["C3", "MEG1", "MEG2"]


def test_runs_in_different_units_are_a_warning():
    raw = make_raw()
    with pytest.warns(DataWarning, match="run2 is 1e\\+06 times the size of that of run1"):
        cut(raw, with_data(raw, 1e6 * raw.get_data()))


def test_an_event_named_bad_is_a_class_if_it_is_asked_for():
    raw = make_raw(events=[(1, 3, "good"), (5, 3, "bad")])
    assert cut(raw, classes=["good", "bad"]).y.tolist() == ["good", "bad"]
    assert cut(raw).y.tolist() == ["good"]


@pytest.mark.parametrize(
    ("names", "classes"),
    [
        (["Stimulus/S  1", "Stimulus/S 12", "Response/R  1"], [1, "S12"]),
        (["1.0", "02", "3"], [1, 2]),
        (["left/correct", "RIGHT", "other"], ["left", "right"]),
        (["S255/S  8", "S  8", "other"], ["S255/S  8", "S  8"]),
    ],
)
def test_classes_are_found_in_any_spelling_and_named_as_asked(names, classes):
    raw = make_raw(events=[(3 * k, 0, name) for k, name in enumerate(names)])
    trials = cut(raw, classes=classes)
    assert (trials.y.tolist(), trials.onset.tolist()) == (list(map(str, classes)), [0, 3])


def test_events_that_differ_only_in_spelling_are_a_warning():
    with pytest.warns(DataWarning, match="'Left', 'left' differ only in spelling"):
        cut(make_raw(events=[(1, 0, "left"), (5, 0, "Left")]))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"classes": ["lefty"]}, "run1 has no class lefty. Choose data.classes from left, right"),
        ({"channels": ["C3", "C5"]}, "run1 lacks the channel C5"),
        ({"band": (8, 50)}, "half the sampling rate of run1"),
        ({"band": (8, 45), "sfreq": 80}, "which at 80 Hz is 40 Hz"),
        ({"band": (30, 8)}, "data.band must be two rising numbers"),
        ({"band": "mu"}, "data.band must be two rising numbers"),
        ({"window": 2}, "data.window must be two rising numbers"),
        ({"window": None}, "run1 is continuous"),
        ({"window": (0, 0.001)}, "under two samples"),
        ({"window": (0, 500)}, "run1 leaves no trial"),
        ({"window": (0, 17), "classes": ["left", "right"]}, "no trial of class right"),
        ({"notch": 60}, "data.notch=60 must lie between"),
        ({"sfreq": -1}, "data.sfreq must be a positive number"),
        ({"sfreq": 1e12}, "GB of memory"),
        ({"reject": 1e-9}, "drops every trial"),
        ({"reference": "avg"}, "lacks the channel avg"),
        ({"classes": []}, "data.classes must be a list"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    assert cause in refusal(cut, make_raw(), **settings)


def test_nan_is_refused_unless_it_is_left_out():
    raw = make_raw()
    data = raw.get_data()
    data[1, 600:610] = np.nan
    broken = with_data(raw, data)
    assert "NaN, infinite or missing samples, first in channel Cz at 6.000 s" in refusal(
        cut, broken
    )
    assert len(cut(broken, channels=["C3", "C4"])) == 4
    broken.annotations.append(6, 0.1, "BAD_NAN")
    assert cut(broken).onset.tolist() == [1, 9, 13]


def test_the_limits_refuse_at_once(monkeypatch):
    wide = make_raw([f"E{k}" for k in range(2049)], seconds=4, events=[(0, 0, "a")])
    assert "2049 channels, and the limit is 2048" in refusal(cut, wide)
    monkeypatch.setattr("spdlearn._base._memory.free_memory", lambda: 1000)
    assert "GB of memory" in refusal(cut, make_raw())


def test_a_long_recording_with_few_trials_is_not_loaded(tmp_path):
    raw = make_raw(seconds=10_000, events=[(t, 0, "a") for t in (10, 5000, 9990)])
    path = export(raw, tmp_path / "long_raw.fif")
    trials_in(path)
    tracemalloc.start()
    assert len(trials_in(path)) == 3
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < raw.get_data().nbytes


class TestPrediction:
    saved = Preprocessing(classes=("left", "right"), channels=NAMES, sfreq=100, reference="average")

    def test_extra_channels_and_another_order_change_nothing(self):
        raw = make_raw()
        wider = raw.copy().add_channels([make_raw(["Fz"], seed=1)])
        wider.reorder_channels(wider.ch_names[::-1])
        assert_same(cut_trials(wider, self.saved, labelled=False), cut(raw, reference="average"))

    @pytest.mark.parametrize(
        ("names", "labels"),
        [
            (["left", "rest", "unknown"], ["left", ""]),
            (["cue", "cue", "go"], ["", "", ""]),
        ],
    )
    def test_classes_may_be_absent(self, names, labels):
        raw = make_raw(events=[(3 * k, 0, name) for k, name in enumerate(names)])
        assert cut_trials(raw, self.saved, labelled=False).y.tolist() == labels

    def test_without_events_the_windows_follow_each_other(self):
        raw = make_raw(events=[(11, 0, "EDGE boundary")])
        trials = cut_trials(raw, UNFILTERED, labelled=False)
        assert trials.y.tolist() == [""] * 9
        kept = np.r_[0:1000, 1100:1900]
        np.testing.assert_array_equal(np.hstack(trials.X), raw.get_data()[:, kept])
        assert "has no events" in refusal(cut_trials, raw, UNFILTERED)

    def test_every_kind_of_input_gives_the_same_trials(self, tmp_path):
        raw, settings = make_raw(), replace(self.saved, band=None)
        expected = cut_trials([Recording(raw)], settings)
        epochs = mne.Epochs(raw, tmin=-0.5, tmax=3, baseline=None, verbose="error")
        path = export(raw, tmp_path / "a_raw.fif")
        for data in (raw, epochs, path, str(path), [Recording(raw)], [raw], expected):
            assert_same(cut_trials(data, settings), expected)
        assert "not ndarray" in refusal(cut_trials, expected.X, settings)


def test_prepare_reconciles_but_neither_references_nor_filters():
    raw = make_raw(events=[(1, 2, "left"), (5, 2, "other"), (8, 0, "EDGE boundary")])
    faster = make_raw(NAMES[::-1], 200.0, events=[(3, 1, "left")])
    settings = Preprocessing(classes="left", channels=["C4", "C3"], reference="Pz")
    first, second = (r.raw for r in prepare([Recording(raw), Recording(faster)], settings))
    assert first.ch_names == second.ch_names == ["C4", "C3", "Pz"]
    np.testing.assert_array_equal(first.get_data(), raw.get_data(first.ch_names))
    assert first.annotations.description.tolist() == ["left", "EDGE boundary"]
    assert (second.info["sfreq"], second.n_times, second.annotations.onset[0]) == (100, 2000, 3)
