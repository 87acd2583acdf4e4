import mne
import numpy as np
import pytest

from spdlearn import InputError
from spdlearn.data import Preprocessing, cut_trials, simulate_meg


@pytest.fixture(scope="module")
def recordings():
    return simulate_meg(runs=[1, 2], n_trials=4, strength=30)


def test_eight_fingers_on_the_ctf_helmet(recordings):
    raw, canonical = recordings[0].raw, mne.channels.read_meg_canonical_info("ctf151")
    for ours, theirs in zip(raw.info["chs"], canonical["chs"], strict=True):
        np.testing.assert_array_equal(ours["loc"], theirs["loc"])
    assert np.unique(raw.annotations.description, return_counts=True)[1].tolist() == [4] * 8


def test_a_hands_fingers_are_neighbours_in_the_opposite_hemisphere(recordings):
    for hand, side in (("left", 1), ("right", -1)):
        row = np.array([at for name, at in recordings[0].truth.items() if name.startswith(hand)])
        assert (side * row[:, 0] > 0.02).all()
        assert np.linalg.norm(np.diff(row, axis=0), axis=1) == pytest.approx(0.005, abs=0.003)


def test_a_dipole_fit_finds_the_response_where_it_was_planted(recordings):
    settings = Preprocessing(classes=["right_thumb"], band=None, window=(0.056, 0.06))
    trials = cut_trials(recordings, settings)
    evoked = mne.EvokedArray(trials.X.mean(axis=0)[:, :1], trials.info)
    with mne.use_log_level("error"):
        sphere = mne.make_sphere_model((0, 0.008, 0.045), None)
        dipole, _ = mne.fit_dipole(evoked, mne.make_ad_hoc_cov(evoked.info), sphere)
    assert np.linalg.norm(dipole.pos[0] - recordings[0].truth["right_thumb"]) < 0.002


def test_a_run_depends_on_its_seed_and_not_on_the_other_runs(recordings):
    same, other = (simulate_meg(runs=[2], n_trials=4, strength=30, seed=s)[0].raw for s in (0, 1))
    np.testing.assert_array_equal(same.get_data(), recordings[1].raw.get_data())
    assert not np.array_equal(same.get_data(), other.get_data())


@pytest.mark.parametrize("setting", [{"n_trials": 0}, {"rate": 50}, {"strength": -1}])
@pytest.mark.usefixtures("as_command")
def test_refusals(setting):
    with pytest.raises(InputError, match=f"data.{next(iter(setting))}="):
        simulate_meg(**setting)
