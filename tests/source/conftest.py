import mne
import numpy as np
import pytest

from spdlearn.data import Preprocessing, cut_trials, simulate
from spdlearn.data.simulation._head import make_cap
from spdlearn.data.simulation._meg import _helmet
from spdlearn.source import HeadModel


@pytest.fixture(autouse=True)
def _quiet_mne():
    with mne.use_log_level("error"):
        yield


@pytest.fixture(scope="session")
def heads():
    """Coarse spherical heads under EEG, under MEG, and under both."""
    eeg = mne.io.RawArray(np.zeros((32, 1)), make_cap(32, 100.0), verbose="error")
    meg = mne.io.RawArray(np.zeros((151, 1)), _helmet(100.0), verbose="error").pick(
        range(0, 151, 4)
    )
    both = meg.copy().add_channels([eeg], force_update_info=True)
    both.info["dev_head_t"]["trans"][2, 3] += 0.01  # room for the cap
    raws = {"eeg": eeg, "meg": meg, "both": both}
    return {name: HeadModel(raw.info, spacing=25) for name, raw in raws.items()}


@pytest.fixture(scope="session")
def imagery():
    """45 trials of three classes on 22 electrodes."""
    recordings = simulate(sessions=[1], runs=[1], n_trials=45, n_classes=3, strength=4, rate=100)
    return cut_trials(recordings, Preprocessing(band=(4, 40), window=(0.5, 2.5)))


@pytest.fixture(scope="session")
def forward(imagery):
    return HeadModel(imagery.info, spacing=18).forward
