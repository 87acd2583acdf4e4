"""What the multi-view decoder names on simulated data, its chance level, its time and its memory.

    python experiments/benchmarks/multiview.py [DIR] [--parts naming speed] [--seeds N]

DIR holds eegmmidb/S001/, and defaults to $SPDLEARN_TEST_DATA. Only the speed needs it.
"""

import argparse
import os
import time
import tracemalloc
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mne.filter import filter_data
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score
from sklearn.model_selection import cross_val_predict
from sklearn.pipeline import make_pipeline
from timing import best_times

from spdlearn import data
from spdlearn.decoders import MultiViewClassifier

FLICKERS = (8.6, 12.0, 15.0)
_IMAGERY = partial(data.simulate, sessions=[1])
_SSVEP = partial(data.simulate_ssvep, frequencies=FLICKERS)
# The simulation, the trial's end, the true kind and frequencies, and a moment of the effect.
CASES: dict[str, tuple[Any, float, str, tuple[float, ...], float]] = {
    **{
        f"imagery at {hz} Hz": (partial(_IMAGERY, rhythm=hz), 4, "rhythm", (hz,), 2)
        for hz in (10, 17, 26)
    },
    "flickers": (_SSVEP, 3, "steady_state", FLICKERS, 1.5),
    "phase-locked flickers": (partial(_SSVEP, phase_locked=True), 3, "steady_state", FLICKERS, 1.5),
    "P300 at 0.35 s": (data.simulate_evoked, 0.8, "evoked", (), 0.35),
}


def naming(n_seeds: int) -> None:
    """Train on two runs, read the heaviest view, and test on the third run."""
    print("| Simulated | Right kind | Largest error (Hz) | Window holds it | Score | Shuffled |")
    print("| --- | --- | --- | --- | --- | --- |")
    for name, (simulate, end, kind, frequencies, moment) in CASES.items():
        rows = []
        for seed in range(n_seeds):
            settings = data.Preprocessing(band=(0.5, 45), window=(0, end))
            trials = data.cut_trials(simulate(montage=16, rate=128, seed=seed), settings)
            train, test = trials[trials.run != "3"], trials[trials.run == "3"]
            decoder = MultiViewClassifier().fit(train)
            best = decoder.views_.iloc[0]
            centre = (best["low_hz"] + best["high_hz"]) / 2
            error = min((abs(centre - each) for each in frequencies), default=np.nan)
            # Shuffled on both sides, so that a chance likeness to the true labels cannot count.
            labels = np.random.default_rng(seed).permutation(trials.y)
            null = MultiViewClassifier().fit(train, labels[trials.run != "3"])
            rows.append(
                (
                    best["kind"] == kind,
                    error,
                    best["start_s"] <= moment <= best["stop_s"],
                    balanced_accuracy_score(test.y, decoder.predict(test)),
                    balanced_accuracy_score(labels[trials.run == "3"], null.predict(test)),
                )
            )
        kinds, errors, windows, scores, nulls = np.array(rows).T
        print(
            f"| {name} | {kinds.sum():.0f} of {n_seeds} | "
            f"{f'{errors.max():.1f}' if frequencies else '–'} | {windows.sum():.0f} of {n_seeds} | "
            f"{scores.mean():.0%} | {nulls.mean():.0%} (chance {1 / len(trials.classes):.0%}) |",
            flush=True,
        )


def speed(folder: Path) -> None:
    recordings = data.read_physionet(path=folder / "eegmmidb", subjects=[1])
    trials = data.cut_trials(recordings, data.Preprocessing(band=(0.5, 45), window=(0, 4)))
    X, y = trials.X, trials.y
    decoder = MultiViewClassifier(sfreq=trials.sfreq)
    pipeline = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression())
    bands = [
        filter_data(X, trials.sfreq, low, low + 4, method="iir", verbose=False)
        for low in range(8, 32, 4)
    ]
    ours, peer = best_times(
        lambda: cross_val_predict(decoder, X, y),
        lambda: [cross_val_predict(pipeline, band, y) for band in bands],
        rounds=1,
    )
    print(f"\nFive folds of {X.shape}: {ours:.1f} s of CPU time.")
    print(f"Six pyRiemann pipelines, without their filters: {peer:.1f} s. Ratio {ours / peer:.2f}.")

    noise = 0.5 * X.std() * np.random.default_rng(0).normal(size=(10, *X.shape))
    costs = []
    for times in (1, 10):
        many, labels = np.concatenate(X + noise[:times]), np.tile(y, times)
        start = time.process_time()
        decoder.fit(many, labels)
        seconds = time.process_time() - start
        tracemalloc.start()
        decoder.fit(many, labels)
        costs.append((seconds, tracemalloc.get_traced_memory()[1] / 1e6))
        tracemalloc.stop()
        print(f"One fit of {len(many)} trials: {seconds:.1f} s, and at most {costs[-1][1]:.0f} MB.")
    print("Ratios: {:.1f} in time, and {:.1f} in memory.".format(*np.divide(costs[1], costs[0])))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, nargs="?", default=os.getenv("SPDLEARN_TEST_DATA"))
    parser.add_argument("--parts", nargs="+", choices=["naming", "speed"])
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    parts = arguments.parts or ["naming", "speed"]
    if "speed" in parts and arguments.folder is None:
        parser.error("name the data folder, or set SPDLEARN_TEST_DATA")
    if "naming" in parts:
        naming(arguments.seeds)
    if "speed" in parts:
        speed(arguments.folder)


if __name__ == "__main__":
    main()
