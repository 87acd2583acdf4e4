import numpy as np
import pytest

from spdlearn import DataWarning
from spdlearn.data import Preprocessing, cut_trials, read_arrays
from spdlearn.tasks._data import load_trials
from tests.data.recordings import configure, noted, refusal

X = np.random.default_rng(0).standard_normal((6, 3, 40))
GOOD = {
    "X": X,
    "y": [1.0, 2.0, 3.0] * 2,
    "ch_names": ["C3", "Cz", "c4."],
    "subject": [1] * 3 + [2] * 3,
}


@pytest.fixture
def load(tmp_path):
    def load(settings=None, *, labelled=True, **changes):
        arrays = {key: value for key, value in (GOOD | changes).items() if value is not None}
        np.savez(tmp_path / "a.npz", **arrays)
        settings = Preprocessing(**{"band": None, "window": None} | (settings or {}))
        return cut_trials(read_arrays(tmp_path / "a.npz"), settings, labelled=labelled)

    return load


def test_labels_and_origins_are_text(load, tmp_path):
    trials = load(session=b"day 1", sfreq=[20])
    np.testing.assert_array_equal(trials.X, X)
    assert (trials.classes, trials.sfreq, trials.session[5]) == (["1", "2", "3"], 20, "day 1")
    np.testing.assert_array_equal(read_arrays(tmp_path / "a.npz", subjects=["02"]).X, X[3:])


def test_classes_channels_and_reference_apply_to_covariances_too(load):
    settings = {"classes": [3, "1"], "channels": ["C4", "C3"], "reference": ["Cz"]}
    expected = (X[:, [2, 0]] - X[:, [1]])[[0, 2, 3, 5]]
    np.testing.assert_allclose(load(settings).X, expected)
    np.testing.assert_allclose(load(settings, X=X @ X.mT).X, expected @ expected.mT)


def test_the_rate_is_given_or_changed(load):
    assert (load().sfreq, load({"sfreq": 20}).X.shape) == (None, X.shape)
    assert load({"sfreq": 20}, sfreq=40).X.shape == (6, 3, 20)


def test_trials_without_labels_can_only_be_predicted(load):
    assert "has no labels" in refusal(load, y=None)
    assert load({"classes": ["a"]}, labelled=False, y=None).y.tolist() == [""] * 6
    assert noted(load(y=[1, 2, np.nan] * 2), "Dropped 2")


def test_a_setting_that_cannot_apply_is_a_warning(load, tmp_path):
    load()
    with pytest.warns(DataWarning, match=r"data\.band cannot apply to .*a\.npz"):
        load_trials(configure("arrays", path=tmp_path / "a.npz", band=[8, 30]))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"X": None}, "has no array X"),
        ({"X": X[0]}, "shape (3, 40)"),
        ({"X": X * 1j}, "real numbers"),
        ({"X": np.where(X > 2, np.nan, X)}, "NaN or infinite samples"),
        ({"y": [1, 2]}, "y has shape (2,), but X has 6 trials"),
        ({"y": np.array(list("aabbcc"), dtype=object)}, "a.npz holds pickled objects"),
        ({"X": X.mT}, "ch_names has shape (3,), but X has 40 channels"),
        ({"ch_names": list("aab")}, "repeats a name"),
        ({"sfreq": "fast"}, "sfreq must be one number"),
    ],
)
def test_bad_arrays_are_refused(load, changes, cause):
    assert cause in refusal(load, **changes)


def test_a_cut_off_archive_is_refused(load, tmp_path):
    load()
    path = tmp_path / "a.npz"
    path.write_bytes(path.read_bytes()[:3000])
    assert "a.npz is cut off" in refusal(read_arrays, path)


def test_y_is_the_labels_whatever_else_the_file_holds(load):
    trials = load(classes=list("abc"), labels=[0, 1] * 3)
    assert trials.y.tolist() == list("123123")
