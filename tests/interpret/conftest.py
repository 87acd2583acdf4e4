import pytest

from spdlearn.data import Preprocessing, cut_trials, simulate
from spdlearn.decoders import CNNSPDNetClassifier


@pytest.fixture(scope="session")
def trials():
    """Three classes on twelve channels."""
    recordings = simulate(sessions=[1], runs=[1], n_trials=60, n_classes=3, montage=12, rate=100)
    return cut_trials(recordings, Preprocessing())


@pytest.fixture(scope="session")
def network(trials):
    decoder = CNNSPDNetClassifier(sfreq=trials.sfreq, n_components=4, max_epochs=40)
    return decoder.fit(trials.X, trials.y)
