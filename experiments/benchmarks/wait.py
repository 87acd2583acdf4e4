"""How long a cold command takes to print its scores, beside a plain script on the same runs.

    python experiments/benchmarks/wait.py DATA [--repeats 5]

DATA is the folder of public recordings. The script reads PhysioNet's subject 1 with MNE, and
cross-validates pyRiemann's tangent space. Each is a new process on one thread, with no cache of
trials, and they take turns. The time is the process's CPU time when it prints its score.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import psutil

SCRIPT = """
import sys
import mne
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline

mne.set_log_level("error")
raw = mne.concatenate_raws([mne.io.read_raw_edf(path, preload=True) for path in sys.argv[1:]])
raw.filter(8, 30)
events, _ = mne.events_from_annotations(raw, {"T1": 1, "T2": 2})
epochs = mne.Epochs(raw, events, tmin=0.5, tmax=2.5, baseline=None, preload=True)
pipeline = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression())
folds = StratifiedKFold(5, shuffle=True, random_state=0)
scores = cross_val_score(pipeline, epochs.get_data(), epochs.events[:, 2], cv=folds)
print("accuracy", scores.mean(), flush=True)
input()
"""


def seconds_to_score(arguments: list[str]) -> float:
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with psutil.Popen([sys.executable, *arguments], env=os.environ | threads, **pipes) as process:
        for line in process.stdout:
            if "accuracy" in line:
                times = process.cpu_times()
                process.kill()
                return times.user + times.system
    raise SystemExit(f"No score came from {arguments}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--models", nargs="+", default=["band_spdnet", "multiview", "tangent_lr"])
    options = parser.parse_args()
    folder = options.data / "eegmmidb"
    runs = [str(next(folder.rglob(f"S001R{run:02}.edf"))) for run in (4, 8, 12)]
    data = ["data=physionet", f"data.path={folder}", "data.subjects=[1]", "cache=false"]

    times: dict[str, list[float]] = {name: [] for name in ["script", *options.models]}
    for _ in range(options.repeats):
        times["script"].append(seconds_to_score(["-c", SCRIPT, *runs]))
        for model in options.models:
            with tempfile.TemporaryDirectory() as out:
                command = ["-m", "spdlearn", *data, f"model={model}", f"out={out}"]
                times[model].append(seconds_to_score(command))
    print("| | Seconds | Over the script's |\n|---|---|---|")
    for name, seconds in times.items():
        print(
            f"| {name} | {median(seconds):.1f} | {median(seconds) / median(times['script']):.2f} |"
        )


if __name__ == "__main__":
    main()
