import mne
import numpy as np
import pytest

from spdlearn import InputError
from spdlearn.data import Preprocessing, cut_trials, read_physionet, simulate
from spdlearn.decoders import CNNSPDNetClassifier, SPDNetClassifier
from spdlearn.interpret import find_components, fit_dipoles
from spdlearn.interpret._dipoles import DipoleScan
from spdlearn.source._sphere import fit_sphere

POSITION, ORIENTATION = ["x_m", "y_m", "z_m"], ["ori_x", "ori_y", "ori_z"]


def cosine(a, b):
    return abs(a @ b) / np.linalg.norm(a) / np.linalg.norm(b)


@pytest.fixture(scope="module")
def recording():
    return simulate(sessions=[1], runs=[1], n_trials=1, n_classes=3)[0]


@pytest.fixture(scope="module")
def scan(recording):
    return DipoleScan(recording.raw.info, None)


# experiments/benchmarks/interpretation.py runs seeds 0 to 4. These two are its hardest.
@pytest.mark.parametrize(("rhythm", "seed"), [(10, 3), (22, 2)])
def test_the_planted_source_is_found_beside_a_stronger_distractor(scan, rhythm, seed):
    planted = {"rhythm": rhythm, "single_source": True, "distractor": 3, "seed": seed}
    recordings = simulate(sessions=[1], n_trials=96, rate=80, **planted)
    truth, trials = recordings[0].truth, cut_trials(recordings, Preprocessing())
    decoder = CNNSPDNetClassifier(sfreq=80, seed=seed).fit(trials.X, trials.y)
    found = find_components(decoder, trials.X, trials.y)
    assert cosine(found.patterns[:, 0], truth.topographies[:, 0]) >= 0.95
    assert cosine(found.filters[:, 0], truth.topographies[:, 0]) < 0.5
    dipole = scan.fit(found.patterns[:, 0], found.covariance).iloc[0]
    assert np.linalg.norm(dipole[POSITION] - truth.positions[0]) < 0.015
    assert abs(found.rhythms[0] - rhythm) <= 3


def test_it_agrees_with_mne_in_any_reference_and_unit(recording, scan):
    fields, info = recording.truth.topographies, recording.raw.info
    ours = scan.fit(1e-9 * (fields - fields[3]), None)
    evoked = mne.EvokedArray(1e-8 * fields, info).set_eeg_reference(projection=True, verbose=False)
    centre, radius = fit_sphere(info)
    sphere = mne.make_sphere_model(tuple(centre), radius, verbose=False)
    theirs, _ = mne.fit_dipole(evoked, mne.make_ad_hoc_cov(info), sphere, verbose=False)
    assert np.linalg.norm(ours[POSITION] - theirs.pos, axis=1).max() < 0.006
    assert ((ours[ORIENTATION] * theirs.ori).sum(axis=1) > 0.98).all()
    np.testing.assert_allclose(ours["gof"], theirs.gof / 100, atol=0.01)


@pytest.mark.parametrize("sensors", ["eeg", "meg"])
def test_ones_own_head_model_gives_its_own_sources(recording, sensors, tmp_path):
    info = recording.raw.info
    if sensors == "meg":
        info = mne.channels.read_meg_canonical_info("neuromag")
        info["dev_head_t"] = mne.transforms.Transform("meg", "head")
    positions = np.random.default_rng(0).uniform(-0.04, 0.04, (20, 3)) + np.array([0, 0, 0.05])
    sources = mne.setup_volume_source_space(pos={"rr": positions, "nn": np.eye(3)[[2] * 20]})
    sphere = mne.make_sphere_model(head_radius=0.09 if sensors == "eeg" else None)
    forward = mne.make_forward_solution(info, None, sources, sphere)
    forward.save(tmp_path / "head-fwd.fif")
    pattern = forward["sol"]["data"][:, 3 * 7 + 1]
    order = np.arange(len(pattern))[::-1]
    dipole = fit_dipoles(
        pattern[order], mne.pick_info(info, order), forward=tmp_path / "head-fwd.fif"
    ).iloc[0]
    np.testing.assert_allclose(dipole[POSITION], positions[7], atol=1e-6)
    assert dipole["gof"] == pytest.approx(1) and dipole["ori_y"] > 0.5


def test_refusals(scan):
    with pytest.raises(InputError, match="with positions, and there are 0"):
        fit_dipoles(np.ones(22), mne.create_info(22, 100, "eeg"))
    with pytest.raises(InputError, match="patterns of 22 channels"):
        scan.fit(np.ones((6, 22)), None)
    with pytest.raises(InputError, match="covariance of 22 channels"):
        scan.fit(np.ones(22), np.eye(3))


def test_imagined_hands_and_feet_lie_over_the_sensorimotor_cortex(real_data):
    recordings = read_physionet(path=real_data / "eegmmidb", subjects=[1], runs=[6, 10, 14])
    trials = cut_trials(recordings, Preprocessing())
    decoder = SPDNetClassifier().fit(trials.X, trials.y)
    found = find_components(decoder, trials.X, trials.y, sfreq=trials.sfreq)
    assert trials.ch_names[found.patterns[:, 0].argmax()] in ("C3", "FC3", "C4", "FC4")
    assert 10 <= found.rhythms[0] <= 14
