"""Small simulated recordings, and what the tests of the readers share."""

from importlib.resources import files

import mne
import numpy as np
import pytest
from omegaconf import OmegaConf

from spdlearn._base import InputError, command_wording
from spdlearn.data import Preprocessing, cut_trials, read_files

NAMES = ("C3", "Cz", "C4", "Pz")
ONSETS = (1.0, 5.0, 9.0, 13.0)
LABELS = ("left", "right", "left", "right")


def make_raw(names=NAMES, sfreq=100.0, seconds=20, *, types="eeg", events=None, seed=0):
    """Return noise of 20 µV, with events as (onset, duration, name)."""
    data = 20e-6 * np.random.default_rng(seed).standard_normal((len(names), int(seconds * sfreq)))
    raw = mne.io.RawArray(data, mne.create_info(list(names), sfreq, types), verbose="error")
    if events is None:
        events = zip(ONSETS, [0.0] * 4, LABELS, strict=True)
    for event in events:
        raw.annotations.append(*event)
    return raw


def export(raw, path):
    """Write a recording in the format that the path's extension names."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".fif":
        raw.save(path, fmt="double", overwrite=True, verbose="error")
    else:
        raw.export(path, overwrite=True, verbose="error")
    return path


def trials_in(path, settings=None, **options):
    return cut_trials(read_files(path, **options), settings or Preprocessing())


def assert_same(trials, expected, tolerance=1e-9):
    """The same trials and labels, to a tolerance relative to the signal's size."""
    assert trials.y.tolist() == expected.y.tolist()
    assert (trials.ch_names, trials.sfreq) == (expected.ch_names, expected.sfreq)
    np.testing.assert_allclose(trials.X, expected.X, rtol=0, atol=tolerance * expected.X.std())


def refusal(call, *arguments, **options):
    """Return the message with which the command would refuse a call, which must be short."""
    with command_wording(), pytest.raises(InputError) as caught:
        call(*arguments, **options)
    message = str(caught.value)
    assert "\n" not in message
    assert len(message) < 700
    return message


def noted(trials, text):
    return any(text in note for note in trials.notes)


def configure(name, *, cache=False, **data):
    """Return the part of a config that the data need."""
    folder = files("spdlearn.conf")
    shared = OmegaConf.create((folder / "config.yaml").read_text()).data
    own = OmegaConf.create((folder / "data" / f"{name}.yaml").read_text())
    data |= {"path": str(data["path"])}
    return OmegaConf.create({"cache": cache, "data": OmegaConf.merge(shared, own, data)})
