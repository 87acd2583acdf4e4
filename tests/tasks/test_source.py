from importlib.resources import files

import mne
import numpy as np
import pandas as pd
import pytest
from hydra import compose, initialize_config_dir

from experiments.source_imaging import tables
from spdlearn import load_decoder
from spdlearn.data import Preprocessing, cut_trials, simulate, simulate_meg
from spdlearn.evaluation import ResultFolder
from spdlearn.source import HeadModel
from spdlearn.source._choices import FEATURES, INVERSES
from spdlearn.tasks._job import build

SMALL = ("task=source", "model.spacing=25", "model.n_features=5", "protocol.n_folds=2")
EEG = (*SMALL, "data.sessions=[1]", "data.runs=[1]", "data.rate=100", "data.strength=2")
BARE = ("report=false", "interpret=false")


def page(folder):
    html = (folder / "report.html").read_text()
    assert "This page is incomplete" not in html
    return html


@pytest.fixture(scope="module")
def sweep(command, tmp_path_factory):
    out = tmp_path_factory.mktemp("sweep")
    command("-m", *EEG, "inverse=none,laplacian,lcmv", "report=false", f"out={out}")
    folders = [ResultFolder(path.parent) for path in out.glob("*/config.yaml")]
    return {folder.config["inverse"]["name"]: folder for folder in folders}


@pytest.fixture(scope="module")
def trials():
    recordings = simulate(sessions=[1], runs=[1], n_trials=12, rate=100, strength=3)
    return cut_trials(recordings, Preprocessing(window=(0.5, 1.1)))


def test_the_config_groups_are_the_named_defaults():
    with initialize_config_dir(str(files("spdlearn.conf")), version_base=None):
        for name, inverse in INVERSES.items():
            built = build(compose(f"inverse/{name}").inverse)
            assert type(built) is type(inverse)
            np.testing.assert_equal(built.get_params(), inverse.get_params())
        for name, features in FEATURES.items():
            for key, value in features.get_params().items():
                assert np.array_equal(compose(f"features/{name}").features[key], value)


def test_eeg_gets_the_papers_preprocessing(sweep):
    settings = load_decoder(sweep["lcmv"].path).preprocessing
    assert (settings.band, settings.window, settings.reference) == ((4, 40), (0.25, 4), "average")
    assert set(sweep["lcmv"].read_table("scores.csv")["inverse"]) == {"lcmv"}


def test_each_job_scores_the_sensors_on_the_same_folds(sweep):
    ours, sensors = (sweep[name].read_table("pair_predictions.csv") for name in ("lcmv", "none"))
    assert ours["sensors_windows_correct"].equals(sensors["windows_correct"])
    predictions = sweep["lcmv"].read_table("predictions.csv").set_index("trial").loc[ours["trial"]]
    assert ours["correct"].tolist() == (predictions["label"] == predictions["predicted"]).tolist()
    [gain] = sweep["lcmv"].read_table("gain.csv").itertuples()
    assert gain.gain == pytest.approx((ours["windows_correct"] - sensors["windows_correct"]).mean())
    assert gain.low < gain.gain < gain.high


@pytest.mark.parametrize("inverse", ["none", "laplacian", "lcmv"])
def test_the_report_is_drawn_from_the_folder(command, sweep, inverse):
    command("task=report", f"results={sweep[inverse].path}")
    html = page(sweep[inverse].path)
    assert "against the number of features" in html and "Where the classes differ" in html
    assert ("Gain over the sensors" in html) == (inverse != "none")


def test_predict_repeats_the_saved_model(command, sweep, tmp_path):
    data = [argument for argument in EEG if argument.startswith("data.")]
    checkpoint = f"checkpoint={sweep['lcmv'].path}"
    command("task=predict", checkpoint, *data, "report=false", f"out={tmp_path}")
    predictions = pd.read_csv(tmp_path / "predictions.csv")
    assert (predictions["label"] == predictions["predicted"]).mean() > 0.9


def test_meg_gets_evoked_features_and_a_score_for_each_pair(command, tmp_path):
    data = ("data=simulated_meg", "data.runs=[1]", "data.n_trials=16", "data.strength=6")
    classes = "data.classes=[left_index,right_index,right_thumb]"
    command(*SMALL, *data, classes, "features.latencies=[0.057,0.18]", *BARE, f"out={tmp_path}")
    settings = load_decoder(tmp_path).preprocessing
    assert (settings.band, settings.window, settings.reference) == (None, (-0.05, 0.23), None)
    pairs = pd.read_csv(tmp_path / "pairs.csv")
    assert len(pairs) == 3 * 2
    assert pairs[pairs["first"] == "left_index"]["accuracy"].mean() > 0.75


