"""Does the interpretation find a planted source, and how long do it and the report take?

    python experiments/benchmarks/interpretation.py [--trials 288] [--no-truth] [DIR]

DIR holds eegmmidb/, and defaults to $SPDLEARN_TEST_DATA.
"""

import argparse
import contextlib
import io
import os
import tempfile
import time

import numpy as np
import pandas as pd

from spdlearn.cli import main
from spdlearn.data import Preprocessing, cut_trials, simulate
from spdlearn.decoders import CNNSPDNetClassifier
from spdlearn.interpret import find_components, fit_dipoles


def cosine(a, b):
    return abs(a @ b) / np.linalg.norm(a) / np.linalg.norm(b)


def recover(rhythm, seed, n_trials):
    """Train on one simulated source that has a three times stronger distractor beside it."""
    planted = {"rhythm": rhythm, "single_source": True, "distractor": 3, "seed": seed}
    recordings = simulate(sessions=[1], n_trials=n_trials // 3, **planted)
    truth, trials = recordings[0].truth, cut_trials(recordings, Preprocessing())
    decoder = CNNSPDNetClassifier(sfreq=trials.sfreq, seed=seed).fit(trials.X, trials.y)
    found = find_components(decoder, trials.X, trials.y)
    dipole = fit_dipoles(found.patterns[:, 0], trials.info, covariance=found.covariance)
    error = dipole[["x_m", "y_m", "z_m"]].to_numpy()[0] - truth.positions[0]
    return {
        "rhythm": rhythm,
        "seed": seed,
        "pattern |cos|": cosine(found.patterns[:, 0], truth.topographies[:, 0]),
        "filter |cos|": cosine(found.filters[:, 0], truth.topographies[:, 0]),
        "distractor |cos|": cosine(*truth.topographies.T),
        "dipole off (mm)": 1000 * np.linalg.norm(error),
        "rhythm off (Hz)": abs(found.rhythms[0] - rhythm),
    }


def added_seconds(*arguments):
    """The CPU time of task=report on a run that had neither step. It includes reloading."""
    with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(io.StringIO()):
        main([*arguments, "interpret=false", "report=false", f"out={out}"])
        start = time.process_time()
        main(["task=report", f"results={out}"])
        return time.process_time() - start


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", default=os.environ.get("SPDLEARN_TEST_DATA"))
    parser.add_argument("--trials", type=int, default=288)
    parser.add_argument("--no-truth", action="store_true", help="measure the time only")
    options = parser.parse_args()
    print(f"Simulated, 1 subject, 2 sessions, 22 channels: {added_seconds():.1f} s added")
    if options.data:
        real = ["data=physionet", f"data.path={options.data}/eegmmidb"]
        real += ["data.subjects=[1]", "data.runs=[6,10,14]"]
        print(f"PhysioNet, 1 subject, 64 channels: {added_seconds(*real):.1f} s added")
    if not options.no_truth:
        rows = [recover(rhythm, seed, options.trials) for rhythm in (10, 22) for seed in range(5)]
        print(f"\nSimulated, {options.trials} trials\n{pd.DataFrame(rows).round(3).to_string()}")
