"""Leave one subject out: tsmnet beside spd_learn's TSMNet and the re-centred decoders.

    python experiments/benchmarks/transfer.py DATA/imagery/bci_iv_2b

Both TSMNets get the same epochs, batch size, learning rate, optimiser and seed. Each result is
kept in --out, so the script resumes, and times are CPU seconds.
"""

import argparse
import json
import time
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
from scipy.signal import resample_poly

from spdlearn import decoders
from spdlearn.data import Trials, read_arrays
from spdlearn.evaluation import evaluate

RATE = 125  # Hz, half the recordings' own, which are band-passed to 8–25 Hz
WINDOW = (0.5, 3.5)  # seconds


def variants(epochs: int) -> dict[str, tuple[Any, str]]:
    """Each row's estimator and alignment."""
    training = {"max_epochs": epochs, "batch_size": 50, "lr": 0.003}
    options = {"temp_kernel_length": round(0.1 * RATE)}  # 0.1 s, as ours
    peer = decoders.ArchitectureClassifier(
        "TSMNet", library="spd_learn", options=options, **training
    )
    return {
        "tsmnet": (decoders.TSMNetClassifier(**training), "none"),
        "tsmnet, causal": (decoders.TSMNetClassifier(adapt="causal", **training), "none"),
        "spd_learn's TSMNet": (peer, "none"),
        "spd_learn's TSMNet, re-centred": (peer, "recenter"),
        "tangent_lr, re-centred": (decoders.TangentLR(), "recenter"),
        "band_spdnet, re-centred": (decoders.BandSPDNetClassifier(), "recenter"),
        "multiview": (decoders.MultiViewClassifier(), "none"),
        "multiview, re-centred": (decoders.MultiViewClassifier(), "recenter"),
    }


def load(folder: Path) -> Trials:
    trials = read_arrays(folder)
    first, last = (round((time - trials.tmin) * RATE) for time in WINDOW)
    X = resample_poly(trials.X, RATE, round(trials.sfreq), axis=-1)[..., first:last]
    return Trials.from_arrays(
        X, trials.y, sfreq=RATE, tmin=WINDOW[0], ch_names=trials.ch_names,
        subject=trials.subject, session=trials.session,
    )  # fmt: skip


def measure(name: str, epochs: int, trials: Trials, seed: int) -> dict[str, float]:
    estimator, align = variants(epochs)[name]
    options = {"protocol": "cross_subject", "align": align, "seed": seed, "refit": False}
    with warnings.catch_warnings(action="ignore"):
        variants(1)[name][0].fit(trials[:40])  # pays for the imports
        start = time.process_time()
        predictions = evaluate(estimator, trials, **options).predictions
    seconds = time.process_time() - start
    right = 100 * (predictions["label"] == predictions["predicted"])
    by_subject = right.groupby(predictions["subject"]).mean()
    return {**by_subject, "mean": by_subject.mean(), "CPU s": seconds}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--epochs", type=int, default=10)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--models", nargs="+", choices=variants(0), default=list(variants(0)))
    parser.add_argument("--out", type=Path, default="results/transfer")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    trials, rows = load(arguments.folder), []
    for seed in arguments.seeds:
        for name in arguments.models:
            file = arguments.out / f"{name} {arguments.epochs} {seed}.json"
            if not file.exists():
                result = measure(name, arguments.epochs, trials, seed)
                file.write_text(json.dumps(result))
            rows.append({"model": name, **json.loads(file.read_text())})
    print(pd.DataFrame(rows).groupby("model", sort=False).mean().round(1).to_string())


if __name__ == "__main__":
    main()
