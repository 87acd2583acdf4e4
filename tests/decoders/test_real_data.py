"""Default settings on public recordings."""

from dataclasses import replace

import numpy as np
import pytest

from spdlearn import decoders
from spdlearn.data import Preprocessing, cut_trials, read_arrays, read_physionet
from spdlearn.evaluation import evaluate


@pytest.fixture(scope="module")
def hands_feet(real_data):
    recordings = read_physionet(path=real_data / "eegmmidb", subjects=[1], runs=[6, 10, 14])
    return cut_trials(recordings, Preprocessing())


def accuracy(name, trials, **options):
    return (
        evaluate(getattr(decoders, name)(), trials, refit=False, **options)
        .scores["accuracy"]
        .mean()
    )


@pytest.mark.parametrize("name", ["SPDNetClassifier", "CNNSPDNetClassifier"])
def test_physionet_hands_and_feet(name, hands_feet):
    assert accuracy(name, hands_feet) >= 0.85


@pytest.mark.parametrize(
    ("protocol", "target"), [("within_session", 0.75), ("cross_session", 0.72)]
)
def test_bci_iv_2a_subject_9(real_data, protocol, target):
    trials = read_arrays(path=real_data / "covariances/bci_iv_2a_A09.npz")
    assert accuracy("SPDNetClassifier", trials, protocol=protocol) >= target


@pytest.mark.parametrize(
    "name", ["SPDNetClassifier", "BandSPDNetClassifier", "CSPLDA", "TangentLR"]
)
def test_shuffled_labels_score_at_chance(name, hands_feet):
    shuffled = replace(hands_feet, y=np.random.default_rng(0).permutation(hands_feet.y))
    assert accuracy(name, shuffled) < 0.7  # of 45 trials, chance reaches this once in 200 tries
