"""Small simulated recordings in the two formats of BCI Competition IV 2a."""

import struct
from pathlib import Path

import numpy as np
from scipy.io import savemat

SFREQ = 250
CLASSES = ("left_hand", "right_hand", "feet", "tongue")
TRIAL = 1500  # samples: the cue comes after 500
GAP = 100  # missing samples between the runs of a GDF file
_ACTIVE = (11, 7, 9, 0)  # C4, C3, Cz and Fz: where each class has its rhythm
_GDF_NAMES = [
    *("EEG-Fz", "EEG", "EEG", "EEG", "EEG", "EEG", "EEG", "EEG-C3", "EEG", "EEG-Cz", "EEG"),
    *("EEG-C4", "EEG", "EEG", "EEG", "EEG", "EEG", "EEG", "EEG", "EEG-Pz", "EEG", "EEG"),
    *("EOG-left", "EOG-central", "EOG-right"),
]
_STEP = 200 / 4096  # µV


def make_runs(subject, session, *, n_runs=2, n_trials=12):
    """Return the runs of a session as the .mat files hold them. The first has no trials.

    Each class adds a 12 Hz rhythm to a channel of its own. A run's second trial is marked.
    """
    rng = np.random.default_rng([subject, ord(session)])
    runs = []
    for count in (0, *[n_trials] * n_runs):
        X = 5 * rng.standard_normal((250 + TRIAL * count + 250, 25))
        y = rng.permutation(np.arange(count) % 4) + 1
        starts = 250 + TRIAL * np.arange(count)
        for start, label in zip(starts, y, strict=True):
            phase = 2 * np.pi * (12 * np.arange(1000) / SFREQ + rng.random())
            X[start + 500 : start + TRIAL, _ACTIVE[label - 1]] += 12 * np.sin(phase)
        runs.append(
            {
                "X": np.round(X / _STEP) * _STEP,
                "trial": (starts + 1).astype(np.int32)[:, None],
                "y": y.astype(np.uint8)[:, None],
                "fs": np.uint8(SFREQ),
                "classes": np.array([name.replace("_", " ") for name in CLASSES], dtype=object),
                "artifacts": (np.arange(count) == 1).astype(np.uint8)[:, None],
            }
        )
    return runs


def write_mat(folder, subjects=(1,), *, sessions="TE", n_runs=2, n_trials=12):
    """Write A01T.mat, A01E.mat, … with `n_trials` in each run, and return the folder."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    for subject in subjects:
        for session in sessions:
            data = np.empty((1, n_runs + 1), dtype=object)
            data[0] = make_runs(subject, session, n_runs=n_runs, n_trials=n_trials)
            savemat(Path(folder) / f"A0{subject}{session}.mat", {"data": data})
    return Path(folder)


def write_gdf(folder, subjects=(1,), *, sessions="TE", labels="true_labels", **sizes):
    """Write the same recordings as A01T.gdf, …, with the E labels in the subfolder `labels`."""
    folder = Path(folder)
    (folder / (labels or "")).mkdir(parents=True, exist_ok=True)
    for subject in subjects:
        for session in sessions:
            runs = make_runs(subject, session, **sizes)
            blocks, events = [], []
            for run in runs:
                first = sum(map(len, blocks))
                events.append((first + 1, 32766, 0))
                for start, y, bad in np.hstack([run["trial"], run["y"], run["artifacts"]]):
                    cue = 783 if session == "E" else 768 + y
                    events += [(first + start, 768, TRIAL), (first + start + 500, cue, 313)]
                    events += [(first + start, 1023, TRIAL)] * bad
                blocks += [np.round(run["X"] / _STEP), np.full((GAP, 25), -32768)]
            content = _gdf(np.vstack(blocks[:-1]), sorted(events))
            (folder / f"A0{subject}{session}.gdf").write_bytes(content)
            if session == "E" and labels is not None:
                truth = {"classlabel": np.vstack([run["y"] for run in runs])}
                savemat(folder / labels / f"A0{subject}E.mat", truth)
    return folder


def _gdf(digital, events):
    """Return a GDF 1.99 file with one sample in each record, and its table of events."""
    n_times, n = digital.shape
    fixed = bytearray(256)
    fixed[:8] = b"GDF 1.99"
    struct.pack_into("<H", fixed, 184, n + 1)
    struct.pack_into("<qIIH", fixed, 236, n_times, 1, SFREQ, n)
    channels = b"".join(
        [
            *(name.encode().ljust(16) for name in _GDF_NAMES),
            bytes(86 * n),
            struct.pack("<H", 4275) * n,  # µV
            *(struct.pack("<d", limit) * n for limit in (-100, 100, -2048, 2048)),
            bytes(68 * n),
            *(struct.pack("<f", hertz) * n for hertz in (100, 0.5, 50)),
            struct.pack("<I", 1) * n,
            struct.pack("<I", 3) * n,  # int16
            bytes(32 * n),
        ]
    )
    position, code, duration = np.array(events).T
    table = b"".join(
        [
            b"\3" + len(events).to_bytes(3, "little") + struct.pack("<f", SFREQ),
            position.astype("<u4").tobytes(),
            code.astype("<u2").tobytes(),
            bytes(2 * len(events)),
            duration.astype("<u4").tobytes(),
        ]
    )
    return bytes(fixed) + channels + digital.astype("<i2").tobytes() + table
