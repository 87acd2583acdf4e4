import shutil
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from safetensors import safe_open
from safetensors.numpy import load_file, save_file

from spdlearn import InputError, load_decoder
from spdlearn.data import Preprocessing, cut_trials, simulate
from spdlearn.decoders import CNNSPDNetClassifier
from spdlearn.evaluation import ResultFolder

QUIET = ("interpret=false", "report=false")
SETTINGS = Preprocessing(band=(7, 28), window=(0.5, 2), reference="average")


@pytest.fixture(scope="module")
def recordings():
    return simulate(sessions=[1], runs=[1, 2], montage=8, rate=100, n_trials=24, strength=2)


@pytest.fixture(scope="module")
def train(recordings, tmp_path_factory, command):
    def run(*keys):
        folder = tmp_path_factory.mktemp("trained")
        recordings[0].raw.save(folder / "a_raw.fif", fmt="double", verbose=False)
        data = ["data=files", f"data.path={folder}/a_raw.fif", "data.band=[7,28]"]
        data += ["data.window=[0.5,2]", "data.reference=average"]
        command(*data, *keys, *QUIET, f"out={folder}/o")
        return next(folder.glob("o/models/*.safetensors"))

    return run


@pytest.fixture(scope="module")
def checkpoint(train):
    return train("trainer.max_epochs=40")


def predict(command, checkpoint, raw, folder, *keys):
    raw.save(folder / "new_raw.fif", fmt="double", verbose=False)
    data = ["data=files", f"data.path={folder}/new_raw.fif"]
    command("task=predict", f"checkpoint={checkpoint}", *data, *keys, f"out={folder}/o")
    return ResultFolder(folder / "o")


def test_a_new_process_predicts_what_the_model_did_before_saving(recordings, checkpoint, tmp_path):
    old, new = (cut_trials([each], SETTINGS) for each in recordings)
    expected = CNNSPDNetClassifier(sfreq=100, max_epochs=40).fit(old.X, old.y).predict_proba(new.X)
    raw = recordings[1].raw.copy().load_data()
    raw.reorder_channels(raw.ch_names[::-1]).save(tmp_path / "new_raw.fif", fmt="double")
    code = (
        "import sys, numpy, spdlearn\n"
        "numpy.save('p.npy', spdlearn.load_decoder(sys.argv[1]).predict_proba('new_raw.fif'))\n"
        "assert 'lightning' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, checkpoint], cwd=tmp_path, check=True)
    assert_allclose(np.load(tmp_path / "p.npy"), expected, atol=1e-7)
    trained = load_decoder(checkpoint)
    assert_array_equal(np.load(tmp_path / "p.npy"), trained.predict_proba(recordings[1:]))
    flipped = trained.predict_proba(new.X[:, ::-1], ch_names=new.ch_names[::-1])
    assert_array_equal(flipped, trained.predict_proba(new.X))


def test_labels_are_scored(command, recordings, checkpoint, tmp_path):
    folder = predict(command, checkpoint, recordings[1].raw, tmp_path, "data.band=[1,40]")
    assert folder.read_table("scores.csv")["accuracy"].item() > 0.8
    assert "data.band did not apply" in (folder.path / "report.html").read_text("utf-8")


def test_labels_are_not_needed(command, recordings, checkpoint, tmp_path):
    raw = recordings[1].raw.copy().set_annotations(None)
    folder = predict(command, checkpoint, raw, tmp_path, "report=false")
    predictions = folder.read_table("predictions.csv")
    assert not folder.has("scores.csv") and set(predictions["label"]) == {""}
    assert_allclose(np.diff(predictions["onset_s"]), 1.5)


def test_a_missing_channel_is_named(command, recordings, checkpoint, tmp_path):
    raw = recordings[1].raw.copy().drop_channels("C3")
    with pytest.raises(SystemExit, match="C3"):
        predict(command, checkpoint, raw, tmp_path)


def test_recentring_uses_past_trials_only_and_follows_a_shift(recordings, train):
    trained = load_decoder(train("model=mdm", "align=recenter"))
    new = cut_trials(recordings[1:], SETTINGS)
    X = 5 * new.X
    probabilities = trained.predict_proba(X)
    assert_array_equal(trained.predict_proba(X[:10]), probabilities[:10])
    assert_array_equal(list(map(trained.stream(), X)), probabilities)
    assert np.mean(trained.predict(X)[8:] == new.y[8:]) > 0.8


def test_fine_tuning_returns_a_copy_that_fits_the_new_trials_better(
    recordings, checkpoint, tmp_path
):
    trained, raw = load_decoder(checkpoint), recordings[1].raw.copy()
    raw.annotations.rename({"left_hand": "right_hand", "right_hand": "left_hand"})
    labels, before = cut_trials(recordings[1:], SETTINGS).y, trained.predict(raw)
    trained.fine_tune(raw, stiffness=0.1).save(tmp_path / "tuned.safetensors")
    assert np.mean(load_decoder(tmp_path).predict(raw) != labels) > 0.8
    assert_array_equal(trained.predict(raw), before)


def _with_metadata(path, **changes):
    with safe_open(path, "numpy") as file:
        metadata = file.metadata()
    save_file({k: v.copy() for k, v in load_file(path).items()}, path, {**metadata, **changes})


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-50]), "cut off"),
        (lambda path: path.write_bytes(b""), "cut off"),
        (lambda path: path.write_bytes(path.read_bytes()[:-9] + 9 * b"x"), "checksum"),
        (lambda path: _with_metadata(path, format_version="2"), "version 2.*Upgrade"),
        (lambda path: _with_metadata(path, estimator="os.system"), "lacks"),
        (lambda path: _with_metadata(path, state="{}"), "damaged"),
        (lambda path: save_file({"a": np.ones(1)}, path), "not a model saved by spdlearn"),
        (lambda path: path.unlink(), "not a file"),
    ],
)
def test_a_bad_model_file_is_named(checkpoint, tmp_path, spoil, message):
    spoil(shutil.copy(checkpoint, tmp_path / "m.safetensors"))
    with pytest.raises(InputError, match=rf"m\.safetensors.*{message}"):
        load_decoder(tmp_path / "m.safetensors")
