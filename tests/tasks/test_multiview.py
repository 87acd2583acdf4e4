"""`model=multiview` through the command: its own band and window, and what every decoder does."""

import mne
import numpy as np
import pandas as pd
import pytest

from spdlearn import load_decoder
from spdlearn.data import Preprocessing, Recording
from spdlearn.data.preprocessing import whole_trial

SSVEP = ["data=simulated_ssvep", "data.montage=8", "data.rate=64", "data.duration=2"]
SSVEP += ["data.frequencies=[9,13]", "data.strength=3", "data.n_trials=12", "data.runs=[1]"]
QUICK = ["model=multiview", "report=false", "interpret=false"]


@pytest.mark.parametrize(
    ("spacing", "duration", "end"),
    [(8, 4.1, 4.1), (8, 0, 4), (8, 1.25, 4), (2, 0, 2), (0.2, 0, 0.8)],
)
def test_the_whole_trial_ends_with_its_event_or_at_the_next_cue(spacing, duration, end):
    raw = mne.io.RawArray(np.zeros((1, 5000)), mne.create_info(1, 50, "eeg"), verbose=False)
    raw.set_annotations(mne.Annotations(spacing * np.arange(10), duration, ["a", "b"] * 5))
    assert whole_trial([Recording(raw)], Preprocessing()) == {"band": [0.5, 24], "window": [0, end]}


def test_trains_on_the_whole_trial_and_predicts_a_new_session(command, tmp_path):
    across = ["data.sessions=[1,2]", "protocol=cross_session", "align=recenter"]
    command(*SSVEP, *QUICK, *across, f"out={tmp_path}/trained")
    assert pd.read_csv(tmp_path / "trained/scores.csv")["accuracy"].mean() > 0.85
    assert "took 0 to 2 s" in (tmp_path / "trained/notes.txt").read_text()
    (model,) = tmp_path.glob("trained/models/*")
    trained = load_decoder(model)
    assert (trained.preprocessing.band, trained.preprocessing.window) == ((0.5, 30.72), (0, 2))
    assert trained.estimator.views_.loc[0, "kind"] == "steady_state"

    new = ["data.sessions=[3]", "report=false", f"checkpoint={model}", f"out={tmp_path}/new"]
    command("task=predict", *SSVEP, *new)
    assert pd.read_csv(tmp_path / "new/scores.csv")["accuracy"].mean() > 0.85


def test_calibrates_on_one_trial_of_each_class(command, tmp_path):
    task = ["task=calibrate", "task.sizes=[1]", "data.sessions=[1,2]", "protocol=cross_session"]
    command(*SSVEP, *QUICK, *task, f"out={tmp_path}/run")
    assert pd.read_csv(tmp_path / "run/scores.csv")["accuracy"].mean() > 0.8
