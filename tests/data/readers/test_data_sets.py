"""The readers of named data sets. Every download is mocked."""

import os

import mne
import numpy as np
import pytest
from moabb.datasets import BNCI2014_001
from moabb.datasets.download import get_dataset_path
from moabb.datasets.fake import FakeDataset
from moabb.evaluations import WithinSessionEvaluation
from moabb.paradigms import LeftRightImagery

from spdlearn import DataWarning
from spdlearn.data import Preprocessing, cut_trials, read_bci_iv_2a, read_moabb, read_physionet
from spdlearn.data.readers.datasets._moabb import downloading
from spdlearn.decoders import MDM, CNNSPDNetClassifier, SPDNetClassifier
from tests.data.readers.bci_iv_2a_files import CLASSES, make_runs, write_gdf, write_mat
from tests.data.recordings import assert_same, export, make_raw, noted, refusal


def cut(recordings, labelled=True, **settings):
    return cut_trials(recordings, Preprocessing(**settings), labelled=labelled)


def offline(*_, **__):
    raise ConnectionError("no route to the host")


class TestPhysioNet:
    @pytest.fixture(scope="class")
    def cache(self, tmp_path_factory):
        root = tmp_path_factory.mktemp("mne_data")
        raw = make_raw(["C3..", "Fcz."], events=[(1, 4, "T0"), (5, 4, "T1"), (9, 4, "T2")])
        for name in ("S001R03", "S001R04", "S001R06", "S002R04"):
            export(raw, root / "MNE-eegbci-data/files/eegmmidb/1.0.0" / name[:4] / f"{name}.edf")
        return root

    def test_any_level_of_the_cache_is_a_path(self, cache):
        for folder in next(cache.rglob("S001R04.edf")).parents[:6]:
            [recording] = read_physionet(folder, subjects="S001", runs=4)
            assert (recording.subject, recording.run) == ("1", "4")
        assert [r.subject for r in read_physionet(cache, runs=4)] == ["1", "2"]

    def test_the_classes_follow_the_run(self, cache):
        recordings = read_physionet(cache, subjects=1, runs=[4, 6])
        assert cut(recordings).y.tolist() == ["left_hand", "right_hand", "hands", "feet"]
        assert cut(recordings, classes=["rest", "feet"]).y.tolist() == ["rest", "rest", "feet"]
        assert cut(recordings[1:], classes=["T1", "T2"]).y.tolist() == ["T1", "T2"]
        assert "different events: hands, left_hand" in refusal(cut, recordings, classes=["T1"])

    def test_executed_with_imagined_is_a_warning(self, cache):
        with pytest.warns(DataWarning, match="mixes executed"):
            read_physionet(cache, subjects=1, runs=[3, 4])

    def test_what_is_missing_is_named(self, cache, tmp_path):
        assert "lacks S002R06.edf" in refusal(read_physionet, cache, subjects=2, runs=6)
        assert "data.subjects from 1, 2" in refusal(read_physionet, cache, subjects=5)
        assert "data.runs from 1 to 14" in refusal(read_physionet, cache, runs=15)
        assert "no PhysioNet file" in refusal(read_physionet, tmp_path)

    def test_without_a_path_mne_downloads(self, cache, monkeypatch):
        def load_data(subject, runs, **_):
            return [next(cache.rglob(f"S{subject:03}R{run:02}.edf")) for run in runs]

        monkeypatch.setattr(mne.datasets.eegbci, "load_data", load_data)
        assert [r.run for r in read_physionet(runs=[4, 6])] == ["4", "6"]
        monkeypatch.setattr(mne.datasets.eegbci, "load_data", offline)
        assert "could not be downloaded" in refusal(read_physionet)

    def test_subjects_at_160_and_128_hz_run_together(self, real_data):
        trials = cut(read_physionet(real_data / "eegmmidb", subjects=[1, 88], runs=10))
        assert (trials.X.shape, trials.sfreq) == ((15 + 19, 64, 256), 128)
        assert noted(trials, "Resampled from 160 Hz to 128 Hz")


