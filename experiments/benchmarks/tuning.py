"""On shuffled labels, tune stays at chance, where the best of a sweep does not.

python experiments/benchmarks/tuning.py DATA/covariances/cho2017.npz
"""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.model_selection import ParameterGrid

from spdlearn.data import Trials, read_arrays
from spdlearn.decoders import TangentLR
from spdlearn.evaluation import evaluate

GRID = {"C": [0.001, 0.01, 0.1, 1, 100], "shrinkage": [0.0, 0.01, 0.1, 0.7]}
N_TRIALS = 60  # of each subject: with few trials, a choice has the most luck to find


def accuracy(estimator: TangentLR, trials: Trials, **options: object) -> float:
    return 100 * evaluate(estimator, trials, refit=False, **options).scores["accuracy"].mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", type=Path)
    parser.add_argument("--shuffles", type=int, default=5, help="for each subject")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    everyone, random, rows = read_arrays(arguments.file), np.random.default_rng(0), []
    for subject in np.unique(everyone.subject):
        own = everyone[everyone.subject == subject]
        first = [np.flatnonzero(own.y == label)[: N_TRIALS // 2] for label in own.classes]
        own = own[np.concatenate(first)]
        for _ in range(arguments.shuffles):
            trials = replace(own, y=random.permutation(own.y))
            swept = [accuracy(TangentLR(**setting), trials) for setting in ParameterGrid(GRID)]
            tuned = accuracy(TangentLR(), trials, tune=GRID)
            rows.append({"tune": tuned, "mean of the sweep": np.mean(swept), "best": max(swept)})
    print(pd.DataFrame(rows).agg(["mean", "sem", "count"]).round(1))


if __name__ == "__main__":
    main()
