"""How often the verdict and the scores' intervals are wrong, on real recordings' shuffled labels.

    python experiments/benchmarks/verdict.py DATA [--shuffles 300]

DATA is the folder of public recordings. Labels are shuffled within runs, so the truth is chance:
a verdict of "beats chance" is wrong, and so is an interval that leaves chance out. To afford
thousands of evaluations, the decoders are linear classifiers of features that are computed once,
without labels: the tangent vectors of the covariances, or the waveform.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from pyriemann.tangentspace import TangentSpace
from scipy.stats import binomtest

from spdlearn.data import Preprocessing, Trials, cut_trials, read_physionet
from spdlearn.evaluation import mean_interval, split_trials, subject_summary


def nearest_mean(train: np.ndarray, targets: np.ndarray, test: np.ndarray) -> np.ndarray:
    """MDM, in the tangent space."""
    means = targets.T @ train / targets.sum(axis=0)[:, None]
    return test @ means.T - (means**2).sum(axis=1) / 2


def ridge(train: np.ndarray, targets: np.ndarray, test: np.ndarray) -> np.ndarray:
    """Least squares, with no class weights: it favours the largest class."""
    centre, prior = train.mean(axis=0), targets.mean(axis=0)
    train, test = train - centre, test - centre
    weights = np.linalg.solve(train.T @ train + np.eye(len(centre)), train.T @ targets)
    return test @ weights + prior


def trials_of(features: np.ndarray, y: np.ndarray, subject=1, session=1, run=1) -> Trials:
    origin = [np.broadcast_to(each, len(y)).astype(str) for each in (subject, session, run)]
    onset, info = np.arange(len(y), dtype=float), mne.create_info(features.shape[1], 1.0)
    return Trials(features[:, :, None], y.astype(str), *origin, onset, info, 1.0)


def tangent(X: np.ndarray) -> np.ndarray:
    """The tangent vectors, turned so that they need no more dimensions than there are trials."""
    covariances = X if X.shape[1] == X.shape[2] else X @ X.swapaxes(1, 2)
    left, values, _ = np.linalg.svd(TangentSpace().fit_transform(covariances), full_matrices=False)
    return left * values


def cases(root: Path) -> Iterator[tuple[str, Trials, str, object]]:
    cut = cut_trials(
        read_physionet(root / "eegmmidb", subjects=[1], runs=[4, 8, 12]), Preprocessing()
    )
    physionet = trials_of(tangent(cut.X), cut.y, run=cut.run)
    for protocol in ("within_session", "consecutive", "leave_one_run_out"):
        yield "PhysioNet, 45 trials", physionet, protocol, ridge
    yield "PhysioNet, 45 trials", physionet, "within_session", nearest_mean

    file = np.load(root / "covariances/bci_iv_2a_A09.npz")
    a09 = trials_of(tangent(file["X"]), file["y"], session=file["session"])
    yield "IV 2a, 4 classes", a09, "cross_session", nearest_mean

    file = np.load(root / "covariances/cho2017.npz")
    cho = trials_of(tangent(file["X"]), file["y"], subject=file["subject"])
    yield "Cho, 3 subjects", cho, "within_session", nearest_mean
    yield "Cho, 3 subjects", cho, "cross_subject", ridge

    files = [np.load(path) for path in sorted(root.glob("imagery/bci_iv_2b/*.npz"))]
    first = [each["session"] == each["session"][0] for each in files]
    X, y = (np.concatenate([f[key][i] for f, i in zip(files, first, strict=True)]) for key in "Xy")
    subjects = np.repeat(range(len(files)), [each.sum() for each in first])
    five = trials_of(tangent(X.astype(float)), y, subjects)
    yield "IV 2b, 5 subjects", five, "within_session", ridge
    yield "IV 2b, 5 subjects", five, "cross_subject", nearest_mean

    file = np.load(min(root.glob("evoked/gtec/*.npz")))
    waves = file["X"][:, :, ::20].reshape(len(file["y"]), -1).astype(float)
    p300 = trials_of(waves / waves.std(), file["y"])
    yield "P300, 1 in 8", p300, "within_session", ridge
    yield "P300, 1 in 8", p300, "consecutive", nearest_mean


def predict(trials: Trials, protocol: str, decoder) -> pd.DataFrame:
    classes, X = np.array(trials.classes), trials.X[:, :, 0]
    targets = (trials.y[:, None] == classes).astype(float)
    predicted, folds = trials.y.copy(), np.zeros(len(trials), dtype=int)
    for group in split_trials(trials, protocol):
        for number, fold in enumerate(group.folds):
            train, test = group.index[fold.train], group.index[fold.test]
            predicted[test] = classes[decoder(X[train], targets[train], X[test]).argmax(axis=1)]
            folds[test] = number
    origin = {"subject": trials.subject, "session": trials.session, "run": trials.run}
    order = {"fold": folds, "trial": range(len(trials)), "onset_s": trials.onset}
    return pd.DataFrame(origin | order | {"label": trials.y, "predicted": predicted})


def errors(trials: Trials, protocol: str, decoder) -> dict[str, float]:
    summary = subject_summary(predict(trials, protocol, decoder), protocol)
    low, high = mean_interval(summary) if len(summary) >= 5 else (0, 1)
    truth = 1 / summary["n_classes"]
    binomial = [
        binomtest(round(row.accuracy * row.n_trials), row.n_trials, row.chance, "greater").pvalue
        for row in summary.itertuples()
    ]
    return {
        "verdict": summary["above_chance"].any(),
        "interval": ((summary["low"] > truth) | (summary["high"] < truth)).mean(),
        "mean's interval": not low <= truth.mean() <= high if len(summary) >= 5 else np.nan,
        "binomial test": min(binomial) <= 0.05,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--shuffles", type=int, default=300)
    options = parser.parse_args()
    wrong_in = "Verdict | Subject's interval | Mean's interval | Binomial test"
    print(f"| Data | Protocol | Decoder | {wrong_in} | True labels |\n{'|---' * 8}|")
    for name, trials, protocol, decoder in cases(options.data):
        random = np.random.default_rng(0)
        runs = pd.Series(trials.y).groupby([trials.subject, trials.session, trials.run])
        shuffled = (
            runs.transform(random.permutation).to_numpy(str) for _ in range(options.shuffles)
        )
        wrong = pd.DataFrame(errors(replace(trials, y=y), protocol, decoder) for y in shuffled)
        found = subject_summary(predict(trials, protocol, decoder), protocol)["above_chance"]
        cells = [name, f"`{protocol}`", decoder.__name__.replace("_", " ")]
        cells += [
            *("" if np.isnan(rate) else f"{rate:.1%}" for rate in wrong.mean()),
            f"{found.sum()} of {len(found)}",
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