class TestBCI:
    @pytest.fixture(scope="class")
    def mat(self, tmp_path_factory):
        root = tmp_path_factory.mktemp("mne_data")
        write_mat(root / "MNE-bnci-data/~bci/database/001-2014", [1, 3], n_trials=4)
        return root

    def test_the_cue_comes_500_samples_after_the_start(self, mat):
        trials = cut(read_bci_iv_2a(mat, subjects="A03", sessions="E", runs=2), band=None)
        run = make_runs(3, "E", n_trials=4)[2]
        first = run["trial"][0, 0] - 1 + 500 + 125
        np.testing.assert_allclose(trials.X[0], 1e-6 * run["X"][first : first + 500, :22].T)
        assert trials.y.tolist() == [CLASSES[y - 1] for y in run["y"].ravel()]
        assert (trials.ch_names[7], trials.ch_names[-1]) == ("C3", "POz")

    @pytest.mark.parametrize("labels", ["true_labels", ""])
    def test_gdf_files_give_the_same_trials(self, mat, tmp_path, labels):
        gdf = write_gdf(tmp_path, [1], labels=labels, n_trials=4)
        for options in ({}, {"drop_artifacts": True}):
            theirs = cut(read_bci_iv_2a(mat, subjects=1, **options), band=(1, 40))
            ours = cut(read_bci_iv_2a(gdf, **options), band=(1, 40))
            assert_same(ours, theirs)
            assert len(ours) == (12 if options else 16)
            assert (ours.session.tolist(), ours.run.tolist()) == (
                theirs.session.tolist(),
                theirs.run.tolist(),
            )
        assert len(cut(read_bci_iv_2a(gdf / "A01E.gdf"), classes=[769, 2])) == 4

    def test_without_their_labels_the_cues_can_only_be_predicted(self, tmp_path):
        write_gdf(tmp_path, sessions="E", labels=None, n_trials=4)
        with pytest.warns(DataWarning, match=r"true labels, A01E\.mat"):
            recordings = read_bci_iv_2a(tmp_path)
        assert "only cues of unknown class" in refusal(cut, recordings)
        assert cut(recordings, labelled=False, classes=CLASSES).y.tolist() == [""] * 8

    def test_damage_is_refused(self, tmp_path):
        assert "no file of BCI Competition" in refusal(read_bci_iv_2a, tmp_path)
        write_gdf(tmp_path / "other", sessions="E", labels="", n_trials=8)
        write_gdf(tmp_path / "other", sessions="E", labels=None, n_trials=4)
        assert "A01E.mat should hold 8 labels" in refusal(read_bci_iv_2a, tmp_path / "other")
        for write, name in ((write_gdf, "A01T.gdf"), (write_mat, "A01T.mat")):
            file = write(tmp_path, sessions="T", n_trials=4) / name
            file.write_bytes(file.read_bytes()[:-100_000])
            assert f"{name} cannot be read: it is cut off" in refusal(read_bci_iv_2a, file)

    def test_without_a_path_moabb_downloads(self, mat, monkeypatch):
        monkeypatch.setattr(BNCI2014_001, "data_path", lambda _, k: list(mat.rglob(f"A0{k}?.mat")))
        assert [r.session for r in read_bci_iv_2a(subjects=3)] == ["T", "T", "E", "E"]
        monkeypatch.setattr(BNCI2014_001, "data_path", offline)
        assert "could not be downloaded" in refusal(read_bci_iv_2a)


class TestMOABB:
    @pytest.fixture
    def options(self, tmp_path, monkeypatch):
        monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
        monkeypatch.setenv("MNE_DATA", str(tmp_path))
        sizes = {"n_subjects": 2, "n_sessions": 1, "n_runs": 2, "n_events": 10, "duration": 40}
        return {"event_list": ["left_hand", "right_hand"], "seed": 0, **sizes}

    def test_trials_are_those_of_the_paradigm(self, options, tmp_path):
        dataset = FakeDataset(**options)
        dataset.interval = [1, 3]
        paradigm = LeftRightImagery(fmin=8, fmax=30, tmin=0.5, tmax=1.5)
        X, y, _ = paradigm.get_data(dataset, [2])
        trials = cut(read_moabb(dataset, subjects=2), window=(0.5, 1.5))
        assert trials.y.tolist() == list(y)
        np.testing.assert_allclose(1e6 * trials.X, X[..., :-1], atol=1e-2)

    def test_a_data_set_by_name(self, options, tmp_path):
        (folder := tmp_path / "downloads").mkdir()
        recordings = read_moabb("fakedataset", path=folder, runs=1, options=options)
        assert [(r.subject, r.session, r.run) for r in recordings] == [
            ("1", "0", "1"),
            ("2", "0", "1"),
        ]
        assert os.environ["MNE_DATA"] == str(tmp_path)
        assert "Did you mean Cho2017?" in refusal(read_moabb, "Cho2071")
        resting = FakeDataset(**options, paradigm="rstate")
        assert "is a rstate data set" in refusal(read_moabb, resting)
        assert "data.options" in refusal(read_moabb, "Cho2017", options={"colour": 1})

    @pytest.mark.parametrize(
        ("paradigm", "classes"), [("p300", ["NonTarget", "Target"]), ("ssvep", ["13", "17"])]
    )
    def test_other_paradigms_and_a_window_past_the_task(self, options, paradigm, classes):
        dataset = FakeDataset(**options | {"event_list": classes}, paradigm=paradigm)
        dataset.interval = [0, 1]
        recordings = read_moabb(dataset, subjects=1)
        assert cut(recordings, window=(0, 1)).classes == classes
        with pytest.warns(DataWarning, match="ends 1 s after its cue"):
            cut(recordings)

    def test_the_path_wins_over_the_setting_of_a_data_set(self, options, tmp_path, monkeypatch):
        monkeypatch.setenv("MNE_DATASETS_BNCI_PATH", str(tmp_path))
        (folder := tmp_path / "mine").mkdir()
        with downloading("it", folder):
            assert get_dataset_path("BNCI", None) == folder
        assert get_dataset_path("BNCI", None) == tmp_path

    def test_our_estimators_run_in_its_evaluations(self, options, tmp_path):
        dataset = FakeDataset(**options | {"n_subjects": 1})
        evaluation = WithinSessionEvaluation(
            paradigm=LeftRightImagery(), datasets=[dataset], overwrite=True, hdf5_path=str(tmp_path)
        )
        pipelines = {
            "mdm": MDM(),
            "spdnet": SPDNetClassifier(max_epochs=2),
            "cnn_spdnet": CNNSPDNetClassifier(sfreq=128, max_epochs=2),
        }
        results = evaluation.process(pipelines)
        assert sorted(results["pipeline"]) == sorted(pipelines)
        assert results["score"].between(0, 1).all()