def test_overrides_own_head_and_recentring_across_subjects(command, trials, tmp_path):
    mne.write_forward_solution(
        own := tmp_path / "a-fwd.fif", HeadModel(trials.info, spacing=30).forward
    )
    keys = ("data.subjects=[1,2]", "protocol=cross_subject", "align=recenter", "features.fmin=10")
    shared = [argument for argument in EEG if "n_folds" not in argument]
    command(*shared, *keys, "data.window=[1,3]", f"forward={own}", *BARE, f"out={tmp_path / 'out'}")
    settings = load_decoder(tmp_path / "out").preprocessing
    assert (settings.band, settings.window) == ((8, 40), (1, 3))
    gains = ResultFolder(tmp_path / "out").read_table("gain.csv")
    assert gains["subject"].tolist() == ["1", "2", "all"]
    assert gains["accuracy"].iloc[-1] > 0.6
    assert "serves all the subjects" in (tmp_path / "out" / "notes.txt").read_text()


def test_mixed_sensors_in_an_epochs_file(command, trials, tmp_path):
    helmet = mne.pick_info(simulate_meg(runs=[1], n_trials=1)[0].raw.info, range(0, 151, 8))
    with helmet._unlock():
        helmet["sfreq"], helmet["lowpass"] = 100.0, 50.0
    events = np.column_stack([100 * np.arange(12), np.zeros(12, int), trials.y == "left_hand"])
    meg = 1e-13 * np.random.default_rng(0).normal(size=(12, 19, 60))
    epochs = mne.EpochsArray(meg, helmet, events)
    epochs.add_channels([mne.EpochsArray(trials.X, trials.info, events)], force_update_info=True)
    epochs.save(path := tmp_path / "both-epo.fif")
    command(*SMALL, "data=files", f"data.path={path}", *BARE, f"out={tmp_path / 'out'}")
    assert len(load_decoder(tmp_path / "out").ch_names) == 19 + 22
    assert pd.read_csv(tmp_path / "out" / "selected.csv")["x_m"].notna().all()


def test_short_arrays_without_positions(command, trials, tmp_path):
    labels = np.where(trials.y == "left_hand", "<b>x</b>", "$y$")
    np.savez(path := tmp_path / "trials.npz", X=trials.X, y=labels, sfreq=100)
    arguments = (*SMALL, "data=arrays", f"data.path={path}")
    command(*arguments, "inverse=none", f"out={tmp_path / 'sensors'}")
    assert "<b>x</b>" not in page(tmp_path / "sensors")
    with pytest.raises(SystemExit, match="22 of the 22 channels have no position"):
        command(*arguments, f"out={tmp_path / 'sources'}")
    np.savez(path, X=trials.X, y=labels)
    with pytest.raises(SystemExit, match="sampling rate"):
        command(*arguments, f"out={tmp_path / 'unknown'}")


def test_refusals(command, trials, tmp_path):
    few = HeadModel(mne.pick_info(trials.info, range(8)), spacing=30).forward
    mne.write_forward_solution(other := tmp_path / "other-fwd.fif", few)
    meg = (*SMALL, "data=simulated_meg", "data.runs=[1]", "data.n_trials=4")
    cases = {
        "laplacian is for EEG only": (*meg, "inverse=laplacian"),
        "made for other channels.*other-fwd.fif lacks": (*EEG, f"forward={other}"),
        "band_from is for task=decode": ("task=source", "band_from=band_spdnet"),
        "For mdm, use task=decode": ("task=source", "model=mdm"),
    }
    for message, arguments in cases.items():
        with pytest.raises(SystemExit, match=message):
            command(*arguments, f"out={tmp_path / message[:4]}")


def test_the_beamformer_on_physionet(command, real_data, tmp_path):
    data = ("data=physionet", f"data.path={real_data / 'eegmmidb'}", "data.subjects=[1]")
    command("task=source", *data, "data.runs=[6,10,14]", *BARE, f"out={tmp_path}")
    assert pd.read_csv(tmp_path / "scores.csv")["accuracy"].mean() >= 0.85
    assert pd.read_csv(tmp_path / "gain.csv")["accuracy"].item() >= 0.85


def test_the_experiment_groups_the_pairs_of_fingers(tmp_path):
    data = ("data.runs=[1]", "data.n_trials=4", "data.rate=200")
    classes = "data.classes=[left_index,left_thumb,right_index]"
    tables.main(["meg", *SMALL[1:], *data, classes, *BARE, f"out={tmp_path}"])
    table = pd.read_csv(tmp_path / "table.csv").set_index(["inverse", "pairs"])["accuracy"]
    assert list(table["lcmv"].index) == ["between hands", "left hand", "all"]
    outcomes = pd.read_csv(tmp_path / "inverse=lcmv" / "pair_predictions.csv")
    expected = 100 * outcomes[outcomes["second"] == "left_thumb"]["correct"].mean()
    assert table["lcmv", "left hand"] == pytest.approx(expected, abs=0.06)
