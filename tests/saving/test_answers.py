"""A saved model says which trial each of its answers belongs to, whatever it is given."""

from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from spdlearn import DataWarning, InputError, load_decoder, reload_trials
from spdlearn.data import Preprocessing, Trials
from spdlearn.decoders import MDM, TrainedDecoder
from spdlearn.evaluation import ResultFolder
from tests.trials import ELECTRODES, SFREQ, make_arrays, make_epochs

pytestmark = pytest.mark.filterwarnings("error::spdlearn.DataWarning")

X, Y = make_arrays(20, 4)
NAMES = ELECTRODES[:4]
QUIET = ("model=mdm", "interpret=false", "report=false")
TRAINED = TrainedDecoder(
    estimator=MDM().fit(X, Y),
    ch_names=NAMES,
    sfreq=SFREQ,
    preprocessing=Preprocessing(classes=["a", "b"], band=None, window=(0, 1), reject=100),
    classes=["a", "b"],
)
# Trial 3 is beyond `reject`, and trials 5 and 6 are of no class.
SPOILED, EVENTS = X.copy(), Y.astype(object)
SPOILED[3, 0, 0], EVENTS[5:7] = 200, ["rest", "bad"]


def as_raw(trials, events):
    raw = mne.io.RawArray(np.hstack(trials), mne.create_info(NAMES, SFREQ, "eeg"), verbose=False)
    return raw.set_annotations(mne.Annotations(np.arange(len(events)), 0, events))


@pytest.fixture
def on_arrays(command, tmp_path):
    """Run the command on arrays, and return its result folder."""

    def run(trials, *keys):
        name = str(len(list(tmp_path.iterdir())))
        np.savez(tmp_path / f"{name}.npz", X=trials, y=Y, sfreq=SFREQ, ch_names=NAMES)
        command("data=arrays", f"data.path={tmp_path}/{name}.npz", *keys, f"out={tmp_path / name}")
        return ResultFolder(tmp_path / name)

    return run


def test_epochs_and_trials_get_one_answer_each_in_order():
    expected = TRAINED.estimator.predict_proba(SPOILED)
    epochs = make_epochs(SPOILED, EVENTS.astype(str))
    for data in (epochs, Trials.from_epochs(epochs)):
        with pytest.warns(DataWarning, match=r"1 of the 20 trials exceed reject=100.*: 3 "):
            table = TRAINED.predict_table(data)
        assert_allclose(table[["p_a", "p_b"]], expected)
        assert_array_equal(table["label"], EVENTS)
    assert_allclose(TRAINED.predict_proba(SPOILED.tolist()), expected)


def test_a_recording_gives_a_table_of_onsets_and_a_warning_of_what_it_lost():
    raw = as_raw(SPOILED, np.where(EVENTS == "bad", "rest", EVENTS).tolist())
    with pytest.warns(DataWarning, match=r"1 trial \(b: 1\) that exceeded.*2 trials \(rest: 2\)"):
        table = TRAINED.predict_table(raw)
    kept = np.delete(np.arange(20), [3, 5, 6])
    assert_array_equal(table["onset_s"], kept)
    assert_array_equal(table["predicted"], Y[kept])


def test_the_names_and_the_unit_of_the_training_are_saved(tmp_path):
    estimator = MDM(class_weight={1: 2}).fit(epochs := make_epochs(X, Y), 1 * (Y == "b"))
    replace(TRAINED, estimator=estimator).save(tmp_path / "m.safetensors")
    other = make_epochs(1e-6 * X, Y).reorder_channels(epochs.ch_names[::-1])
    with pytest.warns(DataWarning, match="another unit"):
        found = load_decoder(tmp_path).estimator.predict_proba(other)
    assert_allclose(found, estimator.predict_proba(epochs))


@pytest.mark.parametrize("align", ["none", "recenter"])
def test_a_model_of_microvolts_decodes_volts(on_arrays, align):
    trained = load_decoder(on_arrays(X, *QUIET, f"align={align}").path)
    with pytest.warns(DataWarning, match="1,000,000 times smaller"):
        assert_allclose(trained.predict_proba(1e-6 * X), trained.predict_proba(X))


def test_a_model_of_arrays_cuts_a_recording_where_it_is_told_to(on_arrays, command, tmp_path):
    model, raw = on_arrays(X, *QUIET).path, as_raw(X, Y)
    with pytest.raises(InputError, match=r"such as window="):
        load_decoder(model).predict(raw)
    assert_array_equal(load_decoder(model).predict(raw, window=(0, 1)), Y)
    raw.save(tmp_path / "a_raw.fif", verbose=False)
    data = ["data=files", f"data.path={tmp_path}/a_raw.fif", "data.window=[0,1]", "report=false"]
    command("task=predict", f"checkpoint={model}", *data, f"out={tmp_path}/o")
    assert_array_equal(ResultFolder(tmp_path / "o").read_table("predictions.csv")["predicted"], Y)


def test_a_model_that_filtered_its_arrays_filters_new_ones(on_arrays):
    model = on_arrays(X + 500, *QUIET, "data.band=[8,30]", "data.window=[0.2,0.8]").path
    trained = load_decoder(model)
    drifting = X + 50 * np.random.default_rng(0).normal(size=(20, 4, 1)) * np.linspace(0, 1, 100)
    assert_allclose(trained.predict_proba(drifting), trained.predict_proba(X), atol=0.01)
    table = on_arrays(drifting, "task=predict", f"checkpoint={model}", "report=false")
    assert_allclose(
        table.read_table("predictions.csv")["p_a"], trained.predict_proba(drifting)[:, 0], atol=1e-4
    )


def test_what_the_release_stored_is_read_without_projectors_or_a_filter_on_arrays(on_arrays):
    assert not load_decoder(
        Path(__file__).parents[1] / "formats/v1/mdm.safetensors"
    ).preprocessing.proj
    folder = on_arrays(X, *QUIET, "data.band=[8,30]").path
    assert reload_trials(folder).band == (8, 30)
    config = folder / "config.yaml"
    config.write_text(config.read_text().replace("  proj: true\n", ""))
    assert_array_equal(reload_trials(folder).X, X)
