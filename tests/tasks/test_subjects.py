import gc
import weakref

import numpy as np
import pandas as pd
import pytest

import spdlearn.tasks._data
from spdlearn import reload_trials
from spdlearn._base import joined_on_disk, take
from spdlearn.data import Preprocessing, cut_trials, simulate
from spdlearn.decoders import MDM
from spdlearn.evaluation import Plan, ResultFolder, evaluate
from spdlearn.tasks._subjects import Subjects
from tests.trials import make_arrays

SMALL = {"sessions": [1], "runs": [1], "montage": 4, "rate": 100, "strength": 2}
SIMULATED = [f"data.{key}={value}" for key, value in SMALL.items()] + ["data.subjects=[1,2,3]"]
QUIET = ["model=mdm", "interpret=false", "report=false"]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Three subjects, of whom the last has a bad channel."""
    folder = tmp_path_factory.mktemp("files")
    for recording in simulate(subjects=[1, 2, 3], **SMALL):
        recording.raw.info["bads"] = recording.raw.ch_names[:1] if recording.subject == "3" else []
        recording.raw.save(folder / f"sub-{recording.subject}_raw.fif", verbose="error")
    return ["data=files", f"data.path={folder}"]


def assert_as_if_loaded_together(out):
    folder, together = ResultFolder(out), evaluate(MDM(), reload_trials(out), name="mdm")
    for name in ("scores", "predictions", "summary"):
        written = folder.read_table(f"{name}.csv").drop(columns="data")
        pd.testing.assert_frame_equal(written, getattr(together, name), check_dtype=False)


def test_one_subject_is_held_at_a_time_and_reported_at_once(command, tmp_path, monkeypatch, capsys):
    load, held, printed = Subjects.load, [], []

    def watched(self, number):
        gc.collect()
        assert not any(each() is not None for each in held)
        printed.append(capsys.readouterr().out)
        trials = load(self, number)
        held.append(weakref.ref(trials.X))
        return trials

    monkeypatch.setattr(Subjects, "load", watched)
    command(*SIMULATED, "data.rhythm=[10,14,20]", *QUIET, f"out={tmp_path}")
    assert "[1/3] Subject 1: accuracy" in printed[1] and "[2/3] Subject 2" in printed[2]
    assert "of 3 subjects" in capsys.readouterr().out
    assert_as_if_loaded_together(tmp_path)


def test_an_automatic_window_reads_only_the_first_subject(command, tmp_path, monkeypatch):
    original, asked = spdlearn.tasks._data.read, []
    monkeypatch.setattr(
        "spdlearn.tasks._data.read", lambda cfg: asked.append(cfg.data.subjects) or original(cfg)
    )
    command(*SIMULATED, "data.window=auto", *QUIET, f"out={tmp_path}")
    assert asked == [["1"], ["1"], ["2"], ["3"]]


def test_subjects_of_files_share_their_channels_and_their_tables(command, files, tmp_path):
    command(*files, *QUIET, "interpret=true", f"out={tmp_path}")
    assert_as_if_loaded_together(tmp_path)
    folder = ResultFolder(tmp_path)
    assert len(folder.read_table("channels.csv")) == 3 and not folder.has(".work")
    assert folder.read_table("patterns.csv").groupby("subject")["channel"].nunique().sum() == 9


def test_mingled_subjects_keep_their_trials_numbers(command, tmp_path):
    X, y = make_arrays(40)
    np.savez(tmp_path / "a.npz", X=X, y=y, subject=np.arange(40) // 2 % 2)
    command("data=arrays", f"data.path={tmp_path}/a.npz", *QUIET, f"out={tmp_path}/run")
    assert_as_if_loaded_together(tmp_path / "run")


def test_a_subject_whose_trials_are_all_rejected_is_left_out(command, tmp_path):
    for recording in simulate(subjects=[1, 2], **SMALL):
        raw = recording.raw.apply_function(lambda x, s=recording.subject: x * 100 ** (s == "1"))
        raw.save(tmp_path / f"sub-{recording.subject}_raw.fif", verbose="error")
    command("data=files", f"data.path={tmp_path}", "data.reject=5e-4", *QUIET, f"out={tmp_path}/o")
    assert "drops every trial" in (tmp_path / "o/notes.txt").read_text()
    assert_as_if_loaded_together(tmp_path / "o")


def test_an_interrupted_run_skips_the_subjects_that_are_done(command, files, tmp_path, monkeypatch):
    original, met = Plan.evaluate, []

    def interrupted(self, trials, *more):
        met.append(trials.subject[0])
        if met == ["1", "2"]:
            raise OSError("the power failed")
        return original(self, trials, *more)

    monkeypatch.setattr(Plan, "evaluate", interrupted)
    with pytest.raises(OSError, match="the power failed"):
        command(*files, *QUIET, f"out={tmp_path}")
    command(*files, *QUIET, f"out={tmp_path}")
    assert met == ["1", "2", "2", "3"]
    assert_as_if_loaded_together(tmp_path)


def test_across_subjects_the_trials_go_to_disk_if_memory_is_short(command, tmp_path, monkeypatch):
    monkeypatch.setattr("spdlearn.tasks._subjects.free_memory", lambda: 1000)
    command(*SIMULATED, *QUIET, "protocol=cross_subject", "align=recenter", f"out={tmp_path}")
    assert "kept on disk" in (tmp_path / "notes.txt").read_text()
    trials = cut_trials(simulate(subjects=[1, 2, 3], **SMALL), Preprocessing())
    expected = evaluate(MDM(), trials, protocol="cross_subject", align="recenter").predictions
    written = ResultFolder(tmp_path).read_table("predictions.csv").drop(columns="data")
    pd.testing.assert_frame_equal(written, expected, check_dtype=False)


def test_subsets_of_an_array_on_disk_stay_there(tmp_path):
    X = make_arrays()[0]
    subset = take(take(joined_on_disk([X[:7], X[7:]], tmp_path), X[:, 0, 0] > 0), np.array([3, 1]))
    np.testing.assert_array_equal(subset, X[X[:, 0, 0] > 0][[3, 1]])
    assert isinstance(subset.base, np.memmap) and not list(tmp_path.iterdir())
