"""Time and memory of reading a recording into trials, at the usual length and at ten times that.

    python experiments/benchmarks/reading.py

The recordings are simulated: 32 channels at 250 Hz, with a cue every 8 s. The peer is the usual
MNE script, which loads the recording, filters it with the same filter, and cuts epochs; for CSV it
starts from `pandas.read_csv`. Times are the CPU's, the best of two, and memory is the peak that
`tracemalloc` sees.
"""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from spdlearn.data import Preprocessing, cut_trials, read_files

SFREQ, N_CHANS, MINUTES = 250, 32, (3, 30)
CASES = {
    "FIF": (".fif", None),
    "EDF": (".edf", None),
    "CSV": (".csv", None),
    "EDF, 20 trials": (".edf", 20),
}


def write(path: Path, minutes: int, n_trials: int | None) -> None:
    data = 2e-5 * np.random.default_rng(0).standard_normal((N_CHANS, 60 * SFREQ * minutes))
    names = [f"E{k}" for k in range(N_CHANS)]
    onsets = np.linspace(4, 60 * minutes - 8, n_trials or 60 * minutes // 8).round()
    labels = np.arange(len(onsets)) % 2 + 1
    raw = mne.io.RawArray(data, mne.create_info(names, SFREQ, "eeg"))
    raw.set_annotations(mne.Annotations(onsets, 0, labels.astype(str)))
    if path.suffix == ".csv":
        marker = np.zeros(raw.n_times)
        marker[(SFREQ * onsets).astype(int)] = labels
        table = np.vstack([raw.times, 1e6 * data, marker]).T
        header = ",".join(["time", *names, "marker"])
        np.savetxt(path, table, "%.3f", ",", header=header, comments="")
    else:
        (raw.save if path.suffix == ".fif" else raw.export)(path, overwrite=True)


def ours(path: Path) -> np.ndarray:
    return cut_trials(read_files(path), Preprocessing()).X


def peer(path: Path) -> np.ndarray:
    if path.suffix == ".csv":
        table = pd.read_csv(path, index_col="time")
        marker = table.pop("marker").to_numpy()
        raw = mne.io.RawArray(1e-6 * table.to_numpy().T, mne.create_info(list(table), SFREQ, "eeg"))
        raw.set_annotations(mne.Annotations(np.flatnonzero(marker) / SFREQ, 0, "cue"))
    else:
        raw = mne.io.read_raw(path, preload=True)
    raw.filter(8, 30, method="iir", iir_params={"order": 4, "ftype": "butter", "output": "sos"})
    return mne.Epochs(raw, tmin=0.5, tmax=2.5 - 1 / SFREQ, baseline=None).get_data()


def measure(work: Callable[[], np.ndarray]) -> tuple[float, float]:
    """Return the seconds and the megabytes."""
    seconds = []
    for _ in range(2):
        start = time.process_time()
        work()
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak / 1e6


def main() -> None:
    mne.set_log_level("error")
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        for case, (suffix, n_trials) in CASES.items():
            path, results = Path(folder) / f"simulated_raw{suffix}", []
            for minutes in MINUTES:
                write(path, minutes, n_trials)
                results.append(measure(partial(ours, path)))
            np.testing.assert_allclose(ours(path), peer(path), atol=1e-9)
            short, long, theirs = *np.array(results), measure(partial(peer, path))
            rows[case] = [*long, *long / short, *long / theirs]
    groups = [f"{MINUTES[1]} minutes", f"against {MINUTES[0]} minutes", "against MNE"]
    columns = pd.MultiIndex.from_product([groups, ["time", "memory"]])
    print("Simulated recordings. Seconds and megabytes, then ratios.")
    print(pd.DataFrame(list(rows.values()), list(rows), columns).round(2).to_string())


if __name__ == "__main__":
    main()
