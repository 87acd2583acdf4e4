"""With the labels of real recordings shuffled, how often is an interval or a null wrong?

    python experiments/benchmarks/nulls.py [gain] [compare] [stability] [--shuffles N] [--data DIR]

Shuffled labels leave nothing to find: every true difference is zero. DIR holds eegmmidb/,
imagery/bci_iv_2b/ and covariances/, and defaults to $SPDLEARN_TEST_DATA.
"""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import StratifiedKFold
from sklearn.neighbors import NearestCentroid

from spdlearn import decoders, interpret
from spdlearn.data import Preprocessing, cut_trials, read_physionet
from spdlearn.evaluation import ALPHA, gain_over_sensors, pair_outcomes
from spdlearn.evaluation._statistics import paired_test
from spdlearn.source import BandPower, HeadModel, SourceClassifier


def shuffles(y, count):
    """Yield shuffled labels, with five folds that are stratified for them."""
    for seed in range(count):
        labels = np.random.default_rng(seed).permutation(y)
        yield labels, list(StratifiedKFold(5, shuffle=True, random_state=seed).split(y, labels))


def excludes_zero(interval):
    return interval.low > 0 or interval.high < 0


def show(title, rows):
    table = pd.DataFrame(rows)
    means = ", ".join(f"{name} {value:.3f}" for name, value in table.mean().items())
    print(f"{title}, {len(table)} shuffles: {means}", flush=True)


def gain(data, count):
    """task=source's gain over the sensors, on a coarse grid and with few bands."""
    recordings = read_physionet(data / "eegmmidb", subjects=[1], runs=[6, 10, 14])
    settings = Preprocessing(band=(4, 36), window=(0.5, 3.5), sfreq=80, reference="average")
    trials = cut_trials(recordings, settings)
    shared = {"features": BandPower(n_bands=5, step=1.0), "n_features": 10, "info": trials.info}
    shared["forward"] = HeadModel(trials.info, spacing=30).forward

    def outcomes(inverse, y, folds):
        estimator = SourceClassifier(inverse, **shared)
        models = estimator.fit_folds(trials.X, y, [train for train, _ in folds])
        tables = []
        for number, (model, (_, test)) in enumerate(zip(models, folds, strict=True)):
            table = pair_outcomes(model, trials.X[test], y[test])
            tables.append(table.assign(subject="1", fold=number, trial=test[table["trial"]]))
        return pd.concat(tables, ignore_index=True)

    rows = []
    for y, folds in shuffles(trials.y, count):
        table = outcomes("lcmv", y, folds)
        table["sensors_windows_correct"] = outcomes("none", y, folds)["windows_correct"]
        rows.append(
            {
                "wrong": excludes_zero(gain_over_sensors(table)),
                "if not widened": excludes_zero(gain_over_sensors(table.drop(columns="fold"))),
            }
        )
    show("Gain of lcmv, PhysioNet subject 1", rows)


def compare(data, count):
    """task=compare's paired interval, between two quick decoders of re-centred log covariances."""
    features, labels = [], []
    for path in sorted((data / "imagery/bci_iv_2b").glob("*.npz")):
        file = np.load(path)
        X = file["X"][:120].astype(float)
        values, vectors = np.linalg.eigh(X @ X.swapaxes(1, 2))
        logs = (vectors * np.log(values)[:, None]) @ vectors.swapaxes(1, 2)
        own = logs[:, *np.triu_indices(3)]
        features.append(own - own.mean(axis=0))
        labels.append(file["y"][:120])

    def scores(X, y, folds):
        """The accuracy of each decoder in each fold, (folds, 2)."""
        models = LinearDiscriminantAnalysis(), NearestCentroid()
        return np.array(
            [[np.mean(m.fit(X[a], y[a]).predict(X[b]) == y[b]) for m in models] for a, b in folds]
        )

    subject = np.repeat(range(len(labels)), 120)
    left_out = [(subject != one, subject == one) for one in np.unique(subject)]
    within, across, rng = [], [], np.random.default_rng(0)
    for _ in range(count):
        shuffled = [rng.permutation(y) for y in labels]
        own = [
            scores(X, y, StratifiedKFold(2).split(X, y)).mean(axis=0)
            for X, y in zip(features, shuffled, strict=True)
        ]
        within.append({"wrong": excludes_zero(paired_test(*np.transpose(own)))})
        crossed = scores(np.concatenate(features), np.concatenate(shuffled), left_out).T
        across.append(
            {
                "wrong": excludes_zero(paired_test(*crossed, crossed=True)),
                "if not widened": excludes_zero(paired_test(*crossed)),
            }
        )
    show("Paired interval, five 2b subjects, within_session", within)
    show("Paired interval, five 2b subjects, cross_subject", across)


def stability(data, count):
    """The folds' stability beside its chance level, on 60 covariances of 22 channels."""
    file = np.load(data / "covariances/bci_iv_2a_A09.npz")
    kept = np.flatnonzero(np.isin(file["y"], np.unique(file["y"])[:2]))[:60]
    X = file["X"][kept].astype(float)
    plans = [
        (decoders.TangentLR(), 1, count // 10),
        (decoders.SPDNetClassifier(max_epochs=50), 1, count // 20),
        (decoders.CSPLDA(), 19, count),
    ]
    for decoder, n_shuffles, repeats in plans:
        rows = []
        for seed, (y, folds) in enumerate(shuffles(file["y"][kept], repeats)):
            models = decoder.fit_folds(X, y, [train for train, _ in folds])
            found = interpret.fold_stability(models, X, y, folds, n_shuffles=n_shuffles, seed=seed)
            row = {"subspace": found.subspace, "chance": found.subspace_chance}
            row["apart"] = abs(found.subspace - found.subspace_chance)
            row |= {"pattern": found.pattern, "its chance": found.pattern_chance}
            if n_shuffles > 1:
                row["subspace wrong"] = found.subspace_p <= ALPHA
                row["pattern wrong"] = found.pattern_p <= ALPHA
            rows.append(row)
        show(f"Stability of {type(decoder).__name__}, 2a subject 9", rows)


if __name__ == "__main__":
    parts = {"gain": gain, "compare": compare, "stability": stability}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--shuffles", type=int, default=300)
    parser.add_argument("--data", type=Path, default=os.environ.get("SPDLEARN_TEST_DATA"))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in options.parts:
        parts[name](options.data, options.shuffles)
