"""Every model on every real task, with its defaults, on the same folds, over three seeds.

    python experiments/benchmarks/accuracy.py [DIR] [--models NAME ...] [--out FOLDER]

DIR holds eegmmidb/S001/ and covariances/, and defaults to $SPDLEARN_TEST_DATA. Each score is kept
in FOLDER, so the command continues where it stopped; delete FOLDER after changing a model.
spd_learn's TSMNet and braindecode's ShallowFBCSPNet have their own defaults, and train for 50
epochs in `NetworkClassifier`. They and EEGNet take most of the time, and run at 1–40 Hz only.
"""

import argparse
import os
import warnings
from collections.abc import Collection
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from spdlearn import decoders
from spdlearn.data import Preprocessing, Trials, cut_trials, read_arrays, read_physionet
from spdlearn.evaluation import evaluate

SEEDS = (0, 1, 2)
PHYSIONET = {
    "executed L/R": (3, 7, 11),
    "imagined L/R": (4, 8, 12),
    "executed H/F": (5, 9, 13),
    "imagined H/F": (6, 10, 14),
}


def tsmnet(n_chans: int, n_outputs: int, n_times: int) -> Any:
    from spd_learn.models import TSMNet

    return TSMNet(n_chans=n_chans, n_outputs=n_outputs)


def shallow(**sizes: int) -> Any:
    from braindecode.models import ShallowFBCSPNet

    return ShallowFBCSPNet(**sizes)


def learned_band(decoder: Any) -> Any:
    return decoders.LearnedBandClassifier(decoders.BandSPDNetClassifier(n_filters=1), decoder)


ON_COVARIANCES = {
    "band_spdnet": decoders.BandSPDNetClassifier(),
    "tangent_lr": decoders.TangentLR(),
    "csp_lda": decoders.CSPLDA(),
    "mdm": decoders.MDM(),
    "spdnet": decoders.SPDNetClassifier(),
}
ON_TRIALS = {
    **ON_COVARIANCES,
    "cnn_spdnet": decoders.CNNSPDNetClassifier(),
    "tangent_lr, learned band": learned_band(decoders.TangentLR()),
    "csp_lda, learned band": learned_band(decoders.CSPLDA()),
    "mdm, learned band": learned_band(decoders.MDM()),
}
DEEP = {
    "eegnet": decoders.EEGNetClassifier(),
    "TSMNet": decoders.NetworkClassifier(tsmnet, max_epochs=50),
    "ShallowFBCSPNet": decoders.NetworkClassifier(shallow, max_epochs=50),
}
MODELS = ON_TRIALS | DEEP


@dataclass(frozen=True)
class Task:
    table: str
    name: str
    trials: Trials
    models: Collection[str] = tuple(ON_COVARIANCES)
    protocol: str = "within_session"
    align: str = "none"


def real_tasks(folder: Path) -> list[Task]:
    tasks = []
    for (low, high), (name, runs) in product([(1, 40), (8, 30)], PHYSIONET.items()):
        recordings = read_physionet(path=folder / "eegmmidb", subjects=[1], runs=runs)
        trials = cut_trials(recordings, Preprocessing(band=(low, high)))
        models = MODELS if low == 1 else ON_TRIALS
        tasks.append(Task(f"PhysioNet subject 1, {low}–{high} Hz", name, trials, models))
    a09 = read_arrays(path=folder / "covariances/bci_iv_2a_A09.npz")
    cho = read_arrays(path=folder / "covariances/cho2017.npz")
    within, across = "Covariances, within a session", "A09, across its sessions"
    return [
        *tasks,
        Task(within, "A09", a09),
        *(Task(within, f"Cho {name}", cho[cho.subject == name]) for name in ("1", "13", "41")),
        Task(across, "align=none", a09, protocol="cross_session"),
        Task(across, "align=recenter", a09, protocol="cross_session", align="recenter"),
    ]


def score(task: Task, model: str, seed: int, out: Path) -> dict[str, Any]:
    file = out / f"{task.table} {task.name} {model} {seed}.txt".replace("/", "")
    if not file.exists():
        options = {"protocol": task.protocol, "align": task.align, "seed": seed, "refit": False}
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            scores = evaluate(MODELS[model], task.trials, **options).scores
        file.write_text(str(scores["accuracy"].mean()))
    return {
        "table": task.table,
        "task": task.name,
        "model": model,
        "score": float(file.read_text()),
    }


def markdown(scores: pd.DataFrame) -> str:
    table = 100 * scores.pivot_table("score", index="model", columns="task", sort=False)
    if not table.columns[0].startswith("align"):
        table["mean"] = table.mean(axis="columns")
    cells = np.where(
        table == table.max(), table.map("**{:.1f}**".format), table.map("{:.1f}".format)
    )
    rows = [["model", *table.columns], ["---"] * (1 + table.shape[1])]
    rows += [[model, *row] for model, row in zip(table.index, cells, strict=True)]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, nargs="?", default=os.getenv("SPDLEARN_TEST_DATA"))
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--out", type=Path, default="results/accuracy")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    if arguments.folder is None:
        parser.error("name the data folder, or set SPDLEARN_TEST_DATA")
    arguments.out.mkdir(parents=True, exist_ok=True)
    rows = Parallel(arguments.jobs, batch_size=1)(
        delayed(score)(task, model, seed, arguments.out)
        for task, model, seed in product(real_tasks(arguments.folder), arguments.models, SEEDS)
        if model in task.models
    )
    for title, scores in pd.DataFrame(rows).groupby("table", sort=False):
        print(f"\n{title}: accuracy in %\n\n{markdown(scores)}")


if __name__ == "__main__":
    main()
