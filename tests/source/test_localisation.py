"""The simulations here share neither their dipoles nor their conductor with the inverse."""

import mne
import numpy as np
import pytest

from spdlearn.data import Preprocessing, cut_trials, simulate_meg
from spdlearn.data._simulation_head import ORIGIN, RADIUS, make_cap
from spdlearn.data._simulation_signals import pink_noise, rhythms
from spdlearn.source import HeadModel, SourceClassifier, t_maps
from spdlearn.source._head import discrete_sources


def peak(estimator, X, y):
    t = t_maps(estimator, X, y)
    return t.loc[t["t"].idxmax(), ["x_m", "y_m", "z_m"]].to_numpy(dtype=float)


@pytest.fixture(scope="module")
def eeg():
    """The default head, and the fields of 300 dipoles of any orientation in another head."""
    rng, info = np.random.default_rng(0), make_cap(64, 100.0)
    outward = rng.normal(size=(300, 3))
    outward[:, 2] = np.abs(outward[:, 2])
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    positions = ORIGIN + outward * rng.uniform(0.05, 0.072, (300, 1))
    layers = {"relative_radii": (0.87, 0.9, 0.95, 1), "sigmas": (0.25, 1.8, 0.01, 0.45)}
    conductor = mne.make_sphere_model(ORIGIN, RADIUS, **layers, verbose="error")
    dipoles = discrete_sources(positions, rng.normal(size=(300, 3)))
    true = mne.make_forward_solution(info, None, dipoles, conductor, verbose="error")
    fields = HeadModel(info, true, orientation="fixed").gain[..., 0]
    return HeadModel(info), positions, fields


@pytest.mark.parametrize("source", range(6))
def test_the_beamformers_highest_t_lies_at_a_rhythm(eeg, source):
    head, positions, fields = eeg
    rng, y = np.random.default_rng(source), np.arange(60) % 2
    background = fields @ pink_noise((300, 60 * 200), 100, rng)
    background += 0.1 * background.std() * rng.normal(size=background.shape)
    rhythm = 3 * rhythms((1, 60 * 200), 100, 12, rng) * np.repeat(1 - y / 2, 200)
    X = (background + fields[:, [source]] * rhythm).reshape(64, 60, 200).swapaxes(0, 1)
    found = peak(SourceClassifier(forward=head.forward, info=head.info), X, y)
    assert np.linalg.norm(found - positions[source]) < 0.015


def test_the_beamformers_highest_t_lies_at_a_finger():
    recordings, pair = simulate_meg(runs=[1], n_trials=60, rate=250), ["left_index", "right_index"]
    trials = cut_trials(recordings, Preprocessing(classes=pair, band=None, window=(-0.05, 0.2)))
    found = peak(SourceClassifier(info=trials.info, tmin=trials.tmin), trials.X, trials.y)
    assert min(np.linalg.norm(found - recordings[0].truth[name]) for name in pair) < 0.015
