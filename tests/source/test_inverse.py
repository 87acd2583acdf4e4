import mne
import numpy as np
import pytest
from mne.beamformer import apply_lcmv, make_lcmv
from mne.minimum_norm import apply_inverse, make_inverse_operator

from spdlearn import InputError
from spdlearn.source import Beamformer, HeadModel, Laplacian, MinimumNorm, Sensors
from spdlearn.source._sphere import fit_sphere


def measure(head, n_times=300):
    """Random sources and sensor noise, in SI units and without a mean, with MNE's reference."""
    rng = np.random.default_rng(0)
    gain = head.gain.reshape(len(head.gain), -1)
    data = 1e-9 * gain @ rng.normal(size=(gain.shape[1], n_times))
    data += 0.2 * data.std(axis=1, keepdims=True) * rng.normal(size=data.shape)
    evoked = mne.EvokedArray(data - data.mean(axis=1, keepdims=True), head.info, nave=1)
    return evoked.set_eeg_reference(projection=True) if "eeg" in evoked else evoked


def covariance(evoked):
    return mne.Covariance(np.cov(evoked.data), evoked.ch_names, [], [], evoked.data.shape[1])


def assert_close(ours, theirs, tolerance=1e-6):
    ours = ours.reshape(theirs.shape)
    assert np.abs(ours - theirs).max() < tolerance * np.abs(theirs).max()


@pytest.mark.parametrize("depth", [0, 0.8])
@pytest.mark.parametrize("sensors", ["eeg", "meg", "both"])
def test_minimum_norm_is_mnes(heads, sensors, depth):
    head = heads[sensors]
    evoked, noise = measure(head), mne.make_ad_hoc_cov(head.info)
    operator = make_inverse_operator(evoked.info, head.forward, noise, loose=1, depth=depth or None)
    expected = apply_inverse(evoked, operator, 1 / 9, "MNE", pick_ori="vector").data
    # The noise of a single sensor type needs no scale.
    inverse = MinimumNorm(depth=depth, noise_cov=noise if sensors == "both" else None)
    assert_close(inverse.fit(evoked.data, head).transform(evoked.data), expected)


def test_fixed_minimum_norm_with_a_full_noise_covariance_is_mnes(heads, tmp_path):
    head = HeadModel(heads["eeg"].info, heads["eeg"].forward, orientation="fixed")
    evoked = measure(head)
    covariance(measure(heads["eeg"])).save(tmp_path / "noise-cov.fif")
    noise = mne.read_cov(tmp_path / "noise-cov.fif")
    operator = make_inverse_operator(evoked.info, head.forward, noise, fixed=True, depth=0.8)
    inverse = MinimumNorm(depth=0.8, snr=2, noise_cov=tmp_path / "noise-cov.fif")
    expected = apply_inverse(evoked, operator, 1 / 4, "MNE").data
    assert_close(inverse.fit(evoked.data, head).transform(evoked.data), expected, 1e-5)


def test_temporal_minimum_norm_solves_its_objective(heads):
    head = HeadModel(heads["eeg"].info, heads["eeg"].forward, orientation="fixed")
    M = measure(head, n_times=7).data
    estimate = MinimumNorm(depth=0.8, cutoff=10).fit(M, head).transform(M)[:, 0]

    reference = np.eye(32) - 1 / 32
    G = reference @ head.gain[..., 0]
    R = mne.forward.compute_depth_prior(head.forward, head.info, limit_depth_chs=True)[::3]
    R *= 31 / np.trace(G * R @ G.T)
    lam, D = 1 / 9, np.diff(np.eye(7), axis=0)
    mu = lam * (100 / (2 * np.pi * 10)) ** 2
    normal = np.kron(G.T @ G + lam * np.diag(1 / R), np.eye(7))
    normal += mu * np.kron(np.diag(1 / R), D.T @ D)
    assert_close(estimate, np.linalg.solve(normal, (G.T @ M).ravel()), 1e-8)


@pytest.mark.parametrize("sensors", ["eeg", "meg", "both"])
@pytest.mark.parametrize(
    ("pick_ori", "weight_norm"), [("vector", None), ("max-power", "unit-noise-gain")]
)
def test_beamformer_is_mnes(heads, sensors, pick_ori, weight_norm):
    head = heads[sensors]
    evoked, noise = measure(head), mne.make_ad_hoc_cov(head.info)
    settings = {"reg": 0.05, "pick_ori": pick_ori, "weight_norm": weight_norm, "noise_cov": noise}
    filters = make_lcmv(
        evoked.info, head.forward, covariance(evoked), reduce_rank=sensors == "meg", **settings
    )
    expected = apply_lcmv(evoked, filters).data
    ours = Beamformer(**settings).fit(evoked.data, head).transform(evoked.data)
    ours = ours.reshape(expected.shape)
    if pick_ori == "max-power":  # an orientation has no sign
        ours *= np.sign((ours * expected).sum(axis=1, keepdims=True))
    assert_close(ours, expected)


