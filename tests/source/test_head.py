from pathlib import Path

import mne
import numpy as np
import pytest
from mne.bem import _ico_downsample

from spdlearn import DataWarning, InputError
from spdlearn.data._channels import make_info
from spdlearn.source import Beamformer, HeadModel, MinimumNorm
from spdlearn.source._head import discrete_sources
from spdlearn.source._sphere import fit_sphere


def test_the_sphere_of_electrodes_that_lie_on_one():
    info = mne.create_info(mne.channels.make_standard_montage("biosemi32").ch_names, 100, "eeg")
    info.set_montage("biosemi32")
    radius, centre, _ = mne.bem.fit_sphere_to_headshape(info)
    np.testing.assert_allclose(np.hstack(fit_sphere(info)), [*centre, radius], atol=2e-4)


@pytest.mark.parametrize("names", ["C3 C4", "C3 Cz C4", "TP9 AF7 AF8 TP10", "Fz C3 Cz C4 Pz"])
def test_a_few_electrodes_give_a_head_of_a_usual_size(names):
    centre, radius = fit_sphere(make_info(names.split(), 100))
    assert np.linalg.norm(centre - (0, 0.01, 0.04)) < 0.03
    assert 0.07 < radius < 0.11


def test_meg_takes_the_digitised_head_shape(heads):
    points = np.abs(np.random.default_rng(0).normal(size=(60, 3))) * np.tile([[1], [-1]], (30, 1))
    points[:, 2] = np.abs(points[:, 2])
    points = (0.01, 0, 0.035) + 0.08 * points / np.linalg.norm(points, axis=1, keepdims=True)
    info = heads["meg"].info.copy()
    info.set_montage(mne.channels.make_dig_montage(hsp=points, coord_frame="head"))
    np.testing.assert_allclose(np.hstack(fit_sphere(info)), [0.01, 0, 0.035, 0.08], atol=2e-4)


def test_a_forward_file_is_matched_by_name(heads, tmp_path):
    mne.write_forward_solution(tmp_path / "own-fwd.fif", heads["eeg"].forward)
    names = heads["eeg"].info.ch_names[::-2]
    info = mne.create_info([f"{name.lower()}." for name in names], 100, "eeg")  # no positions
    head = HeadModel(info, tmp_path / "own-fwd.fif")
    np.testing.assert_allclose(head.gain, heads["eeg"].gain[::-2], rtol=1e-5)


def test_a_fixed_forward_model_stays_fixed(heads):
    fixed = mne.convert_forward_solution(heads["eeg"].forward, force_fixed=True)
    head = HeadModel(heads["eeg"].info, fixed)
    data = np.random.default_rng(0).normal(size=(32, 50))
    assert MinimumNorm(depth=0.8).fit(data, head).transform(data).shape == (fixed["nsource"], 1, 50)


def test_fsaverage_is_read_from_where_mne_keeps_it(heads, tmp_path, monkeypatch):
    """A stand-in for the download: the inner skull that ships with MNE, and shells around it."""
    shipped = Path(mne.__file__).parent / "data" / "fsaverage"
    skull = _ico_downsample(mne.read_bem_surfaces(shipped / "fsaverage-inner_skull-bem.fif")[0], 2)
    centre = skull["rr"].mean(axis=0)
    layers = [
        {"tris": skull["tris"], "rr": 1000 * (centre + size * (skull["rr"] - centre))}
        for size in (1.2, 1.1, 1.0)
    ]
    model = mne.bem._surfaces_to_bem(layers, [4, 3, 1], [0.3, 0.006, 0.3])
    (tmp_path / "bem").mkdir()
    conductor = mne.make_bem_solution(model)
    mne.write_bem_solution(tmp_path / "bem" / "fsaverage-5120-5120-5120-bem-sol.fif", conductor)
    offsets = np.random.default_rng(0).uniform(-0.02, 0.02, (2, 700, 3))
    cortex = discrete_sources(centre + offsets[0], offsets[0])
    cortex += discrete_sources(centre + offsets[1], offsets[1])
    cortex.save(tmp_path / "bem" / "fsaverage-ico-5-src.fif")
    monkeypatch.setattr(mne.datasets, "fetch_fsaverage", lambda **_: tmp_path)

    head = HeadModel(heads["eeg"].info, "fsaverage", orientation="fixed")
    assert head.gain.shape == (32, 2 * 642, 1)
    to_head = mne.transforms.invert_transform(mne.read_trans(shipped / "fsaverage-trans.fif"))
    expected = mne.transforms.apply_trans(to_head, centre + offsets[:, :642].reshape(-1, 3))
    np.testing.assert_allclose(head.positions, expected, atol=1e-6)


def test_fsaverage_without_a_network(heads, monkeypatch):
    def offline(**_):
        raise ConnectionError

    monkeypatch.setattr(mne.datasets, "fetch_fsaverage", offline)
    with pytest.raises(InputError, match=r"could not fetch it .* forward=null"):
        _ = HeadModel(heads["eeg"].info, "fsaverage").gain


def test_refusals(heads, tmp_path):
    eeg, meg = heads["eeg"].info, heads["meg"].info
    (tmp_path / "cut-fwd.fif").write_bytes(b"<html>")
    millimetres = eeg.copy()
    for channel in millimetres["chs"]:
        channel["loc"][:3] *= 1000
    cases = {
        r"2 of the 3 channels have no position \(E1, E2\)": (make_info(["C3", "E1", "E2"], 100),),
        "lead field was made for other channels.*lacks the channels Fp1": (
            eeg,
            heads["meg"].forward,
        ),
        "absent-fwd.fif is not a file": (eeg, tmp_path / "absent-fwd.fif"),
        "cut-fwd.fif is cut off": (eeg, tmp_path / "cut-fwd.fif"),
        "must be in metres": (millimetres,),
        "needs EEG or MEG channels": (mne.create_info(3, 100, "misc"),),
    }
    for message, arguments in cases.items():
        with pytest.raises(InputError, match=message):
            _ = HeadModel(*arguments).gain
    with pytest.raises(InputError, match="MEG cannot see"):
        _ = HeadModel(meg, spacing=40, orientation="fixed").gain


@pytest.fixture
def ctf(real_data):
    """The average of a finger of the right hand, from 50 ms before the stimulus."""
    raw = mne.io.read_raw_ctf(real_data / "formats" / "ctf" / "somMDYO-18av.ds")
    return mne.EvokedArray(raw.get_data(stop=313), raw.info, tmin=-0.0496, baseline=(None, 0))


@pytest.mark.parametrize(
    "inverse",
    [MinimumNorm(depth=0.8), Beamformer(reg=0.05, weight_norm="unit-noise-gain")],
    ids=repr,
)
def test_a_real_early_response_lies_over_the_left_hand_area(ctf, inverse):
    head = HeadModel(ctf.info)
    sources = inverse.fit(ctf.data, head).transform(ctf.data)
    early = (ctf.times > 0.035) & (ctf.times < 0.06)
    x, y, z = 1000 * head.positions[(sources[..., early] ** 2).sum(axis=(1, 2)).argmax()]
    assert -65 < x < -25 and -25 < y < 35 and 70 < z < 120


def test_compensation_without_its_reference_sensors_is_reported(ctf):
    with pytest.warns(DataWarning, match="compensated by reference sensors"):
        _ = HeadModel(ctf.pick("mag").info, spacing=40).gain
