"""The simulations here share neither their dipoles nor their conductor with the inverse."""

import numpy as np

from experiments.source_imaging.localise import errors
from spdlearn.data import Preprocessing, cut_trials, simulate_meg
from spdlearn.source import SourceClassifier, t_maps


def test_the_beamformers_highest_t_lies_at_a_clear_rhythm():
    millimetres = errors(n_electrodes=64, amplitude=6, n_sources=6)
    assert np.sum(millimetres < 15) >= 5
    assert millimetres.max() < 25


def test_the_beamformers_highest_t_lies_at_a_finger():
    recordings, pair = simulate_meg(runs=[1], n_trials=60, rate=250), ["left_index", "right_index"]
    trials = cut_trials(recordings, Preprocessing(classes=pair, band=None, window=(-0.05, 0.2)))
    t = t_maps(SourceClassifier(info=trials.info, tmin=trials.tmin), trials.X, trials.y)
    found = t[["x_m", "y_m", "z_m"]].to_numpy()[t["t"].argmax()]
    assert min(np.linalg.norm(found - recordings[0].truth[name]) for name in pair) < 0.015