def test_fixed_beamformer_is_mnes_and_has_unit_gain(heads):
    head = HeadModel(heads["eeg"].info, heads["eeg"].forward, orientation="fixed")
    evoked = measure(head)
    fixed = mne.convert_forward_solution(head.forward, force_fixed=True)
    filters = make_lcmv(evoked.info, fixed, covariance(evoked), weight_norm=None)
    inverse = Beamformer().fit(evoked.data, head)
    assert_close(inverse.transform(evoked.data), apply_lcmv(evoked, filters).data, 1e-5)
    np.testing.assert_allclose(np.diag(inverse.transform(head.gain[..., 0])[:, 0]), 1)


def test_beamformer_keeps_out_of_dimensions_that_the_data_lack(heads):
    head = heads["eeg"]
    data, removed = measure(head).data, np.linspace(-1, 1, 32)
    data -= np.outer(removed, removed @ data) / (removed @ removed)
    kernel = Beamformer(reg=0).fit(data, head).operator_.kernel
    assert np.abs(kernel @ removed).max() < 1e-8 * np.abs(kernel).max()


def test_laplacian_is_mnes(heads):
    head = heads["eeg"]
    evoked = mne.EvokedArray(measure(head).data, head.info)
    centre, radius = fit_sphere(head.info)
    expected = mne.preprocessing.compute_current_source_density(evoked, (*centre, radius)).data
    assert_close(Laplacian().fit(evoked.data, head).transform(evoked.data), expected)


@pytest.mark.parametrize("inverse", [Laplacian(), MinimumNorm(cutoff=20), Beamformer()], ids=repr)
def test_the_recorded_reference_does_not_matter(heads, inverse):
    data = measure(heads["eeg"]).data
    first, second = (inverse.fit(X, heads["eeg"]).transform(X) for X in (data, data - data[3]))
    assert_close(first, second)


@pytest.mark.parametrize("inverse", [MinimumNorm(), Beamformer()], ids=repr)
def test_mixed_sensor_types_both_count(heads, inverse):
    data = measure(heads["both"]).data
    is_eeg = np.array(heads["both"].info.get_channel_types())[:, None] == "eeg"
    inverse.fit(data, heads["both"])
    eeg, meg = (
        np.median(inverse.transform(data * rows).std(axis=-1)) for rows in (is_eeg, ~is_eeg)
    )
    assert 0.1 < eeg / meg < 10


def test_projectors_act_on_the_lead_field_too(heads):
    evoked = measure(heads["meg"])
    evoked.add_proj(mne.compute_proj_evoked(evoked, n_mag=2)).apply_proj()
    head = HeadModel(evoked.info, heads["meg"].forward)
    noise = mne.make_ad_hoc_cov(evoked.info)
    operator = make_inverse_operator(evoked.info, head.forward, noise, loose=1, depth=None)
    expected = apply_inverse(evoked, operator, 1 / 9, "MNE", pick_ori="vector").data
    assert_close(MinimumNorm().fit(evoked.data, head).transform(evoked.data), expected, 1e-5)


@pytest.mark.parametrize("inverse", [Sensors(), MinimumNorm(cutoff=20), Beamformer()], ids=repr)
def test_bad_channels_are_ignored_and_one_window_equals_a_batch(heads, inverse):
    info = heads["eeg"].info.copy()
    info["bads"] = ["Cz"]
    windows = np.stack(np.split(measure(heads["eeg"]).data, 3, axis=1))
    expected = inverse.fit(windows, HeadModel(info, heads["eeg"].forward)).transform(windows)
    windows[:, info.ch_names.index("Cz")] = 1.0
    assert_close(inverse.transform(windows[1]), expected[1], 1e-12)


@pytest.mark.parametrize(
    ("inverse", "sensors", "message"),
    [
        (Laplacian(), "meg", "laplacian is for EEG only, but 38 of these channels are MEG"),
        (MinimumNorm(snr=0), "eeg", "inverse.snr=0"),
        (MinimumNorm(noise_cov="absent-cov.fif"), "eeg", "absent-cov.fif is missing"),
        (Beamformer(pick_ori="max_power"), "eeg", "Did you mean max-power"),
    ],
)
@pytest.mark.usefixtures("as_command")
def test_refusals(heads, inverse, sensors, message):
    with pytest.raises(InputError, match=message):
        inverse.fit(measure(heads[sensors]).data, heads[sensors])
