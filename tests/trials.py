"""Small seeded trials whose classes differ in the power of one mixed source each."""

import mne
import numpy as np

from spdlearn.data import Trials

SFREQ = 100.0


def make_arrays(
    n_trials=30, n_chans=5, n_times=100, n_classes=2, *, contrast=3.0, seed=0, flicker=False
):
    """With `flicker`, the added power is a sine that starts at the cue: 10, 15, 20 or 25 Hz."""
    random = np.random.default_rng(seed)
    codes = np.arange(n_trials) % n_classes
    sources = random.normal(size=(n_trials, n_chans, n_times))
    if flicker:
        sines = np.sin(2 * np.pi * np.outer(10 + 5 * codes, np.arange(n_times) / SFREQ))
        sources[np.arange(n_trials), codes] += np.sqrt(2 * (contrast**2 - 1)) * sines
    else:
        sources[np.arange(n_trials), codes] *= contrast
    mixing = np.eye(n_chans) + 0.3 * np.random.default_rng(1).normal(size=(n_chans, n_chans))
    return mixing @ sources, np.array(["a", "b", "c", "d"])[codes]


def make_trials(X, y, *, subject="1", session="1", run="1", onset=np.nan, ch_types="eeg"):
    origin = [np.broadcast_to(np.asarray(each, str), len(y)) for each in (subject, session, run)]
    info = mne.create_info([f"ch{i}" for i in range(X.shape[1])], SFREQ, ch_types)
    return Trials(X, y, *origin, np.broadcast_to(onset, len(y)), info, SFREQ)


def write_npz(path, **options):
    X, y = make_arrays(**options)
    np.savez(path, X=X, y=y, sfreq=SFREQ, ch_names=[f"ch{i}" for i in range(X.shape[1])])
    return path


def covariances(X):
    return X @ X.swapaxes(1, 2) / (X.shape[2] - 1)


ELECTRODES = ["C3", "C4", "Cz", "F3", "F4", "P3", "P4", "Pz"]


def make_epochs(X, y, *, tmin=0.0):
    """Epochs of X, with a stimulus, an EOG and a bad channel that each give the label away."""
    classes, codes = np.unique(y, return_inverse=True)
    noise = np.random.default_rng(2).normal(size=(len(X), 3, X.shape[2]))
    telling = X.std() * noise * 10.0 ** codes[:, None, None]
    names = ["STI 014", *ELECTRODES[: X.shape[1]], "VEOG", "Oz"]
    info = mne.create_info(names, SFREQ, ["stim", *["eeg"] * X.shape[1], "eog", "eeg"])
    info["bads"] = ["Oz"]
    events = np.column_stack([500 * np.arange(len(X)), 0 * codes, codes + 1])
    data = np.concatenate([telling[:, :1], X, telling[:, 1:]], axis=1)
    event_id = {str(name): code + 1 for code, name in enumerate(classes)}
    return mne.EpochsArray(data, info, events, tmin, event_id, verbose=False)
