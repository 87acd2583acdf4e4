"""The simulated P300 and SSVEP hold what their truth says."""

import mne
import numpy as np
import pytest

from spdlearn import InputError
from spdlearn.data import Preprocessing, cut_trials, simulate_evoked, simulate_ssvep

SMALL = {"runs": [1], "montage": ["Fz", "C3", "C4", "Pz", "P3", "P4", "O1", "O2"], "rate": 100}


def cosine(a, b):
    return abs(a @ b) / np.linalg.norm(a) / np.linalg.norm(b)


def test_the_p300_has_its_latency_and_its_topography():
    (run,) = simulate_evoked(**SMALL, n_trials=200, targets=0.25, latency=0.45, strength=3)
    epochs = mne.Epochs(run.raw, tmin=0, tmax=0.8, baseline=None, verbose=False)
    assert len(epochs["target"].events) == 50
    difference = epochs["target"].average().data - epochs["nontarget"].average().data
    peak = np.linalg.norm(difference, axis=0).argmax()
    assert epochs.times[peak] == pytest.approx(0.45, abs=0.03) == np.mean(run.truth.window)
    assert cosine(difference[:, peak], run.truth.topography) > 0.98


@pytest.mark.parametrize("locked", [False, True])
def test_each_class_has_its_line_and_a_fixed_phase_only_if_asked(locked):
    (run,) = simulate_ssvep(**SMALL, frequencies=[8.5, 15], strength=8, phase_locked=locked)
    trials = cut_trials(run, Preprocessing(band=(5, 45), window=(0.5, 2.5)))
    for label, frequency in run.truth.frequencies.items():
        spectra = np.fft.rfft(trials.X[trials.y == label])
        line = np.mean(np.abs(spectra) ** 2, axis=(0, 1)).argmax()
        assert line / 2 == frequency
        fields = spectra[..., line]
        assert (
            cosine(np.linalg.eigh((fields.T @ fields.conj()).real)[1][:, -1], run.truth.topography)
            > 0.98
        )
        phases = np.angle(fields @ run.truth.topography)
        assert (abs(np.exp(1j * phases).mean()) > 0.9) == locked


@pytest.mark.parametrize("simulator", [simulate_evoked, simulate_ssvep])
def test_a_run_does_not_depend_on_the_others(simulator):
    first, second = simulator(**SMALL | {"runs": [1, 2]}, n_trials=5)
    (alone,) = simulator(**SMALL | {"runs": [2]}, n_trials=5)
    np.testing.assert_array_equal(alone.raw.get_data(), second.raw.get_data())
    assert not np.allclose(first.raw.get_data(stop=99), second.raw.get_data(stop=99), atol=1e-7)


@pytest.mark.parametrize(
    ("simulator", "setting"),
    [
        (simulate_evoked, {"targets": 2}),
        (simulate_evoked, {"rate": 0}),
        (simulate_ssvep, {"frequencies": [13, 60]}),
        (simulate_ssvep, {"frequencies": [13, 13.0]}),
    ],
)
def test_bad_settings_are_named(simulator, setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        simulator(**SMALL | setting)
