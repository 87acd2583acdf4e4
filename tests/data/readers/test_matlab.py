"""MATLAB's and NumPy's files, simulated in the layouts that public data sets have."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from spdlearn import InputError
from spdlearn.data import Preprocessing, read_arrays, read_files
from tests.data.recordings import LABELS, NAMES, ONSETS, make_raw, noted, refusal, trials_in

X = np.random.default_rng(0).standard_normal((12, 4, 50))
Y = np.arange(12) % 2 + 1
TIMES = np.arange(50) / 100 - 0.1
WHOLE = Preprocessing(band=None, window=None)


def cells(items):
    array = np.empty(len(items), dtype=object)
    for k, item in enumerate(items):
        array[k] = item
    return array


@pytest.fixture
def mat(tmp_path):
    def write(variables, name="a.mat"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        savemat(tmp_path / name, variables)
        return tmp_path / name

    return write


TRIAL_LAYOUTS = {
    "plain": {"X": X, "y": Y[:, None], "fs": 100},
    "struct": {"DataEEG": {"x": X.T, "y": Y, "s": 100, "c": cells(NAMES)}},
    "channels first": {"epochs": X.transpose(1, 2, 0), "labels": Y, "srate": 100.0},
    "unknown names": {"foo": X.transpose(0, 2, 1), "bar": Y, "SamplingRate": 100},
    "FieldTrip": {
        "data": {"trial": cells(X), "time": cells([TIMES] * 12), "label": cells(NAMES)}
        | {"trialinfo": np.column_stack([Y, np.linspace(0, 1, 12)])}
    },
    "FieldTrip, resampled": {
        "data": {
            "hdr": {"Fs": 1000},
            "trial": cells(X),
            "time": cells([TIMES] * 12),
            "trialinfo": Y,
        }
    },
    "EEGLAB": {
        "EEG": {"data": X.transpose(1, 2, 0), "srate": 100, "subject": ""}
        | {"chanlocs": cells([{"labels": n, "type": "EEG" if "C" in n else "EOG"} for n in NAMES])}
        | {"event": cells([{"type": y, "latency": 50 * k} for k, y in enumerate(Y)])}
    },
    "BBCI": {
        "epo": {"x": X.T, "t": 1000 * TIMES, "y": np.eye(2)[Y - 1].T, "clab": cells(NAMES)}
        | {"className": cells(["1", "2"])}
    },
    "a struct a trial": {
        "trials": cells([{"data": x, "label": y} for x, y in zip(X, Y, strict=True)]),
        "fs": 100,
    },
    "train and test": {"x_train": X.T, "y_train": Y, "x_test": X.T[..., :5], "fs": 100},
}


@pytest.mark.parametrize("layout", TRIAL_LAYOUTS)
def test_trials_in_any_layout_are_the_same(mat, layout):
    path = mat(TRIAL_LAYOUTS[layout])
    trials = read_arrays(path)
    np.testing.assert_array_equal(trials.X, X)
    assert (trials.y.tolist(), trials.sfreq) == (list("12" * 6), 100)
    if layout in ("FieldTrip", "BBCI"):
        assert (trials.ch_names, trials.tmin) == (list(NAMES), pytest.approx(-0.1))
    np.testing.assert_allclose(trials_in(path, WHOLE).X, 1e-6 * X)


def test_version_7_3(tmp_path):
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        for name, value in {"X": X.T, "y": Y[None] * 1.0}.items():
            file.create_dataset(name, data=value).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(116) + bytes(8) + b"\0\2IM")
    np.testing.assert_array_equal(read_arrays(path).X, X)


def test_fieldtrip_trials_of_unequal_length_stay_locked_to_the_cue(mat):
    trial, time = [X[0][:, 5:], X[1][:, :-5], *X[2:]], [TIMES[5:], TIMES[:-5], *[TIMES] * 10]
    trials = read_arrays(mat({"d": {"trial": cells(trial), "time": cells(time), "trialinfo": Y}}))
    np.testing.assert_array_equal(trials.X, X[..., 5:-5])
    assert trials.tmin == pytest.approx(-0.05)


def test_an_array_for_each_class_and_an_axis_of_classes(mat):
    trials = read_arrays(mat({"target": X[:3].T, "nontarget": X[3:].T}))
    np.testing.assert_array_equal(trials.X, X)
    assert trials.y.tolist() == ["target"] * 3 + ["nontarget"] * 9
    path = mat({"eeg": X.reshape(6, 2, 4, 50).transpose(1, 2, 3, 0)})
    assert "data.axes=[classes," in refusal(read_arrays, path)
    trials = read_arrays(path, axes=["classes", "channels", "samples", "trials"])
    np.testing.assert_array_equal(trials.X, X)
    assert trials.y.tolist() == list("12" * 6)


@pytest.mark.parametrize(
    ("variables", "cause", "keys"),
    [
        ({"before": X, "after": X + 1, "y": Y}, "after (12 × 4 × 50)", {"signal": "before"}),
        (
            {"X": X, "hand": Y, "block": Y // 2 + (np.arange(12) > 5)},
            "data.labels=",
            {"labels": "hand"},
        ),
        ({"X": X[..., :5], "y": Y}, "data.axes=", {"axes": ["trials", "channels", "samples"]}),
    ],
)
def test_what_is_ambiguous_names_the_key_that_settles_it(mat, variables, cause, keys):
    path = mat(variables)
    assert cause in refusal(read_arrays, path)
    trials = read_arrays(path, **keys)
    np.testing.assert_array_equal(trials.X[..., :5], X[..., :5])
    assert trials.y.tolist() == list("12" * 6)


def test_a_dense_cap_with_short_trials_is_not_read_sideways(mat):
    slow = np.random.default_rng(0).standard_normal((12, 64, 20)).cumsum(axis=2)
    assert "data.axes=" in refusal(read_arrays, mat({"X": slow, "y": Y}))


SIGNAL = np.round(1e7 * make_raw().get_data()).T / 10  # samples × channels, in µV
CUES, CODES = (100 * np.array(ONSETS)).astype(int), np.array([1, 2, 1, 2])
MARKER = np.zeros(2000)
MARKER[CUES] = CODES
CLASSES = cells(["left", "right"])
CONTINUOUS_LAYOUTS = {
    "BBCI": {
        "cnt": np.round(10 * SIGNAL).astype(np.int16),
        "mrk": {"pos": CUES + 1, "y": 2 * CODES - 3},
        "nfo": {"fs": 100, "clab": cells(NAMES), "classes": CLASSES},
    },
    "BBCI toolbox": {
        "cnt": {"x": SIGNAL, "fs": 100, "clab": cells(NAMES)},
        "mrk": {"time": 10.0 * CUES, "y": np.eye(2)[CODES - 1].T, "className": CLASSES},
    },
    "OpenViBE": {
        "samples": SIGNAL,
        "sampleTime": np.arange(2000) / 100,
        "samplingFreq": 100,
        "channelNames": cells(NAMES),
        "stims": np.array(
            sorted(
                [
                    [t + k, code, 0]
                    for t, y in zip(ONSETS, CODES, strict=True)
                    for k, code in ((-1, 768), (0, 768 + y))
                ]
            )
        ),
    },
    "g.tec": {"y": SIGNAL, "trig": np.where(MARKER, 2 * MARKER - 3, 0), "fs": 100},
    "g.tec's rows": {"y": np.vstack([np.arange(2000) / 100, SIGNAL.T, MARKER])},
    "BNCI": {"data": {"X": SIGNAL, "trial": CUES + 1, "y": CODES, "fs": 100, "classes": CLASSES}},
    "EEGLAB": {
        "EEG": {"data": SIGNAL.T, "srate": 100, "chanlocs": cells([{"labels": n} for n in NAMES])}
        | {
            "event": cells(
                [{"latency": k + 1, "type": y} for k, y in zip(CUES, LABELS, strict=True)]
            )
        }
    },
    "seconds": {"eeg": SIGNAL, "fs": 100, "onsets": ONSETS, "labels": CODES},
}


@pytest.mark.parametrize("layout", CONTINUOUS_LAYOUTS)
def test_a_continuous_signal_in_any_layout_is_the_same(mat, layout):
    path = mat(CONTINUOUS_LAYOUTS[layout])
    trials = trials_in(path, Preprocessing(band=None, window=(0, 1)))
    np.testing.assert_allclose(trials.X, [1e-6 * SIGNAL[k : k + 100].T for k in CUES], atol=1e-12)
    expected = {"OpenViBE": ["769", "770"], "g.tec": ["-1", "1"]}.get(layout, ["left", "right"])
    assert trials.y.tolist() == 2 * (
        ["1", "2"] if layout in ("g.tec's rows", "seconds") else expected
    )
    assert "Use data=files" in refusal(read_arrays, path)


def test_cells_of_runs_are_runs(mat):
    run = CONTINUOUS_LAYOUTS["BNCI"]["data"]
    path = mat({"data": cells([run | {"trial": [], "y": []}, run, run])})
    assert trials_in(path).run.tolist() == list("22223333")
    assert trials_in(path, runs=3).onset.tolist() == list(ONSETS)


def test_a_speller_in_blocks_has_targets(mat):
    code = np.where(MARKER, 7, 0).reshape(2, 1000)
    states = {"StimulusCode": code, "StimulusType": (MARKER == 2).reshape(2, 1000) * 1.0}
    path = mat({"Signal": SIGNAL.reshape(2, 1000, 4), **states})
    assert "data.rate" in refusal(read_files, path)
    trials = trials_in(path, Preprocessing(window=(0, 0.5)), rate=100)
    assert (trials.y.tolist(), trials.onset.tolist()) == (["nontarget", "target"] * 2, [*ONSETS])


def test_a_file_that_crashes_the_parser_is_refused(mat, tmp_path):
    whole = mat({"X": X, "y": Y}).read_bytes()
    tag = whole.index(b"\x09\0\0\0" + (8 * X.size).to_bytes(4, "little"))  # of X's numbers
    for name in ("b.mat", "b.set"):
        (path := tmp_path / name).write_bytes(whole[:tag] + b"\x08" + whole[tag + 1 :])
        with pytest.raises(InputError, match=f"{name} (is damaged|cannot be read)"):
            read_files(path)
    assert noted(read_arrays(tmp_path / "a.mat"), "Took X for trials × channels × samples")


class TestNumPy:
    def test_a_pair_of_files_with_a_fourth_axis_and_one_hot_labels(self, tmp_path):
        for split, part in (("train", slice(8)), ("test", slice(8, None))):
            np.save(tmp_path / f"X_{split}.npy", X[part, None])
            np.save(tmp_path / f"y_{split}.npy", np.eye(2)[Y[part] - 1])
        trials = read_arrays(tmp_path / "X_train.npy")
        np.testing.assert_array_equal(trials.X, X[:8])
        assert trials.y.tolist() == list("01" * 4)
        assert sorted(read_arrays(tmp_path).session) == ["test"] * 4 + ["train"] * 8

    def test_labels_may_be_in_a_text_file(self, tmp_path):
        np.save(tmp_path / "a.npy", X)
        (tmp_path / "answers.csv").write_text("n;label\n" + "1;up\n2;down\n" * 6, "utf-16")
        trials = read_arrays(tmp_path / "a.npy", labels=tmp_path / "answers.csv")
        assert trials.y.tolist() == ["up", "down"] * 6

    def test_each_file_is_a_subject_and_onsets_may_be_samples(self, tmp_path):
        for name, picks in (("ann", [0, 1, 2, 3]), ("bob", [3, 1, 0])):
            arrays = {"X": X[:, picks], "ch_names": np.array(NAMES)[picks], "y": Y, "fs": 100}
            np.savez(tmp_path / name, **arrays, onset=20 * np.arange(12))
        trials = read_arrays(tmp_path / "*.npz")
        assert trials.subject.tolist() == ["ann"] * 12 + ["bob"] * 12
        np.testing.assert_array_equal(trials.X[12:], X[:, [0, 1, 3]])
        np.testing.assert_allclose(read_arrays(tmp_path, subjects="bob").onset, np.arange(12) / 5)
        np.savez(tmp_path / "cy", **arrays | {"fs": 200})
        assert "differ in their rate" in refusal(read_arrays, tmp_path)

    @pytest.mark.parametrize("suffix", ["npy", "csv"])
    def test_a_file_for_each_trial_in_a_folder_for_each_class(self, tmp_path, suffix):
        for k, (x, y) in enumerate(zip(X, Y, strict=True)):
            (path := tmp_path / LABELS[y - 1] / f"trial_{k}.{suffix}").parent.mkdir(exist_ok=True)
            if suffix == "npy":
                np.save(path, x)
            else:
                np.savetxt(path, x.T, delimiter=",", header=",".join(NAMES), comments="")
        trials = trials_in(tmp_path, WHOLE, rate=100)
        np.testing.assert_allclose(trials.X, 1e-6 * X)
        assert (trials.y.tolist(), set(trials.run)) == (["left", "right"] * 6, {"1"})
